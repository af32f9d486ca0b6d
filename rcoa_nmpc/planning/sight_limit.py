"""Never faster than it can see: how much of the route may be flown."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.frames import heading_of
from rcoa_nmpc.model.state import QUATERNION, VELOCITY
from rcoa_nmpc.planning.mission import Mission
from rcoa_nmpc.planning.plan import LATENCY, Request
from rcoa_nmpc.planning.router import Phase, Router
from rcoa_nmpc.planning.switchback import with_step_back, with_switchback
from rcoa_nmpc.planning.vehicle_limits import THRUST_SHARE, VehicleLimits
from rcoa_nmpc.planning.world_model import WorldModel

#: The route need be seen for no more than this many seconds of cruise, and then a stop.
SIGHT_TIME = 1.3
#: A vehicle has had time to look after this many seconds; or, to look beside it too, so many half turns.
LOOK_TIME, HALF_TURNS = 4.0, 3
#: The least share of the slope that it can see, at which it then climbs or descends.
GENTLEST = 0.3
#: It then shuns the place so many radii along the route; but no more than so many places for one order.
SHUN_AHEAD, MOST_SHUNNED = 2.5, 6
#: Seconds from a box coming into range until a plan knows of it, if lists come at 10 Hz.
NEWS_TIME = 0.1 + LATENCY
#: It is waiting only below this speed, in m/s.
WAITING_SPEED = 0.5
#: Below this many m/s it is called back to its stop. A faster one would have to throw itself back.
DRIFTING_SPEED = 2 * WAITING_SPEED


class SightLimit:
    """Without a sensor, all of the route that is clear may be flown."""

    def __init__(self, limits: VehicleLimits, router: Router, world: WorldModel) -> None:
        self._limits, self._router, self._world = limits, router, world
        self._waiting_since, self._switched = math.inf, -math.inf
        self._stepped_back_from: list[Array] = []
        self.end = 0.0  #: m along the route, by which the vehicle must stop
        self.reason = ""  #: why it cannot go on, if it cannot
        self.glance: Array | None = None  #: a point beside the way that it must see before it goes on

    @property
    def speed(self) -> float:
        """The m/s from which the vehicle can stop before a box that has only just come into the list."""
        limits = self._limits
        braking, room = THRUST_SHARE * limits.hard_braking, self._world.list_range.metres - limits.tight
        lost = braking * (2 * limits.tilt_time + NEWS_TIME)  # it may be tilted to speed up
        return max(math.sqrt(lost**2 + 2 * braking * max(room, 0.0)) - lost, DRIFTING_SPEED)

    @property
    def is_provisional(self) -> bool:
        """Whether `end` is likely to move on, and has room for the swing of a late stop if it does not."""
        router, limits = self._router, self._limits
        if self.reason or self.end >= router.end:
            return False
        needed = limits.tight + limits.preferred_margin
        before, after = router.route.line.at([self.end - limits.radius, self.end + limits.radius])
        return bool(self._world.still.distances(before, after, needed)[0] >= needed)

    def update(self, request: Request, mission: Mission) -> None:
        """Call it after the router's own `update`."""
        router, limits, sight = self._router, self._limits, self._world.sight
        self.end, self.reason, self.glance = router.end, sight.fault, None
        reach = router.progress + SIGHT_TIME * mission.speed + limits.stopping_distance(mission.speed)
        span = (router.route.line, router.progress, min(self.end, reach))
        if sight.fault:
            braked = router.progress + limits.stopping_distance(router.speed)
            self.end = min(max(braked, router.gap_end()), self.end)
        elif sight.limiting:
            seen, self.glance, overhead = sight.seen_until(*span, self._world.still)
            self.end = self.end if seen >= reach else seen
            if router.phase is Phase.BLOCKED and router.end < router.progress + limits.radius:
                self.glance = None  # there is nowhere to go, so it would turn for ever
            # A stop that went along with the vehicle would let it drift into what it has not seen.
            drifting = math.hypot(*request.state[VELOCITY]) < DRIFTING_SPEED
            router.held_at = max(self.end, router.progress) if drifting else math.inf
            self._look_further(request.time, overhead, may_reroute=request.guidance is None)
        elif sight.look_yaw is not None and mission.looks_ahead(True) and not router.is_in_a_gap():
            # Even where unseen space counts as free, it turns to look before it goes.
            # A roll turns the nose away, and must not end in the gap for that.
            runs = [first for _, first, _, last in router.route.gaps() if last > router.progress]
            until = min(span[2], *runs, math.inf)
            faced = sight.faced_until(*span[:2], until, heading_of(request.state[QUATERNION]))
            self.end = self.end if faced >= until else faced

    def _look_further(self, time: float, overhead: Array | None, may_reroute: bool) -> None:
        """A vehicle that cannot see a steep way goes out and back, tries other routes, and gives up."""
        router, limits, world = self._router, self._limits, self._world
        held = self.end < min(router.progress + limits.radius, router.end - limits.radius)
        waiting = held and router.speed < WAITING_SPEED
        self._waiting_since = min(self._waiting_since, time) if waiting else math.inf
        if waiting and time > self._switched + LOOK_TIME / 3:
            # Close by, a sensor sees less than its angles promise. So the longer it waits, the gentler.
            share = float(np.interp(time - self._waiting_since, (LOOK_TIME / 3, LOOK_TIME), (1.0, GENTLEST)))
            among, route = (world.sight, world.routed, limits), None
            if overhead is not None and may_reroute and self._is_new_place(world.sight.position):
                route = with_step_back(router.route, router.progress, overhead, *among)
            route = route or with_switchback(router.route, router.progress, share, *among)
            if route is not None:
                router.amend(route)
                self.end, self._switched = 0.0, time
        half_turn = 0.0 if self.glance is None else 2 * math.sqrt(math.pi / limits.yaw_acceleration)
        if time - self._waiting_since <= max(LOOK_TIME, HALF_TURNS * half_turn):
            return
        here, place = world.sight.position, router.route.line.at(router.progress + SHUN_AHEAD * limits.tight)
        rise = math.atan2(place[2] - here[2], math.dist(place[:2], here[:2]))
        is_steep = abs(rise) > GENTLEST * world.sight.steepest(math.copysign(1.0, rise))
        if may_reroute and is_steep and len(world.shunned.table) < MOST_SHUNNED:
            world.shun(place, limits.tight / 2)
            self._waiting_since = time
        else:
            self.reason = "the sensors cannot see the way ahead"

    def _is_new_place(self, position: Array) -> bool:
        """Whether it has not stepped back from here lately. From now on it has."""
        if any(math.dist(position, each) < self._limits.radius for each in self._stepped_back_from):
            return False
        self._stepped_back_from = [*self._stepped_back_from[-MOST_SHUNNED:], position]
        return True
