"""One step of the model, to first order.

The derivative is that of `model.dynamics.advance`, carried back through the Jacobians of its four stages.
That takes a quarter fewer operations than differentiating the whole.
"""

from __future__ import annotations

import casadi as ca

from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.dynamics import (
    STAGES,
    acceleration,
    advance,
    lag_moments,
    nominal_effect,
    rigid_body_derivative,
    runge_kutta,
)
from rcoa_nmpc.model.state import QUATERNION, VELOCITY
from rcoa_nmpc.solvers.steps import STEP, affine


def linearised_advance(
    state: ca.SX, command: ca.SX, seconds: ca.SX, model: ca.SX, disturbance: ca.SX, tilted: bool
) -> tuple[ca.SX, ca.SX]:
    """The next state; and the matrix that takes steps in the command and in the state to its step."""
    given = (state, command, seconds, model, disturbance, tilted)
    after, stages = runge_kutta(*given)
    to_step = ca.diagcat(ca.SX.eye(3), _turn_of_change(after[QUATERNION]), ca.SX.eye(6))
    # Each matrix is the derivative of the rigid body's step on what it is named for.
    on_body, on_later, on_level, on_slope = to_step, ca.SX(*to_step.shape), ca.SX(1, 1), ca.SX(1, 1)
    for (share, weight), (body, effect) in reversed(list(zip(STAGES, stages, strict=True))):
        on_rate = weight * seconds / 6 * to_step + on_later
        rate_on_body, rate_on_effect = _stage_jacobians(body, effect, model, disturbance)
        on_stage, on_effect = on_rate @ rate_on_body, on_rate @ rate_on_effect
        on_body, on_later = on_body + on_stage, share * seconds * on_stage
        on_level, on_slope = on_level + on_effect, on_slope + (2 * share - 1) * on_effect
    on_turn = on_body[:, QUATERNION] @ _change_of_turn(state[QUATERNION])
    on_turn[STEP.turn, :] = ca.SX.eye(3)
    left, mean, trend = lag_moments(seconds, model)
    rotors = ca.SX.eye(command.numel())
    gain = ca.horzcat(*(nominal_effect(each, model, tilted) for each in ca.horzsplit(rotors)))
    on_error = mean * on_level + trend / 2 * on_slope
    of_body = (
        (on_level - on_error) @ gain,
        on_body[:, :3],
        on_turn,
        on_body[:, VELOCITY.start :],
        on_error @ gain,
    )
    of_thrusts = (1 - left) * rotors, ca.SX(command.numel(), STEP.size), left * rotors
    return advance(*given), ca.vertcat(ca.horzcat(*of_body), ca.horzcat(*of_thrusts))


def _stage_jacobians(body: ca.SX, effect: ca.SX, model: ca.SX, disturbance: ca.SX) -> list[ca.SX]:
    """Of `rigid_body_derivative`, on the body and on the effect."""
    own, own_effect, turn = (
        ca.SX.sym("body", body.shape),
        ca.SX.sym("effect", effect.shape),
        ca.SX.sym("turn", 3),
    )
    rate = rigid_body_derivative(own, own_effect, model, disturbance)
    on_body, rotation = ca.jacobian(rate, own), algebra.rotation(own[QUATERNION])
    turned = acceleration(rotation + ca.skew(turn) @ rotation, own[VELOCITY], own_effect, model, disturbance)
    on_body[VELOCITY, QUATERNION] = affine(turned, turn)[:, 1:] @ (2 * _turn_of_change(own[QUATERNION]))
    return ca.substitute([on_body, ca.jacobian(rate, own_effect)], [own, own_effect], [body, effect])


def _change_of_turn(quaternion: ca.SX) -> ca.SX:
    """The matrix that takes a small turn to the change in a quaternion."""
    return ca.horzcat(*(algebra.product(axis, quaternion) for axis in ca.horzsplit(ca.SX.eye(4)[:, 1:])))


def _turn_of_change(quaternion: ca.SX) -> ca.SX:
    """Its inverse, which ignores a change of length."""
    return _change_of_turn(quaternion * (1 / ca.sumsqr(quaternion))).T
