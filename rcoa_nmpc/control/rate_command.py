"""From rotor thrusts to body rates, for an autopilot's rate loop."""

from __future__ import annotations

import threading
from functools import cache

import casadi as ca
import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.solvers.calls import Call
from rcoa_nmpc.solvers.kernel import Kernel

#: The seconds by which a rate trails its setpoint, where the vehicle does not say.
USUAL_RATE_LAG = 0.05
#: The seconds for which the rates have gone on changing, while the loop acts on a setpoint.
IN_FORCE = 0.01
#: Autopilots filter the torque about the up axis, so too much lead there sets the heading swinging.
LEAD_SHARES = (1.0, 1.0, 0.75)


class RateCommand:
    """A loop whose rate ω trails by T turns the setpoint ω + T dω/dt into the torque that gives dω/dt.

    So the rotors get the thrusts that were chosen, and the model of their lag still holds.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        lead = np.array([lag or USUAL_RATE_LAG for lag in vehicle.rate_lag]) * LEAD_SHARES + IN_FORCE
        self._per_thrust = (vehicle.mixer.T * np.append(1.0, lead / vehicle.inertia)).ravel()
        self._most, self._lock = np.array(vehicle.max_body_rates, float), threading.Lock()
        self._thrusts, self._rates = np.zeros(len(vehicle.rotors)), np.zeros(3)
        self._setpoint, self._collective = np.zeros(3), np.zeros(1)
        self._convert = self.converter(self._thrusts, self._rates, self._setpoint, self._collective)

    def converter(self, thrusts: Array, body_rates: Array, setpoint: Array, collective: Array) -> Call:
        """A call that fills the last two, as `from_thrusts` would."""
        given = [thrusts, body_rates, self._per_thrust, self._most]
        return _kernel(len(thrusts)).bind(given, [setpoint, collective])

    def from_thrusts(self, thrusts: Array, body_rates: Array) -> tuple[Array, float]:
        """The setpoint for a vehicle that turns at `body_rates`, and the newtons along its up axis."""
        with self._lock:  # a watchdog asks too
            self._thrusts[...], self._rates[...] = thrusts, body_rates
            self._convert()
            return self._setpoint.copy(), self._collective.item()


@cache
def _kernel(count: int) -> Kernel:
    thrusts, per_thrust = ca.SX.sym("thrusts", count), ca.SX.sym("per_thrust", 4 * count)
    rates, most = ca.SX.sym("rates", 3), ca.SX.sym("most", 3)
    effect = ca.reshape(per_thrust, 4, count) @ thrusts
    setpoint = algebra.clip(rates + effect[1:], -most, most)
    return Kernel("rates", [thrusts, rates, per_thrust, most], [setpoint, effect[0]], single=True)
