"""Look where the vehicle is going."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.speed_profile import Reference
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.polyline import Polyline, norms

#: It looks this many seconds ahead along the route, and at least this many radii of the hull.
LOOK_TIME, LOOK_RADII = 0.5, 4.0


def forward_headings(reference: Reference, line: Polyline, heading: float, limits: VehicleLimits) -> Array:
    """For each row, from the present `heading`, at a rate that the vehicle can turn at."""
    ahead = np.maximum(LOOK_TIME * norms(reference.velocities), LOOK_RADII * limits.radius)
    chords = line.at(reference.distances + ahead) - line.at(reference.distances)
    most, headings = limits.yaw_rate * PLANNER_STEP, []
    for index, (east, north, _) in enumerate(chords.tolist()):
        if math.hypot(east, north) > limits.radius / 2:
            # The first row leads the vehicle, or it would never catch up.
            allowed = most if index else limits.yaw_rate * LOOK_TIME
            heading += min(
                max(math.remainder(math.atan2(north, east) - heading, math.tau), -allowed), allowed
            )
        headings.append(heading)
    return np.array(headings)
