"""From rotor thrusts and their plan to body rates, for an autopilot's rate loop."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rcoa_nmpc.control.command import Prediction
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import BODY_RATES
from rcoa_nmpc.model.vehicle import Vehicle

#: The seconds by which a rate trails its setpoint, where the vehicle does not say.
USUAL_RATE_LAG = 0.05

_WINDOW_SHARES = np.linspace(0.0, 1.0, 9)
_TRAPEZOID = np.array([0.5, *[1.0] * 7, 0.5]) / 8


class RateCommand:
    """A rate ω that trails its setpoint by T needs the setpoint ω + T dω/dt."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.lag = np.array([lag or USUAL_RATE_LAG for lag in vehicle.rate_lag])
        self._windows, self._limit = self.lag + vehicle.motor_lag, vehicle.max_body_rates
        self._lead_per_thrust = vehicle.mixer[1:] * (self.lag / vehicle.inertia)[:, None]

    def _weights(self, times: Array, late: float) -> Array:
        """By axis, what the planned rates at `times` count in the setpoint `late` seconds after the first.

        It is averaged over as much of the plan as the loop takes to respond. With less, quick corrections set
        yaw swinging.
        """
        moments = times[0] + late + self._windows[:, None] * _WINDOW_SHARES
        shares = np.array([np.interp(moments, times, node) for node in np.eye(len(times))])
        return np.asarray(
            shares @ _TRAPEZOID + self.lag / self._windows * (shares[..., -1] - shares[..., 0])
        ).T

    def bind(self, times: Array, states: Array) -> Callable[[], Array]:
        """A quick `from_plan` for this very array of states, whose nodes are at `times`."""
        weights = np.zeros((3, *states.shape))
        weights[..., BODY_RATES] = self._weights(times, 0.0)[..., None] * np.eye(3)[:, None]
        weigh, flat = weights.reshape(3, -1).dot, states.reshape(-1)
        return lambda: self._limited(weigh(flat))

    def from_plan(self, plan: Prediction, late: float = 0.0) -> Array:
        """The setpoint `late` seconds after the plan's start."""
        return self._limited((self._weights(plan.times, late) * plan.body_rates.T).sum(axis=1))

    def from_thrusts(self, thrusts: Array, body_rates: Array) -> Array:
        """The setpoint for thrusts that have no plan, on a vehicle that turns at `body_rates`."""
        return self._limited(body_rates + self._lead_per_thrust @ thrusts)

    def _limited(self, rates: Array) -> Array:
        (roll, pitch, yaw), most = rates.tolist(), self._limit
        if (
            abs(roll) <= most[0] and abs(pitch) <= most[1] and abs(yaw) <= most[2]
        ):  # far quicker than clipping
            return rates
        return np.clip(np.nan_to_num(rates), np.negative(most), most)
