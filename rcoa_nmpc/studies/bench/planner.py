"""What a plan costs in each kind of world and among ever more boxes, and what its route search does."""

from __future__ import annotations

import dataclasses
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.formats.scenario import Scenario, load_scenario
from rcoa_nmpc.sim.fleet import simulate_fleet
from rcoa_nmpc.sim.loop import simulate
from rcoa_nmpc.studies.bench import route_search
from rcoa_nmpc.studies.bench.crowding import pillars
from rcoa_nmpc.studies.bench.timing import Times
from rcoa_nmpc.studies.campaigns.campaign import Case
from rcoa_nmpc.studies.campaigns.catalogue import CAMPAIGNS
from rcoa_nmpc.studies.campaigns.routes import KINDS, VEHICLES
from rcoa_nmpc.studies.campaigns.trial import Trial
from rcoa_nmpc.world.box import Box

LOG = logging.getLogger("rcoa_nmpc")

FLOWN = (*KINDS, "no_way", "limited_range", "tilted_slit", "three_slits", "swap")
BOX_COUNTS = (100, 1_000, 10_000)
#: How the boxes reach the controller: once, or as from a detector.
SOURCES: dict[str, dict[str, Any]] = {
    "once": {},
    "at 10 Hz": {"obstacle_rate": 10.0, "obstacle_noise": 0.02, "obstacle_shuffle": True},
}
#: The worlds of each kind, and how often each is flown or searched.
FULL, QUICK = (5, 2), (1, 1)


def measure(quick: bool) -> dict[str, Any]:
    """All the study's figures."""
    count, rounds = QUICK if quick else FULL
    forest = [load_scenario("forest")]
    simulate(forest[0])  # so that no plan is charged for loading the compiled code
    fleets = {name: [trial.scenarios() for trial in trials(name, count)] for name in FLOWN}
    worlds = {"forest": _Worlds([forest])} | {name: _Worlds(fleets[name]) for name in FLOWN}
    growth = {source: [_Pillars(boxes, source) for boxes in BOX_COUNTS] for source in SOURCES}
    crowds = [each for rows in growth.values() for each in rows]
    flown: list[_Worlds | _Pillars] = [*worlds.values(), *crowds, worlds["forest"]]
    # A busy host is slow for seconds on end, so the repeats of a flight lie a whole round apart.
    for done in range(rounds):
        LOG.info("timing plans, round %d of %d", done + 1, rounds)
        for each in flown:
            each.fly()
    LOG.info("timing the route search")
    searched = {"forest": [forest]} | {kind: fleets[kind] for kind in KINDS}
    searches = {
        kind: [route_search.compare(scenario, rounds + 1) for (scenario,) in scenarios]
        for kind, scenarios in searched.items()
    }
    return {
        "worlds": {name: each.figures() for name, each in worlds.items()},
        "growth": {source: [each.figures() for each in rows] for source, rows in growth.items()},
        "searches": searches,
        "peer": route_search.peer() is not None,
    }


def trials(name: str, count: int) -> Iterator[Trial]:
    """Seeds 0, 2, 4 and so on of a campaign, spread over its cases."""
    campaign = CAMPAIGNS[name]
    cases = campaign.cases()
    for number in range(count):
        case = cases[number * (len(cases) - 1) // max(count - 1, 1)]
        if "kind" in campaign.axes:
            case = Case(VEHICLES[number % len(VEHICLES)], kind=list(KINDS)[number % len(KINDS)])
        yield Trial(campaign, case, 2 * number)


class _Worlds:
    """Every plan of every vehicle in some fleets."""

    def __init__(self, fleets: Sequence[Sequence[Scenario]]) -> None:
        self._fleets = fleets
        self._rounds: list[Sequence[float]] = []
        self._outcomes: list[str] = []

    def fly(self) -> None:
        flights = [
            flight
            for fleet in self._fleets
            for flight in (simulate_fleet(fleet) if len(fleet) > 1 else [simulate(fleet[0])])
        ]
        self._rounds.append([seconds for flight in flights for seconds in flight.plan_seconds])
        self._outcomes = [flight.outcome.value for flight in flights]

    def figures(self) -> dict[str, Any]:
        return {**_least(self._rounds), "outcomes": dict(sorted(Counter(self._outcomes).items()))}


class _Pillars:
    """The plans among so many, `set_obstacles`, and the step that follows it."""

    def __init__(self, count: int, source: str) -> None:
        scenario = pillars(count)
        plant = dataclasses.replace(scenario.plant, **SOURCES[source])
        self._scenario = dataclasses.replace(scenario, plant=plant)
        self._rounds: list[Sequence[float]] = []
        self._setter, self._next_step, self._outcome = Times(), Times(), ""

    def fly(self) -> None:
        with _TimedSetter(self._scenario, self._setter, self._next_step) as controller:
            flight = simulate(self._scenario, controller=controller)
        self._rounds.append(flight.plan_seconds)
        self._outcome = flight.outcome.value

    def figures(self) -> dict[str, Any]:
        return {
            "boxes": len(self._scenario.obstacles),
            "plan": _least(self._rounds),
            "setter": self._setter.figures(),
            "next_step": self._next_step.figures(),
            "outcome": self._outcome,
        }


def _least(rounds: Sequence[Sequence[float]]) -> dict[str, Any]:
    """Flights repeat exactly, so a plan's least time is its own, without the machine's interruptions."""
    return Times(np.min(rounds, axis=0).tolist()).figures()


class _TimedSetter(Controller):
    def __init__(self, scenario: Scenario, setter_times: Times, next_step_times: Times) -> None:
        super().__init__(scenario.vehicle, scenario.controller)
        self.setter_times, self.next_step_times = setter_times, next_step_times

    def set_obstacles(self, boxes: Iterable[Box], time: float | None = None) -> None:
        self.setter_times.of(super().set_obstacles, boxes, time)

    def step(self, *arguments: Any) -> Any:  # type: ignore[override]
        if len(self.next_step_times.seconds) < len(self.setter_times.seconds):
            return self.next_step_times.of(super().step, *arguments)
        return super().step(*arguments)
