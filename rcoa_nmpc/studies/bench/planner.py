"""What a plan costs in each kind of world and among ever more boxes, and what its route search does."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.formats.scenario import Scenario, load_scenario
from rcoa_nmpc.sim.fleet import simulate_fleet
from rcoa_nmpc.sim.loop import simulate
from rcoa_nmpc.sim.result import FlightResult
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
    LOG.info("timing plans in the forest, and in %s", ", ".join(FLOWN))
    fleets = {name: [trial.scenarios() for trial in trials(name, count)] for name in FLOWN}
    worlds = {"forest": plan_times([forest], 2 * rounds)}
    worlds |= {name: plan_times(fleets[name], rounds) for name in FLOWN}
    LOG.info("timing plans among %s boxes", ", ".join(map(str, BOX_COUNTS)))
    growth = {source: [among_pillars(boxes, source, rounds) for boxes in BOX_COUNTS] for source in SOURCES}
    LOG.info("timing the route search")
    searched = {"forest": [forest]} | {kind: fleets[kind] for kind in KINDS}
    searches = {
        kind: [route_search.compare(scenario, rounds + 1) for (scenario,) in scenarios]
        for kind, scenarios in searched.items()
    }
    return {"worlds": worlds, "growth": growth, "searches": searches, "peer": route_search.peer() is not None}


def trials(name: str, count: int) -> Iterator[Trial]:
    """Seeds 0, 2, 4 and so on of a campaign, spread over its cases."""
    campaign = CAMPAIGNS[name]
    cases = campaign.cases()
    for number in range(count):
        case = cases[number * (len(cases) - 1) // max(count - 1, 1)]
        if "kind" in campaign.axes:
            case = Case(VEHICLES[number % len(VEHICLES)], kind=list(KINDS)[number % len(KINDS)])
        yield Trial(campaign, case, 2 * number)


def plan_times(fleets: Sequence[Sequence[Scenario]], rounds: int) -> dict[str, Any]:
    """Over every plan of every vehicle."""
    times, outcomes = Times(), []
    for fleet in fleets:
        flown = [simulate_fleet(fleet) if len(fleet) > 1 else [simulate(fleet[0])] for _ in range(rounds)]
        for repeats in zip(*flown, strict=True):
            times.seconds += _least(repeats)
            outcomes.append(repeats[0].outcome.value)
    return {**times.figures(), "outcomes": {each: outcomes.count(each) for each in sorted(set(outcomes))}}


def among_pillars(count: int, source: str, rounds: int) -> dict[str, Any]:
    """The plans, `set_obstacles`, and the step that follows it."""
    scenario = pillars(count)
    scenario = dataclasses.replace(scenario, plant=dataclasses.replace(scenario.plant, **SOURCES[source]))
    controller = _TimedSetter(scenario)
    with controller:
        flights = [simulate(scenario, controller=controller) for _ in range(rounds)]
    return {
        "boxes": count,
        "plan": Times(_least(flights)).figures(),
        "setter": controller.setter_times.figures(),
        "next_step": controller.next_step_times.figures(),
        "outcome": flights[0].outcome.value,
    }


def _least(repeats: Sequence[FlightResult]) -> list[float]:
    """Flights repeat exactly, so a plan's least time is its own, without the machine's interruptions."""
    seconds: list[float] = np.min([flight.plan_seconds for flight in repeats], axis=0).tolist()
    return seconds


class _TimedSetter(Controller):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario.vehicle, scenario.controller)
        self.setter_times, self.next_step_times = Times(), Times()

    def reset(self) -> None:
        super().set_obstacles(())  # or the reset would set the last flight's boxes again
        self._tick.stamp = None
        super().reset()

    def set_obstacles(self, boxes: Iterable[Box], time: float | None = None) -> None:
        self.setter_times.of(super().set_obstacles, boxes, time)

    def step(self, *arguments: Any) -> Any:  # type: ignore[override]
        if len(self.next_step_times.seconds) < len(self.setter_times.seconds):
            return self.next_step_times.of(super().step, *arguments)
        return super().step(*arguments)
