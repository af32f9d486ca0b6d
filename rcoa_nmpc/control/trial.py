"""Solve one draft over the long horizon, and measure whether the result is really clear."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.control.draft import Choice, Draft
from rcoa_nmpc.control.follower import Follower
from rcoa_nmpc.control.guard import Guard
from rcoa_nmpc.control.plan import Plan, Request
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import POSITION, QUATERNION, RIGID_BODY, ROTOR_THRUSTS
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.horizon import PLANNER_HORIZON, PLANNER_STEP
from rcoa_nmpc.ocp.reference import ROW
from rcoa_nmpc.solvers.rti import RealTimeIteration
from rcoa_nmpc.world.settings import ControllerSettings

MAX_STEPS, TOLERANCE, MAX_ROUNDS, DAMPING = 30, 0.08, 20, 2.0
#: A solution whose steps miss each other by more than this, in any state, is no trajectory.
LARGEST_DEFECT = 0.05
#: The share of the margin that a solution must keep between its nodes too.
NEEDED_SHARE = 1 / 3
SWEEPS_PER_STEP = 4


@dataclass(frozen=True, eq=False)
class Trial:
    """A draft, and how it fared."""

    draft: Draft
    choice: Choice
    states: Array
    commands: Array
    shortfall: float  #: m of clearance that it lacks; infinite if there is no solution
    cost: float

    @property
    def clear(self) -> bool:
        """Whether it can be flown."""
        return self.shortfall == 0

    def plan(self) -> Plan:
        """The draft's plan, with the solution in its first rows."""
        plan = self.draft.plan
        if math.isinf(self.shortfall):
            return plan
        rows, count = plan.rows.copy(), len(self.commands)
        rows[:count, ROW.state], rows[:count, ROW.solved] = self.states[:-1], 1.0
        rows[:count, ROW.state][:, ROTOR_THRUSTS] = self.commands
        return dataclasses.replace(plan, rows=rows, solved=True)


class LongHorizon:
    """The flight problem again, on the planner's horizon."""

    def __init__(self, vehicle: Vehicle, settings: ControllerSettings) -> None:
        self._data = ProblemData(vehicle, PLANNER_HORIZON, settings.avoidance)
        self._solver = RealTimeIteration(self._data, DAMPING, MAX_ROUNDS)
        self._follower = Follower(self._data)
        self._guard = Guard(vehicle, PLANNER_HORIZON, math.inf, SWEEPS_PER_STEP * len(PLANNER_HORIZON))
        self._needed = NEEDED_SHARE * settings.margin

    def attempt(self, request: Request, draft: Draft, choice: Choice, earlier: Trial | None = None) -> Trial:
        """Solve from the reference, or from what is left of an earlier solution."""
        data, solver = self._data, self._solver
        data.start[...], data.disturbance[...] = request.state, request.disturbance
        self._follower.adopt(draft.plan, request.time)
        self._follower.aim(request.time)
        self._follower.guess()
        if earlier is not None:
            self._continue(*remainder(earlier, request.time))
        solver.qp.forget()
        solver.converge(MAX_STEPS, TOLERANCE)
        solver.linear.update()
        shortfall = math.inf
        if np.abs(solver.linear.defects[:, RIGID_BODY]).max() < LARGEST_DEFECT:
            self._guard.watch(request.obstacles, data.states, request.time)
            self._guard.clearance(data.states, request.time)
            shortfall = max(self._guard.shortfall(self._needed), self._hanging_back(draft))
        return Trial(draft, choice, data.states.copy(), data.commands.copy(), shortfall, solver.linear.cost())

    def _continue(self, states: Array, commands: Array) -> None:
        data, count = self._data, len(states)
        if count < 2:
            return
        if states[-1, QUATERNION] @ data.states[count - 1, QUATERNION] < 0:
            data.states[:, QUATERNION] *= -1.0
        fading = np.exp(-PLANNER_HORIZON.times[: len(data.states) - count + 1] / 0.3)
        data.states[count - 1 :] += np.outer(fading, states[-1] - data.states[count - 1])
        data.states[:count], data.commands[: count - 1] = states, commands
        if data.states[0, QUATERNION] @ data.start[QUATERNION] < 0:
            data.states[:, QUATERNION] *= -1.0

    def _hanging_back(self, draft: Draft) -> float:
        """A solution may keep clear of a gap by not going through. That counts as a small shortfall."""
        if (gap := draft.gap) is None:
            return 0.0
        start, due = draft.pace.positions[0], draft.pace.positions[len(PLANNER_HORIZON) * 2 // 3]
        before, should, does = (
            (p - gap.center) @ gap.direction for p in (start, due, self._data.states[-1, POSITION])
        )
        return 1e-3 if before * should < 0 < before * does else 0.0


def remainder(trial: Trial, time: float) -> tuple[Array, Array]:
    """A solution's states and commands from `time` on, at the planner's steps."""
    steps = max(time - trial.draft.plan.start, 0.0) / PLANNER_STEP
    whole, share = int(steps), steps % 1.0
    states, commands = trial.states[whole:], trial.commands[whole:]
    return states[:-1] + share * np.diff(states, axis=0), commands[:-1] + share * np.diff(commands, axis=0)
