"""The controller's model of the vehicle: a rigid body with lagging rotors, drag and disturbances.

The vehicle's numbers are run-time parameters, so one compiled model serves all that have the same `RotorSet`.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.allocation import allocation
from rcoa_nmpc.model.layout import Layout, UpTo
from rcoa_nmpc.model.state import (
    BODY_RATES,
    GRAVITY,
    MAX_ROTORS,
    POSITION,
    QUATERNION,
    RIGID_BODY,
    ROTOR_THRUSTS,
    VELOCITY,
)
from rcoa_nmpc.model.vehicle import Vehicle

#: The gains are those of an `Allocation`. With `free_heading` at 1, too few rotors work to hold a heading.
MODEL = Layout(
    gain=UpTo(4 * MAX_ROTORS),
    side_gain=UpTo(2 * MAX_ROTORS),
    inverse_gain=UpTo(4 * MAX_ROTORS),
    free_heading=1,
    gyroscopic=3,
    drag_per_mass=3,
    motor_lag=1,
    thrust_min=1,
    thrust_max=1,
    mean_hover_thrust=1,
    max_body_rates=3,
    max_speed=1,
)
#: How the vehicle differs from its file. `gain_error` is relative, for each row of the gain.
DISTURBANCE = Layout(acceleration_world=3, angular_acceleration=3, gain_error=4)

#: The rows of an effect. Those for the side force exist only where rotors are tilted.
UPRIGHT_EFFECT, SIDE_EFFECT = slice(0, 4), slice(4, 6)
#: Those of RK4: the share of the step at which each lies, and its weight in sixths.
STAGES = ((0.0, 1), (0.5, 2), (0.5, 2), (1.0, 1))


class RotorSet(NamedTuple):
    """All of a vehicle's rotors that changes what is compiled."""

    number: int
    tilted: bool

    @classmethod
    def of(cls, vehicle: Vehicle) -> RotorSet:
        """The vehicle's."""
        return cls(len(vehicle.rotors), vehicle.tilted)

    @property
    def state_size(self) -> int:
        """The rigid body, and a thrust for each rotor."""
        return RIGID_BODY.stop + self.number

    def state(self, name: str = "state") -> ca.SX:
        """A symbolic state."""
        return ca.SX.sym(name, self.state_size)

    def command(self) -> ca.SX:
        """A symbolic thrust for each rotor."""
        return ca.SX.sym("command", self.number)


def model_parameters(vehicle: Vehicle, lost_rotors: tuple[int, ...] = ()) -> Array:
    """The vehicle as a `MODEL` vector."""
    inertia, shares = np.array(vehicle.inertia), allocation(vehicle, lost_rotors)
    return MODEL.pack(
        gain=shares.gain,
        side_gain=shares.side_gain,
        inverse_gain=shares.inverse_gain,
        free_heading=not shares.holds_heading,
        gyroscopic=(np.roll(inertia, -1) - np.roll(inertia, -2)) / inertia,
        drag_per_mass=np.array(vehicle.drag) / vehicle.mass,
        motor_lag=vehicle.motor_lag,
        thrust_min=vehicle.thrust_min,
        thrust_max=vehicle.thrust_max,
        mean_hover_thrust=vehicle.mass * GRAVITY / len(vehicle.rotors),
        max_body_rates=vehicle.max_body_rates,
        max_speed=vehicle.max_speed,
    )


def matrix_in(part: ca.SX, rows: int, columns: int) -> ca.SX:
    """The matrix that a part of a layout begins with."""
    return ca.reshape(part[: rows * columns], rows, columns)


def nominal_effect(thrusts: ca.SX, model: ca.SX, tilted: bool = False) -> ca.SX:
    """The up acceleration and the angular accelerations that the vehicle's file gives for these thrusts.

    If `tilted`, the accelerations forwards and to the left follow.
    """
    effect = matrix_in(model[MODEL.gain], 4, thrusts.numel()) @ thrusts
    if not tilted:
        return effect
    return ca.vertcat(effect, matrix_in(model[MODEL.side_gain], 2, thrusts.numel()) @ thrusts)


def nominal_push(thrusts: ca.SX, model: ca.SX) -> ca.SX:
    """The acceleration that the vehicle's file gives for the thrusts of tilted rotors, in the body frame."""
    effect = nominal_effect(thrusts, model, tilted=True)
    return ca.vertcat(effect[SIDE_EFFECT], effect[0])


def thrusts_for(effect: ca.SX, model: ca.SX, disturbance: ca.SX, count: int) -> ca.SX:
    """The thrusts that really give an up acceleration and three angular accelerations, limits aside."""
    needed = effect - ca.vertcat(0, disturbance[DISTURBANCE.angular_acceleration])
    return matrix_in(model[MODEL.inverse_gain], count, 4) @ (
        needed / (1 + disturbance[DISTURBANCE.gain_error])
    )


def acceleration(
    rotation_body_to_world: ca.SX, velocity: ca.SX, effect: ca.SX, model: ca.SX, disturbance: ca.SX
) -> ca.SX:
    """In the world frame, under the rotors' `nominal_effect`."""
    push = effect[0] * algebra.UP
    if effect.numel() > UPRIGHT_EFFECT.stop:
        push[:2] = effect[SIDE_EFFECT]
    drag_body = model[MODEL.drag_per_mass] * (rotation_body_to_world.T @ velocity)
    force_body = (1 + disturbance[DISTURBANCE.gain_error][0]) * push - drag_body
    others = disturbance[DISTURBANCE.acceleration_world] - GRAVITY * algebra.UP
    return rotation_body_to_world @ force_body + others


def rigid_body_derivative(body: ca.SX, effect: ca.SX, model: ca.SX, disturbance: ca.SX) -> ca.SX:
    """The rate of change of the 13 rigid-body states, likewise."""
    velocity, rates = body[VELOCITY], body[BODY_RATES]
    driven = (effect[UPRIGHT_EFFECT] * (1 + disturbance[DISTURBANCE.gain_error]))[1:]
    coupling = model[MODEL.gyroscopic] * rates[[1, 2, 0]] * rates[[2, 0, 1]]
    return ca.vertcat(
        velocity,
        algebra.product(body[QUATERNION], ca.vertcat(0, rates / 2)),
        acceleration(algebra.rotation(body[QUATERNION]), velocity, effect, model, disturbance),
        driven + coupling + disturbance[DISTURBANCE.angular_acceleration],
    )


def lag_moments(seconds: ca.SX, model: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
    """What is left of a rotor's error over a step: at the end, on average, and as a trend across the step.

    The straight line with this mean and trend has the same first two integrals as the exponential. So the
    step stays accurate when the lag is far shorter than it, or zero.
    """
    ratio = ca.fmax(model[MODEL.motor_lag], 1e-9) / ca.fmax(seconds, 1e-5)
    left = ca.exp(-1 / ratio)
    mean = ratio * (1 - left)
    return left, mean, 12 * (ratio * (mean - left) - mean / 2)


def runge_kutta(
    state: ca.SX, command: ca.SX, seconds: ca.SX, model: ca.SX, disturbance: ca.SX, tilted: bool
) -> tuple[ca.SX, list[tuple[ca.SX, ca.SX]]]:
    """The rigid body after one step of RK4, not normalised; and the body and the effect at each stage."""
    _, mean, trend = lag_moments(seconds, model)
    error = state[ROTOR_THRUSTS] - command
    level, slope = (
        nominal_effect(part, model, tilted) for part in (command + mean * error, trend / 2 * error)
    )
    stages, rate, total = [], ca.SX(RIGID_BODY.stop, 1), ca.SX(RIGID_BODY.stop, 1)
    for share, weight in STAGES:
        stages.append((state[RIGID_BODY] + share * seconds * rate, level + (2 * share - 1) * slope))
        rate = rigid_body_derivative(*stages[-1], model, disturbance)
        total += weight * rate
    return state[RIGID_BODY] + seconds / 6 * total, stages


def advance(
    state: ca.SX, command: ca.SX, seconds: ca.SX, model: ca.SX, disturbance: ca.SX, tilted: bool = False
) -> ca.SX:
    """The state after `seconds` under a constant thrust command."""
    after, _ = runge_kutta(state, command, seconds, model, disturbance, tilted)
    return ca.vertcat(
        after[POSITION],
        algebra.unit(after[QUATERNION]),
        after[VELOCITY],
        after[BODY_RATES],
        command + lag_moments(seconds, model)[0] * (state[ROTOR_THRUSTS] - command),
    )
