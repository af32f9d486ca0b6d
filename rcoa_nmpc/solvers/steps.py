"""A step from one state to another. It has three numbers for the attitude, and so one fewer than a state.

The turn (1, `STEP.turn`) is applied in the world frame. `stagewise_qp.c` mirrors both functions.
"""

from __future__ import annotations

import casadi as ca

from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.model.state import POSITION, QUATERNION

#: The rigid body's part. The rotors' thrusts follow.
STEP = Layout(position=3, turn=3, velocity=3, body_rates=3)
#: A turn of over 120° takes more than one step.
LEAST_COSINE = 0.5


def moved(state: ca.SX, step: ca.SX) -> ca.SX:
    """The state, or its first part, after a step. The quaternion is of length 1 to first order."""
    attitude = algebra.product(ca.vertcat(1, step[STEP.turn]), algebra.unit(state[QUATERNION]))
    rest = state[QUATERNION.stop :, 0] + step[STEP.turn.stop :, 0]
    return ca.vertcat(state[POSITION] + step[STEP.position], attitude, rest)


def step_between(state: ca.SX, other: ca.SX) -> ca.SX:
    """The step that takes the first to the second."""
    turn, change = algebra.product(other[QUATERNION], algebra.conjugate(state[QUATERNION])), other - state
    scale = algebra.sign_of(turn[0]) / ca.fmax(ca.fabs(turn[0]), LEAST_COSINE)
    return ca.vertcat(change[POSITION], scale * turn[1:], change[QUATERNION.stop :])


def affine(values: ca.SX, step: ca.SX) -> ca.SX:
    """To first order round a step of zero, as a matrix on (1, step)."""
    return ca.substitute(ca.horzcat(values, ca.jacobian(values, step)), step, ca.SX.zeros(step.shape))
