"""Every solver on the states of one flight, and each in a flight of its own."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.errors import RcoaError
from rcoa_nmpc.sim.loop import simulate
from rcoa_nmpc.sim.referee import Outcome
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.studies.bench.acados.link import Acados, AcadosQp
from rcoa_nmpc.studies.bench.acados.search import FEW_CHOICES, Search, median_pace
from rcoa_nmpc.studies.bench.acados.solver import Settings
from rcoa_nmpc.studies.bench.contestants import AcadosIteration, PaperSolve, PartsOfStep, WholeStep
from rcoa_nmpc.studies.bench.recording import Recording
from rcoa_nmpc.studies.bench.timing import Contestant, interleave
from rcoa_nmpc.studies.paper.narrow_passage import fly_paper
from rcoa_nmpc.studies.paper.stack import REGULARISED, PaperStack

LOG = logging.getLogger("rcoa_nmpc")

#: How many of the fastest settings that arrive are timed again, and on at most how many problems.
FINALISTS, FINAL_PROBLEMS = 6, 400
#: acados's flight may last this many times as long as ours.
PATIENCE = 1.5
Figures = dict[str, Any]


class Tuned(NamedTuple):
    """An acados, its best settings, and what the search for them found."""

    acados: Acados
    settings: Settings
    found: Figures


def by_speed(rivals: Sequence[Figures]) -> dict[str, Figures]:
    """The targets are taken against the one named `acados`."""
    return dict(zip(("acados", "acados_slower"), sorted(rivals, key=itemgetter("median_ms")), strict=False))


def tune(acados: Acados, recording: Recording, quick: bool) -> Tuned:
    """acados's fastest settings that also arrive, if any do, with their flight."""
    LOG.info(
        "searching the settings of acados %s on %s", acados.installation.name, recording.flight.scenario.name
    )
    problems, answers = _problems_and_answers(recording)
    search = Search(acados, recording.shape, problems, answers, runs=2 if quick else 8)
    if quick:
        search.attempt([Settings()])
        search.refine(FEW_CHOICES)
        search.active_sets()
    else:
        search.everything()
    flights: dict[Settings, FlightResult] = {}
    finalists: list[Settings] = []
    for settings in search.ranking():
        lost = (each.accuracy for each in flights if each not in finalists)
        if len(finalists) < (1 if quick else FINALISTS) and settings.accuracy not in lost:
            flights[settings] = _fly_acados(acados, recording, settings)
            finalists += [settings] * (flights[settings].outcome is Outcome.ARRIVED)
    if not flights:
        raise RcoaError("acados did not solve the recorded problems at any of its settings")

    def pace(settings: Settings) -> float:
        acados.use(recording.shape, settings)
        return median_pace(acados.paced_steps(problems[:FINAL_PROBLEMS]))

    best, fastest = min(finalists or flights, key=pace), next(iter(flights))
    figures = {"settings_tried": len(search.tried), **_own(flights[best])}
    if fastest is not best and fastest not in finalists:
        share = pace(fastest) / pace(best)
        figures["faster_but_failed"] = {"share_of_time": share, **_own(flights[fastest])}
    return Tuned(acados, best, figures)


def compare(recording: Recording, rounds: int, papers: dict[str, bool], rivals: Sequence[Tuned]) -> Figures:
    """`papers` names the paper's stacks to run, and says of each whether it is compiled."""
    LOG.info("timing %s", recording.flight.scenario.name)
    ours, parts = WholeStep(recording), PartsOfStep(recording)
    problems, answers = _problems_and_answers(recording)
    iterations = [
        AcadosIteration(rival.acados, recording.shape, rival.settings, problems, answers) for rival in rivals
    ]
    with contextlib.ExitStack() as stack:
        solves = {
            name: PaperSolve(stack.enter_context(PaperStack(compiled=compiled)), recording)
            for name, compiled in papers.items()
        }
        contestants: list[Contestant] = [ours, *iterations, *solves.values(), parts]
        interleave(contestants, len(recording.moments), rounds)

    figures: Figures = {"ours": {**ours.times.figures(), **_own(recording.flight)}}
    figures |= by_speed(
        [each.figures() | rival.found for each, rival in zip(iterations, rivals, strict=True)]
    )
    for name, solve in solves.items():
        run = fly_paper(name, REGULARISED, compiled=papers[name])
        figures[name] = solve.times.figures() | {
            "failures": solve.failures,
            "outcome": run.outcome,
            "min_clearance": run.clearance,
            "own_flight_median_ms": 1e3 * float(np.median(run.cpu_seconds)),
        }
    return {
        "slots_used": recording.shape.slot_count,
        "solvers": figures,
        "parts": {name: times.figures() for name, times in parts.parts.items()},
        "planner": ours.planner_times.figures(),
    }


def _problems_and_answers(recording: Recording) -> tuple[list[Any], list[Any]]:
    return [moment.problem for moment in recording.moments], [moment.thrusts for moment in recording.moments]


def _fly_acados(acados: Acados, recording: Recording, settings: Settings) -> FlightResult:
    scenario = dataclasses.replace(recording.flight.scenario, duration=PATIENCE * recording.flight.duration)
    acados.use(recording.shape, settings)
    with Controller(scenario.vehicle, scenario.controller) as controller:
        controller._tick.solver.qp = AcadosQp(acados, controller._tick.data)
        controller._tick.assemble()
        return simulate(scenario, controller=controller)


def _own(flight: FlightResult) -> Figures:
    faults = sum(bool(tick.fault) for tick in flight.ticks)
    return {"outcome": flight.outcome.value, "min_clearance": flight.min_clearance, "faults": faults}
