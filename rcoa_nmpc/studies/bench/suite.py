"""Run the chosen studies, and gather their figures as plain values."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Collection
from functools import cache
from typing import Any

from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.studies.bench import comparison, crowding, mapping, planner, scaling, targets
from rcoa_nmpc.studies.bench.acados.installations import AcadosMissing, installations
from rcoa_nmpc.studies.bench.acados.link import Acados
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
        rivals: list[Acados] = []
        try:
            rivals = [Acados(installation) for installation in installations()]
        except AcadosMissing as missing:
            figures["acados_missing"] = str(missing)
        for acados in rivals:
            stack.enter_context(acados)

        @cache
        def prepared(study: str) -> tuple[Recording, list[comparison.Tuned]]:
            recording = record(load_scenario(SCENARIOS[study]))
            return recording, [comparison.tune(acados, recording, quick) for acados in rivals]

        for study in (study for study in SCENARIOS if study in studies):
            recording, tuned = prepared(study)
            papers = PAPERS if study == "slit" else {}
            figures[study] = comparison.compare(recording, effort.rounds[study], papers, tuned)
        if "scaling" in studies:
            recording, tuned = prepared("slit")
            figures["scaling"] = scaling.grow(recording, effort.factors, tuned)
    if "boxes" in studies:
        figures["boxes"] = crowding.crowd(effort.box_counts, effort.rounds["boxes"])
    if "planner" in studies:
        figures["planner"] = planner.measure(quick)
    if "map" in studies:
        figures["map"] = mapping.measure(quick)
    figures["targets"] = [dataclasses.asdict(target) for target in targets.judge(figures)]
    return figures
