"""When to be where on a route: cruising, and slowing for its turns and its end."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.polyline import Polyline

#: How far inside a corner the arc that sets its speed may run, in metres.
CORNER_CUT = 0.3
#: How much harder than usual the reference brakes when it is too fast for a turn or the end.
HARD_BRAKING = 2.5
#: Rounds the corners and the changes of speed, over this many samples on either side.
SMOOTHING = 4
MAX_SAMPLES = 1200
#: A slow flight is also a gentle one: it takes this many seconds to reach its speed, and to build up to that.
TIME_TO_CRUISE, TILT_TIME = 0.7, 0.4


class Motion(NamedTuple):
    """Along a route."""

    distance: float
    speed: float
    acceleration: float


@dataclass(frozen=True, eq=False)
class SpeedProfile:
    """Samples at equal steps of time. The last is at rest."""

    distances: Array  #: m along the route
    positions: Array
    velocities: Array
    accelerations: Array


def speed_profile_along(
    line: Polyline, motion: Motion, cruise: float, vehicle: VehicleLimits, step: float, count: int
) -> SpeedProfile:
    """From the vehicle's motion along the line to rest at its end, in at least `count` samples."""
    start, start_speed, push = motion
    ahead = line.directions[line.leg_at(start) :]
    steepness = np.hypot(
        np.hypot(ahead[:, 0], ahead[:, 1]) / vehicle.acceleration, ahead[:, 2] / vehicle.climb_acceleration
    )
    most = 1 / max(float(steepness.max()), 1 / vehicle.acceleration)
    acceleration = min(most, max(cruise, start_speed, 2.0) / TIME_TO_CRUISE)
    limits = _speed_limits(line, start, acceleration)
    needed = [(start_speed**2 - speed**2) / (2 * max(at - start, 0.05)) for at, speed in limits]
    braking = min(max(acceleration, *needed), HARD_BRAKING * most)

    distance, speed, distances = start, start_speed, [start]
    while distance < line.length and len(distances) < MAX_SAMPLES:
        push = min(max(push, 0.0) + acceleration * step / TILT_TIME, acceleration)
        allowed = min(speed + push * step, max(cruise, speed - acceleration * step))
        for at, limit in limits:
            if at > distance:
                # The speed from which, after this step, braking just reaches the limit there.
                slack = limit**2 + braking * (2 * (at - distance) - speed * step) + (braking * step / 2) ** 2
                allowed = min(allowed, max(math.sqrt(max(slack, 0.0)) - braking * step / 2, limit))
        allowed = max(allowed, speed - braking * step, min(cruise, 0.25 * acceleration * step))
        distance, speed = min(distance + (speed + allowed) / 2 * step, line.length), allowed
        distances.append(distance)
    distances += [distance] * max(count - len(distances), SMOOTHING + 2)

    before = np.outer(np.arange(-SMOOTHING - 2, 0) * step * start_speed, ahead[0]) + line.at(start)
    raw = np.vstack([before, line.at(distances + [distance] * (SMOOTHING + 2))])
    window = np.hanning(2 * SMOOTHING + 3)[1:-1]
    origin = raw[-1]
    smooth = np.column_stack([np.convolve(axis, window / window.sum(), "valid") for axis in (raw - origin).T])
    velocities = (smooth[2:] - smooth[:-2]) / (2 * step)
    accelerations = (velocities[2:] - velocities[:-2]) / (2 * step)
    return SpeedProfile(np.array(distances), origin + smooth[2:-2], velocities[1:-1], accelerations)


def _speed_limits(line: Polyline, start: float, acceleration: float) -> list[tuple[float, float]]:
    """The distance and the speed of each corner ahead, and of the end."""
    half_cosines = np.sqrt(np.clip((1 + line.turn_cosines) / 2, 0.0, 1.0))
    radii = CORNER_CUT * half_cosines / np.maximum(1 - half_cosines, 1e-9)
    # On a curve of many short legs, each corner has only those legs to turn in.
    half_tangents = np.sqrt(1 - half_cosines**2) / np.maximum(half_cosines, 1e-9)
    room = (line.lengths[:-1] + line.lengths[1:]) / 4
    radii = np.minimum(radii, np.maximum(room / np.maximum(half_tangents, 1e-9), CORNER_CUT * half_cosines))
    corners = zip(line.distances[1:-1].tolist(), np.sqrt(acceleration * radii).tolist(), strict=True)
    return [*((at, speed) for at, speed in corners if at > start), (line.length, 0.0)]
