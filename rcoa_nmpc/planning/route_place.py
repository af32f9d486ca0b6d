"""Where the vehicle is on its route, and how much of the route ahead it is committed to."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import POSITION, VELOCITY
from rcoa_nmpc.planning.gaps import GivenUp
from rcoa_nmpc.planning.mission import ON_PATH, Mission
from rcoa_nmpc.planning.plan import LATENCY, Request
from rcoa_nmpc.planning.route import Leg, Route
from rcoa_nmpc.planning.vehicle_limits import SURE_ROOM, VehicleLimits
from rcoa_nmpc.planning.world_model import WorldModel

#: A vehicle that is off the route is back on it after about this many seconds.
MERGE_TIME = 0.3
#: However small the vehicle, a solution may take it so many metres off its route.
SWING = 0.2
#: Slower than this many m/s, a vehicle is as good as at rest.
STILL = 0.5
#: The metres of room that a slow vehicle may lose on its way back to the route.
SLACK = 0.01


class RoutePlace:
    """It never changes the route. The `Router` built on it does."""

    def __init__(self, limits: VehicleLimits, mission: Mission, world: WorldModel, position: Array) -> None:
        self._limits, self._mission, self._world = limits, mission, world
        self._position, self._time = position, -math.inf
        self._given_up: list[GivenUp] = []
        self.route = Route.of(np.zeros((2, 3)), Leg.DETOUR, 0.0)
        self.progress = 0.0  #: m along the route
        self.end = 0.0  #: m along the route, up to which it is clear
        self.speed = 0.0  #: m/s along the route
        self.held_at = math.inf  #: m along the route. A vehicle that drifts beyond it makes no `progress`

    def locate(self, request: Request) -> None:
        """Find the vehicle on the route."""
        position, velocity, line = request.state[POSITION], request.state[VELOCITY], self.route.line
        moved, self._position = math.dist(position, self._position), position
        expected = self.progress + min(moved, self.speed * max(request.time - self._time, 0.0))
        along, off = line.project(
            position, min(self.progress - ON_PATH / 2, line.length), self.progress + moved + ON_PATH
        )
        # Where legs overlap, as on a turn back, the vehicle is on the one that it flies along.
        against = np.maximum(-line.directions @ velocity, 0.0)
        leg = int((off + 0.1 * np.abs(along - expected) + np.minimum(against, 0.3)).argmin())
        self.progress, self._time = min(float(along[leg]), self.held_at), request.time
        self.speed = max(float(line.directions[leg] @ velocity), 0.0)
        self._mission.along = float(self.route.path_distance(self.progress))

    def is_in_a_gap(self) -> bool:
        """Whether the vehicle is in one, or too near to stop before it."""
        return self.gap_end() > 0

    def is_passing_a_gap(self) -> bool:
        """Whether the vehicle is in one, too near to stop before it, or still coming upright behind it."""
        behind = self._limits.tight + MERGE_TIME * self.speed
        return self.is_in_a_gap() or any(
            middle < self.progress < min(middle + gap.half_depth + behind, last)
            for gap, _, middle, last in self.route.gaps()
        )

    def gap_end(self, hard: bool = True) -> float:
        """Where the run ends beyond the gaps that it cannot stop before; 0 without any."""
        limits, end = self._limits, 0.0
        reach = self.progress + limits.stopping_distance(self.speed, hard)
        for gap, _, middle, last in self.route.gaps():
            at_hand = (
                self.progress - limits.tight - gap.half_depth
                < middle
                < reach + limits.radius + gap.half_depth
            )
            if at_hand and all(gap is not each.gap for each in self._given_up):
                end = last
        return end

    def _committed(self, share: float = 1.0) -> float:
        """The distance up to which the route stands: a share of a hard stop, and any gap at hand."""
        turning = max(share * self._limits.stopping_distance(self.speed, hard=True), 2 * LATENCY * self.speed)
        return min(max(self.progress + turning, self.gap_end()), self.route.length)

    def _is_lost(self, velocity: Array) -> bool:
        """Whether something stands in the way back to the route. Near a gap, a swing is no straying."""
        limits, line, still = self._limits, self.route.line, self._world.still
        place, has_overrun = line.at(self.progress), self.progress > self.end + SURE_ROOM
        off = math.dist(place, self._position)
        # At rest it is led back without a solve, and beyond `end` to a place that may have no room at all.
        if off > SLACK and (has_overrun or math.hypot(*velocity) < STILL):
            ends = np.array([self._position] if has_overrun else [self._position, place])
            needed = still.distances(ends, limit=limits.tight - limits.tolerance).min() - SLACK
            return bool(still.distances(self._position, place, limits.tight)[0] < needed)
        if off < max(limits.radius, SWING):
            return False
        ahead = self.progress + max(2 * off, self.speed * MERGE_TIME)
        swinging = any(
            first < ahead + self.speed and self.progress < last for _, first, _, last in self.route.gaps()
        )
        needed = (
            limits.thin if swinging else min(limits.radius, still.distances(self._position)[0] - SURE_ROOM)
        )
        places = line.at([self.progress] if swinging else [self.progress, ahead])
        return bool(still.distances(self._position, places, needed).min() < needed)
