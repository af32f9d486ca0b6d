"""From rotor thrusts to body rates, for an autopilot's rate loop."""

from __future__ import annotations

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.vehicle import Vehicle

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
        self._per_thrust = vehicle.mixer * np.append(1.0, lead / vehicle.inertia)[:, None]
        self._most = np.array(vehicle.max_body_rates)
        self._least = -self._most

    def from_thrusts(self, thrusts: Array, body_rates: Array) -> tuple[Array, float]:
        """The setpoint for a vehicle that turns at `body_rates`, and the newtons along its up axis."""
        effect = self._per_thrust.dot(thrusts)
        return np.minimum(np.maximum(body_rates + effect[1:], self._least), self._most), effect.item(0)
