"""Find a detour from one point to another: the search, its gaps, and the runs up to them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import GRAVITY
from rcoa_nmpc.planning import native
from rcoa_nmpc.planning.budget import PER_PLAN, Budget
from rcoa_nmpc.planning.gaps import Gap, GivenUp, gap_at
from rcoa_nmpc.planning.mission import Mission
from rcoa_nmpc.planning.rolling import ROLL_TIME
from rcoa_nmpc.planning.route import Leg, Route
from rcoa_nmpc.planning.search import NO_GAP, CompiledSearch, Query, Status
from rcoa_nmpc.planning.search_interpreted import InterpretedSearch
from rcoa_nmpc.planning.sensed_gaps import squared, with_hidden_depth
from rcoa_nmpc.planning.smoothing import shortcut
from rcoa_nmpc.planning.vehicle_limits import STAND_OFF, SURE_ROOM, VehicleLimits
from rcoa_nmpc.planning.world_model import WorldModel
from rcoa_nmpc.world.polyline import Polyline, norms

#: Tuned against the forests and mazes: more greed is quicker, and finds longer routes.
GREED, CRAMPED_COST = 1.15, 0.5
#: Sensors see a band of each wall, which most likely goes on above and below. So height costs this much.
CLIMB_COST = 8.0
#: What a gap costs beyond its length, in metres, unless the straight line leads through it; and at least so
#: many radii of the ball, since a large vehicle is slow to turn its hull.
GAP_TOLL, TOLL_RADII = 3.0, 10.0
#: A route runs straight for this many seconds before and after a gap, or for a share of that if it must.
RUN_TIME, RUN_SHARES = 0.5, (1.0, 0.5, 0.2, 0.0)
#: The least share of that before a roll that the sensors have found.
SENSED_RUN = 0.6
#: A gap is steep if gravity changes the speed through it by this share during the roll.
STEEP = 0.25
#: A line runs through a gap, and does not merely cross it, if the cosine between them exceeds this.
ALIGNED = math.cos(math.radians(15.0))
#: The search goes no farther than this many metres to the side of its ends.
FARTHEST = 2000.0
#: The work after which a second search sets out from the goal, in case that is walled in.
LONG_SEARCH = 4 * PER_PLAN
WORK_PER_PINCH = 0.9


class DetourSearch:
    """One query, in the world as it was when it began."""

    def __init__(
        self,
        ends: tuple[Array, Array],
        world: WorldModel,
        limits: VehicleLimits,
        given_up: Sequence[GivenUp],
        mission: Mission,
    ) -> None:
        self._limits, self._given_up, self._noise = limits, given_up, world.noise
        self._speed, self._line = mission.speed, mission.laid_out
        self._cautious, self._put_off = True, False
        self._sight, self._query = world.sight, _query(ends, world, limits, mission.path.length > 0)
        self._searches = [_new_search(self._query)]
        self._gaps: list[Gap] = []
        self.start = ends[0]
        self._spent, self._backwards = 0.0, False
        self.refused: Gap | None = None  #: a gap that fits the hull, but cannot be flown

    def run(self, budget: Budget) -> Status:
        """Go on until it has ended, or the budget is spent."""
        if self._spent > LONG_SEARCH and len(self._searches) == 1:
            query = self._query
            self._searches.append(_new_search(dataclasses.replace(query, start=query.goal, goal=query.start)))
        self._backwards = len(self._searches) > 1 and not self._backwards
        search, given = self._searches[self._backwards], budget.left
        while (status := search.run(budget)) is Status.PINCHED:
            budget.spend(WORK_PER_PINCH)
            query = search.query
            if self._sight.is_blurred(search.pinch.center, search.pinch.width):
                continue
            pinch = squared(search.pinch, self._sight, self._limits)
            gap = pinch and gap_at(pinch, query.everything, (query.start, query.goal), self._limits)
            if gap is None:
                continue
            gap = with_hidden_depth(gap, self._speed, self._sight, query.everything, self._limits)
            failures = [each for each in self._given_up if each.gap.covers(gap, self._noise)]
            if (
                gap.is_too_long(self._speed, self._limits)
                or (gap.needs_roll(self._limits) and not self._limits.may_roll)
                or failures[1:]
                or not all(f.hasty for f in failures)
            ):
                self.refused = gap
            elif self._cautious and self._is_risky(gap):
                self._put_off = True
            else:
                search.add_gap(gap, len(self._gaps), 2 * RUN_TIME * self._speed * len(failures))
                self._gaps.append(gap)
        self._spent += given - budget.left
        if status is Status.NO_WAY and self._cautious and self._put_off:
            self._cautious, self._searches, status = False, [_new_search(self._query)], Status.RUNNING
            self._spent, self._backwards = 0.0, False
        self._backwards &= status in (Status.RUNNING, Status.FOUND)
        return status

    def direction(self, reach: float) -> Array:
        """In which the way that it has found sets out, over so many metres."""
        points = self._searches[self._backwards].route()[0]
        chord = Polyline(points[::-1] if self._backwards else points).at(reach) - self.start
        return chord / max(float(norms(chord)), 1e-9)

    def route(self, approach: Array, target: float, position: Array, speed: float) -> Route:
        """Through the points of `approach` to the start, and on to the goal or as near as there is a way.

        The vehicle is at `position`, and has that `speed`.
        """
        points, numbers = self._searches[self._backwards].route()
        gaps = [self._gaps[number] for number in numbers if number != NO_GAP]
        pieces = np.split(points, np.flatnonzero(numbers != NO_GAP))
        if self._backwards:
            pieces = [piece[::-1] for piece in pieces[::-1]]
            gaps = [
                dataclasses.replace(g, direction=-g.direction, entry=g.exit, exit=g.entry) for g in gaps[::-1]
            ]
        pieces[0] = np.vstack([approach, pieces[0]])
        parts = []
        for index, gap in enumerate(gaps):
            retried = any(each.gap.covers(gap, self._noise) for each in self._given_up)
            # A long, straight run also gives the sensors a look into the gap, while there is time to stop.
            wanted = max(self._would_leap(gap, position, speed), SENSED_RUN * bool(self._sight.trees))
            least = max(retried, wanted * gap.needs_roll(self._limits))
            pieces[index] = self._with_run(pieces[index], -gap.direction, least)
            pieces[index + 1] = self._with_run(pieces[index + 1][::-1], gap.direction, 0.0)[::-1]
            parts += [
                self._taut(pieces[index], target),
                Route.of([pieces[index][-1], gap.entry], Leg.STRAIGHT, target, gap),
                Route.of([gap.entry, gap.exit], Leg.GAP, target, gap),
                Route.of([gap.exit, pieces[index + 1][0]], Leg.STRAIGHT, target, gap),
            ]
        return Route.joined(*parts, self._taut(pieces[-1], target))

    def _would_leap(self, gap: Gap, position: Array, speed: float) -> bool:
        """Whether the vehicle is too near and slow to reach its speed by the gap, and can still go back."""
        limits, left = self._limits, math.dist(position, gap.entry)
        falls_short = speed**2 + 2 * limits.acceleration * left < self._speed**2
        return falls_short and limits.stopping_distance(speed, hard=True) < left

    def _is_risky(self, gap: Gap) -> bool:
        """Some gaps are the last resort: any without room for its runs and, off the line asked for, a roll
        amid jitter or on a slope. A door needs no runs if the line leads through it, or sensors show it.
        Nor does a gap on the line, at a speed at which the fall during a roll hardly bends the flight.
        """
        line, rolls = self._line, gap.needs_roll(self._limits)
        along, off = line.nearest(gap.center)
        on_line = off <= self._limits.radius
        is_door = not rolls and abs(line.directions[line.leg_at(along)] @ gap.direction) > ALIGNED
        if on_line and (is_door or STEEP * self._speed > GRAVITY * ROLL_TIME):
            return False
        ends, run = np.array([gap.entry, gap.exit]), RUN_TIME * self._speed * gap.direction
        room = self._query.everything.distances(ends, ends + np.array([-run, run]), self._limits.tight)
        cramped = room.min() < self._limits.tight
        steep = GRAVITY * abs(gap.direction[2]) * ROLL_TIME > STEEP * self._speed
        if rolls:
            return bool(cramped or (not on_line and (steep or self._noise > 0)))
        return bool(cramped) and not self._sight.trees

    def _taut(self, points: Array, target: float) -> Route:
        return Route.of(shortcut(points, self._query.everything, self._limits), Leg.DETOUR, target)

    def _with_run(self, points: Array, outward: Array, least_share: float) -> Array:
        """Points that end at a gap's mouth, made to end where a straight run up to it begins."""
        space, mouth = self._query.everything, points[-1]
        available = float(((points - mouth) @ outward).max())
        full = RUN_TIME * self._speed
        full = min(max(0.6 * available, least_share * full), full) if available > 0 else full
        for share in RUN_SHARES:
            start = mouth + (share * full + self._limits.preferred_margin) * outward
            room = space.distances(np.vstack([points, mouth]), start, self._limits.roomy)
            seen = room >= self._limits.tight
            if seen[-1] and seen[:-1].any():
                return np.vstack([points[: seen.argmax() + 1], start])
        return points


def _new_search(query: Query) -> CompiledSearch | InterpretedSearch:
    library = native.library()
    return CompiledSearch(query, library) if library else InterpretedSearch(query)


def _query(ends: tuple[Array, Array], world: WorldModel, limits: VehicleLimits, on_path: bool) -> Query:
    radius, (low, high) = limits.tight, world.limits
    near, far = np.minimum(*ends), np.maximum(*ends)
    low = np.clip(low, near - FARTHEST, near) - 2 * limits.roomy
    high = np.clip(high, far, far + FARTHEST) + 2 * limits.roomy
    if world.bounds is not None:
        low, high = (
            np.maximum(low, world.bounds.min + radius + 1e-4),
            np.minimum(high, world.bounds.max - radius - 1e-4),
        )
    # Two points with `SURE_ROOM` to spare see each other over this chord, and the points of two cells that
    # share a face are at most √6 sides apart.
    finest = 2 * math.sqrt((radius + SURE_ROOM) ** 2 - radius**2) / math.sqrt(6)
    return Query(
        solids=world.solids,
        everything=world.routed,
        start=ends[0],
        goal=ends[1],
        low=low,
        high=high,
        radius=radius,
        roomy=limits.roomy,
        # A roll is a throw, which cannot wait for a look at what lies behind the gap.
        thin=(limits.slim if world.sight.limiting else limits.thin) + world.noise,
        finest=finest,
        stand_off=radius + STAND_OFF,
        greed=GREED,
        climb_cost=1.0 if world.sight.map is None else CLIMB_COST,
        cramped_cost=CRAMPED_COST,
        gap_toll=max(GAP_TOLL, TOLL_RADII * radius),
        line_toll=0.0 if on_path else 2 * radius,
        coarsest=2,
    )
