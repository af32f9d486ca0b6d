"""The shortest easy way from one point to another among boxes that stand still.

A* runs over the corners and gaps of the boxes that have got in the way so far. Whatever its answer still hits
joins them, and it runs again. So the cost depends on the boxes that matter, and only linearly on the rest.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.corners import corners_round
from rcoa_nmpc.planning.gaps import Gap, gaps_beside
from rcoa_nmpc.planning.grid_search import grid_route
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.obstacles import Indices, Obstacles, crossings
from rcoa_nmpc.world.polyline import Polyline

START, GOAL, NO_GAP = 0, 1, -1
#: After this many tests of a leg against a box, the search is left to a grid. Finding a box's
#: corners and gaps counts as the second number.
MAX_WORK, LEARNING_WORK = 5e6, 2e4
#: Corners can miss a way where many boxes overlap, so with more than this in the way the grid is asked too.
FEW_BOXES = 16
#: What a leg costs beyond its length, in metres: for each box that it passes closely, and for a narrow gap
#: that the straight line does not lead through anyway.
CRAMPED_COST, GAP_COST = 0.5, 3.0
#: The search trades a short route for a quick answer as it grows: at this many nodes, up to twice the length.
GREEDY_NODES = 1500


class Search:
    """One query. `velocity` is the vehicle's at the start, from which a turn costs as much as any other."""

    def __init__(
        self,
        obstacles: Obstacles,
        ends: tuple[Array, Array],
        velocity: Array,
        speed: float,
        limits: VehicleLimits,
        closed: Sequence[Gap] = (),
    ) -> None:
        self._all, self._ends, self._velocity = obstacles, ends, velocity
        self._speed, self._limits, self._closed = speed, limits, closed
        self._points = np.array(ends)
        self._gap_of = np.full(2, NO_GAP)
        self._tolls = np.zeros(2)
        self._gaps: list[Gap] = []
        self._known: set[int] = set(np.flatnonzero(obstacles.fence).tolist())
        self._hiding: set[int] = set()
        self._work = 0.0
        # A start or goal that is already nearer to a box than a route should go may still be left or reached.
        room = obstacles.room(self._points)
        self._end_growth = np.where(room > 0, np.minimum(room - 1e-3, limits.tight), -np.inf)

    def run(self) -> tuple[Array, list[Gap]] | None:
        """The route's points and the gaps that it takes, or None if there is no way."""
        while self._work <= MAX_WORK:
            nodes = self._shortest()
            if nodes is None:
                in_the_way = self._hiding - self._known
                if not in_the_way:
                    break
            else:
                first, second = nodes[:-1], nodes[1:]
                growth = self._growth(first[:, None], second[:, None], np.arange(len(self._all)))
                enter, leave = self._all.crossings(self._points[first], self._points[second], growth)
                in_the_way = set(np.flatnonzero((enter < leave).any(axis=0)).tolist()) - self._known
                if not in_the_way:
                    return self._points[nodes], self._gaps_taken(first, second)
            self._work += LEARNING_WORK * len(in_the_way)
            if self._work <= MAX_WORK:
                self._learn(sorted(in_the_way))
        if len(self._known) <= FEW_BOXES and self._work <= MAX_WORK:
            return None
        points = grid_route(*self._ends, self._all, self._limits)
        return None if points is None else (points, [])

    def _gaps_taken(self, first: Indices, second: Indices) -> list[Gap]:
        taken = []
        for a, b in zip(first, second, strict=True):
            if self._gap_of[a] == self._gap_of[b] != NO_GAP:
                gap = self._gaps[self._gap_of[a]]
                if (self._points[a] - gap.center) @ (self._points[b] - gap.center) < 0:
                    taken.append(gap)
        return taken

    def _learn(self, boxes: Iterable[int]) -> None:
        for box in boxes:
            self._known.add(box)
            points, hiding = corners_round(box, self._all, *self._ends, self._limits)
            self._add(points, NO_GAP, np.zeros(len(points)))
            self._hiding.update(hiding.tolist())
            for other, gap in gaps_beside(box, self._all, self._ends, self._limits, self._closed):
                if other not in self._known or self._all.fence[other]:
                    self._add_gap(gap)

    def _add_gap(self, gap: Gap) -> None:
        if gap.is_too_long(self._speed, self._limits):
            return
        points, shortfall = gap.runs(self._ends, self._speed, self._limits)
        on_the_way = Polyline(self._ends).nearest(gap.center)[1] < 0.5
        tolls = 0.5 * shortfall + (0.0 if on_the_way else GAP_COST / 2)
        free = self._all.room(points).min(axis=1) > self._limits.tight
        self._add(points[free], len(self._gaps), tolls[free])
        self._gaps.append(gap)

    def _add(self, points: Array, gap: int, tolls: Array) -> None:
        self._points = np.vstack([self._points, points])
        self._gap_of = np.append(self._gap_of, np.full(len(points), gap))
        self._tolls = np.append(self._tolls, tolls)

    def _growth(self, first: Indices, second: Indices, boxes: Indices) -> Array:
        """How far the leg between two nodes must keep from a box. The three broadcast."""
        through_gap = (self._gap_of[first] == self._gap_of[second]) & (self._gap_of[second] != NO_GAP)
        growth = np.where(through_gap, self._limits.thin - 1e-6, self._limits.tight)
        for end in (START, GOAL):
            at_end = (first == end) | (second == end)
            growth = np.minimum(growth, np.where(at_end, self._end_growth[end, boxes], np.inf))
        return growth

    def _shortest(self) -> Indices | None:
        """The nodes of the best route that avoids the known boxes."""
        boxes = np.array(sorted(self._known), dtype=np.intp)
        known, points, limits = self._all[boxes], self._points, self._limits
        local = known.local(points)
        reaches = np.linalg.norm(known.halves + limits.roomy, axis=1)
        to_go = (1.05 + len(points) / GREEDY_NODES) * np.linalg.norm(points - points[GOAL], axis=1)
        cost, parent = np.full(len(points), np.inf), np.full(len(points), START)
        cost[START], waiting = 0.0, np.ones(len(points), dtype=bool)
        while True:
            promise = np.where(waiting, cost + to_go, np.inf)
            node = int(promise.argmin())
            if promise[node] == np.inf:
                return None
            if node == GOAL:
                break
            waiting[node] = False
            offered = cost[node] + self._leg_costs(node, int(parent[node])) + self._tolls
            targets = np.flatnonzero(waiting & (offered < cost))
            self._work += len(targets) * len(boxes)
            if self._work > MAX_WORK:
                return None
            which, box = _near_pairs(points[node], points[targets], known.centers, reaches)
            starts, ends, halves = local[node, box], local[targets[which], box], known.halves[box]
            growth = self._growth(np.array(node), targets[which], boxes[box])
            hit, close = (
                np.bincount(which, np.less(*crossings(starts, ends, halves + room)), len(targets))
                for room in (growth[:, None], limits.roomy)
            )
            in_gap = (self._gap_of[targets] == self._gap_of[node]) & (self._gap_of[node] != NO_GAP)
            offered = np.where(hit, np.inf, offered[targets] + CRAMPED_COST * close * ~in_gap)
            better = offered < cost[targets]
            cost[targets[better]], parent[targets[better]] = offered[better], node
        nodes = [GOAL]
        while nodes[-1] != START:
            nodes.append(int(parent[nodes[-1]]))
        return np.array(nodes[::-1])

    def _leg_costs(self, node: int, parent: int) -> Array:
        """Each leg's length, and the distance lost in slowing for the turn on to it."""
        legs = self._points - self._points[node]
        lengths = np.linalg.norm(legs, axis=1)
        arriving = self._velocity if node == START else self._points[node] - self._points[parent]
        size = float(np.linalg.norm(arriving))
        cosines = legs @ arriving / np.maximum(lengths * size, 1e-9)
        speed = size if node == START else self._speed
        return np.asarray(lengths + (1 - cosines) * speed**2 / self._limits.acceleration + 1e-3)


def _near_pairs(start: Array, ends: Array, centers: Array, reaches: Array) -> tuple[Indices, ...]:
    """The legs from `start`, and the boxes, for which the leg comes within the box's reach of its centre."""
    legs, offsets = ends - start, centers - start
    squared, along = np.einsum("ij,ij->i", legs, legs)[:, None] + 1e-12, legs @ offsets.T
    share = np.clip(along / squared, 0.0, 1.0)
    return np.nonzero(
        share * (2 * along - share * squared) > np.einsum("ij,ij->i", offsets, offsets) - reaches**2
    )
