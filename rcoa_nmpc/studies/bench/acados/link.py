"""acados in a child process, which keeps its libraries, its printing and its crashes out of ours."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from rcoa_nmpc.model.state import RIGID_BODY
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.solvers.qp import Qp, StepStatus
from rcoa_nmpc.studies.bench.acados.installations import Installation
from rcoa_nmpc.studies.bench.acados.solver import Settings, Solver, Step
from rcoa_nmpc.studies.bench.problems import Shape, Snapshot, with_slot_count
from rcoa_nmpc.studies.worker import Worker

#: Seconds of CPU for each step, after which the child is taken to hang.
CPU_LIMIT = 0.25
#: Steps between two solves of the yardstick.
PACED_STEPS = 4


class Acados(Worker):
    """Holds one solver at a time."""

    def __init__(self, installation: Installation) -> None:
        super().__init__(_Holder, installation)
        self.installation = installation

    def use(self, shape: Shape, settings: Settings) -> None:
        """Make a new solver, compiling what it needs."""
        self._shape = shape
        self.call("use", shape, settings)

    def steps(self, problems: Sequence[Snapshot]) -> list[Step]:
        """One iteration on each problem in turn."""
        return self._on_each("steps", problems)

    def set_yardstick(self, shape: Shape, problem: Snapshot) -> None:
        """Keep a second solver, at the default settings, which only ever solves this problem."""
        self.call("set_yardstick", shape, with_slot_count(problem, shape.slot_count))

    def paced_steps(self, problems: Sequence[Snapshot]) -> list[tuple[Step, float]]:
        """Each with its time over the yardstick's just before. A shared machine's pace can halve."""
        return self._on_each("paced_steps", problems)

    def _on_each(self, method: str, problems: Sequence[Snapshot]) -> list[Any]:
        packed = [with_slot_count(problem, self._shape.slot_count) for problem in problems]
        return list(self.call(method, packed, cpu_limit=CPU_LIMIT * len(packed)))


class AcadosQp(Qp):
    """Takes the place of a `RealTimeIteration`'s QP, so that acados flies under our planner and checks."""

    def __init__(self, acados: Acados, data: ProblemData) -> None:
        self._acados, self._data = acados, data
        super().__init__(self._step)

    def _step(self) -> None:
        data = self._data
        (step,) = self._acados.steps([data.snapshot()])
        if not step.succeeded:
            return self._end(StepStatus.FAILED)
        moved = (step.states - data.states)[1:, RIGID_BODY]
        data.states[...], data.commands[...] = step.states, np.clip(step.commands, *data.thrust_range)
        return self._end(StepStatus.SOLVED, np.sqrt(np.sum(moved**2) / len(moved)), step.worst_slack)


class _Holder:
    def __init__(self, installation: Installation) -> None:
        self._installation = installation
        self._solver: Solver | None = None
        self._yardstick: tuple[Solver, Snapshot] | None = None

    def use(self, shape: Shape, settings: Settings) -> None:
        if self._solver is not None:
            self._solver.close()
        self._solver = None
        self._solver = Solver(self._installation, shape, settings)

    def steps(self, problems: list[Snapshot]) -> list[Step]:
        assert self._solver is not None
        return [self._solver.step(problem) for problem in problems]

    def set_yardstick(self, shape: Shape, problem: Snapshot) -> None:
        if self._yardstick is not None:
            self._yardstick[0].close()
        self._yardstick = (Solver(self._installation, shape, Settings()), problem)

    def paced_steps(self, problems: list[Snapshot]) -> list[tuple[Step, float]]:
        assert self._yardstick is not None
        (solver, problem), paced = self._yardstick, []
        for first in range(0, len(problems), PACED_STEPS):
            pace = solver.step(problem).cpu_seconds
            paced += [
                (step, step.cpu_seconds / pace) for step in self.steps(problems[first : first + PACED_STEPS])
            ]
        return paced
