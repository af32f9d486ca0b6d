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
        self._per_thrust = (vehicle.mixer.T * np.append(1.0, lead / vehicle.inertia)).tolist()
        self._most = vehicle.max_body_rates

    def from_thrusts(self, thrusts: Array, body_rates: Array) -> tuple[Array, float]:
        """The setpoint for a vehicle that turns at `body_rates`, and the newtons along its up axis."""
        collective, (p, q, r), (x, y, z) = 0.0, body_rates.tolist(), self._most
        for thrust, (up, roll, pitch, yaw) in zip(thrusts.tolist(), self._per_thrust, strict=True):
            collective += up * thrust
            p, q, r = p + roll * thrust, q + pitch * thrust, r + yaw * thrust
        if not (-x <= p <= x and -y <= q <= y and -z <= r <= z):
            p, q, r = min(max(p, -x), x), min(max(q, -y), y), min(max(r, -z), z)
        return np.array((p, q, r), float), collective
