"""From rotor thrusts to what PX4 accepts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.control.command import Prediction
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ros.px4.frames import swap_body

MOTOR_SLOTS = 12

# PX4's defaults of MC_ROLLRATE_P, MC_PITCHRATE_P and MC_YAWRATE_P, and of the three D gains.
_RATE_P = np.array([0.15, 0.15, 0.2])
_RATE_D = np.array([0.003, 0.003, 0.0])

_WINDOW_SHARES = np.linspace(0.0, 1.0, 9)
_TRAPEZOID = np.array([0.5, *[1.0] * 7, 0.5]) / 8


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


class SetpointMaker:
    """Makes setpoints for one vehicle. A `rate_lag` of 0 stands for that axis's `default_rate_lag`."""

    def __init__(self, vehicle: Vehicle, rate_lag: ArrayLike = (0.0, 0.0, 0.0)) -> None:
        given = np.asarray(rate_lag, dtype=float)
        self.rate_lag = np.where(given > 0, given, default_rate_lag(vehicle))
        self._vehicle, self._windows = vehicle, self.rate_lag + vehicle.motor_lag
        self._lead_per_thrust = vehicle.mixer[1:] * (self.rate_lag / vehicle.inertia)[:, None]
        self._rate_limit = np.array(vehicle.max_body_rates)
        #: For the ground: the rotors turn at their least speed.
        self.idle = Setpoint(self._by_motor_index(np.zeros(len(vehicle.rotors))), np.zeros(3), 0.0)
        #: The least harmful one for PX4 to be left holding in the air.
        self.neutral = self._setpoint(vehicle.hover_thrusts, np.zeros(3))

    def from_plan(self, thrusts: Array, plan: Prediction, late: float = 0.0) -> Setpoint:
        """The setpoint for thrusts that come from `plan`, `late` seconds after its start.

        A rate ω that trails its setpoint by T needs the setpoint ω + T dω/dt. That is averaged over as much
        of the plan as the loop takes to respond. With less, quick corrections set yaw swinging.
        """
        moments = plan.times[0] + late + self._windows[:, None] * _WINDOW_SHARES
        rates = np.array([np.interp(moments[i], plan.times, plan.body_rates[:, i]) for i in range(3)])
        acceleration = (rates[:, -1] - rates[:, 0]) / self._windows
        return self._setpoint(thrusts, rates @ _TRAPEZOID + self.rate_lag * acceleration)

    def from_thrusts(self, thrusts: Array, body_rates: Array) -> Setpoint:
        """The setpoint for thrusts that have no plan, on a vehicle that turns at `body_rates`.

        PX4 answers a rate error e with an angular acceleration of about e / lag, which is inverted here.
        """
        return self._setpoint(thrusts, body_rates + self._lead_per_thrust @ thrusts)

    def _setpoint(self, thrusts: Array, body_rates: Array) -> Setpoint:
        commands = motor_commands(self._vehicle, thrusts)
        rates_frd = swap_body(np.clip(body_rates, -self._rate_limit, self._rate_limit))
        return Setpoint(self._by_motor_index(commands), rates_frd, float(commands.mean()))

    def _by_motor_index(self, commands: Array) -> Array:
        motors = np.full(MOTOR_SLOTS, np.nan)
        motors[list(self._vehicle.motor_order)] = commands
        return motors
