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
        self._most = vehicle.max_body_rates

    def from_thrusts(self, thrusts: Array, body_rates: Array) -> tuple[Array, float]:
        """The setpoint for a vehicle that turns at `body_rates`, and the newtons along its up axis."""
        collective, roll, pitch, yaw = self._per_thrust.dot(thrusts).tolist()
        (p, q, r), most = body_rates.tolist(), self._most
        rates = p, q, r = p + roll, q + pitch, r + yaw
        if abs(p) <= most[0] and abs(q) <= most[1] and abs(r) <= most[2]:
            return np.array(rates), collective
        return np.array([min(max(x, -top), top) for x, top in zip(rates, most, strict=True)]), collective
