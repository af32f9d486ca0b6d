"""The slow planner: try candidate corridors over the long horizon, and hand down the best that is clear."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import POSITION, VELOCITY
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.candidate import Candidate, CandidateBuilder, Choice
from rcoa_nmpc.planning.gaps import Gap
from rcoa_nmpc.planning.long_horizon import LongHorizon, Trial, remainder
from rcoa_nmpc.planning.navigator import Navigator
from rcoa_nmpc.planning.plan import Plan, Request
from rcoa_nmpc.planning.route import Route
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.settings import ControllerSettings

SPEED_SHARES = (1.0, 0.65, 0.35)
#: A gap is given up only when braking for it must begin within this many seconds.
TIME_TO_DECIDE = 0.7
#: After this many steps of the solver for one plan, only the candidate that stops is still tried.
BUDGET = 80


class Planner:
    """With `settings.planner` off it solves nothing, and hands down the route and its faces alone."""

    def __init__(self, vehicle: Vehicle, settings: ControllerSettings) -> None:
        self._limits = VehicleLimits.of(vehicle, settings)
        self._most_acceleration = len(vehicle.rotors) * vehicle.thrust_max / vehicle.mass
        self._navigator = Navigator(self._limits, settings.speed)
        self._drafter = CandidateBuilder(vehicle, settings, self._navigator)
        self._long_horizon = LongHorizon(vehicle, settings) if settings.planner else None
        self._draft: Candidate | None = None
        self._trial: Trial | None = None
        self._restarts, self._last_step = -1, 0

    def plan(self, request: Request) -> Plan:
        """The plan from the request's moment on."""
        navigator = self._navigator
        if request.restarts != self._restarts:
            self._draft, self._trial, self._restarts = None, None, request.restarts
        navigator.update(request, self._expected_progress(request.time))
        earlier = self._trial
        choice = Choice(lean=earlier.choice.lean if earlier else 1.0)
        if earlier is not None and not navigator.is_new:
            faster = [share for share in SPEED_SHARES if share > earlier.choice.speed_share]
            # It tries one step faster each time, but keeps to a speed that was found for a gap.
            share = earlier.choice.speed_share if earlier.draft.gaps else min(faster, default=1.0)
            choice = dataclasses.replace(choice, speed_share=share)
        draft = self._drafter.draft(
            request, navigator.route, navigator.progress, choice, _guide(earlier, request)
        )
        if self._long_horizon is None or (
            draft.plan.settled and np.linalg.norm(request.state[VELOCITY]) < 0.5
        ):
            self._draft, self._trial = draft, None
            return draft.plan
        trial = self._best(request, draft, choice, earlier)
        self._draft, self._trial = trial.draft, trial if np.isfinite(trial.shortfall) else None
        plan = dataclasses.replace(trial.plan(), settled=False)
        if trial.choice.speed_share == 0 and not plan.blocked and not navigator.done:
            return dataclasses.replace(plan, blocked="no corridor is clear over the long horizon")
        return plan

    def _expected_progress(self, time: float) -> float:
        if self._draft is None:
            return 0.0
        distances = self._draft.pace.distances
        return float(
            np.interp((time - self._draft.plan.start) / PLANNER_STEP, np.arange(len(distances)), distances)
        )

    def _best(self, request: Request, draft: Candidate, choice: Choice, earlier: Trial | None) -> Trial:
        """The first candidate that is clear, or else the one that lacks least."""
        assert self._long_horizon is not None
        self._last_step = self._long_horizon.steps_taken + BUDGET
        first = self._long_horizon.attempt(request, draft, choice, earlier)
        if draft.gaps:
            return self._through_gap(request, first, earlier)
        return self._first_clear(request, self._alternatives(choice, draft, earlier), first)

    def _first_clear(self, request: Request, choices: Iterator[Choice], best: Trial) -> Trial:
        assert self._long_horizon is not None
        while not best.clear and (choice := next(choices, None)):
            if choice.speed_share == choice.dodge == 0 or self._long_horizon.steps_taken < self._last_step:
                trial = self._try(request, self._navigator.route, choice)
                best = trial if trial.shortfall < best.shortfall else best
        return best

    def _through_gap(self, request: Request, first: Trial, earlier: Trial | None) -> Trial:
        """Rolling left and right are corridors of their own. Once begun, a roll is kept if it can be."""
        gap, choice = first.draft.gaps[0][0], first.choice
        begun = earlier is not None and bool(earlier.draft.gaps)
        if (first.clear and (begun or not first.at_limit)) or self._is_too_late(request, gap):
            return first
        other = self._try(request, self._navigator.route, dataclasses.replace(choice, lean=-choice.lean))
        best = min(first, other, key=_merit)
        if best.clear or self._can_wait(request, gap):
            return best
        # Flying slower makes a roll last longer, and so harder.
        least = choice.speed_share if gap.needs_roll(self._limits) else SPEED_SHARES[-1]
        slower = (c for c in self._alternatives(choice, first.draft, None) if c.speed_share >= least)
        best = self._first_clear(request, slower, best)
        return best if best.clear else self._give_up(request, gap, best)

    def _alternatives(self, first: Choice, draft: Candidate, earlier: Trial | None) -> Iterator[Choice]:
        """From the boldest to the most careful."""
        for share in (*(share for share in SPEED_SHARES if share <= first.speed_share), 0.0):
            for dodge in range(3 if draft.has_moving else 1):
                choice = Choice(share, first.lean, dodge)
                if choice != first or earlier is not None:
                    yield choice

    def _try(self, request: Request, route: Route, choice: Choice, progress: float | None = None) -> Trial:
        assert self._long_horizon is not None
        progress = self._navigator.progress if progress is None else progress
        return self._long_horizon.attempt(
            request, self._drafter.draft(request, route, progress, choice), choice
        )

    def _can_wait(self, request: Request, gap: Gap) -> bool:
        speed = max(float(np.linalg.norm(request.state[VELOCITY])), self._navigator.speed)
        return (
            gap.distance(request.state[POSITION])
            > self._limits.stopping_distance(speed) + TIME_TO_DECIDE * speed + 1.5
        )

    def _is_too_late(self, request: Request, gap: Gap) -> bool:
        """Whether no braking could stop the vehicle before the gap."""
        speed = float(request.state[VELOCITY] @ gap.direction)
        return gap.distance(request.state[POSITION]) < 0.15 * abs(speed) + speed**2 / (
            2 * self._most_acceleration
        )

    def _give_up(self, request: Request, gap: Gap, best: Trial) -> Trial:
        """Take another way or stop, unless it is too late for that to be the safer."""
        route = self._navigator.search(request, closing=gap)
        trial = self._try(request, route, Choice(), progress=0.0)
        if not trial.clear and not route.blocked:
            trial = min(trial, self._try(request, route, Choice(SPEED_SHARES[-1]), progress=0.0), key=_merit)
        if not trial.clear and trial.shortfall >= best.shortfall:
            return best
        self._navigator.take(route, closing=gap)
        return trial


def _merit(trial: Trial) -> tuple[float, bool, float]:
    return trial.shortfall, trial.at_limit, trial.cost


def _guide(earlier: Trial | None, request: Request) -> Array | None:
    """Where the last solution leads. Choosing faces by it keeps each moving box on the side it has."""
    if earlier is None or not len(states := remainder(earlier, request.time)[0]):
        return None
    return states[:, POSITION]
