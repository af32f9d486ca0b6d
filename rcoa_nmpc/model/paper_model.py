"""The quadrotor of Tapia and Soltani: north-east-down, Euler angles, velocity in the body frame.

It serves the reproduction of the paper. The controller flies on `dynamics`, which has no singularity.
Half a turn about x takes the package's world into NED, so the paper's tables read as z-up.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.frames import quaternion_from_rpy, rotation_body_to_world, rpy_from_quaternion
from rcoa_nmpc.model.state import GRAVITY, State

MASS = 1.5  #: kg
INERTIA = np.array([0.1, 0.1, 0.1])  #: kg·m²
ARM_LENGTH = 0.175  #: m
THRUST_CONSTANT = 1.0  #: k1, which makes an input a thrust in newtons
YAW_CONSTANT = 1.0  #: k2
ROTORS = ("front", "right", "back", "left")  #: the order of the inputs
HOVER_INPUT = MASS * GRAVITY / (len(ROTORS) * THRUST_CONSTANT)

POSITION_NED = slice(0, 3)
VELOCITY_BODY = slice(3, 6)
EULER_ANGLES = slice(6, 9)
RATES_BODY = slice(9, 12)
ROLL, PITCH, YAW = 6, 7, 8
SIZE = 12

#: Half a turn about x, on a vector: between z-up and NED, and between FLU and FRD.
FLIP = np.array([1.0, -1.0, -1.0])


def derivative(state: Any, inputs: Any) -> Any:
    """The paper's equations of motion (15 and 16), with gravity as R·g where it prints R·m·g."""
    velocity, angles, rates = state[VELOCITY_BODY], state[EULER_ANGLES], state[RATES_BODY]
    k1, k2, arm = THRUST_CONSTANT, YAW_CONSTANT, ARM_LENGTH * THRUST_CONSTANT
    thrust = k1 * ca.sum1(inputs)
    torque = ca.mtimes(ca.sparsify(ca.DM([[0, -arm, 0, arm], [arm, 0, -arm, 0], [-k2, k2, -k2, k2]])), inputs)
    body_to_ned = _body_to_ned(angles)
    cos, sin = ca.cos(angles), ca.sin(angles)
    yaw_rate = (sin[0] * rates[1] + cos[0] * rates[2]) / cos[1]
    return ca.vertcat(
        ca.mtimes(body_to_ned, velocity),
        ca.vertcat(0, 0, -thrust / MASS) + GRAVITY * body_to_ned[2, :].T - ca.cross(rates, velocity),
        ca.vertcat(rates[0] + sin[1] * yaw_rate, cos[0] * rates[1] - sin[0] * rates[2], yaw_rate),
        (torque - ca.cross(rates, rates * INERTIA)) / INERTIA,
    )


def runge_kutta_step(state: Any, inputs: Any, seconds: Any) -> Any:
    """The state after one RK4 step with the inputs held."""
    k1 = derivative(state, inputs)
    k2 = derivative(state + seconds / 2 * k1, inputs)
    k3 = derivative(state + seconds / 2 * k2, inputs)
    k4 = derivative(state + seconds * k3, inputs)
    return state + seconds / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def pose_world(state: Any) -> tuple[Any, Any]:
    """The position in the z-up world, and the rotation from the FLU body to that world."""
    return state[POSITION_NED] * FLIP, _body_to_ned(state[EULER_ANGLES] * FLIP)


def forward_speed(state: Any) -> Any:
    """The velocity along the world's x axis, which is the tangent of the path in both studies."""
    return ca.mtimes(_body_to_ned(state[EULER_ANGLES])[0, :], state[VELOCITY_BODY])


def from_state(state: State) -> Array:
    """The paper's twelve numbers for one of the package's states."""
    velocity_body = rotation_body_to_world(state.quaternion).T @ state.velocity
    parts = (state.position, velocity_body, rpy_from_quaternion(state.quaternion), state.body_rates)
    return np.concatenate([FLIP * part for part in parts])


def to_state(time: float, vector: Array) -> State:
    """The inverse of `from_state`."""
    position, velocity_body, angles, rates = FLIP * vector.reshape(4, 3)
    quaternion = quaternion_from_rpy(angles)
    return State(time, position, rotation_body_to_world(quaternion) @ velocity_body, quaternion, rates)


def _body_to_ned(angles: Any) -> Any:
    """Rz·Ry·Rx: the transpose of the paper's R."""
    (cr, cp, cy), (sr, sp, sy) = ca.vertsplit(ca.cos(angles)), ca.vertsplit(ca.sin(angles))
    return ca.vertcat(
        ca.horzcat(cp * cy, sr * sp * cy - cr * sy, cr * sp * cy + sr * sy),
        ca.horzcat(cp * sy, sr * sp * sy + cr * cy, cr * sp * sy - sr * cy),
        ca.horzcat(-sp, sr * cp, cr * cp),
    )
