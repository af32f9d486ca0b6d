"""The body rates that a reference takes. Without them the cost would resist each change of attitude."""

from __future__ import annotations

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.speed_profile import Reference
from rcoa_nmpc.planning.stop import attitudes_for


def body_rates(reference: Reference, headings: Array, vehicle: Vehicle) -> Array:
    """For each row, within the vehicle's limits."""
    drag = (vehicle.drag[0] + vehicle.drag[1]) / 2 / vehicle.mass
    attitudes = attitudes_for(reference.accelerations + drag * reference.velocities, headings)
    changes = np.gradient(attitudes, PLANNER_STEP, axis=0)
    w, axes = attitudes[:, :1], attitudes[:, 1:]
    rates = 2 * (w * changes[:, 1:] - changes[:, :1] * axes - np.cross(axes, changes[:, 1:]))
    return np.asarray(np.clip(rates, np.negative(vehicle.max_body_rates), vehicle.max_body_rates))
