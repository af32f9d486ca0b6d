"""Each solver, as something that answers recorded ticks and keeps its times."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from time import thread_time
from typing import Any

import numpy as np

from rcoa_nmpc.control.command import Mode
from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import RcoaError
from rcoa_nmpc.solvers.rti import RealTimeIteration
from rcoa_nmpc.studies.bench.acados.link import Acados
from rcoa_nmpc.studies.bench.acados.solver import Settings
from rcoa_nmpc.studies.bench.problems import Shape, Snapshot
from rcoa_nmpc.studies.bench.recording import Recording
from rcoa_nmpc.studies.bench.timing import Times
from rcoa_nmpc.studies.paper.slit_problem import PERIOD
from rcoa_nmpc.studies.paper.stack import PaperStack, is_past

#: The parts of a step, and the call in `control.tick.Tick` that does each.
PARTS = {
    "estimate": "estimator.update",
    "shift": "usual_shift",
    "targets and slots": "tracker.refill",
    "linearise": "solver.linear.update",
    "factorise": "solver.qp.factorise",
    "active set": "solver.qp.finish",
    "collision check": "watch.call",
}
REST = "the rest"


class WholeStep:
    """`Controller.step`, and apart from it the planner."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.times, self.planner_times = Times(), Times()

    def restart(self) -> None:
        self.controller = self._recording.controller()

    def take_turn(self, ticks: range) -> None:
        controller, moments = self.controller, self._recording.moments
        link = controller._tick.scheduler.link
        for tick in ticks:
            command = self._step(moments[tick].state)
            if not np.allclose(command.thrusts, moments[tick].thrusts):
                raise RcoaError(f"the replay of {self._recording.flight.scenario.name} left its recording")
            if link._request is not None:  # type: ignore[union-attr]
                self.planner_times.of(controller.plan)

    def _step(self, state: Any) -> Any:
        return self.times.of(self.controller.step, state)


class PartsOfStep(WholeStep):
    """A second controller with a timer round each part, so that the timers do not slow the first.

    They are Python's, and make up most of the rest.
    """

    def __init__(self, recording: Recording) -> None:
        super().__init__(recording)
        self.parts = {name: Times() for name in (*PARTS, REST)}
        self._spent = dict.fromkeys(PARTS, 0.0)

    def restart(self) -> None:
        super().restart()
        for name, path in PARTS.items():
            owner_path, _, method = f"_tick.{path}".rpartition(".")
            owner = attrgetter(owner_path)(self.controller)
            setattr(owner, method, self._timed(name, getattr(owner, method)))
        self.controller._tick.assemble()

    def _timed(self, name: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            began = thread_time()
            result = method(*arguments)
            self._spent[name] += thread_time() - began
            return result

        return timed

    def _step(self, state: Any) -> Any:
        self._spent = dict.fromkeys(PARTS, 0.0)
        command = super()._step(state)
        for name, seconds in self._spent.items():
            self.parts[name].seconds.append(seconds)
        self.parts[REST].seconds.append(self.times.seconds[-1] - sum(self._spent.values()))
        return command


class OurIteration:
    """Our linearisation and QP alone, on problems of any shape."""

    def __init__(self, shape: Shape, problems: Sequence[Snapshot]) -> None:
        self._solver, self._problems = RealTimeIteration(shape.problem()), problems
        self.times, self.failures = Times(), 0

    def restart(self) -> None:
        self._solver.qp.forget()

    def take_turn(self, ticks: range) -> None:
        for tick in ticks:
            self._solver.data.restore(self._problems[tick])
            self.failures += not self.times.of(self._solver.iterate)


class AcadosIteration:
    """`acados` at these settings, which it must keep meanwhile. `answers` are the exact first commands."""

    def __init__(
        self,
        acados: Acados,
        shape: Shape,
        settings: Settings,
        problems: Sequence[Snapshot],
        answers: Sequence[Array],
    ) -> None:
        acados.use(shape, settings)
        self._acados, self._settings, self._problems, self._answers = acados, settings, problems, answers
        self.times, self.failures = Times(), 0
        self.errors: list[float] = []

    def figures(self) -> dict[str, Any]:
        return self.times.figures() | {
            "release": self._acados.installation.name,
            "settings": str(self._settings),
            "failures": self.failures,
            "median_command_error_newtons": float(np.median(self.errors)) if self.errors else None,
        }

    def restart(self) -> None:
        """The iterate comes with each problem."""

    def take_turn(self, ticks: range) -> None:
        for tick, step in zip(ticks, self._acados.steps([self._problems[k] for k in ticks]), strict=True):
            self.times.seconds.append(step.cpu_seconds)
            self.failures += not step.succeeded
            if step.succeeded:
                self.errors.append(float(np.abs(step.commands[0] - self._answers[tick]).max()))


class PaperSolve:
    """The paper's stack, on the first state of each of its periods, since its warm start shifts by one."""

    def __init__(self, stack: PaperStack, recording: Recording) -> None:
        self._stack, self._moments = stack, recording.moments
        self.times, self.failures = Times(), 0

    def restart(self) -> None:
        self._stack.reset()
        self._period = -1

    def take_turn(self, ticks: range) -> None:
        for state in (self._moments[tick].state for tick in ticks):
            if (period := math.floor(state.time / PERIOD)) > self._period and not is_past(state):
                self._period, answer = period, self._stack.step(state)
                assert answer.mode is Mode.AVOID
                self.times.seconds.append(answer.cpu_seconds)
                self.failures += not answer.succeeded
