"""The search of `search.c` for machines without a C compiler: on a plain grid, from cell centres."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.budget import Budget
from rcoa_nmpc.planning.gaps import Gap, Pinch
from rcoa_nmpc.planning.search import NO_GAP, Query, Status
from rcoa_nmpc.planning.space_interpreted import PLANE
from rcoa_nmpc.world.polyline import norms

STEPS = np.array([step for step in itertools.product((-1.0, 0.0, 1.0), repeat=3) if any(step)])
#: Speed is out of reach anyway, so a plan gets about as far as a compiled one.
WORK_PER_CELL = 0.005
MAX_CELLS = 200_000


class InterpretedSearch:
    """It has the methods of `CompiledSearch`."""

    def __init__(self, query: Query) -> None:
        self.query, self._points = query, [query.start]
        self._links, self._best = [(0, NO_GAP)], (math.inf, 0)
        self._heap: list[tuple[float, float, int]] = []
        self._steps = self._search()

    def run(self, budget: Budget) -> Status:
        """Go on until there is something to say."""
        while (status := next(self._steps)) is Status.RUNNING and budget:
            budget.spend(WORK_PER_CELL)
        return status

    def add_gap(self, gap: Gap, number: int, extra: float) -> None:
        """Open a way through the last pinch, at an `extra` cost."""
        query, (node, cost) = self.query, self._expanding
        if query.solids.distances(self._points[node], gap.entry)[0] >= query.radius:
            self._points.append(gap.entry)
            self._links.append((node, NO_GAP))
            detour = math.dist(query.start, gap.center) + math.dist(gap.center, query.goal)
            on_line = detour < math.dist(query.start, query.goal) + query.thin
            cost += math.dist(self._points[node], gap.exit) + (query.line_toll if on_line else query.gap_toll)
            self._offer(gap.exit, cost + extra, len(self._points) - 1, number)

    def route(self) -> tuple[Array, Array]:
        """The points to the goal, or to the best place so far; and the number of the gap before each."""
        nodes = [self._best[1]]
        while nodes[0]:
            nodes.insert(0, self._links[nodes[0]][0])
        return np.array([self._points[i] for i in nodes]), np.array([self._links[i][1] for i in nodes])

    def _offer(self, point: Array, cost: float, parent: int, gap: int = NO_GAP) -> None:
        self._points.append(point)
        self._links.append((parent, gap))
        promise = cost + self.query.greed * math.dist(point, self.query.goal)
        heapq.heappush(self._heap, (promise, cost, len(self._points) - 1))

    def _search(self) -> Iterator[Status]:
        query = self.query
        for level in range(query.coarsest, -1, -1):
            side, closed, pinches = query.finest * 2**level, set(), set()
            self._heap.append((0.0, 0.0, 0))
            while self._heap and len(self._points) < MAX_CELLS:
                _, cost, node = heapq.heappop(self._heap)
                point = self._points[node]
                cell = np.rint((point - query.start) / side)
                if (key := (*cell.tolist(), self._links[node][1])) in closed:
                    continue
                closed.add(key)
                targets = np.vstack([query.goal, query.start + side * (cell + STEPS)])
                rooms = query.everything.distances(point, targets, query.stand_off)
                if rooms[0] >= query.radius - 1e-6:
                    self._offer(query.goal, cost, node)
                    self._best = (0.0, len(self._points) - 1)
                    yield Status.FOUND
                self._best = min(self._best, (math.dist(point, query.goal) - 2 * rooms.max(), node))
                inside = ((query.low <= targets) & (targets <= query.high)).all(axis=1)
                cramped = np.maximum(query.roomy - rooms, 0.0) / (query.roomy - query.radius)
                costs = cost + norms(targets - point) * (1 + query.cramped_cost * cramped)
                for index in np.flatnonzero(inside & (rooms >= query.radius)).tolist():
                    if (*(cell + STEPS[index - 1]).tolist(), NO_GAP) not in closed:
                        self._offer(targets[index], costs[index], node)
                pinch = self._pinch_between(targets[1:]) if rooms[1:].min() < query.radius else None
                if pinch and (place := tuple(np.rint(pinch.center / side).tolist())) not in pinches:
                    pinches.add(place)
                    self.pinch, self._expanding = self._facing(pinch, point), (node, cost)
                    yield Status.PINCHED
                yield Status.RUNNING
        yield Status.OUT_OF_MEMORY if self._heap else Status.NO_WAY

    def _feet(self, points: Array, most: int) -> Array:
        """By point, the nearest points of `most` boxes on different sides."""
        planes = self.query.everything.half_spaces(points, None, 8 * self.query.roomy, most)
        feet = points.reshape(-1, 1, 3) - planes[..., PLANE.distance] * planes[..., PLANE.normal]
        return np.asarray(np.where(planes[..., PLANE.box] < 0, np.nan, feet))

    def _pinch_between(self, points: Array) -> Pinch | None:
        query, feet = self.query, self._feet(points, 1)[:, 0]
        shares = np.linspace(0.0, 1.0, 24)[:, None, None]
        samples = np.nan_to_num(feet + shares * (feet[::-1] - feet)).reshape(-1, 3)
        rooms = query.everything.distances(samples) * (norms(samples - points[0]) < 8 * query.roomy)
        center = samples[np.argmax(rooms * (rooms < query.radius))]
        for _ in range(4):
            here, there = self._feet(center, 2)[0]
            center, width = (here + there) / 2, math.dist(here, there)
            if not 2 * query.thin <= width <= 2 * query.radius + 0.01:
                return None
        return Pinch(center, (here - there) / width, np.zeros(3), width)

    def _facing(self, pinch: Pinch, point: Array) -> Pinch:
        outside = point - ((point - pinch.center) @ pinch.normal) * pinch.normal
        inward = np.nan_to_num(self._feet(outside, 1)[0, 0] - outside)
        inward -= (inward @ pinch.normal) * pinch.normal
        return pinch._replace(direction=inward / max(float(norms(inward)), 1e-9))
