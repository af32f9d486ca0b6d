"""Starts and goals at which the ball round the hull does not fit."""

from __future__ import annotations

import itertools
import math

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.space import Space
from rcoa_nmpc.planning.space_interpreted import PLANE
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.obstacles import BOX
from rcoa_nmpc.world.polyline import norms

#: A hover may be held off its goal by this many metres.
NEAR_ENOUGH = 0.12
_LATTICE = np.array([step for step in itertools.product((-1.0, 0.0, 1.0), repeat=3) if any(step)])
DIRECTIONS = _LATTICE / norms(_LATTICE)[:, None]
LENGTHS = 0.03 * 1.25 ** np.arange(60)


def free_ends(
    start: Array, goal: Array, stand_off: float, space: Space, limits: VehicleLimits
) -> tuple[Array, Array, str]:
    """Where a search should begin and end; and if the goal cannot be had, why. It then gets `stand_off`."""
    first = way_out(start, goal, limits.tight, space, limits.thin)
    unfit = unfit_to_hover(goal, space, limits)
    last = way_out(goal, start, stand_off, space, -math.inf) if unfit else None
    if last is None:
        last = way_out(goal, start, limits.tight, space, -math.inf if unfit else limits.thin)
    return start if first is None else first, goal if last is None else last, unfit


def way_out(point: Array, towards: Array, room: float, space: Space, passing: float) -> Array | None:
    """The nearest place with `room` that a straight line leads to, leaning `towards` another.

    The line keeps as far from the boxes as the point is, or `passing` if that is less.
    """
    nearest = space.half_spaces(point, None, room, 1)[0, 0]
    box, own = int(nearest[PLANE.box.start]), nearest[PLANE.distance.start]
    if box < 0:
        return point
    onward = (towards - point) / max(float(norms(towards - point)), 1e-9)
    turned = DIRECTIONS @ space.boxes(box)[0, BOX.axes].reshape(3, 3)
    directions = np.vstack([nearest[PLANE.normal], onward, turned])
    places = point + LENGTHS[:, None, None] * directions
    rooms = space.distances(places.reshape(-1, 3), limit=room).reshape(places.shape[:2])
    length, way = np.nonzero(rooms >= room)
    costs = LENGTHS[length] * (1 - 0.3 * directions[way] @ onward)
    candidates = places[length, way][np.argsort(costs)[:200]]
    if own > 0:
        candidates = candidates[space.distances(point, candidates, room) > min(own, passing) - 1e-3]
    if not len(candidates):
        return None
    # The lengths are coarse far from the point, as on the way out of a building.
    nearer = np.linspace(point, candidates[0], int(math.dist(point, candidates[0]) / NEAR_ENOUGH) + 2)[-64:]
    return np.asarray(nearer[np.argmax(space.distances(nearer, limit=room) >= room - 1e-9)])


def unfit_to_hover(goal: Array, space: Space, limits: VehicleLimits) -> str:
    """Why the level hull cannot rest at the goal, or near enough to it; empty if it can."""
    planes = space.half_spaces(goal, None, limits.tight, 6)[0]
    room, needed = planes[:, PLANE.distance.start], limits.needed_level(planes[:, PLANE.normal])
    if room.min() < limits.thin - limits.margin:
        return "the goal is inside an obstacle or outside the bounds"
    return (
        "the goal is too near an obstacle"
        if (room - needed)[room < limits.tight].min(initial=0.0) < -NEAR_ENOUGH
        else ""
    )
