"""The paper's controller for the slit: a full solve on every tick, in a process that can be ended."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from rcoa_nmpc.control.command import Mode
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model import paper_model as model
from rcoa_nmpc.model.frames import rotation_body_to_world
from rcoa_nmpc.model.state import State
from rcoa_nmpc.solvers.nlp import TOLERANCE_OPTION
from rcoa_nmpc.studies.paper import slit_problem as slit
from rcoa_nmpc.studies.paper.nodes import level_flight
from rcoa_nmpc.studies.paper.shooting import INPUTS, Shooting, Solution, Trajectory
from rcoa_nmpc.studies.paper.slit_problem import SlitSettings
from rcoa_nmpc.studies.worker import Worker, WorkerEnded

MAX_ITERATIONS = 200
#: The printed problem with just enough cost on the inputs and rates for FATROP to return: for timing.
REGULARISED = SlitSettings(slack_norm=True, regularisation=1e-2)


@dataclass(frozen=True, eq=False)
class Answer:
    """One tick of the paper's controller."""

    time: float  #: s, the stamp of the state
    mode: Mode
    thrusts: Array  #: N: front, right, back, left. After a failure they come from the last good plan.
    status: str
    succeeded: bool
    fresh: bool  #: whether the thrusts come from this solve
    cpu_seconds: float  #: of the solver's call alone; the limit, if it never returned
    plan: Array | None  #: the paper's states over the horizon, converged or not; None if it never returned


class PaperStack:
    """Call `step` every `slit_problem.PERIOD`. It switches to the hover once the hull is past the slit."""

    def __init__(
        self, settings: SlitSettings = REGULARISED, *, compiled: bool = False, cpu_limit: float = 1.0
    ) -> None:
        self.settings, self._cpu_limit = settings, cpu_limit
        self._worker = Worker(SlitSolvers, settings, compiled)
        self.reset()

    def __enter__(self) -> PaperStack:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the child process."""
        self._worker.close()

    def reset(self) -> None:
        """Forget the last plan and the mode."""
        self._mode = Mode.AVOID
        self._plan: Trajectory | None = None

    def step(self, state: State) -> Answer:
        """Solve from `state`. A solve that fails or hangs is reported in the answer."""
        if self._mode is Mode.AVOID and is_past(state):
            self._mode, self._plan = Mode.HOVER, None
        # The hover's steps are far longer than a tick, so its last plan is the better guess as it is.
        if self._plan is not None and self._mode is Mode.AVOID:
            self._plan = _shifted(self._plan)
        start = model.from_state(state)
        if self._plan is not None:
            # Roll and yaw wrap at ±π, and the plan's do not.
            turns = (self._plan.states[0] - start)[model.EULER_ANGLES] / math.tau
            start[model.EULER_ANGLES] += math.tau * np.round(turns)
        warm = self._plan if self.settings.warm or self._mode is Mode.HOVER else None

        self._worker.call("prepare", self._mode)
        try:
            solution = self._worker.call("solve", self._mode, start, warm, cpu_limit=self._cpu_limit)
        except WorkerEnded as ended:
            return Answer(
                state.time, self._mode, self._thrusts(), ended.status, False, False, self._cpu_limit, None
            )
        usable = self.settings.insist and np.isfinite(solution.trajectory.inputs).all()
        fresh = solution.succeeded or bool(usable)
        if fresh:
            self._plan = solution.trajectory
        outcome = (
            solution.status,
            solution.succeeded,
            fresh,
            solution.cpu_seconds,
            solution.trajectory.states,
        )
        return Answer(state.time, self._mode, self._thrusts(), *outcome)

    def _thrusts(self) -> Array:
        inputs = np.full(INPUTS, model.HOVER_INPUT) if self._plan is None else self._plan.inputs[0]
        return model.THRUST_CONSTANT * np.clip(inputs, 0.0, slit.INPUT_MAX)


class SlitSolvers:
    """What the child process holds: a solver for each mode."""

    def __init__(self, settings: SlitSettings, compiled: bool) -> None:
        self._settings, self._compiled = settings, compiled
        self._solvers: dict[Mode, Shooting] = {}

    def prepare(self, mode: Mode) -> None:
        """Build the mode's solver, once."""
        if mode in self._solvers:
            return
        settings = self._settings if mode is Mode.AVOID else SlitSettings(solver="ipopt", tolerance=1e-4)
        problem = slit.slit_problem(settings) if mode is Mode.AVOID else slit.hover_problem()
        tolerance = TOLERANCE_OPTION[settings.solver]
        options = {tolerance: settings.tolerance, "mu_init": settings.barrier, "max_iter": MAX_ITERATIONS}
        self._solvers[mode] = Shooting(problem, settings.solver, options, compiled=self._compiled)

    def solve(self, mode: Mode, start: Array, guess: Trajectory | None) -> Solution:
        """One solve from `start`; with no `guess`, from level flight."""
        solver = self._solvers[mode]
        if guess is None:
            obstacles = slit.formulations(self._settings) if mode is Mode.AVOID else []
            _, y, z = model.FLIP * start[model.POSITION_NED]
            guess = level_flight(solver.problem, start, obstacles, (y, z))
        return solver.solve(dataclasses.replace(guess, states=np.vstack([start, guess.states[1:]])))


def is_past(state: State) -> bool:
    """Whether the whole hull has left the slit behind."""
    vertices = slit.HULL.vertices(ca.DM(state.position), rotation_body_to_world(state.quaternion))
    return bool(np.array(vertices)[0].min() > slit.OPENING_MAX[0])


def _shifted(plan: Trajectory) -> Trajectory:
    """The plan one node later, with its last inputs held for one step more."""
    end = np.array(model.runge_kutta_step(ca.DM(plan.states[-1]), ca.DM(plan.inputs[-1]), slit.PERIOD)).T
    inputs, extras = (np.vstack([rows[1:], rows[-1:]]) for rows in (plan.inputs, plan.extras))
    return Trajectory(np.vstack([plan.states[1:], end]), inputs, extras)
