"""Solve one draft over the long horizon, and measure whether the result is really clear."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import POSITION, QUATERNION, RIGID_BODY, ROTOR_THRUSTS
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.horizon import PLANNER_HORIZON, PLANNER_STEP
from rcoa_nmpc.ocp.reference import ROW
from rcoa_nmpc.ocp.slots import FACE
from rcoa_nmpc.planning.candidate import Candidate, Choice
from rcoa_nmpc.planning.collision_check import CollisionCheck
from rcoa_nmpc.planning.plan import Plan, Request
from rcoa_nmpc.planning.reference_tracker import ReferenceTracker
from rcoa_nmpc.planning.rolling import roll_into
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.solvers.rti import RealTimeIteration
from rcoa_nmpc.world.settings import ControllerSettings

MAX_STEPS, TOLERANCE, MAX_ROUNDS, DAMPING = 30, 0.08, 20, 2.0
#: A solution whose steps miss each other by more than this, in any state, is no trajectory.
LARGEST_DEFECT = 0.05
#: The shares of the way from each thrust limit to hover that a plan leaves unused, if it can.
THRUST_RESERVE = (0.1, 0.2)
#: The metres by which it keeps further inside a narrow gap, from this many seconds ahead on.
ROOM_RESERVE, RESERVE_TIME = 0.02, 0.5
#: A solution that lacks this many metres would not be saved by the reserves.
HOPELESS = 0.08
SWEEPS_PER_STEP = 4


@dataclass(frozen=True, eq=False)
class Trial:
    """A draft, and how it fared."""

    draft: Candidate
    choice: Choice
    states: Array
    commands: Array
    shortfall: float  #: m of clearance that it lacks; infinite if there is no solution
    cost: float
    at_limit: bool = False  #: whether it needed the reserves

    @property
    def clear(self) -> bool:
        """Whether it can be flown."""
        return self.shortfall == 0

    def plan(self) -> Plan:
        """The draft's plan, with the solution in its first rows."""
        plan = self.draft.plan if self.clear else dataclasses.replace(self.draft.plan, committed=0.0)
        if math.isinf(self.shortfall):
            return plan
        rows, count = plan.rows.copy(), len(self.commands)
        rows[:count, ROW.state], rows[:count, ROW.solved] = self.states[:-1], 1.0
        rows[:count, ROW.state][:, ROTOR_THRUSTS] = self.commands
        return dataclasses.replace(plan, rows=rows, solved=True)


class LongHorizon:
    """The flight problem again, on the planner's horizon."""

    def __init__(self, vehicle: Vehicle, settings: ControllerSettings) -> None:
        self._data = ProblemData(vehicle, PLANNER_HORIZON, settings)
        self._solver = RealTimeIteration(self._data, DAMPING, MAX_ROUNDS)
        self._tracker = ReferenceTracker(self._data)
        self._collision_check = CollisionCheck(
            vehicle, PLANNER_HORIZON, math.inf, SWEEPS_PER_STEP * len(PLANNER_HORIZON)
        )
        self._limits = VehicleLimits.of(vehicle, settings)
        hover = vehicle.hover_thrusts
        self._careful_range = (
            vehicle.thrust_min + THRUST_RESERVE[0] * (hover.min() - vehicle.thrust_min),
            vehicle.thrust_max - THRUST_RESERVE[1] * (vehicle.thrust_max - hover.max()),
        )

    @property
    def steps_taken(self) -> int:
        """A measure of the work done so far that does not depend on the machine."""
        return self._solver.steps_taken

    def attempt(
        self, request: Request, draft: Candidate, choice: Choice, earlier: Trial | None = None
    ) -> Trial:
        """Solve from the reference, or from what is left of an earlier solution.

        It first keeps thrust and room in reserve for the tick's corrections, and uses them only if it must.
        """
        data = self._data
        data.start[...], data.disturbance[...] = request.state, request.disturbance
        self._tracker.adopt(draft.plan, request.time)
        self._tracker.aim(request.time)
        self._tracker.guess()
        known = 0 if earlier is None else self._continue(*remainder(earlier, request.time))
        for gap, row in draft.gaps:
            if row > known - 4:
                roll_into(gap, row, choice.lean, data, self._limits.margin)
        self._solver.qp.forget()

        faces = data.slots[..., FACE.face.start]
        reserve = self._room_in_reserve(draft)
        faces += reserve
        data.thrust_range[...] = self._careful_range
        trial = self._solve(request, draft, choice)
        if not trial.clear and not HOPELESS < trial.shortfall < math.inf:
            faces -= reserve
            data.thrust_range[...] = data.vehicle.thrust_min, data.vehicle.thrust_max
            if math.isinf(trial.shortfall):
                self._tracker.guess()
            trial = dataclasses.replace(self._solve(request, draft, choice), at_limit=True)
        return trial

    def _room_in_reserve(self, draft: Candidate) -> Array:
        """By node and slot. It is for errors yet to come, so it grows with the time ahead."""
        spare = min((gap.spare(self._limits) for gap, _ in draft.gaps), default=0.0)
        growth = np.minimum(PLANNER_HORIZON.times[1:] / RESERVE_TIME, 1.0)
        narrow = self._data.slots[..., FACE.lean.start] != 0
        return np.asarray(min(ROOM_RESERVE, 0.4 * spare) * growth[:, None] * narrow)

    def _solve(self, request: Request, draft: Candidate, choice: Choice) -> Trial:
        data, solver = self._data, self._solver
        solver.converge(MAX_STEPS, TOLERANCE)
        solver.linear.update()
        shortfall = math.inf
        if np.abs(solver.linear.defects[:, RIGID_BODY]).max() < LARGEST_DEFECT:
            self._collision_check.watch(request.obstacles, data.states, request.time)
            self._collision_check.clearance(data.states, request.time)
            shortfall = max(self._collision_check.shortfall(), self._hanging_back(draft))
        return Trial(draft, choice, data.states.copy(), data.commands.copy(), shortfall, solver.linear.cost())

    def _continue(self, states: Array, commands: Array) -> int:
        """Begin the iterate with these. Returns how many nodes that gave."""
        data, count = self._data, len(states)
        if count < 2:
            return 0
        if states[-1, QUATERNION] @ data.states[count - 1, QUATERNION] < 0:
            data.states[:, QUATERNION] *= -1.0
        fading = np.exp(-PLANNER_HORIZON.times[: len(data.states) - count + 1] / 0.3)
        data.states[count - 1 :] += np.outer(fading, states[-1] - data.states[count - 1])
        data.states[:count], data.commands[: count - 1] = states, commands
        if data.states[0, QUATERNION] @ data.start[QUATERNION] < 0:
            data.states[:, QUATERNION] *= -1.0
        return count

    def _hanging_back(self, draft: Candidate) -> float:
        """A solution may keep clear of a gap by not going through. That counts as a small shortfall."""
        start, due = draft.pace.positions[[0, len(PLANNER_HORIZON)]]
        reached = self._data.states[-1, POSITION]
        for gap, _ in draft.gaps:
            forward = gap.direction * np.sign((due - start) @ gap.direction)
            lagging = (due - reached) @ forward > 0.2 * (due - start) @ forward + 0.3
            if lagging and (reached - gap.center) @ forward < gap.half_depth:
                return 1e-3
        return 0.0


def remainder(trial: Trial, time: float) -> tuple[Array, Array]:
    """A solution's states and commands from `time` on, at the planner's steps."""
    steps = max(time - trial.draft.plan.start, 0.0) / PLANNER_STEP
    whole, share = int(steps), steps % 1.0
    states, commands = trial.states[whole:], trial.commands[whole:]
    return states[:-1] + share * np.diff(states, axis=0), commands[:-1] + share * np.diff(commands, axis=0)
