"""Pass each obstacle on the side that needs the least turning, and keep out of the sensors' shadows.

The search finds a short way, and smoothing keeps to the sides that it chose. At speed, a way that is straight
and in plain view is the quicker one.
"""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.budget import Budget
from rcoa_nmpc.planning.route import Route
from rcoa_nmpc.planning.vehicle_limits import SURE_ROOM, VehicleLimits
from rcoa_nmpc.planning.world_model import WorldModel
from rcoa_nmpc.world.polyline import Polyline, norms

#: A way has this many straight pieces. Their ends lie on so many lanes to either side of the chord, a radius
#: of the ball apart, and a piece changes by at most so many lanes.
PIECES, LANES, MOST_CHANGE = 10, 22, 5
#: So many of the most promising pieces are checked at each station. Twice as many found no better ways.
BEAM = 200
#: The cost of a piece with the least room, in radii of the ball; and that of an unseen metre right ahead,
#: which falls to nothing over so many seconds. Tuned against the forests at 15 m/s.
CRAMPED_COST, UNSEEN_COST, SIGHT_TIME = 4.0, 3.0, 0.7
WORK_PER_STATION, WORK_PER_PIECE = 0.2, 0.001

_OFFSETS = np.arange(-LANES, LANES + 1)
_MAY_CHANGE = np.abs(_OFFSETS[:, None] - _OFFSETS) <= MOST_CHANGE
_STATIONS = np.linspace(0.0, 1.0, PIECES + 1)


def straightened(
    route: Route,
    span: tuple[float, float],
    speeds: tuple[float, float],
    world: WorldModel,
    limits: VehicleLimits,
    budget: Budget,
) -> Route | None:
    """The route with a better way for its first detour within a span of distances; None if there is none.

    `speeds` are now and at cruise.
    """
    start, end = (*route.detours(*span), (0.0, 0.0))[0]
    if end - start < PIECES * limits.tight:
        return None
    line = Polyline(route.line.between(start, end))
    before, after = route.line.directions[route.line.leg_at([start - limits.radius, end + limits.radius])]
    under_way = start > span[0] or speeds[0] > speeds[1] / 10
    tangents = before * under_way, after * (end < route.length - limits.radius)
    points = _Lattice(line, tangents, speeds[1], world, limits).better_way(budget)
    return None if points is None else route.with_detour(start, end, points)


class _Lattice:
    """Ways between the ends of a line, at its own heights. Costs are in metres.

    A turn costs the distance that it takes. The `tangents` are zero where any direction will do.
    """

    def __init__(
        self,
        line: Polyline,
        tangents: tuple[Array, Array],
        speed: float,
        world: WorldModel,
        limits: VehicleLimits,
    ) -> None:
        self._line, self._tangents, self._world, self._limits = line, tangents, world, limits
        self._per_radian = min(speed**2 / limits.acceleration, line.length / 2)
        ahead = min(SIGHT_TIME * speed / line.length, 1.0)
        self._watched = math.ceil(ahead * PIECES) if world.sight.limiting else 0
        self._own, chord = line.at(_STATIONS * line.length), line.points[-1] - line.points[0]
        centers = line.points[0] + _STATIONS[:, None] * chord
        centers[:, 2] = self._own[:, 2]
        self._points = centers[:, None] + np.outer(limits.tight * _OFFSETS, _left_of(chord))

    def better_way(self, budget: Budget) -> Array | None:
        """The cheapest, station by station. Only a piece that may still beat the line is checked."""
        limits, points, to_beat = self._limits, self._points, self._own_cost() - self._limits.tight
        # Smoothing makes more room, but a way that keeps in view must be flown as it is.
        least_room = limits.radius + (
            limits.preferred_margin if self._watched else limits.margin + SURE_ROOM / 2
        )
        lanes, directions, costs, history = np.array([LANES]), self._tangents[0][None], np.zeros(1), []
        for station in range(1, PIECES + 1):
            earlier, onto = (_MAY_CHANGE[lanes] & (station < PIECES or _OFFSETS == 0)).nonzero()
            starts, ends = points[station - 1, lanes[earlier]], points[station, onto]
            lengths = norms(ends - starts)
            headings = (ends - starts) / np.maximum(lengths, 1e-9)[:, None]
            costs = costs[earlier] + lengths + self._turning(directions[earlier], headings)
            to_go = self._to_go(ends, headings)
            order = (costs + to_go).argsort()[: np.count_nonzero(costs + to_go < to_beat)]
            # Of the ways into a piece, only the best goes on.
            firsts = np.unique((lanes[earlier] * len(_OFFSETS) + onto)[order], return_index=True)[1]
            kept = order[np.sort(firsts)[:BEAM]]
            budget.spend(WORK_PER_STATION + WORK_PER_PIECE * len(kept))
            rooms = self._world.routed.distances(starts[kept], ends[kept], limits.roomy)
            kept, lacking = kept[rooms >= least_room], limits.roomy - rooms[rooms >= least_room]
            costs[kept] += CRAMPED_COST * limits.tight * (lacking / (limits.roomy - limits.tight)) ** 2
            costs[kept] += self._unseen(station, starts[kept], ends[kept])
            kept = kept[costs[kept] + to_go[kept] < to_beat]
            if not len(kept):
                return None
            lanes, directions, costs = onto[kept], headings[kept], costs[kept]
            history.append((earlier[kept], ends[kept]))
        index, way = int((costs + to_go[kept]).argmin()), []
        for parents, places in reversed(history):
            way.append(places[index])
            index = parents[index]
        return np.array([points[0, LANES], *reversed(way)])

    def _own_cost(self) -> float:
        directions, own = np.vstack([self._tangents[0], self._line.directions, self._tangents[1]]), self._own
        unseen = sum(
            self._unseen(k, own[k - 1 : k], own[k : k + 1]).item() for k in range(1, self._watched + 1)
        )
        return self._line.length + float(self._turning(directions[:-1], directions[1:]).sum()) + unseen

    def _to_go(self, points: Array, headings: Array) -> Array:
        """With nothing in the way."""
        left = self._line.points[-1] - points
        lengths = norms(left)
        last = np.where(lengths[:, None] > 1e-6, left / np.maximum(lengths, 1e-6)[:, None], headings)
        return lengths + self._turning(headings, last) + self._turning(last, self._tangents[1])

    def _turning(self, first: Array, second: Array) -> Array:
        return np.asarray(self._per_radian * norms(second - first) * norms(first) * norms(second))

    def _unseen(self, station: int, starts: Array, ends: Array) -> Array:
        """Judged on both sides of the hull, half-way along each piece and at its end."""
        if station > self._watched:
            return np.zeros(len(starts))
        aside = self._limits.slim * _left_of(ends - starts)
        seen = self._world.sight.seen(
            np.array([(starts + ends) / 2, ends])[:, None] + np.array([aside, -aside])
        )
        weight = UNSEEN_COST * (self._watched + 1 - station) / self._watched
        return np.asarray(weight * (~seen).mean(axis=(0, 1)) * norms(ends - starts))


def _left_of(steps: Array) -> Array:
    bearings = np.arctan2(steps[..., 1], steps[..., 0])
    return np.stack([-np.sin(bearings), np.cos(bearings), np.zeros_like(bearings)], axis=-1)
