"""From rotor thrusts to what PX4 accepts."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.control.rate_command import RateCommand
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.vehicle import MAX_RATE_LAG, Vehicle
from rcoa_nmpc.ros.px4.frames import swap_body

MOTOR_SLOTS = 12

# PX4's defaults of MC_ROLLRATE_P, MC_PITCHRATE_P and MC_YAWRATE_P, and of the three D gains.
_RATE_P = np.array([0.15, 0.15, 0.2])
_RATE_D = np.array([0.003, 0.003, 0.0])


@dataclass(frozen=True, eq=False)
class Setpoint:
    """One command in PX4's terms, for either output."""

    motors: Array  #: 0 (idle) to 1, by PX4's motor index; NaN, which stops a motor, in the unused slots
    rates_frd: Array  #: rad/s
    collective: float  #: the mean of the motors' commands


def motor_commands(vehicle: Vehicle, thrusts: ArrayLike) -> Array:
    """Each rotor's command u, from (T - T_min) / (T_max - T_min) = f u² + (1 - f) u, f the thrust curve."""
    span = vehicle.thrust_max - vehicle.thrust_min
    # PX4 takes a command a rounding error below 0 as "stop the motor".
    share = np.clip((np.asarray(thrusts, dtype=float) - vehicle.thrust_min) / span, 0.0, 1.0)
    linear = 1.0 - vehicle.thrust_curve
    # This form of the root holds for f = 0 too.
    divisor = linear + np.sqrt(linear**2 + 4.0 * vehicle.thrust_curve * share)
    return np.minimum(2.0 * share / np.maximum(divisor, 1e-12), 1.0)


def _allocation(vehicle: Vehicle) -> Array:
    """How far PX4's allocator moves each motor's command for a torque setpoint of 1, by rotor and axis.

    It scales roll and pitch alike, so the axis with the longer levers gets the smaller commands.
    """
    believed = vehicle.mixer
    if vehicle.allocator_aspect:
        believed[1] *= vehicle.allocator_aspect * np.ptp(believed[2]) / np.ptp(believed[1])
    commands = np.linalg.pinv(believed)[:, 1:]
    tilting, yawing = commands[:, :2], commands[:, 2]
    moved = (np.abs(tilting) > 1e-3).sum(axis=0)
    tilt_scale = np.sqrt(2.0 * (tilting**2).sum(axis=0) / moved).max()
    return np.column_stack([tilting / tilt_scale, yawing / np.abs(yawing).max()])


def default_rate_lag(vehicle: Vehicle) -> Array:
    """The seconds by which each body rate trails its setpoint under PX4's default gains, near hover."""
    curve, hover = vehicle.thrust_curve, motor_commands(vehicle, vehicle.hover_thrusts)
    newtons_per_command = (vehicle.thrust_max - vehicle.thrust_min) * (2.0 * curve * hover + 1.0 - curve)
    levers = vehicle.mixer[1:] * newtons_per_command
    acceleration = np.diag(levers @ _allocation(vehicle)) / vehicle.inertia
    return np.array((1.0 / acceleration + _RATE_D) / _RATE_P)


def with_rate_lag(vehicle: Vehicle) -> Vehicle:
    """The vehicle, with `default_rate_lag` on each axis for which it gives none."""
    lag = np.where(
        np.array(vehicle.rate_lag) > 0, vehicle.rate_lag, default_rate_lag(vehicle).clip(max=MAX_RATE_LAG)
    )
    return dataclasses.replace(vehicle, rate_lag=tuple(lag.tolist()))


class SetpointMaker:
    """Makes setpoints for one vehicle."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, self._rates = vehicle, RateCommand(with_rate_lag(vehicle))
        #: For the ground: the rotors turn at their least speed.
        self.idle = Setpoint(self._by_motor_index(np.zeros(len(vehicle.rotors))), np.zeros(3), 0.0)
        #: The least harmful one for PX4 to be left holding in the air.
        self.neutral = self.of(vehicle.hover_thrusts, np.zeros(3))

    def damping(self, thrusts: Array) -> Setpoint:
        """The setpoint for a vehicle whose rates are unknown. PX4 then damps them."""
        return self.of(thrusts, self._rates.from_thrusts(thrusts, np.zeros(3))[0])

    def of(self, thrusts: Array, body_rates: Array) -> Setpoint:
        """From both forms of a command."""
        commands = motor_commands(self._vehicle, thrusts)
        return Setpoint(self._by_motor_index(commands), swap_body(body_rates), float(commands.mean()))

    def _by_motor_index(self, commands: Array) -> Array:
        motors = np.full(MOTOR_SLOTS, np.nan)
        motors[list(self._vehicle.motor_order)] = commands
        return motors
