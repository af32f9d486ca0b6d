"""From rotor thrusts and their plan to body rates, for an autopilot's rate loop."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import casadi as ca
import numpy as np

from rcoa_nmpc.control.command import Prediction
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.state import BODY_RATES, RIGID_BODY
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.solvers.kernel import Kernel

#: The seconds by which a rate trails its setpoint, where the vehicle does not say.
USUAL_RATE_LAG = 0.05

_WINDOW_SHARES = np.linspace(0.0, 1.0, 9)
_TRAPEZOID = np.array([0.5, *[1.0] * 7, 0.5]) / 8


class RateCommand:
    """A rate ω that trails its setpoint by T needs the setpoint ω + T dω/dt."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.lag = np.array([lag or USUAL_RATE_LAG for lag in vehicle.rate_lag])
        self._windows, self._limit = self.lag + vehicle.motor_lag, np.array(vehicle.max_body_rates)
        self._upward = vehicle.mixer[0]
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

    def bind(self, data: ProblemData) -> Callable[[], tuple[Array, float]]:
        """A quick `from_plan` for the problem's iterate. It also gives the collective thrust."""
        both, weights = np.zeros(4), self._weights(data.horizon.times, 0.0)
        inputs = [
            data.states.reshape(-1),
            data.commands[0],
            weights.ravel(order="F"),
            self._limit,
            self._upward,
        ]
        fill, rates = _kernel(*data.states.shape).bind(inputs, [both]), both[:3]

        def call() -> tuple[Array, float]:
            fill()
            return rates.copy(), both.item(3)

        return call

    def collective(self, thrusts: Array) -> float:
        """The newtons along the body's up axis."""
        return float(self._upward @ thrusts)

    def from_plan(self, plan: Prediction, late: float = 0.0) -> Array:
        """The setpoint `late` seconds after the plan's start."""
        return self._limited((self._weights(plan.times, late) * plan.body_rates.T).sum(axis=1))

    def from_thrusts(self, thrusts: Array, body_rates: Array) -> Array:
        """The setpoint for thrusts that have no plan, on a vehicle that turns at `body_rates`."""
        return self._limited(body_rates + self._lead_per_thrust @ thrusts)

    def _limited(self, rates: Array) -> Array:
        return np.clip(rates, -self._limit, self._limit)


@cache
def _kernel(nodes: int, state_size: int) -> Kernel:
    states, weights = ca.SX.sym("states", state_size, nodes), ca.SX.sym("weights", 3, nodes)
    thrusts, upward = (ca.SX.sym(name, state_size - RIGID_BODY.stop) for name in ("thrusts", "upward"))
    limit = ca.SX.sym("limit", 3)
    rates = algebra.clip(ca.sum2(weights * states[BODY_RATES, :]), -limit, limit)
    inputs = [ca.vec(states), thrusts, ca.vec(weights), limit, upward]
    return Kernel("rates", inputs, [ca.vertcat(rates, ca.dot(upward, thrusts))], single=True)
