"""Where a route is obstructed, and where a detour should leave the user's path and rejoin it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.gaps import Gap
from rcoa_nmpc.planning.mission import SHORT_LEG
from rcoa_nmpc.planning.route import Leg, Route
from rcoa_nmpc.planning.space import Space
from rcoa_nmpc.planning.vehicle_limits import SURE_ROOM, VehicleLimits
from rcoa_nmpc.world.polyline import Polyline

#: A detour leaves the path this many seconds before a box, or this many metres if that is more.
DETOUR_TIME, DETOUR_DISTANCE = 1.5, 3.0
#: So many legs ahead are checked in one plan, and a long one is cut into so many pieces at a time.
CHECKED_LEGS, PIECES = 600, 64


def first(
    route: Route,
    start: float,
    space: Space,
    limits: VehicleLimits,
    shut: Sequence[Gap] = (),
    kept: float = 0.0,
) -> float | None:
    """The first distance from `start` on at which a leg lacks the room for its kind, or enters a `shut` gap.

    A gap before the distance `kept` counts as clear.
    """
    line, index = route.line, int(route.line.leg_at(start))
    legs = route.legs[index : index + CHECKED_LEGS]
    points = line.points[index : index + len(legs) + 1].copy()
    points[0] = line.at(start)
    needed = np.array([limits.tight] * 3 + [limits.thin, -math.inf])[legs["kind"]] - limits.tolerance
    lacking = space.distances(points[:-1], points[1:], limits.tight) < needed
    for leg in np.flatnonzero(legs["kind"] == Leg.GAP).tolist():
        entry = line.distances[index + leg]
        if entry >= kept and (lacking[leg] or legs["gap"][leg] in shut):
            if not lacking[:leg].any():
                return max(float(entry), start)
        else:
            lacking[leg] = False
    if not lacking.any():
        return None
    leg = index + int(lacking.argmax())
    return _first_within(
        line, max(line.distances[leg], start), line.distances[leg + 1], space, needed[leg - index]
    )


def next_look(route: Route, start: float) -> float:
    """The distance at which half of the legs that `first` has checked are flown, if there are more."""
    index = int(route.line.leg_at(start))
    more = index + CHECKED_LEGS < len(route.legs)
    return float(route.line.distances[index + CHECKED_LEGS // 2]) if more else math.inf


def free_length(line: Polyline, space: Space, limits: VehicleLimits) -> float:
    """How much of a line can be flown, keeping off the boxes as far as its start does, or roomily."""
    room = space.distances(line.points[0], limit=limits.roomy)[0] - SURE_ROOM / 10
    return _first_within(line, 0.0, line.length, space, room)


def stood_off(route: Route, space: Space, room: float) -> Route:
    """The route, ended a little sooner if that gives its end more of `room`."""
    distances = np.linspace(route.length, max(route.length - 2 * room, 0.0), PIECES)
    rooms = space.distances(route.line.at(distances), limit=room)
    return route.between(0.0, float(distances[np.argmax(rooms > rooms.max() - SURE_ROOM / 2)]))


def span(
    path: Polyline, hit: float, where: Array, speed: float, space: Space, limits: VehicleLimits
) -> tuple[float, float]:
    """Round an obstruction at `where`, on the way to the distance `hit` along the path: where to leave the
    path, and where to rejoin it.

    No corner is cut out that has room for the vehicle.
    """
    lead = max(DETOUR_DISTANCE, DETOUR_TIME * speed)
    if hit >= path.length:
        return path.length - 1e-6, path.length
    free = _free_from(path, hit, space, limits)
    if free == hit:
        # The path is not obstructed, but a detour that leads to it. That too needs room to come back.
        leave, free = hit - 1e-6, path.nearest(where, max(hit - lead, 0.0), max(hit - limits.radius, 0.0))[0]
    else:
        corners = _corners(path, max(hit - lead, 0.0), hit, space, limits)
        leave = float(corners.max(initial=max(hit - lead, 0.0))) + 1e-6
    while True:
        rejoin = min(free + lead, path.length)
        rejoin = float(_corners(path, free, rejoin, space, limits).min(initial=rejoin))
        if (
            rejoin >= path.length
            or (again := _first_within(path, free, rejoin, space, limits.tight)) >= rejoin
        ):
            return leave, max(rejoin, hit)
        free = _free_from(path, again + limits.radius, space, limits)


def next_rejoin(
    path: Polyline, rejoin: float, speed: float, space: Space, limits: VehicleLimits
) -> float | None:
    """Beyond the next obstruction, unless a corner before that would be cut out."""
    corner = corner_after(path, max(rejoin - limits.radius, 0.0), path.length)
    hit = _first_within(path, rejoin, max(corner, rejoin), space, limits.tight)
    return None if hit >= corner else span(path, hit + SURE_ROOM, path.at(hit), speed, space, limits)[1]


def corner_after(path: Polyline, start: float, reach: float) -> float:
    """The distance of the path's next corner, or of its end, but at most `reach` on."""
    end = min(start + reach, path.length)
    return float(_corners(path, start, end).min(initial=end))


def _corners(
    path: Polyline, start: float, end: float, space: Space | None = None, limits: VehicleLimits | None = None
) -> Array:
    """The distances of the turns, and of a curve's bends, between two; only those with room, if asked."""
    part = Polyline(path.between(start, end))
    distances = start + part.distances[part.corners(SHORT_LEG)][1:-1]
    if space is None or limits is None:
        return distances
    return distances[space.distances(path.at(distances), limit=limits.tight) >= limits.tight]


def _first_within(line: Polyline, start: float, end: float, space: Space, room: float) -> float:
    """The first distance between two at which the line has less than `room`, or else `end`."""
    low, high = start, end
    while high - low > SURE_ROOM / 2:
        distances = np.linspace(low, high, PIECES + 1)
        points = line.at(distances)
        lacking = space.distances(points[:-1], points[1:], max(room, 0.0) + 1.0) < room
        if not lacking.any():
            return high
        low, high = distances[lacking.argmax() :][:2]
    return float(high)


def _free_from(path: Polyline, start: float, space: Space, limits: VehicleLimits) -> float:
    """The first distance from `start` on at which the path has room, or else its end."""
    step = limits.radius / 2
    while start < path.length:
        distances = np.minimum(start + step * np.arange(PIECES), path.length)
        if (free := space.distances(path.at(distances), limit=limits.tight) >= limits.tight).any():
            return float(distances[free.argmax()])
        start, step = float(distances[-1]), 2 * step
    return path.length
