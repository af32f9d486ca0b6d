"""Solve a candidate over the long horizon, and measure whether the result is really clear."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import POSITION, QUATERNION, ROTOR_THRUSTS, VELOCITY
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.horizon import PLANNER_HORIZON, PLANNER_STEP
from rcoa_nmpc.ocp.problem import TARGET
from rcoa_nmpc.ocp.reference import ROW
from rcoa_nmpc.ocp.slots import FACE
from rcoa_nmpc.ocp.weights import SNUG_PENALTY, SWING, WEIGHTS
from rcoa_nmpc.planning.budget import Budget
from rcoa_nmpc.planning.candidate import Candidate
from rcoa_nmpc.planning.collision_check import CollisionCheck
from rcoa_nmpc.planning.plan import Plan, Request
from rcoa_nmpc.planning.reference_tracker import ReferenceTracker
from rcoa_nmpc.planning.rolling import roll_into
from rcoa_nmpc.planning.space import Space
from rcoa_nmpc.planning.stop import SWEEPS_PER_STEP
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.solvers.rti import RealTimeIteration
from rcoa_nmpc.solvers.steps import STEP
from rcoa_nmpc.world.polyline import norms
from rcoa_nmpc.world.settings import ControllerSettings

MAX_STEPS, TOLERANCE, MAX_ROUNDS = 30, 0.08, 20
#: In the open, and where there is a gap, whose first steps would otherwise overshoot into the thrust limits.
DAMPING, GAP_DAMPING = 2.0, 6.0
#: A step's QP is left as it is after this many operations. The next step goes on from its active set.
MAX_OPERATIONS = 12e6
#: A solution whose steps miss each other by more than this, in any state, is no trajectory.
LARGEST_DEFECT = 0.05
#: The shares of the way from each thrust limit to hover that a plan leaves unused, if it can.
THRUST_RESERVE = (0.1, 0.2)
#: The metres by which it keeps further inside a narrow gap, from this many seconds ahead on.
ROOM_RESERVE, RESERVE_TIME = 0.02, 0.5
#: The budget's units for one step, and for a million of its QP's operations.
WORK_PER_STEP, WORK_PER_MILLION = 0.2, 0.2
#: The seconds over which a solution's end gives way to the reference.
FADING_TIME = 0.3
#: Two references have parted when they are this many metres apart.
PARTED = 0.7
#: A roll that comes this many seconds after its reference has been put off, and would be again in each plan.
PUT_OFF = 0.6
#: On its side a vehicle cannot correct its throw, and may fall further than was planned by this share.
FALL_ERROR = 0.25


@dataclass(frozen=True, eq=False)
class Solution:
    """A candidate, and how it fared."""

    candidate: Candidate
    states: Array
    commands: Array
    shortfall: float  #: m of clearance that it lacks; infinite if it is no trajectory
    steps: int  #: of the solver, over all the plans that have worked on it
    finished: bool  #: whether more steps would be in vain
    snug: bool

    @property
    def clear(self) -> bool:
        """Whether it can be flown."""
        return self.shortfall == 0

    def plan(self) -> Plan:
        """The candidate's plan, with the solution in its first rows if it is a trajectory."""
        plan = self.candidate.plan
        if math.isinf(self.shortfall):
            return plan
        rows, count = plan.rows.copy(), len(self.commands)
        states = rows[:, ROW.state][:, : self.states.shape[1]]
        fading = np.exp(-PLANNER_STEP / FADING_TIME * np.arange(len(rows) - count))[:, None]
        for part in (POSITION, VELOCITY):
            states[count:, part] += fading * (self.states[-1, part] - states[count, part])
        states[:count], rows[:count, ROW.solved] = self.states[:-1], 1.0
        states[:count, ROTOR_THRUSTS] = self.commands
        return dataclasses.replace(plan, rows=rows, snug=self.snug and self.clear)

    def remainder(self, plan: Plan) -> tuple[Array, Array, int]:
        """From the start of a later plan on: the states, the commands, and how many nodes have passed.

        They end where the two references part, since the new one is then the better guess.
        """
        steps = max(plan.start - self.candidate.plan.start, 0.0) / PLANNER_STEP + 1e-6
        passed, share = int(steps), steps % 1.0 - 1e-6
        parts = [rows[passed:] for rows in (self.states, self.commands, self.candidate.plan.positions)]
        if share > 1e-6:
            parts = [rows[:-1] + share * (rows[1:] - rows[:-1]) for rows in parts]
        states, commands, reference = parts
        parted = norms(reference[: len(states)] - plan.positions[: len(states)]) > PARTED
        parted &= not self.candidate.passages
        if not self.candidate.rolls:  # a turn that has been reversed would stay on as a somersault
            old, new = self.candidate.plan.rows[passed:, ROW.heading.start], plan.rows[:, ROW.heading.start]
            parted |= np.cos(old[: len(states)] - new[: len(states)]) < 0.5
        count = int(parted.argmax()) if parted.any() else len(states)
        return states[:count], commands[: max(count - 1, 0)], passed + (share > 0.5)


class LongHorizon:
    """The flight problem again, on the planner's horizon."""

    def __init__(self, vehicle: Vehicle, settings: ControllerSettings, limits: VehicleLimits) -> None:
        self._data = ProblemData(vehicle, PLANNER_HORIZON, settings)
        self._solver = RealTimeIteration(self._data, DAMPING, MAX_ROUNDS, MAX_OPERATIONS)
        self._tracker = ReferenceTracker(self._data)
        self._check = CollisionCheck(
            vehicle, PLANNER_HORIZON, self._data.states, math.inf, SWEEPS_PER_STEP * len(PLANNER_HORIZON)
        )
        self._limits, self._penalty = limits, self._data.face_penalty.copy()
        self._steps = self._solver.steps(TOLERANCE)

    def solve(
        self,
        request: Request,
        candidate: Candidate,
        earlier: Solution | None,
        space: Space,
        least: float,
        budget: Budget,
    ) -> Solution:
        """From the reference, or from what is left of an earlier solution, while the budget lasts.

        It is clear only with a clearance of `least`.
        """
        data, solver = self._data, self._solver
        self._pose(request, candidate, earlier)
        resumed = (
            earlier is not None and not earlier.finished and earlier.candidate.choice == candidate.choice
        )
        steps = before = earlier.steps if earlier is not None and resumed else 0
        solver.linear.damping[0] = GAP_DAMPING if candidate.passages else DAMPING
        self._steps = self._steps if resumed else solver.steps(TOLERANCE)
        for ended in self._steps:
            steps += 1
            finished = ended is not None or steps >= MAX_STEPS
            budget.spend(WORK_PER_STEP + WORK_PER_MILLION * solver.qp.operations / 1e6)
            if finished or not budget:
                break
        shortfall = math.inf
        snug = any(passage.gap.is_snug(self._limits) for passage in candidate.passages)
        if ended or (
            ended is None and np.abs(solver.linear.defects()[:, : STEP.size]).max() < LARGEST_DEFECT
        ):
            clearance, shortfall = self._check.measure(space, limit=least)
            shortfall = max(shortfall, self._hanging_back(candidate), self._in_unseen_walls(candidate))
            if 0 < clearance < least:
                shortfall = max(shortfall, least - clearance)
            if least > 0:
                shortfall = max(shortfall, self._if_it_falls_further(candidate, space))
        if shortfall and earlier is not None and earlier.clear:
            steps -= before  # those that led to a clear solution do not count against this choice
            finished = ended is not None or steps >= MAX_STEPS
        return Solution(candidate, data.states.copy(), data.commands.copy(), shortfall, steps, finished, snug)

    def _pose(self, request: Request, candidate: Candidate, earlier: Solution | None) -> None:
        data, choice = self._data, candidate.choice
        data.fly_without(request.lost_rotors)
        data.start[...], data.disturbance[...] = request.state, request.disturbance
        self._tracker.adopt(candidate.plan, request.time)
        self._tracker.aim(request.time)
        self._tracker.guess()
        states, commands, passed = (
            earlier.remainder(candidate.plan) if earlier else (data.states[:0], data.commands, 0)
        )
        guess = data.states.copy(), data.commands.copy()
        known = self._continue(states, commands)
        if known and not candidate.passages and self._prefer(*guess):
            known = 0
        rolled = [] if earlier is None else [passage.gap for passage in earlier.candidate.passages]
        for gap, row, _ in candidate.passages:
            if row > known - 4 or not any(other.covers(gap, gap.width) for other in rolled):
                roll_into(gap, row, choice.lean, data, self._limits)
            # Other vehicles gain little by a swing, and need their thrust for the roll.
            may_face = choice.reserve and self._limits.yaws_readily and not gap.is_snug(self._limits)
            if gap in candidate.rolls and may_face:
                data.targets[:, TARGET.weights][: math.ceil(row) + 1, WEIGHTS.swing] = SWING
        if not candidate.rolls:
            data.targets[:, TARGET.weights][:, WEIGHTS.free_tilt] = self._limits.free_tilt
        if known < len(data.states) // 2:
            self._solver.qp.forget()
        else:
            self._solver.qp.shift(passed)
        snug = any(gap.is_snug(self._limits) for gap in candidate.rolls)
        data.face_penalty[...] = self._penalty * (SNUG_PENALTY[choice.firm] if snug else 1.0)
        least, most, hover = data.vehicle.thrust_min, data.vehicle.thrust_max, data.allocation.hover.tolist()
        below, above = THRUST_RESERVE if choice.reserve else (0.0, 0.0)
        data.thrust_range[...] = least + below * (min(hover) - least), most - above * (most - max(hover))
        if choice.reserve and candidate.passages:
            # It is for errors yet to come, so it grows with the time ahead.
            spare = min(passage.gap.spare(self._limits) for passage in candidate.passages)
            growth = np.minimum(PLANNER_HORIZON.times[1:, None] / RESERVE_TIME, 1.0)
            narrow = data.slots[..., FACE.lean.start] != 0
            data.slots[..., FACE.face.start] += min(ROOM_RESERVE, 0.4 * spare) * growth * narrow

    def _continue(self, states: Array, commands: Array) -> int:
        """Begin the iterate with these. Returns how many nodes that gave."""
        data, count = self._data, len(states)
        if count < 2:
            return 0
        if states[-1, QUATERNION] @ data.states[count - 1, QUATERNION] < 0:
            data.states[:, QUATERNION] *= -1.0
        fading = np.exp(-PLANNER_HORIZON.times[: len(data.states) - count + 1] / FADING_TIME)
        data.states[count - 1 :] += np.outer(fading, states[-1] - data.states[count - 1])
        data.states[:count], data.commands[: count - 1] = states, commands
        if data.states[0, QUATERNION] @ data.start[QUATERNION] < 0:
            data.states[:, QUATERNION] *= -1.0
        return count

    def _prefer(self, states: Array, commands: Array) -> bool:
        """Take this guess if it beats an iterate that runs into the new faces. Returns whether it did."""
        data, merit = self._data, self._solver.merit()
        if self._solver.linear.faces.room().min() > -self._limits.radius:
            return False
        earlier = data.states.copy(), data.commands.copy()
        data.states[...], data.commands[...] = states, commands
        if not (better := self._solver.merit() < merit):
            data.states[...], data.commands[...] = earlier
        return better

    def _hanging_back(self, candidate: Candidate) -> float:
        """A solution may keep clear of a gap by not going through. That counts as a small shortfall."""
        start, due = candidate.plan.positions[[0, len(PLANNER_HORIZON)]]
        reached = self._data.states[-1, POSITION]
        for gap, row, _ in candidate.passages:
            late = self._data.states[round(row + PUT_OFF / PLANNER_STEP) :, POSITION][:1]
            if gap in candidate.rolls and ((late - gap.center) @ gap.direction < 0).any():
                return 1e-3
            lagging = (due - reached) @ gap.direction > 0.2 * abs((due - start) @ gap.direction) + 0.3
            if lagging and (reached - gap.center) @ gap.direction < gap.half_depth:
                return 1e-3
        return 0.0

    def _if_it_falls_further(self, candidate: Candidate, space: Space) -> float:
        """The room that the solution lacks below its track, behind a roll."""
        positions, radius, lacking = self._data.states[:, POSITION], self._limits.radius, 0.0
        for gap in candidate.rolls:
            behind = positions[(positions - gap.exit) @ gap.direction > radius]
            falls = np.maximum(gap.center[2] - behind[:, 2], 0.0)
            lower = behind - np.outer(FALL_ERROR * falls, (0.0, 0.0, 1.0))
            lost = space.distances(behind, limit=radius) - space.distances(lower, limit=radius)
            lacking = max(lacking, float(lost.max(initial=0.0)))
        return lacking

    def _in_unseen_walls(self, candidate: Candidate) -> float:
        """How deep the hull goes into the far half of a slit that only its funnels know of."""
        data, deepest = self._data, 0.0
        for gap, _, _ in candidate.passages:
            if gap.guessed:
                along = (data.states[1:, POSITION] - gap.center) @ gap.direction
                walls = (data.slots[..., FACE.lean.start] != 0) & ((along > 0) & (along < gap.half_depth))[
                    :, None
                ]
                room = self._solver.linear.faces.room()[walls].min(initial=0.0)
                deepest = max(deepest, -room - self._limits.margin)
        return deepest
