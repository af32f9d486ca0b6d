"""Every solver on the states of one flight, and each in a flight of its own."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
from typing import Any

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


def tune(acados: Acados, recording: Recording, quick: bool) -> tuple[Settings, Figures]:
    """acados's fastest settings that also arrive, if any do, with their flight."""
    LOG.info("searching acados's settings on %s", recording.flight.scenario.name)
    problems, answers = _problems_and_answers(recording)
    search = Search(acados, recording.shape, problems, answers, runs=2 if quick else 8)
    if quick:
        search.attempt([Settings()])
        search.refine(FEW_CHOICES)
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
    figures = {"settings": str(best), "settings_tried": len(search.tried), **_own(flights[best])}
    if fastest is not best and fastest not in finalists:
        share = pace(fastest) / pace(best)
        figures["faster_but_failed"] = {"share_of_time": share, **_own(flights[fastest])}
    return best, figures


def compare(
    recording: Recording, rounds: int, papers: dict[str, bool], acados: tuple[Acados, Settings] | None
) -> Figures:
    """`papers` names the paper's stacks to run, and says of each whether it is compiled."""
    LOG.info("timing %s", recording.flight.scenario.name)
    ours, parts = WholeStep(recording), PartsOfStep(recording)
    others: dict[str, PaperSolve | AcadosIteration] = {}
    with contextlib.ExitStack() as stack:
        if acados is not None:
            acados[0].use(recording.shape, acados[1])
            others["acados"] = AcadosIteration(acados[0], *_problems_and_answers(recording))
        for name, compiled in papers.items():
            others[name] = PaperSolve(stack.enter_context(PaperStack(compiled=compiled)), recording)
        contestants: list[Contestant] = [ours, *others.values(), parts]
        interleave(contestants, len(recording.moments), rounds)

    figures: Figures = {"ours": {**ours.times.figures(), **_own(recording.flight)}}
    for name, other in others.items():
        figures[name] = {**other.times.figures(), "failures": other.failures}
        if isinstance(other, AcadosIteration):
            figures[name]["median_command_error_newtons"] = float(np.median(other.errors))
        else:
            run = fly_paper(name, REGULARISED, compiled=papers[name])
            figures[name] |= {"outcome": run.outcome, "min_clearance": run.clearance}
            figures[name]["own_flight_median_ms"] = 1e3 * float(np.median(run.cpu_seconds))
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
        controller._tick.solver.qp = AcadosQp(acados, controller._tick.data)  # type: ignore[assignment]
        return simulate(scenario, controller=controller)


def _own(flight: FlightResult) -> Figures:
    faults = sum(bool(tick.fault) for tick in flight.ticks)
    return {"outcome": flight.outcome.value, "min_clearance": flight.min_clearance, "faults": faults}
