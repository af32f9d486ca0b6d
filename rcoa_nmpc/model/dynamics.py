"""The controller's model of the vehicle: a rigid body with lagging rotors, drag and disturbances.

The vehicle's numbers are run-time parameters, so one compiled model serves every vehicle.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.model.state import (
    BODY_RATES,
    GRAVITY,
    POSITION,
    QUATERNION,
    RIGID_BODY,
    ROTOR_COUNT,
    ROTOR_THRUSTS,
    VELOCITY,
)
from rcoa_nmpc.model.vehicle import Vehicle

#: `gain` takes rotor thrusts to the acceleration along the up axis and the three angular accelerations.
MODEL = Layout(
    gain=16,
    inverse_gain=16,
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


class RotorSet(NamedTuple):
    """All of a vehicle's rotors that changes what is compiled."""

    number: int
    tilted: bool

    def state(self, name: str = "state") -> ca.SX:
        """A symbolic state."""
        return ca.SX.sym(name, RIGID_BODY.stop + self.number)

    def model(self) -> ca.SX:
        """A symbolic `MODEL` vector."""
        return MODEL.symbol("model")


def model_parameters(vehicle: Vehicle) -> Array:
    """The vehicle as a `MODEL` vector."""
    inertia = np.array(vehicle.inertia)
    gain = vehicle.mixer / np.append(vehicle.mass, inertia)[:, None]
    return MODEL.pack(
        gain=gain,
        inverse_gain=np.linalg.inv(gain),
        gyroscopic=(np.roll(inertia, -1) - np.roll(inertia, -2)) / inertia,
        drag_per_mass=np.array(vehicle.drag) / vehicle.mass,
        motor_lag=vehicle.motor_lag,
        thrust_min=vehicle.thrust_min,
        thrust_max=vehicle.thrust_max,
        mean_hover_thrust=vehicle.mass * GRAVITY / ROTOR_COUNT,
        max_body_rates=vehicle.max_body_rates,
        max_speed=vehicle.max_speed,
    )


def nominal_effect(thrusts: ca.SX, model: ca.SX) -> ca.SX:
    """The up acceleration and the angular accelerations that the vehicle's file gives for these thrusts."""
    return ca.reshape(model[MODEL.gain], 4, 4) @ thrusts


def thrusts_for(effect: ca.SX, model: ca.SX, disturbance: ca.SX) -> ca.SX:
    """The thrusts that really give an up acceleration and three angular accelerations, limits aside."""
    needed = effect - ca.vertcat(0, disturbance[DISTURBANCE.angular_acceleration])
    return ca.reshape(model[MODEL.inverse_gain], 4, 4) @ (needed / (1 + disturbance[DISTURBANCE.gain_error]))


def rigid_body_derivative(body: ca.SX, effect: ca.SX, model: ca.SX, disturbance: ca.SX) -> ca.SX:
    """The rate of change of the 13 rigid-body states, under the rotors' `nominal_effect`."""
    rotation_body_to_world = algebra.rotation(body[QUATERNION])
    velocity, rates = body[VELOCITY], body[BODY_RATES]
    real = effect * (1 + disturbance[DISTURBANCE.gain_error])
    drag_body = model[MODEL.drag_per_mass] * (rotation_body_to_world.T @ velocity)
    acceleration = (
        rotation_body_to_world @ (real[0] * algebra.UP - drag_body)
        - GRAVITY * algebra.UP
        + disturbance[DISTURBANCE.acceleration_world]
    )
    coupling = model[MODEL.gyroscopic] * rates[[1, 2, 0]] * rates[[2, 0, 1]]
    return ca.vertcat(
        velocity,
        algebra.product(body[QUATERNION], ca.vertcat(0, rates / 2)),
        acceleration,
        real[1:] + coupling + disturbance[DISTURBANCE.angular_acceleration],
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


def advance(state: ca.SX, command: ca.SX, seconds: ca.SX, model: ca.SX, disturbance: ca.SX) -> ca.SX:
    """The state after `seconds` under a constant thrust command, by one step of RK4."""
    left, mean, trend = lag_moments(seconds, model)
    error = state[ROTOR_THRUSTS] - command
    level, slope = nominal_effect(command + mean * error, model), nominal_effect(trend / 2 * error, model)
    body = state[RIGID_BODY]
    k1 = rigid_body_derivative(body, level - slope, model, disturbance)
    k2 = rigid_body_derivative(body + seconds / 2 * k1, level, model, disturbance)
    k3 = rigid_body_derivative(body + seconds / 2 * k2, level, model, disturbance)
    k4 = rigid_body_derivative(body + seconds * k3, level + slope, model, disturbance)
    after = body + seconds / 6 * (k1 + 2 * (k2 + k3) + k4)
    return ca.vertcat(
        after[POSITION],
        algebra.unit(after[QUATERNION]),
        after[VELOCITY],
        after[BODY_RATES],
        command + left * error,
    )
