"""Climb or descend where the sensors cannot see the way: out along a way that they can see, and back."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.route import Leg, Route
from rcoa_nmpc.planning.sight import Sight
from rcoa_nmpc.planning.space import Space
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.polyline import norms

BEARINGS = np.linspace(0.0, math.tau, 16, endpoint=False)
#: The level lengths of one slope, in metres.
LENGTHS = np.array([3.0, 2.0, 1.4, 1.0, 0.7, 0.5])


def with_switchback(
    route: Route, progress: float, share: float, sight: Sight, space: Space, limits: VehicleLimits
) -> Route | None:
    """The route, with a switchback at `progress`; None if it is not too steep there, or there is no room.

    It uses this `share` of the slope that the sensors can see.
    """
    distances = progress + limits.radius * np.arange(40)
    points = route.line.at(distances)
    steps = points[1:] - points[:-1]
    way = math.copysign(1.0, points[3, 2] - points[0, 2])
    slope = math.tan(share * sight.steepest(way))
    steep = way * steps[:, 2] > slope * norms(steps[:, :2])
    if not steep[:3].any() or slope <= 0:
        return None
    first = int(steep.argmax())
    last = first + int(np.append(steep[first:], False).argmin())
    start, rise = points[0], way * float(points[last, 2] - points[0, 2])

    bearings, lengths = (each.ravel() for each in np.meshgrid(BEARINGS, LENGTHS))
    gains = np.minimum(2 * slope * lengths, rise)
    turns = start + np.column_stack([lengths * np.cos(bearings), lengths * np.sin(bearings), way * gains / 2])
    rejoins = np.interp(
        gains, np.maximum.accumulate(way * (points[: last + 1, 2] - start[2])), distances[: last + 1]
    )
    ends = route.line.at(rejoins)
    room = np.minimum(space.distances(start, turns, limits.roomy), space.distances(turns, ends, limits.roomy))
    merit = gains / (1 + 0.1 * lengths) + room - limits.roomy + 0.1 * sight.seen((start + turns) / 2)
    best = int(np.argmax(np.where(room >= limits.tight, merit, -np.inf)))
    if room[best] < limits.tight or rise <= 0:
        return None
    slopes = Route.of([start, turns[best], ends[best]], Leg.STRAIGHT, route.path_distance(rejoins[best]))
    return Route.joined(slopes, route.between(rejoins[best], route.length))


def with_step_back(
    route: Route, progress: float, point: Array, sight: Sight, space: Space, limits: VehicleLimits
) -> Route | None:
    """The route, with a level way out and back at `progress`; None if there is no room.

    Coming back, the sensors face a `point` that was too steeply above or below them.
    """
    start = route.line.at(progress)
    bearings, lengths = (each.ravel() for each in np.meshgrid(BEARINGS, LENGTHS))
    turns = start + np.column_stack([lengths * np.cos(bearings), lengths * np.sin(bearings), 0 * lengths])
    rise, away = float(point[2] - start[2]), norms(turns[:, :2] - point[:2])
    needed = (abs(rise) + limits.radius) / max(math.tan(sight.steepest(math.copysign(1.0, rise))), 1e-3)
    room = space.distances(start, turns, limits.roomy)
    has_room = room >= min(limits.tight, space.distances(start)[0]) - limits.tolerance
    has_room &= space.distances(turns, point, limits.thin) > 0
    seen = sight.seen(start + np.linspace(0.25, 1.0, 4)[:, None, None] * (turns - start)).mean(axis=0)
    merit = np.minimum(away / needed, 1.0) + seen + room - 0.1 * lengths
    if not has_room.any():
        return None
    turn = turns[np.argmax(np.where(has_room, merit, -np.inf))]
    out_and_back = Route.of([start, turn, start], Leg.STRAIGHT, route.path_distance(progress))
    return Route.joined(out_and_back, route.between(progress, route.length))
