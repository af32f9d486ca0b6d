"""What to fly while the long horizon has no clear solution: the last plan, a hard brake, or the least bad."""

from __future__ import annotations

import dataclasses
import math

from rcoa_nmpc.model.frames import upness
from rcoa_nmpc.model.state import BODY_RATES, POSITION, QUATERNION, VELOCITY
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.budget import Budget
from rcoa_nmpc.planning.candidate import CandidateBuilder, Choice
from rcoa_nmpc.planning.long_horizon import Solution
from rcoa_nmpc.planning.plan import LATENCY, Plan, Request
from rcoa_nmpc.planning.route_place import STILL
from rcoa_nmpc.planning.stop import Stopper
from rcoa_nmpc.world.polyline import Polyline, norms

BRAKE = Choice(speed_share=0.0)
#: Below this cosine of its tilt, or of the turn that it makes before it can brake, the vehicle is in a roll.
ROLLED = 0.5
#: The share of the margin that a plan must keep, away from gaps, to count as clear.
KEPT_MARGIN = 0.5


class Interim:
    """Its owner keeps `last` up to date."""

    def __init__(self, stopper: Stopper, builder: CandidateBuilder) -> None:
        self._stopper, self._builder = stopper, builder
        self._limits, self._router, self._world = builder.limits, builder.router, builder.world
        self.last: Plan | None = None  #: the plan that was handed down last
        self.braking_since = math.inf  #: for want of a solution
        self.is_pressed = False  #: whether it is in flight on a plan that is not both solved and clear

    def plan(self, request: Request, solution: Solution, unfinished: bool = True) -> Plan:
        """The last plan, if it or a stop on it is still clear; or else what goes least deep into a box."""
        last, margin = self.last, self._limits.margin
        # Its half-spaces know nothing of new boxes, so only in a gap is it enough that it does not touch.
        at_a_gap = solution.candidate.passages or self._router.is_passing_a_gap()
        wanted = 0.0 if at_a_gap else KEPT_MARGIN * margin
        risk = self._risk_of_last(request, wanted)
        # Too near a gap to stop, a fresh solution that all but clears it is better than a stale one that did.
        # So is any that goes less deep into a box, since only its half-spaces show the tick where that is.
        is_better = (
            solution.finished and solution.shortfall < margin
        ) or solution.shortfall < risk < math.inf
        if self._router.is_in_a_gap() and is_better:
            last, risk = None, math.inf
        is_sound = last is not None and last.solved and risk == 0
        self.is_pressed = bool(norms(request.state[VELOCITY]) > STILL) and not is_sound
        if 0 < risk < math.inf and (halt := self._halt_on_last(request)):
            self.braking_since = min(self.braking_since, request.time)
            return dataclasses.replace(halt, settled=False, unfinished=True)
        others = self._others(request, solution, is_on_last=risk < math.inf) if risk > 0 else []
        # A bare reference is never flown as closely as a solution, so it must win by a margin.
        room = wanted + (margin if last is not None and last.solved else 0.0)
        risks = [self._stopper.shortfall(plan, 0, self._world.real, request.state, room) for plan in others]
        if last is None or min(risks, default=math.inf) <= risk:
            return dataclasses.replace(others[risks.index(min(risks))], settled=False, unfinished=True)
        news = solution.candidate.plan
        return dataclasses.replace(
            last, route=news.route, blocked=news.blocked, settled=False, unfinished=unfinished
        )

    def is_braking_for_a_roll(self, request: Request, solution: Solution) -> bool:
        """A roll is a throw, so braking for want of a solution only makes one less likely."""
        passages = solution.candidate.passages
        braking = request.time - self.braking_since > LATENCY
        return braking and bool(passages) and passages[0].gap.needs_roll(self._limits)

    def halt_at_gap(self, request: Request, solution: Solution) -> Plan | None:
        """A clear stop, if the vehicle has no solution at a gap's mouth and is slow enough to halt there."""
        speed, limits = float(norms(request.state[VELOCITY])), self._limits
        hopeless = solution.finished or solution.candidate.passages[0].gap.needs_roll(limits)
        slow = limits.stopping_distance(speed, hard=True) < limits.radius
        if not (hopeless and slow and solution.shortfall > limits.margin and self._router.is_in_a_gap()):
            return None
        gap, last = solution.candidate.passages[0].gap, self.last
        through = last and last.solved and (last.positions[-1] - gap.center) @ gap.direction > gap.half_depth
        if through and self._risk_of_last(request) == 0:
            return None  # a vehicle that halts on its side falls
        halt = self._brake(request)
        return None if self._stopper.shortfall(halt, 0, self._world.real) else halt

    def _brake(self, request: Request) -> Plan:
        return self._stopper.unchecked(self._builder.build(request, BRAKE, Budget()).plan)

    def _halt_on_last(self, request: Request) -> Plan | None:
        """A clear stop on the track being flown. A brake along a new route may also have to swerve, and no
        vehicle does both at its limit.
        """
        last, row = self.last, self._row_on_last(request)
        if last is None or row is None or not last.solved or self._world.traffic.trees:
            return None
        if self._router.is_passing_a_gap():
            return None
        return self._stopper.halted(last, row, self._world.real, request.state)

    def _risk_of_last(self, request: Request, room: float = 0.0) -> float:
        """The `Stopper.shortfall` of the rest of the last plan; infinite if the vehicle is not on it."""
        if self.last is None or (row := self._row_on_last(request)) is None:
            return math.inf
        return self._stopper.shortfall(self.last, row, self._world.real, request.state, room)

    def _row_on_last(self, request: Request) -> int | None:
        if (last := self.last) is None:
            return None
        row = min(round((request.time - last.start) / PLANNER_STEP), len(last.rows) - 1)
        # The vehicle may be early or late, and at speed the rows lie further apart than the room that it has.
        first = max(row - 1, 0)
        track = Polyline(last.positions[first : row + 2])
        if not track.nearest(request.state[POSITION])[1] < self._limits.roomy:
            return None
        return first + int(norms(last.positions[first : row + 2] - request.state[POSITION]).argmin())

    def _others(self, request: Request, solution: Solution, is_on_last: bool) -> list[Plan]:
        """What else there is to fly. A bare reference knows nothing of a roll, so it may not end one."""
        in_a_gap = self._router.is_in_a_gap()
        swing = math.hypot(*request.state[BODY_RATES][:2]) * self._limits.tilt_time
        rolled = upness(request.state[QUATERNION]) < ROLLED or swing > math.acos(ROLLED)
        rolling = is_on_last and (in_a_gap or rolled)
        if not in_a_gap:
            self.braking_since = min(self.braking_since, request.time)
        plans = [] if in_a_gap or rolling else [self._brake(request)]
        if not (rolling and math.isinf(solution.shortfall)):
            plans.append(self._stopper.unchecked(solution.plan()))
        return plans
