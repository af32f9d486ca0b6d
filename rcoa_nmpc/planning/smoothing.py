"""Turn the search's steps into a short, smooth line with room round it."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpbsv

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.route import Route
from rcoa_nmpc.planning.space import Space
from rcoa_nmpc.planning.space_interpreted import PLANE
from rcoa_nmpc.planning.vehicle_limits import SURE_ROOM, VehicleLimits
from rcoa_nmpc.world.polyline import Polyline, norms

#: A shortcut skips at most this many points.
LONGEST_SHORTCUT = 24
#: How hard obstacles push back on a line under a tension of 1, per m²: within `roomy`, and near `tight`.
STIFFNESS = (60.0, 4000.0)
#: The most metres over which a bend is spread, and by which a point moves in one round.
LONGEST_BEND, LARGEST_MOVE = 2.5, 0.6
PLANES, ACTIVE_SET_ROUNDS = 3, 3
BANDS = 7  # two neighbours on either side, with three coordinates each


def shortcut(points: Array, space: Space, limits: VehicleLimits) -> Array:
    """Skip every point that a straight line can, with about as much room as the way through it."""
    if len(points) < 3:
        return points if len(points) == 2 else points[[0, 0]]
    rooms = np.maximum(space.distances(points[:-1], points[1:], limits.roomy) - SURE_ROOM, limits.tight)
    kept = [0]
    while (first := kept[-1]) < len(points) - 1:
        ahead = slice(first, first + LONGEST_SHORTCUT)
        clear = space.distances(points[first], points[1:][ahead], limits.roomy) >= np.minimum.accumulate(
            rooms[ahead]
        )
        kept.append(first + 1 + int(np.flatnonzero(clear).max(initial=0)))
    return points[kept]


def spacing(limits: VehicleLimits) -> float:
    """Of a smoothed line's points: a chord of this length sags by less than half of `SURE_ROOM`."""
    return float(2 * np.sqrt(SURE_ROOM * limits.roomy))


def smoothed(
    route: Route,
    span: tuple[float, float],
    speeds: tuple[float, float],
    space: Space,
    limits: VehicleLimits,
    rounds: int,
) -> Route:
    """The route, with its detours smoothed within a span of distances. `speeds` are now and at cruise."""
    step = spacing(limits)
    for start, end in route.detours(*span)[::-1]:
        if end - start < 3 * step:
            continue
        line = Polyline(route.line.between(start, end))
        before, after = route.line.directions[route.line.leg_at([start - step / 2, end + step / 2])]
        under_way = start > 0 and (start > span[0] or speeds[0] > speeds[1] / 10)
        leaving = before if under_way and before @ line.directions[0] > 0 else None
        meeting = after if end < route.length - 1e-6 and after @ line.directions[-1] > 0 else None
        if (points := _band(line, (leaving, meeting), space, limits, speeds[1], rounds)) is not None:
            route = route.with_detour(start, end, points)
    return route


def _band(
    line: Polyline,
    tangents: tuple[Array | None, Array | None],
    space: Space,
    limits: VehicleLimits,
    speed: float,
    rounds: int,
) -> Array | None:
    """An elastic band between the line's ends, which it leaves and meets along the given `tangents`.

    It is under tension, is as stiff as the speed asks, and is pushed off the obstacles. Returns None if
    there is nothing to move, or if the result has less room than a route needs.
    """
    count = round(line.length / spacing(limits)) + 1
    if count < 4:
        return None
    points, best = line.at(np.linspace(0.0, line.length, count)), None
    bend = min(0.3 * speed**2 / limits.acceleration, LONGEST_BEND)
    for _ in range(rounds):
        step = _step(points, tangents, bend, space, limits)
        largest = float(norms(step).max())
        points = points + step * min(1.0, LARGEST_MOVE / max(largest, 1e-9))
        if space.distances(points[:-1], points[1:], limits.tight).min() > limits.tight - limits.tolerance / 2:
            best = points
            if largest < SURE_ROOM:
                break
    return best


def _step(
    points: Array,
    tangents: tuple[Array | None, Array | None],
    bend: float,
    space: Space,
    limits: VehicleLimits,
) -> Array:
    """Newton's step, with each obstacle as the plane through its nearest point."""
    count, length = len(points), float(norms(points[1:] - points[:-1]).mean())
    tension, stiffness = 1 / length, bend**2 / length**3
    chords = points[1:] - points[:-1]
    held = tuple(tangent is not None for tangent in tangents)
    outer = [
        chords[i] if tangent is None else length * tangent
        for i, tangent in zip((0, -1), tangents, strict=True)
    ]
    bends = np.diff(np.vstack([outer[0], chords, outer[1]]), axis=0)
    force = tension * bends[1:-1] - stiffness * (bends[2:] - 2 * bends[1:-1] + bends[:-2])
    pulled, bent = _band_matrices(count - 2, held)
    band = tension * pulled + stiffness * bent

    planes = space.half_spaces(points[1:-1], None, limits.roomy + LARGEST_MOVE, PLANES)
    normals, rooms = planes[..., PLANE.normal], planes[..., PLANE.distance.start]
    wanted = np.array([limits.roomy, limits.tight + SURE_ROOM * 0.6])[:, None, None]
    weights = length * (1 + bend**2) * np.array(STIFFNESS)[:, None, None]
    step, lacking = np.zeros((count, 3)), wanted - rooms
    active = lacking > -limits.tolerance * np.array([2.0, 0.0])[:, None, None]
    for left in reversed(range(ACTIVE_SET_ROUNDS)):
        pushing = weights * active
        blocks = (normals.transpose(0, 2, 1) * pushing.sum(axis=0)[:, None]) @ normals
        matrix = band.copy()
        for row, column in ((0, 0), (1, 1), (2, 2), (1, 0), (2, 1), (2, 0)):
            matrix[row - column, column::3] += blocks[:, row, column]
        push = np.einsum("pk,pki->pi", (pushing * lacking).sum(axis=0), normals)
        step[1:-1] = dpbsv(matrix, (force + push).ravel(), lower=1, overwrite_ab=1)[1].reshape(-1, 3)
        pressed = lacking > np.einsum("pki,pi->pk", normals, step[1:-1])
        if (pressed == active).all():
            break
        active = pressed | active if left == 1 else pressed  # the last round lets nothing go
    return step


@lru_cache(maxsize=64)
def _band_matrices(count: int, held: tuple[bool, ...]) -> tuple[Array, Array]:
    """The Hessians of the squared first and second differences of the inner points, as LAPACK's bands."""
    pulled, bent = np.zeros((2, BANDS, 3 * count))
    pulled[0], pulled[3], bent[0], bent[3], bent[6] = 2.0, -1.0, 6.0, -4.0, 1.0
    bent[0, :3] -= not held[0]
    bent[0, -3:] -= not held[1]
    return pulled, bent
