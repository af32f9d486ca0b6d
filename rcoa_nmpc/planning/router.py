"""Keep a route from one plan to the next.

It is searched anew only where it has become obstructed, so the vehicle does not dither between equal ways.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import VELOCITY
from rcoa_nmpc.planning import obstructions
from rcoa_nmpc.planning.budget import Budget
from rcoa_nmpc.planning.detour import DetourSearch
from rcoa_nmpc.planning.endpoints import free_ends
from rcoa_nmpc.planning.gaps import Gap, GivenUp
from rcoa_nmpc.planning.mission import ON_PATH, Change, Mission
from rcoa_nmpc.planning.plan import Request
from rcoa_nmpc.planning.polishing import Polisher
from rcoa_nmpc.planning.progress import ProgressCheck
from rcoa_nmpc.planning.route import Leg, Route
from rcoa_nmpc.planning.route_place import RoutePlace
from rcoa_nmpc.planning.search import Status
from rcoa_nmpc.planning.sensed_gaps import wants_closer_look
from rcoa_nmpc.planning.smoothing import spacing
from rcoa_nmpc.planning.vehicle_limits import STAND_OFF, VehicleLimits
from rcoa_nmpc.planning.world_model import WorldModel
from rcoa_nmpc.world.polyline import norms

#: The share of the sensors' near range from which to look at an obstruction.
VIEWING = 0.85
WORK_PER_DETOUR = 3.0


class Phase(Enum):
    """What the route amounts to."""

    FOLLOWING = auto()  #: it is clear to the path's end
    SEARCHING = auto()  #: it is clear up to `end`, and a way on is being sought
    APPROACHING = auto()  #: it is clear up to `end`, from where the sensors will show what is in the way
    BLOCKED = auto()  #: it ends as near as there is a way, until the world changes


@dataclass(frozen=True, eq=False)
class _Detour:
    """One that is being sought."""

    search: DetourSearch
    leave: float  #: m along the route
    rejoin: float  #: m along the path
    where: Array  #: the obstruction
    unfit: str  #: why the goal itself is not its end, if it is not
    version: int  #: of the world
    seen_from: Array  #: where the vehicle was when it began


class Router(RoutePlace):
    """After `update`, its attributes describe the way on from the request's state."""

    def __init__(self, limits: VehicleLimits, mission: Mission, world: WorldModel, position: Array) -> None:
        super().__init__(limits, mission, world, position)
        self._detour: _Detour | None = None
        self._progress_check = ProgressCheck()
        self._polisher, self._version = Polisher(self, limits, mission, world), -1
        self._checked = -math.inf  # the progress up to which no new look is needed
        self._blocked_at, self._stopping = position, False
        self.phase = Phase.FOLLOWING
        self.reason = ""  #: why it is blocked; it stands while a changed world is searched again
        self.revision = 0  #: rises when the route takes another way

    def update(self, request: Request, change: Change, restarted: bool, budget: Budget) -> None:
        """Follow the mission, and repair the route where the world has changed."""
        if change in (Change.PATH, Change.HOVER):
            self.reason, self._given_up, self._progress_check = "", [], ProgressCheck()
        if change is Change.HOVER or (change is Change.NONE and self._overruns()):
            self._stop(request.state[VELOCITY], restarted)
        elif change in (Change.PATH, Change.NUDGE) or self._is_lost(request.state[VELOCITY]):
            self._lay_out(request.state[VELOCITY], keep=not restarted and self.is_in_a_gap())
        elif change is Change.END:
            self._lay_out(request.state[VELOCITY], keep=True)
        elif self.phase is Phase.BLOCKED and self._version != self._world.version:
            self._retry(request.state[VELOCITY])
        if self._world.is_new or self._world.traffic.trees:
            self._checked = -math.inf
            self._polisher.disturb()
            self._polish(self._polisher.smooth(budget, most=0 if self._detour else 1))
        while self._detour or (self.progress > self._checked and self._begin_detour()):
            if not (budget and self._search(budget)):
                return
            budget.spend(WORK_PER_DETOUR)
        if self.phase is not Phase.APPROACHING:
            self._polish(self._polisher.straighten(budget))
            self._polish(self._polisher.smooth(budget))

    @property
    def is_unfinished(self) -> bool:
        """Whether the budget ran out before a new route was found and straightened."""
        return self.phase is Phase.SEARCHING or (
            self.phase is Phase.FOLLOWING and not self._polisher.has_begun
        )

    def amend(self, route: Route) -> None:
        """Take this route, which begins at the vehicle and ends as the present one does."""
        phase = self.phase
        self._take(route)
        self.phase = phase

    def follow(self, velocity: Array, end: float) -> None:
        """Take the mission's path as it is, from its start to the distance `end`. It is no other way."""
        revision, route = self.revision, Route.along(self._mission.path, 0.0)
        self._take(route if end >= route.length else route.between(0.0, end))
        self.revision, self.reason, self._stopping = revision, "", False
        self._polisher.restart(straighten_at=route.length)
        self.speed = max(float(route.line.directions[0] @ velocity), 0.0)

    def give_up(self, gap: Gap, hasty: bool = False) -> None:
        """Take another way than through this gap, until the world changes."""
        self._given_up.append(GivenUp(gap, hasty))
        self._detour = None
        self._begin_detour()

    @property
    def _stand_off(self) -> float:
        """The room to keep where the goal cannot be had."""
        return self._limits.roomy if self._mission.hovering else self._limits.tight + STAND_OFF

    def start_afresh(self, velocity: Array) -> None:
        """Lay the route out again from where the vehicle is."""
        self._lay_out(velocity, keep=False)
        self._begin_detour()

    def _overruns(self) -> bool:
        """Whether a hover's place is out of reach, as when the last plan was flown for want of a stop."""
        self._stopping &= self._mission.hovering and self.speed > 0.1
        braked = self.progress + self._limits.stopping_distance(self.speed, hard=True)
        return self._stopping and braked > self.end + ON_PATH

    def _take(self, route: Route, progress: float = 0.0) -> None:
        self.route, self.progress, self.end = route, progress, route.length
        self.phase, self._detour, self.revision = Phase.FOLLOWING, None, self.revision + 1
        self._checked, self.held_at = -math.inf, math.inf
        self._polisher.restart()

    def _lay_out(self, velocity: Array, keep: bool) -> None:
        """Straight on to the path, and along it, whatever is in the way."""
        path, along = self._mission.path, min(self._mission.along, self._mission.path.length)
        behind = min(self.progress, self._limits.stopping_distance(self.speed)) if keep else 0.0
        ahead = min(self._committed(), self.end) if keep else 0.0
        head = (
            self.route.between(self.progress - behind, ahead)
            if keep
            else Route.of([self._position] * 2, Leg.DETOUR, 0)
        )
        start = head.line.points[-1]
        along = path.nearest(start, along, along + head.length)[0] if keep else along
        aside = math.dist(start, path.at(along))
        if aside > 1e-6:
            corner = obstructions.corner_after(path, along, max(0.5 * self._mission.speed, 3 * aside) / 0.7)
            along += 0.7 * (corner - along)
        head.legs["target"] = np.minimum(head.legs["target"], along)
        self._take(
            Route.joined(
                head, Route.of([start, path.at(along)], Leg.DETOUR, along), Route.along(path, along)
            ),
            behind,
        )
        self.speed = max(float(self.route.line.directions[self.route.line.leg_at(behind)] @ velocity), 0.0)

    def _retry(self, velocity: Array) -> None:
        if self._world.sight.map is not None and self.progress < self.route.length - self._limits.roomy:
            self.reason = ""
            return  # the nearest point gives the best view
        if not self._progress_check.is_pacing or not self.speed > 0.1:
            self._given_up = []
            self._lay_out(velocity, keep=True)
        if (
            self._world.sight.map is not None
            and math.dist(self._position, self._blocked_at) > self._limits.radius
        ):
            self.reason = ""  # from here the sensors may show a way that they did not from there
        self._version = self._world.version

    def _stop(self, velocity: Array, restarted: bool) -> None:
        """Along the route if the vehicle is on one, and otherwise in a straight line."""
        speed = float(norms(velocity))
        length = self._limits.stopping_distance(speed)
        if restarted or self.speed < 0.9 * speed or self.end - self.progress < length / 2:
            route = Route.of(
                [self._position, self._position + length / max(speed, 1e-9) * velocity], Leg.STRAIGHT, 0.0
            )
            route = route.between(0.0, obstructions.free_length(route.line, self._world.routed, self._limits))
        else:
            end = max(self.progress + length, self._committed(), self.gap_end(hard=False))
            route = self.route.between(self.progress, min(end, self.end))
            route.legs["target"] = 0.0
            route.legs["kind"][route.legs["kind"] <= Leg.DETOUR] = Leg.STRAIGHT
        self._mission.hold(route.line.points[-1])
        self._stopping = True
        self._take(route)

    def _begin_detour(self) -> bool:
        """Look for the first obstruction, and set up a search round it. Returns whether there is one."""
        world, limits, path = self._world, self._limits, self._mission.path
        hit = obstructions.first(
            self.route,
            self.progress,
            world.routed,
            limits,
            [each.gap for each in self._given_up],
            self.gap_end(),
        )
        if self.phase is Phase.APPROACHING:
            self.phase, self.end = Phase.FOLLOWING, self.route.length
        if hit is None:
            self._checked = obstructions.next_look(self.route, self.progress)
            if self.phase is Phase.FOLLOWING:
                self.reason = ""
            return False
        if self._approaches(hit):
            return False
        where = self.route.line.at(hit)
        first, rejoin = obstructions.span(
            path, float(self.route.path_distance(hit)), where, self._mission.speed, world.routed, limits
        )
        clear = max(hit - limits.tolerance - spacing(limits), self.progress)
        leave = min(max(self.route.distance_of(first), self._committed(share=0.0)), clear)
        braking = self.progress + limits.stopping_distance(self.speed)
        self.phase, self.end = Phase.SEARCHING, max(leave, min(braking, hit - STAND_OFF))
        self._aim(leave, rejoin, where)
        return True

    def _approaches(self, hit: float) -> bool:
        """Whether to go on towards an obstruction for a closer look, rather than to search past it."""
        sight = self._world.sight
        if self.phase is Phase.BLOCKED or not wants_closer_look(self.route.line.at(hit), sight, self._limits):
            return False
        self.phase = Phase.APPROACHING
        self.end = min(max(hit - VIEWING * sight.near, self._committed(share=0.0)), hit)
        return True

    def _aim(self, leave: float, rejoin: float, where: Array) -> None:
        world, limits, mission = self._world, self._limits, self._mission
        start, goal = self.route.line.at(leave), mission.path.at(rejoin)
        start, goal, unfit = free_ends(start, goal, self._stand_off, world.routed, limits)
        search = DetourSearch((start, goal), world, limits, self._given_up, mission)
        self._detour = _Detour(search, leave, rejoin, where, unfit, world.version, self._position)

    def _search(self, budget: Budget) -> bool:
        """Go on with the search. Returns whether it has ended."""
        detour, path = self._detour, self._mission.path
        assert detour is not None
        status = detour.search.run(budget)
        if status is Status.RUNNING:
            if self._world.is_new:
                hit = obstructions.first(self.route, self.progress, self._world.routed, self._limits)
                self.end = min(self.end, max(math.inf if hit is None else hit - STAND_OFF, self.progress))
                if hit is not None and self._approaches(hit):
                    self._detour = None
            return False
        if status is not Status.FOUND:
            # The place to rejoin may be walled in, as when the path runs through a building.
            later = obstructions.next_rejoin(
                path, detour.rejoin, self._mission.speed, self._world.routed, self._limits
            )
            if later is not None:
                self._aim(detour.leave, later, detour.where)
                return True
        if status is not Status.FOUND and self._world.sight.doubt():
            self._lay_out(
                self.speed * self.route.line.directions[self.route.line.leg_at(self.progress)], keep=True
            )
            self.phase, self.end = Phase.SEARCHING, self._committed()
            return False
        self._splice(detour, arrives=status is Status.FOUND and not detour.unfit)
        reason = (
            detour.unfit if status is Status.FOUND or detour.unfit else _no_way(detour, status, self._world)
        )
        if self._progress_check.is_pacing:
            self._take(self.route.between(0.0, self._committed()), self.progress)
            reason = self._progress_check.reason
        if reason:
            self.phase, self._version = Phase.BLOCKED, detour.version
            self._blocked_at = detour.seen_from
        self.reason = "" if self._mission.hovering else reason
        return True

    def _splice(self, detour: _Detour, arrives: bool) -> None:
        """Put the detour into the route. A vehicle that has flown past its start turns back to it."""
        route, path, limits = self.route, self._mission.path, self._limits
        # The sharper the turn on to it, the more room the vehicle needs to brake first.
        onward = detour.search.direction(limits.stopping_distance(self.speed) + limits.roomy)
        sharpness = 2 * (1 - float(route.line.directions[route.line.leg_at(detour.leave)] @ onward))
        junction = max(detour.leave, min(self._committed(min(sharpness, 1.0)), self.end), self.progress)
        behind = min(self.progress, limits.stopping_distance(self.speed))
        head = route.between(self.progress - behind, junction)
        back = route.line.between(detour.leave, junction)[::-1]
        parts = [head]
        if self._world.routed.distances(back[-1], limit=limits.tight)[0] < limits.tight - limits.tolerance:
            parts.append(Route.of([*back, detour.search.start], Leg.ESCAPE, detour.rejoin))
            back = back[:0]
        found = detour.search.route(back, detour.rejoin, self._position, self.speed)
        parts.append(found if arrives else obstructions.stood_off(found, self._world.solids, self._stand_off))
        turns_back = bool(head.line.directions[-1] @ found.line.directions[0] < 0)
        if turns_back:
            head.legs["kind"][head.legs["kind"] == Leg.DETOUR] = Leg.STRAIGHT
        self._progress_check.note(self._position, turns_back and self.speed > 0.1)
        head.legs["target"] = np.minimum(head.legs["target"], detour.rejoin)
        if arrives:
            parts.append(Route.of([found.line.points[-1], path.at(detour.rejoin)], Leg.ESCAPE, detour.rejoin))
            parts.append(Route.along(path, detour.rejoin))
        self._take(Route.joined(*parts), behind)

    def _polish(self, route: Route | None) -> None:
        if route is not None:
            self.route, self.end = route, route.length


def _no_way(detour: _Detour, status: Status, world: WorldModel) -> str:
    where = ", ".join(f"{x:.1f}" for x in detour.where)
    if status is Status.OUT_OF_MEMORY:
        return f"the search for a way past the obstacle at ({where}) grew too large; set bounds"
    reason = f"no corridor leads past the obstacle at ({where})"
    if gap := detour.search.refused:
        reason += f"; a gap of {gap.width:.2f} m cannot be flown at this speed"
    if len(world.memory.table):
        reason += (
            "; it made no progress among the boxes that are listed, so it also counts those that were dropped"
        )
    if len(world.shunned.table):
        reason += "; it keeps out of steep ways that the sensors cannot see"
    return reason
