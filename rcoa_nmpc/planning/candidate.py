"""Turn the route and a few choices into a plan that nothing has checked yet."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.dynamics import DISTURBANCE
from rcoa_nmpc.model.frames import heading_of, rotation_body_to_world, thrust_of
from rcoa_nmpc.model.hull import hull_vertices
from rcoa_nmpc.model.state import BODY_RATES, GRAVITY, POSITION, QUATERNION, VELOCITY
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.horizon import PLANNER_HORIZON, PLANNER_STEP
from rcoa_nmpc.ocp.reference import ROW
from rcoa_nmpc.planning.budget import Budget
from rcoa_nmpc.planning.detour import RUN_TIME
from rcoa_nmpc.planning.feed_forward import body_rates
from rcoa_nmpc.planning.free_space import FreeSpace, Passage
from rcoa_nmpc.planning.gaps import ROLL_TIMES, Gap
from rcoa_nmpc.planning.guide import Guide
from rcoa_nmpc.planning.heading import eased, forward_headings, is_slow_to_turn
from rcoa_nmpc.planning.mission import Mission
from rcoa_nmpc.planning.plan import Plan, Request
from rcoa_nmpc.planning.rolling import ROLL_TIME, turn_into
from rcoa_nmpc.planning.route_place import STILL
from rcoa_nmpc.planning.router import Phase, Router
from rcoa_nmpc.planning.sight_limit import SightLimit
from rcoa_nmpc.planning.speed_profile import Motion, Reference, speed_profile
from rcoa_nmpc.planning.stop import rows_needed
from rcoa_nmpc.planning.traffic import TrafficRule
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.planning.world_model import WorldModel
from rcoa_nmpc.world.polyline import norms
from rcoa_nmpc.world.settings import ControllerSettings

#: The hover problem is blended in over the last so many metres, or so many seconds after a gate.
HOVER_DISTANCE, HOVER_TIME = 2.0, 0.3
#: Within this many metres of its place, a vehicle at rest is as good as there.
THERE = 0.2
WORK_PER_CANDIDATE = 1.0


@dataclass(frozen=True)
class Choice:
    """One way to fly a route."""

    speed_share: float = 1.0  #: of the cruise speed; 0 brakes hard
    lean: float = 1.0  #: the way to roll into a narrow gap
    reserve: bool = True  #: whether thrust and room are left for the tick, and the nose kept on a slit
    firm: bool = False  #: whether a snug gap's faces are kept at almost any cost
    last_resort: bool = False  #: whether all have failed, and it is too late to stop


@dataclass(frozen=True, eq=False)
class Candidate:
    """Its plan's rows go on beyond the long horizon, and do not yet end in a stop."""

    plan: Plan
    distances: Array  #: m along the route, for each row
    resting: bool  #: whether the vehicle is already where the route ends, so that there is nothing to solve
    choice: Choice
    passages: list[Passage]  #: the narrow gaps within the long horizon
    rolls: list[Gap]  #: those of them that are too narrow for level flight


class CandidateBuilder:
    """Makes candidates for one vehicle."""

    def __init__(
        self,
        vehicle: Vehicle,
        settings: ControllerSettings,
        limits: VehicleLimits,
        mission: Mission,
        router: Router,
        sight_limit: SightLimit,
        world: WorldModel,
    ) -> None:
        self.mission, self.router, self.world, self._vehicle = mission, router, world, vehicle
        self.guide: Guide | None = None  #: that of a stick or a trajectory
        self._sight_limit = sight_limit
        self.limits = limits
        self._traffic, self._free_space = TrafficRule(limits), FreeSpace(limits, settings, vehicle)

    def build(self, request: Request, choice: Choice, budget: Budget) -> Candidate:
        """The speed profile, the way past what moves, and the free space round the result."""
        mission, router, state = self.mission, self.router, request.state
        motion, guide = self._motion(state), self.guide
        timer = guide if guide is not None and guide.scaling is not None else None
        allowed = min(mission.speed, self._sight_limit.speed)
        cruise = max(mission.speed, motion.speed) if mission.hovering else allowed * choice.speed_share
        top = max(cruise, motion.speed)

        def profile(share: float) -> Reference:
            end = self._sight_limit.end
            if not share * choice.speed_share:
                end = min(
                    end,
                    motion.distance + self.limits.stopping_distance(motion.speed, not choice.speed_share),
                )
            provisional = bool(share * choice.speed_share) and self._sight_limit.is_provisional
            speed = share * cruise or max(motion.speed, STILL)
            count = rows_needed(top, self.limits)
            if timer is not None:
                return timer.reference(end, share * choice.speed_share, count, provisional)
            line, space, sight = router.route.line, self.world.routed, self.world.sight
            return speed_profile(
                line, motion, end, speed, space, self.limits, count, provisional, sight.blur, sight.limiting
            )

        reference = profile(1.0)
        resting = timer is None and self._is_resting(reference, request)
        passages = self._passages(reference, choice)
        # Before a gap the reference stays on its line, which draws the vehicle there the soonest.
        lining_up = any(each.row * PLANNER_STEP < RUN_TIME + ROLL_TIME for each in passages)
        if not resting and (self.world.traffic.trees or not lining_up):
            slower = profile if choice.speed_share else None
            reference = self._traffic.choose(reference, slower, request, self.world, budget)
            passages = self._passages(reference, choice) if self.world.traffic.trees else passages
        budget.spend(WORK_PER_CANDIDATE)
        rows = np.zeros((len(reference.positions), ROW.size))
        rows[:, ROW.state][:, POSITION], rows[:, ROW.state][:, VELOCITY] = (
            reference.positions,
            reference.velocities,
        )
        rows[:, ROW.acceleration], hover_after = reference.accelerations, math.inf
        if timer is None:
            rows[:, ROW.heading] = self._headings(reference, state)
            looks_ahead = mission.looks_ahead(self.world.sight.look_yaw is not None)
            if looks_ahead and is_slow_to_turn(self.limits):
                headings = rows[:, ROW.heading.start]
                headings[:] = eased(headings, state, self.limits, timed=False)
                rows[:, ROW.state][:, BODY_RATES.stop - 1] = np.gradient(headings, PLANNER_STEP)
            rows[:, ROW.hover.start], hover_after = self._hover(reference)
        else:
            self._feed_forward(rows, timer, reference, state)
        for gap, _, held in passages:
            # A short gap is passed with a roll, but a corridor must be flown level.
            if 2 * gap.half_depth > ROLL_TIMES[0] * mission.speed and not gap.needs_roll(self.limits):
                headings = rows[:, ROW.heading.start]
                first = 0 if gap is passages[0].gap else held.start
                hull = hull_vertices(self._vehicle), self.limits.margin + self._vehicle.hull_rounding
                headings[first:] += turn_into(gap, headings[min(held.start, len(rows) - 1)], *hull)
        plan = Plan(
            start=request.time,
            rows=rows,
            slots=self._free_space.slots(
                reference.positions, passages, choice.lean, top, self.world.forbidden
            ),
            route=router.route.line.points,
            remaining=mission.remaining,
            blocked=self._sight_limit.reason or router.reason or (guide.blocked if guide else ""),
            slowed=guide.slowed if guide else self._why_slow(allowed),
            timed=timer is not None,
            hover_after=hover_after if guide is None or guide.is_finished else math.inf,
            hover_gate=mission.gate,
            settled=resting
            and router.phase is not Phase.SEARCHING
            and not self.world.is_behind
            and (guide is None or guide.is_finished),
            unfinished=router.is_unfinished,
            noise=self.world.noise,
            growth=self.limits.growth,
        )
        reached = len(PLANNER_HORIZON) + 2
        passages = [each for each in passages if each.rows.start < reached and each.row < reached + 4]
        rolls = [each.gap for each in passages if each.gap.needs_roll(self.limits)]
        return Candidate(plan, reference.distances, resting, choice, passages, rolls)

    def _why_slow(self, allowed: float) -> str:
        if self.mission.hovering or allowed == self.mission.speed:
            return ""
        return (
            f"boxes are listed only within {self.world.list_range.metres:.0f} m: slowed to {allowed:.1f} m/s"
        )

    def _is_resting(self, reference: Reference, request: Request) -> bool:
        """Not at the end of a swing, where the vehicle is as slow, but tilted or about to be."""
        state, router, tilt_time = request.state, self.router, self.limits.tilt_time
        left = max(router.end - router.progress, math.dist(state[POSITION], reference.positions[-1]))
        if left >= THERE or norms(state[VELOCITY]) >= STILL or self.world.traffic.trees:
            return False
        up = rotation_body_to_world(state[QUATERNION])[:, 2]
        push = GRAVITY * up[:2] / max(up[2], 1e-3) + request.disturbance[DISTURBANCE.acceleration_world][:2]
        swing = GRAVITY * tilt_time * norms(state[BODY_RATES][:2])
        return bool(tilt_time * (norms(push) + swing) < STILL)

    def _feed_forward(self, rows: Array, guide: Guide, reference: Reference, state: Array) -> None:
        """Fill in the headings and body rates of a guide's reference."""
        run, headings = guide.choose(reference), rows[:, ROW.heading.start]
        looks_ahead = self.mission.looks_ahead(self.world.sight.look_yaw is not None)
        headings[:] = np.ravel(self._headings(reference, state) if looks_ahead else guide.headings(run))
        headings[:] = eased(headings, state, self.limits)
        rows[:, ROW.state][:, BODY_RATES] = body_rates(run.reference, headings, self._vehicle)

    def _motion(self, state: Array) -> Motion:
        line, progress = self.router.route.line, self.router.progress
        forward = line.directions[line.leg_at(progress)]
        push = float(thrust_of(state) @ forward / self._vehicle.mass - GRAVITY * forward[2])
        return Motion(progress, max(float(state[VELOCITY] @ forward), 0.0), push)

    def _headings(self, reference: Reference, state: Array) -> Array | float:
        mission, yaw = self.mission, self.world.sight.look_yaw
        if not mission.looks_ahead(yaw is not None):
            return mission.heading
        looking = heading_of(state[QUATERNION]) + (yaw or 0.0)
        headings = forward_headings(
            reference,
            self.router.route.line,
            self._sight_limit.end,
            looking,
            self.limits,
            self._sight_limit.glance,
        ) - (yaw or 0.0)
        if np.ptp(headings) or headings[0] != looking - (yaw or 0.0):
            mission.heading = float(headings[0])  # which it keeps once there is nowhere to look
            return headings[:, None]
        return mission.heading

    def _passages(self, reference: Reference, choice: Choice) -> list[Passage]:
        """Not a gap in whose mouth it stops, since the funnels would squeeze it for what lies further in."""
        distances, passages, free = reference.distances, [], 0
        end = self.router.end if choice.speed_share else distances[-1]
        for gap, first, middle, last in self.router.route.gaps():
            behind = distances[0] - gap.half_depth - self.limits.roomy
            if behind < middle < min(distances[-1] + gap.half_depth, end):
                start, stop = np.searchsorted(distances, [first, last]).tolist()
                rows = slice(max(start - 2, free), free := stop + 1)
                passages.append(
                    Passage(gap, float(np.interp(middle, distances, np.arange(len(distances)))), rows)
                )
        return passages

    def _hover(self, reference: Reference) -> tuple[Array, float]:
        """The share of the hover problem in each row, and when the mode changes."""
        mission, router, distances = self.mission, self.router, reference.distances
        if mission.hovering:
            return np.ones(len(distances)), -math.inf
        left = np.maximum(router.end - distances, 0.0)
        hover = np.maximum(1.0 - left / HOVER_DISTANCE, 0.0)
        arrived = (left < THERE) & (router.phase is Phase.FOLLOWING)
        if mission.gate is not None and router.phase is Phase.FOLLOWING:
            arrived = mission.is_past_gate(reference.positions, router.route.path_distance(distances))
            head_start = HOVER_TIME if arrived[0] else 0.0
            hover = np.maximum(
                hover, np.minimum((np.cumsum(arrived) * PLANNER_STEP + head_start) / HOVER_TIME, 1.0)
            )
        return hover, PLANNER_STEP * float(arrived.argmax()) if arrived.any() else math.inf
