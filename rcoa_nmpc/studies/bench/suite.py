"""Run the chosen studies, and gather their figures as plain values."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Collection
from functools import cache
from typing import Any

from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.studies.bench import comparison, crowding, mapping, planner, scaling, targets
from rcoa_nmpc.studies.bench.acados.library import AcadosMissing
from rcoa_nmpc.studies.bench.acados.link import Acados
from rcoa_nmpc.studies.bench.acados.solver import Settings
from rcoa_nmpc.studies.bench.recording import Recording, record
from rcoa_nmpc.studies.machine import machine

STUDIES = ("slit", "forest", "scaling", "boxes", "planner", "map")
SCENARIOS = {"slit": "narrow_passage", "forest": "forest"}
#: Whether each of the paper's stacks is compiled.
PAPERS = {"paper": False, "paper_compiled": True}


@dataclasses.dataclass(frozen=True)
class Effort:
    """How much is measured."""

    rounds: dict[str, int]  #: times through each study's recording
    factors: tuple[int, ...]
    box_counts: tuple[int, ...]


FULL = Effort({"slit": 8, "forest": 2, "boxes": 2}, (1, 3, 10), (10, 30, 100, 300, 1000))
QUICK = Effort({"slit": 1, "forest": 1, "boxes": 1}, (1, 2), (10, 1000))


def run_studies(studies: Collection[str], quick: bool) -> dict[str, Any]:
    """Without acados, the rest still runs, and `acados_missing` says why."""
    effort = QUICK if quick else FULL
    figures: dict[str, Any] = {"machine": machine(), "quick": quick, "acados_missing": None}
    with contextlib.ExitStack() as stack:
        acados = None
        try:
            acados = Acados()
            stack.enter_context(acados)
        except AcadosMissing as missing:
            figures["acados_missing"] = str(missing)

        @cache
        def prepared(study: str) -> tuple[Recording, tuple[Acados, Settings] | None, dict[str, Any]]:
            recording = record(load_scenario(SCENARIOS[study]))
            if acados is None:
                return recording, None, {}
            settings, found = comparison.tune(acados, recording, quick)
            return recording, (acados, settings), found

        for study in (study for study in SCENARIOS if study in studies):
            recording, tuned, found = prepared(study)
            papers = PAPERS if study == "slit" else {}
            figures[study] = comparison.compare(recording, effort.rounds[study], papers, tuned)
            figures[study]["solvers"].get("acados", {}).update(found)
        if "scaling" in studies:
            recording, tuned, _ = prepared("slit")
            figures["scaling"] = scaling.grow(recording, effort.factors, tuned)
    if "boxes" in studies:
        figures["boxes"] = crowding.crowd(effort.box_counts, effort.rounds["boxes"])
    if "planner" in studies:
        figures["planner"] = planner.measure(quick)
    if "map" in studies:
        figures["map"] = mapping.measure(quick)
    figures["targets"] = [dataclasses.asdict(target) for target in targets.judge(figures)]
    return figures
