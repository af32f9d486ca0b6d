"""A plan's rows, and the target that one node takes from them."""

from __future__ import annotations

import casadi as ca

from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.dynamics import DISTURBANCE, MODEL, RotorSet, nominal_push, thrusts_for
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.model.state import (
    BODY_RATES,
    GRAVITY,
    MIN_ROTORS,
    POSITION,
    QUATERNION,
    ROTOR_THRUSTS,
    VELOCITY,
)
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.ocp.problem import ANY_STATE, TARGET
from rcoa_nmpc.ocp.weights import WEIGHT_SETS

#: With `solved` at 1, `state` is the planner's solution, and its thrusts are the commands. At 0 only its
#: position and velocity count, and the rest follows from `acceleration`. `hover` goes from 0 to 1 as the
#: flight problem gives way to the hover problem.
ROW = Layout(state=ANY_STATE, acceleration=3, heading=1, solved=1, hover=1)


def target_between(
    row: ca.SX,
    following: ca.SX,
    share: ca.SX,
    weight_sets: ca.SX,
    model: ca.SX,
    disturbance: ca.SX,
    rotors: RotorSet,
    guess: ca.SX,
) -> ca.SX:
    """The `TARGET` at a share of the way from one row to the next, for a node whose iterate is `guess`."""
    mixed = row + share * (following - row)
    state, solved = mixed[ROW.state][: rotors.state_size], mixed[ROW.solved]
    bulge = share * (1 - share) * PLANNER_STEP / 2 * (row - following)[ROW.state][VELOCITY]
    attitude, thrusts, axis = _trim(
        state[VELOCITY], mixed[ROW.acceleration], row[ROW.heading], model, disturbance, rotors
    )
    attitude *= algebra.sign_of(ca.dot(attitude, state[QUATERNION]))
    attitude = algebra.unit(state[QUATERNION] + (1 - solved) * attitude)
    if rotors.number > MIN_ROTORS:
        turned = algebra.product(attitude, algebra.twist_towards(attitude, guess[QUATERNION], axis))
        attitude = ca.if_else(model[MODEL.free_heading], turned, attitude)
    goal = ca.vertcat(
        state[POSITION] + bulge,
        attitude,
        state[VELOCITY],
        state[BODY_RATES],
        state[ROTOR_THRUSTS] + (1 - solved) * thrusts,
    )
    flight, hover = weight_sets[WEIGHT_SETS.flight], weight_sets[WEIGHT_SETS.hover]
    return TARGET.stack(state=goal, weights=flight + mixed[ROW.hover] * (hover - flight))


def _trim(
    velocity: ca.SX, acceleration: ca.SX, heading: ca.SX, model: ca.SX, disturbance: ca.SX, rotors: RotorSet
) -> tuple[ca.SX, ca.SX, ca.SX]:
    """The attitude and thrusts that give this acceleration against drag and the disturbance.

    With these as its reference, a hover has no steady error. Last comes the thrust's direction in
    the body frame.
    """
    drag = model[MODEL.drag_per_mass]
    level_drag = (drag[0] + drag[1]) / 2
    needed = acceleration + GRAVITY * algebra.UP - disturbance[DISTURBANCE.acceleration_world]
    needed += level_drag * velocity
    needed[2] = ca.fmax(needed[2], 0.2 * GRAVITY)
    up_axis = algebra.unit(needed)
    push = ca.dot(up_axis, needed + (drag[2] - level_drag) * velocity)
    attitude, axis = algebra.attitude_for(up_axis, heading), ca.SX(algebra.UP)
    thrusts = thrusts_for(ca.vertcat(push, 0, 0, 0), model, disturbance, rotors.number)
    if rotors.tilted:
        axis = algebra.unit(nominal_push(thrusts, model))
        attitude = algebra.product(attitude, algebra.conjugate(algebra.tilt_to(axis)))
        thrusts = thrusts_for(ca.vertcat(push * axis[2], 0, 0, 0), model, disturbance, rotors.number)
    return attitude, algebra.clip(thrusts, model[MODEL.thrust_min], model[MODEL.thrust_max]), axis
