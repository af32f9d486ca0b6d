"""Look where the vehicle is going, and turn no more abruptly than it can."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.frames import heading_of
from rcoa_nmpc.model.state import BODY_RATES, QUATERNION
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.speed_profile import Reference
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.polyline import Polyline, norms

#: It looks this many seconds ahead along the route, and at least this many radii of the hull.
LOOK_TIME, LOOK_RADII = 0.5, 4.0
#: The seconds in which a turn builds up to its full rate.
TURNING_TIME = 0.3


def forward_headings(
    reference: Reference,
    line: Polyline,
    end: float,
    heading: float,
    limits: VehicleLimits,
    glance: Array | None = None,
) -> Array:
    """For each row, from the present `heading`, at a rate that the vehicle can turn at.

    It looks only just beyond the distance `end`, since what lies there must be seen before it can go on.
    So must the point `glance`, if there is one, and it looks there instead.
    """
    ahead = np.maximum(LOOK_TIME * norms(reference.velocities), LOOK_RADII * limits.radius)
    aims = line.at(np.minimum(reference.distances + ahead, end + 2 * limits.radius))
    chords = (aims if glance is None else glance) - line.at(reference.distances)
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


def is_slow_to_turn(limits: VehicleLimits) -> bool:
    """Whether it would climb or swing for the torque to follow headings that have not been `eased`."""
    return limits.yaw_acceleration < limits.yaw_rate / TURNING_TIME


def eased(headings: Array, state: Array, limits: VehicleLimits, timed: bool = True) -> Array:
    """From the vehicle's own heading and rate of turn on to these, with no jump in that rate.

    Rotors have little torque to turn with, and would make up for it by swinging the vehicle about.
    Headings that are not `timed` are only aimed at, and their own rate does not count.
    """
    (w, x, y, z), (p, q, r) = state[QUATERNION].tolist(), state[BODY_RATES].tolist()
    rate = r + (p * (x * z - w * y) + q * (w * x + y * z)) / max(w * w + z * z, 0.1)
    heading = headings[0] + math.remainder(heading_of(state[QUATERNION]) - headings[0], math.tau)
    turning = min(limits.yaw_rate / TURNING_TIME, limits.yaw_acceleration)
    change, result = turning * PLANNER_STEP, []
    paces = timed * np.gradient(headings, PLANNER_STEP)
    for aim, pace in zip(headings.tolist(), paces.tolist(), strict=True):
        result.append(heading)
        most = max(limits.yaw_rate, abs(pace))
        closing = min(abs(aim - heading) / TURNING_TIME, math.sqrt(turning * abs(aim - heading)))
        wanted = min(max(pace + math.copysign(closing, aim - heading), -most), most)
        earlier, rate = rate, min(max(wanted, rate - change), rate + change)
        heading += PLANNER_STEP * (earlier + rate) / 2
    return np.array(result)
