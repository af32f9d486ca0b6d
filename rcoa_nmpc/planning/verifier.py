"""Find a way to fly the route that the long horizon shows to be clear."""

from __future__ import annotations

import dataclasses
import math

from rcoa_nmpc.model.state import POSITION, VELOCITY
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.budget import Budget
from rcoa_nmpc.planning.candidate import Candidate, CandidateBuilder, Choice
from rcoa_nmpc.planning.gaps import Gap
from rcoa_nmpc.planning.interim import BRAKE, KEPT_MARGIN, Interim
from rcoa_nmpc.planning.long_horizon import LongHorizon, Solution
from rcoa_nmpc.planning.plan import LATENCY, PERIOD, Plan, Request
from rcoa_nmpc.planning.rolling import ROLL_TIME
from rcoa_nmpc.planning.router import Phase
from rcoa_nmpc.planning.stop import Stopper
from rcoa_nmpc.planning.vehicle_limits import STAND_OFF
from rcoa_nmpc.world.polyline import norms

SPEED_SHARES = (1.0, 0.65, 0.35)
#: A solution that lacks this many metres would not be saved by the reserves.
HOPELESS = 0.08
#: While it can still stop before a gap, a solution through it must keep this share of the margin. A roll must
#: keep what the vehicle drifts before it can react, up to the second share.
LEAST_MARGIN, ROLL_MARGIN = 0.25, 0.67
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
        self._interim = Interim(stopper, builder)
        self._balked_at: Gap | None = None  # a roll that it brakes for, to try it again from a full run
        self._fresh_starts = 0

    @property
    def is_pressed(self) -> bool:
        """See `Interim`."""
        return self._interim.is_pressed

    def plan(self, request: Request, budget: Budget) -> Plan:
        """It ends in a stop."""
        candidate = self._builder.build(request, self._next_choice(request), budget)
        self._interim.is_pressed = False
        if candidate.resting:
            self._solution, plan = None, self._stopper.unchecked(candidate.plan)
        else:
            plan = self._checked(request, candidate, budget)
        self._interim.last = plan
        return plan

    def distrust(self) -> None:
        """The margin has grown. If that has cost the route, the last plan is no refuge and no guess."""
        if self._revision != self._router.revision or self._router.phase is Phase.SEARCHING:
            self._interim.last = self._solution = None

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
            self._interim.braking_since = math.inf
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
                self._failures, self._interim.braking_since, self._fresh_starts = [], math.inf, 0
                return dataclasses.replace(plan, unfinished=plan.unfinished or not solution.finished)
            if self._interim.is_braking_for_a_roll(request, solution):
                self._balked_at = candidate.passages[0].gap
                return self._interim.plan(request, solution)
            if candidate.passages and (halt := self._interim.halt_at_gap(request, solution)):
                self._router.give_up(candidate.passages[0].gap, hasty=True)
                return dataclasses.replace(halt, settled=False, unfinished=True)
            if not solution.finished or candidate.choice.last_resort:
                return self._interim.plan(request, solution, unfinished=not solution.finished)
            self._failures.append(solution)
            if (choice := self._after_failure(request, solution)) is None:
                return self._exhausted(request)
            self._choice, self._solution = choice, None if choice.reserve else solution
            if not budget:
                return self._interim.plan(request, solution)
            candidate = self._builder.build(request, choice, budget)

    def _least_clearance(self, request: Request, candidate: Candidate) -> float:
        """What a solution must keep, for as long as the vehicle can slow down, or stop before its gap."""
        limits, gaps = self._limits, [passage.gap for passage in candidate.passages]
        if self._router.is_in_a_gap():
            return 0.0
        if self._world.real.distances(request.state[POSITION], limit=limits.tight)[0] < limits.tight:
            return 0.0
        if not gaps:  # one that eats its margin is at the vehicle's limits, and can correct no error
            return KEPT_MARGIN * limits.margin if candidate.choice.speed_share > SPEED_SHARES[-1] else 0.0
        if candidate.rolls:
            return min(limits.drift, ROLL_MARGIN * limits.margin)
        return 0.0 if any(gap.is_snug(limits) for gap in gaps) else LEAST_MARGIN * limits.margin

    def _with_stop(self, solution: Solution) -> Plan | None:
        """The solution's plan, with a stop that is clear and that has been seen; None if there is none."""
        plan, sight, reach = solution.plan(), self._world.sight, None
        if sight.limiting:
            # The speed profile keeps to the part of the route that has been seen.
            on_route = self._router.route.line.at(solution.candidate.distances)
            unseen = sight.strays(plan.positions, on_route, self._world.still)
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
            plan = self._interim.plan(request, best, unfinished=False)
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
        return self._interim.plan(request, best)

    def _can_wait(self, request: Request, gap: Gap) -> bool:
        speed = max(float(norms(request.state[VELOCITY])), self._mission.speed)
        needed = self._limits.stopping_distance(speed) + PERIOD * speed + STAND_OFF
        return math.dist(gap.entry, request.state[POSITION]) > needed
