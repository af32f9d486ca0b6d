"""Find the fastest settings at which acados still solves the QPs."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.declare import Array
from rcoa_nmpc.studies.bench.acados.link import Acados
from rcoa_nmpc.studies.bench.acados.solver import SLACKS, Settings, Step
from rcoa_nmpc.studies.bench.problems import Shape, Snapshot
from rcoa_nmpc.studies.worker import WorkerEnded

#: Nine in ten first commands must be within this share of the thrust range of the QP's exact solution.
ACCURACY = 0.01
#: Problems are taken in runs of this many in a row, so that a warm start counts.
RUN = 8
#: Settings whose first run is this many times slower than the best's get no more.
HOPELESS = 2.0
#: After this many steps, settings that are hopeless twice over are dropped already.
GLANCE = 2
BLOCKS = (1, 2, 3, 4, 6, 12, 0)
MODES = ("SPEED_ABS", "SPEED", "BALANCE", "ROBUST")
#: Varied one at a time from the best so far.
CHOICES: dict[str, tuple[Any, ...]] = {
    "tolerance": (1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2),
    "residual_tolerance": (1e-4, 1e-3, 1e-2, 1e-1, 1.0),
    "barrier": (0.01, 0.1, 1.0, 10.0, 100.0, 1000.0),
    "square_root": (0, 1),
    "warm_start": (0, 1, 2),
    "mode": MODES,
    "block": BLOCKS,
}
#: For a quick look, and for sizes at which full condensing takes too long to try.
FEW_CHOICES: dict[str, tuple[Any, ...]] = {
    "block": (1, 2, 4),
    "tolerance": (1e-6, 1e-5, 1e-4, 1e-3),
}
#: Fast settings that sit on narrow ridges, where varying one setting at a time may never lead.
KNOWN_GOOD = (
    Settings("input", block=3, warm_start=1, tolerance=3e-4, residual_tolerance=1e-3, barrier=1.0),
    Settings("input", warm_start=2, square_root=0, tolerance=1e-3, barrier=0.1),
)


class Search:
    """`answers` are the exact first commands of the `problems`, of which `runs` runs are tried."""

    def __init__(
        self, acados: Acados, shape: Shape, problems: Sequence[Snapshot], answers: Sequence[Array], runs: int
    ) -> None:
        self._acados, self._shape = acados, shape
        starts = np.linspace(0, max(len(problems) - RUN, 0), runs + 2)[1:-1].astype(int)
        self._runs = [list(problems[start : start + RUN]) for start in starts]
        self._answers = np.vstack([answers[start : start + RUN] for start in starts])
        self._quickest_first_run = math.inf
        self._slacks = tuple(kind for kind in SLACKS if kind != "slot" or acados.installation.current)
        acados.set_yardstick(shape, self._runs[0][0])
        #: The median time over the yardstick's; infinite for settings that failed or were dropped.
        self.tried: dict[Settings, float] = {}

    def ranking(self) -> list[Settings]:
        """Those that were accurate, the fastest first."""
        return sorted(
            filter(lambda each: self.tried[each] < math.inf, self.tried), key=self.tried.__getitem__
        )

    def everything(self) -> None:
        """The grid of slacks, QP solver, condensing, mode and warm start; then two rounds of refining."""
        self.attempt([Settings(), *KNOWN_GOOD])
        self.refine(CHOICES)
        base = next(iter(self.ranking()), Settings())
        self.attempt(
            dataclasses.replace(base, slacks=slacks, block=block, mode=mode, warm_start=warm)
            for slacks, block, mode, warm in itertools.product(self._slacks, BLOCKS, MODES[:3], (0, 1, 2))
        )
        # A full warm start pays only with loose tolerances, which varying one setting at a time would miss.
        self.attempt(
            Settings(slacks, mode=mode, warm_start=2, tolerance=tolerance, residual_tolerance=residual)
            for slacks, mode, tolerance, residual in itertools.product(
                self._slacks[1:], MODES[:2], CHOICES["tolerance"], (1e-4, 1e-2, 1.0)
            )
        )
        # The best of one kind of slack is no guide to another's, so each is refined by itself.
        for slacks in 2 * self._slacks:
            self.refine(CHOICES, slacks)
        self.active_sets()

    def active_sets(self) -> None:
        """qpOASES and DAQP, where it has them."""
        # To qpOASES each slack is a variable, and with one for each vertex a solve takes seconds.
        kinds = {"qpOASES": self._slacks[1:], "DAQP": self._slacks}
        self.attempt(
            Settings(slacks, solver, 0, warm_start=warm, square_root=root)
            for solver in self._acados.installation.solvers
            for slacks, warm, root in itertools.product(kinds.get(solver, ()), (1, 0, 2), (0, 1))
        )

    def refine(self, choices: dict[str, tuple[Any, ...]], slacks: str | None = None) -> None:
        """Try every choice for each of these settings of HPIPM in turn, from the best with such slacks.

        Without `slacks`, their kind is varied first.
        """
        if slacks is None:
            choices = {"slacks": self._slacks, **choices}
        for name, values in choices.items():
            fitting = (
                each for each in self.ranking() if each.qp_solver == "HPIPM" and slacks in (None, each.slacks)
            )
            best = next(fitting, Settings(slacks or "vertex"))
            self.attempt(dataclasses.replace(best, **{name: value}) for value in values)

    def attempt(self, candidates: Iterable[Settings]) -> None:
        """Time those that are new."""
        for settings in candidates:
            if settings not in self.tried:
                try:
                    self.tried[settings] = self._median(settings)
                except WorkerEnded:
                    self.tried[settings] = math.inf
                    self._acados.set_yardstick(self._shape, self._runs[0][0])

    def _median(self, settings: Settings) -> float:
        self._acados.use(self._shape, settings)
        paced = self._acados.paced_steps(self._runs[0][:GLANCE])
        if paced[-1][1] > HOPELESS**2 * self._quickest_first_run:
            return math.inf
        paced += self._acados.paced_steps(self._runs[0][GLANCE:])
        first_run = median_pace(paced)
        if first_run > HOPELESS * self._quickest_first_run:
            return math.inf
        paced += self._acados.paced_steps([problem for run in self._runs[1:] for problem in run])
        if not _is_accurate([step for step, _ in paced], self._answers, self._shape):
            return math.inf
        self._quickest_first_run = min(self._quickest_first_run, first_run)
        return median_pace(paced)


def median_pace(paced: Sequence[tuple[Step, float]]) -> float:
    """Of what `Acados.paced_steps` returns."""
    return float(np.median([pace for _, pace in paced]))


def _is_accurate(steps: Sequence[Step], answers: ArrayLike, shape: Shape) -> bool:
    """Whether all succeeded, and their first commands are near enough to the exact ones."""
    errors = np.abs(np.subtract([step.commands[0] for step in steps], answers)).max(axis=1)
    allowed = ACCURACY * (shape.vehicle.thrust_max - shape.vehicle.thrust_min)
    return all(step.succeeded for step in steps) and bool(np.percentile(errors, 90) <= allowed)
