"""Find a way to fly the route that the long horizon shows to be clear, and decide what to fly until then."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from rcoa_nmpc.model.frames import upness
from rcoa_nmpc.model.state import POSITION, QUATERNION, VELOCITY
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.budget import Budget
from rcoa_nmpc.planning.candidate import STILL, Candidate, CandidateBuilder, Choice
from rcoa_nmpc.planning.gaps import Gap
from rcoa_nmpc.planning.long_horizon import LongHorizon, Solution
from rcoa_nmpc.planning.plan import LATENCY, PERIOD, Plan, Request
from rcoa_nmpc.planning.rolling import ROLL_TIME
from rcoa_nmpc.planning.router import Phase
from rcoa_nmpc.planning.stop import Stopper
from rcoa_nmpc.planning.vehicle_limits import STAND_OFF
from rcoa_nmpc.world.polyline import Polyline, norms

SPEED_SHARES = (1.0, 0.65, 0.35)
BRAKE = Choice(speed_share=0.0)
#: A solution that lacks this many metres would not be saved by the reserves.
HOPELESS = 0.08
#: While it can still stop before a gap, a solution through it must keep this share of the margin. A roll must
#: keep what the vehicle drifts before it can react, up to the second share.
LEAST_MARGIN, ROLL_MARGIN = 0.25, 0.67
#: Below this cosine of the tilt, the vehicle is in a roll.
ROLLED = 0.5
#: A vehicle at rest is stuck once this many fresh routes have had no clear solution.
FRESH_STARTS = 3
STUCK = "no corridor is clear over the long horizon"


class Verifier:
    """Keeps, from one plan to the next, which choice it is working on and which have failed."""

    def __init__(self, long_horizon: LongHorizon, stopper: Stopper, builder: CandidateBuilder) -> None:
        self._long_horizon, self._stopper, self._builder = long_horizon, stopper, builder
        self._limits, self._mission = builder.limits, builder.mission
        self._router, self._world = builder.router, builder.world
        self._choice, self._revision = Choice(), -1
        self._solution: Solution | None = None
        self._failures: list[Solution] = []
        self._last: Plan | None = None
        self._balked_at: Gap | None = None  # a roll that it brakes for, to try it again from a full run
        self._braking_since, self._fresh_starts = math.inf, 0
        self.is_pressed = False  #: whether the last plan, in flight, was neither solved nor known to be clear

    def plan(self, request: Request, budget: Budget) -> Plan:
        """It ends in a stop."""
        candidate, self.is_pressed = self._builder.build(request, self._next_choice(request), budget), False
        if candidate.resting:
            self._solution, self._last = None, self._stopper.unchecked(candidate.plan)
        else:
            self._last = self._checked(request, candidate, budget)
        return self._last

    def distrust(self) -> None:
        """The margin has grown. If that has cost the route, the last plan is no refuge and no guess."""
        if self._revision != self._router.revision or self._router.phase is Phase.SEARCHING:
            self._last = self._solution = None

    def _next_choice(self, request: Request) -> Choice:
        """After a success it tries one step faster, but keeps to a choice that was found for a gap."""
        solution, choice = self._solution, self._choice
        if self._balked_at is not None and self._revision == self._router.revision:
            if self._router.speed > SPEED_SHARES[-1] * self._mission.speed:
                return BRAKE
            self._router.give_up(self._balked_at, hasty=True)
        self._balked_at = None
        if self._revision != self._router.revision:
            self._revision, self._choice, self._failures = self._router.revision, Choice(lean=choice.lean), []
            # One that nothing has flown yet would only draw the new route's solution towards the old way.
            flown = solution is not None and solution.clear and solution.candidate.plan.start < request.time
            self._solution = solution if flown else None
            self._braking_since = math.inf
        elif (
            solution is not None
            and not (solution.candidate.passages or self._failures)
            and (solution.clear or choice.last_resort)
        ):
            faster = [share for share in SPEED_SHARES if share > choice.speed_share]
            self._choice = Choice(min(faster, default=1.0))
        return self._choice

    def _checked(self, request: Request, candidate: Candidate, budget: Budget) -> Plan:
        """Try one choice after another. What the budget leaves undone goes on in the next plan."""
        while True:
            least = self._least_clearance(request, candidate)
            solution = self._long_horizon.solve(
                request, candidate, self._solution, self._world.real, least, budget
            )
            self._solution = solution
            if solution.clear and (plan := self._with_stop(solution)):
                self._failures, self._braking_since, self._fresh_starts = [], math.inf, 0
                return dataclasses.replace(plan, unfinished=plan.unfinished or not solution.finished)
            if self._is_braking_for_a_roll(request, solution):
                self._balked_at = candidate.passages[0].gap
                return self._meanwhile(request, solution)
            if candidate.passages and (halt := self._halt_at_gap(request, solution)):
                self._router.give_up(candidate.passages[0].gap, hasty=True)
                return dataclasses.replace(halt, settled=False, unfinished=True)
            if not solution.finished or candidate.choice.last_resort:
                return self._meanwhile(request, solution, unfinished=not solution.finished)
            self._failures.append(solution)
            if (choice := self._after_failure(request, solution)) is None:
                return self._exhausted(request)
            self._choice, self._solution = choice, None if choice.reserve else solution
            if not budget:
                return self._meanwhile(request, solution)
            candidate = self._builder.build(request, choice, budget)

    def _least_clearance(self, request: Request, candidate: Candidate) -> float:
        """What a solution must keep, for as long as the vehicle can still stop before its gap."""
        limits, gaps = self._limits, [passage.gap for passage in candidate.passages]
        if not gaps or self._router.is_in_a_gap():
            return 0.0
        if self._world.real.distances(request.state[POSITION], limit=limits.tight)[0] < limits.tight:
            return 0.0
        if candidate.rolls:
            return min(limits.drift, ROLL_MARGIN * limits.margin)
        return 0.0 if any(gap.is_snug(limits) for gap in gaps) else LEAST_MARGIN * limits.margin

    def _with_stop(self, solution: Solution) -> Plan | None:
        """The solution's plan, with a stop that is clear and that has been seen; None if there is none."""
        plan, sight, reach = solution.plan(), self._world.sight, None
        if sight.limiting:
            # The speed profile keeps to the part of the route that has been seen.
            on_route = self._router.route.line.at(solution.candidate.distances)
            unseen = (norms(plan.positions - on_route) > self._limits.radius) & ~sight.seen(plan.positions)
            reach = int(unseen.argmax()) if unseen.any() else None
        return self._stopper.checked(plan, self._world.still, reach)

    def _after_failure(self, request: Request, solution: Solution) -> Choice | None:
        """Use the reserves; roll the other way, if there is time; or else fly slower."""
        choice, passages = solution.candidate.choice, solution.candidate.passages
        limits, rolls, optional = self._limits, solution.candidate.rolls, not self._router.is_in_a_gap()
        # On its side, with no thrust to give up, a vehicle cannot correct its drift.
        must_keep = optional and any(
            gap.is_snug(limits) and gap.spare(limits) < 2 * limits.drift for gap in rolls
        )
        if choice.reserve and not must_keep and not HOPELESS < solution.shortfall < math.inf:
            return dataclasses.replace(choice, reserve=False, firm=optional)
        if rows := [passage.row for passage in passages if passage.gap in rolls]:
            untried = all(each.candidate.choice.lean == choice.lean for each in self._failures)
            in_time = rows[0] * PLANNER_STEP > ROLL_TIME - 2 * LATENCY
            if untried and in_time:
                return Choice(choice.speed_share, -choice.lean)
            # Less speed only makes a roll last longer, but it tames a run-up that no solve could follow.
            if not in_time or (solution.shortfall < math.inf and not self._can_wait(request, rolls[0])):
                return None
        slower = [share for share in SPEED_SHARES if share < choice.speed_share]
        return Choice(slower[0], choice.lean) if slower else None

    def _exhausted(self, request: Request) -> Plan:
        """Every choice has failed. A gap is given up once braking cannot wait, unless it is too late."""
        best = min(self._failures, key=lambda solution: solution.shortfall)
        self._choice, self._solution, self._failures = Choice(), None, []
        if not best.candidate.passages:
            plan = self._meanwhile(request, best, unfinished=False)
            if norms(request.state[VELOCITY]) > 0.1 or self._mission.hovering or self._world.traffic.trees:
                return plan
            self._router.start_afresh(request.state[VELOCITY])
            self._fresh_starts += 1
            return dataclasses.replace(
                plan, blocked=plan.blocked or (STUCK if self._fresh_starts >= FRESH_STARTS else "")
            )
        gap = best.candidate.passages[0].gap
        if self._router.is_in_a_gap():
            self._choice = dataclasses.replace(best.candidate.choice, reserve=False, last_resort=True)
            self._solution = best
        elif not self._can_wait(request, gap):
            if gap.needs_roll(self._limits):
                self._balked_at = gap
            else:
                self._router.give_up(gap)
        return self._meanwhile(request, best)

    def _is_braking_for_a_roll(self, request: Request, solution: Solution) -> bool:
        """A roll is a throw, so braking for want of a solution only makes one less likely."""
        passages = solution.candidate.passages
        braking = request.time - self._braking_since > LATENCY
        return braking and bool(passages) and passages[0].gap.needs_roll(self._limits)

    def _halt_at_gap(self, request: Request, solution: Solution) -> Plan | None:
        """A clear stop, if the vehicle has no solution at a gap's mouth and is slow enough to halt there."""
        speed, limits = float(norms(request.state[VELOCITY])), self._limits
        hopeless = solution.finished or solution.candidate.passages[0].gap.needs_roll(limits)
        slow = limits.stopping_distance(speed, hard=True) < limits.radius
        if not (hopeless and slow and solution.shortfall > limits.margin and self._router.is_in_a_gap()):
            return None
        gap, last = solution.candidate.passages[0].gap, self._last
        through = last and last.solved and (last.positions[-1] - gap.center) @ gap.direction > gap.half_depth
        if through and self._risk_of_last(request) == 0:
            return None  # a vehicle that halts on its side falls
        halt = self._brake(request)
        return None if self._stopper.shortfall(halt, 0, self._world.real) else halt

    def _brake(self, request: Request) -> Plan:
        return self._stopper.unchecked(self._builder.build(request, BRAKE, Budget()).plan)

    def _can_wait(self, request: Request, gap: Gap) -> bool:
        speed = max(float(norms(request.state[VELOCITY])), self._mission.speed)
        needed = self._limits.stopping_distance(speed) + PERIOD * speed + STAND_OFF
        return math.dist(gap.entry, request.state[POSITION]) > needed

    def _risk_of_last(self, request: Request) -> float:
        """How deep the rest of the last plan may lead into a box; infinite if the vehicle is not on it."""
        if (last := self._last) is None:
            return math.inf
        row = min(round((request.time - last.start) / PLANNER_STEP), len(last.rows) - 1)
        # The vehicle may be early or late, and at speed the rows lie further apart than the room that it has.
        first = max(row - 1, 0)
        track = Polyline(last.positions[first : row + 2])
        if not track.nearest(request.state[POSITION])[1] < self._limits.roomy:
            return math.inf
        row = first + int(norms(last.positions[first : row + 2] - request.state[POSITION]).argmin())
        return self._stopper.shortfall(last, row, self._world.real, request.state)

    def _meanwhile(self, request: Request, solution: Solution, unfinished: bool = True) -> Plan:
        """What to fly without a clear solution: the last plan if it is still clear, or else the safest."""
        last, risk, margin = self._last, self._risk_of_last(request), self._limits.margin
        in_a_gap = self._router.is_in_a_gap()
        # Too near a gap to stop, a fresh solution that all but clears it is better than a stale one that did.
        if last is None or (in_a_gap and solution.finished and solution.shortfall < margin):
            last, risk = None, math.inf
        plans: list[Plan] = []
        moving = norms(request.state[VELOCITY]) > STILL
        self.is_pressed = bool(moving and (risk > 0 or not (last and last.solved)))
        if risk > 0:
            # A bare reference knows nothing of a roll, and is never flown as closely as a solution.
            rolling = risk < math.inf and (in_a_gap or upness(request.state[QUATERNION]) < ROLLED)
            plans += [] if in_a_gap or rolling else [self._brake(request)]
            plans += (
                []
                if rolling and math.isinf(solution.shortfall)
                else [self._stopper.unchecked(solution.plan())]
            )
            self._braking_since = min(self._braking_since, math.inf if in_a_gap else request.time)
        risks = [self._stopper.shortfall(plan, 0, self._world.real, request.state) for plan in plans]
        if last is None or min(risks, default=math.inf) + margin * last.solved <= risk:
            return dataclasses.replace(plans[int(np.argmin(risks))], settled=False, unfinished=True)
        news = solution.candidate.plan
        return dataclasses.replace(
            last, route=news.route, blocked=news.blocked, settled=False, unfinished=unfinished
        )
