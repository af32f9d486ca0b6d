"""Keep a place in a plan, and fill a problem's targets and obstacle slots from there."""

from __future__ import annotations

from functools import cache

import casadi as ca
import numpy as np

from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.dynamics import DISTURBANCE, MODEL, RotorSet
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.model.state import POSITION, QUATERNION, ROTOR_THRUSTS, VELOCITY
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.horizon import PLANNER_STEP, Horizon
from rcoa_nmpc.ocp.problem import TARGET
from rcoa_nmpc.ocp.reference import ROW, target_between
from rcoa_nmpc.ocp.slots import NODE_TIMING
from rcoa_nmpc.ocp.weights import WEIGHT_SETS
from rcoa_nmpc.planning.plan import Plan
from rcoa_nmpc.solvers.calls import Lookup, writer
from rcoa_nmpc.solvers.chain import cells, chain
from rcoa_nmpc.solvers.kernel import Kernel

#: How fast the place in the plan is drawn to where the vehicle really is, per second.
CATCH_UP = 4.0
#: The seconds over which a first guess goes from the vehicle's state to the reference.
MERGE_TIME = 0.4
#: Between these seconds ahead, the faces of a snug gap that the planner has cleared give up their
#: margin. The far nodes are too coarse to repeat its solution, and would abandon it to gain a millimetre.
EASING_TIMES = (0.1, 0.7)

_PLAN = Layout(start=1, timed=1, snug=1)
#: The place in the plan and the time that it is for; the place in rows, and the time from the plan's start.
_WHERE = Layout(place=1, time=1, row=1, clock=1)


class ReferenceTracker:
    """The reference waits for a vehicle that is held back, and hurries after one that is early.

    A plan that is timed does neither.
    """

    def __init__(self, data: ProblemData, margin: float = 0.0) -> None:
        nodes = len(data.states)
        node_rows = np.round(data.horizon.times[:, None] / PLANNER_STEP, 9)  # or some fall a row short
        pairs, self._pulls = np.zeros((nodes, 2, ROW.size)), cells(nodes)
        self._plan_facts, self._where = np.zeros(_PLAN.size), np.zeros(_WHERE.size)
        #: Cells: the seconds into the plan, and when the horizon that `refill` is for begins.
        self.place, self.time = self._where[_WHERE.place], np.zeros(1)
        move_on = _place_kernel().bind(
            [self._where, self._plan_facts, self.time, self._pulls[0]], [self._where]
        )
        self._rows = Lookup(node_rows, self._where[_WHERE.row], pairs)
        self._slots = Lookup(node_rows[1:], self._where[_WHERE.row], data.slots[:, None])
        timing, easing = data.timing_from_start, np.interp(data.horizon.times, EASING_TIMES, (0.0, margin))
        spans = np.column_stack([node_rows, data.horizon.times, timing[:, NODE_TIMING.span], easing])
        shared = [self._where, self._plan_facts, data.start, data.weight_sets, data.model, data.disturbance]
        fill_targets = _kernel(data.rotors).bind(
            [pairs.reshape(nodes, -1), spans, data.states, *shared], [data.targets, timing, self._pulls]
        )
        self.refill = chain(move_on, self._rows.call, self._slots.call, fill_targets)
        self._merge = chain(
            _guess_kernel(data.rotors, data.horizon).bind(
                [data.start, data.targets.reshape(-1)], [data.states.reshape(-1), data.commands.reshape(-1)]
            ),
            fill_targets,
        )
        self._write_where, self._write_facts, self._write_pull, self._write_time = map(
            writer, (self._where[: _WHERE.time.stop], self._plan_facts, self._pulls[0], self.time)
        )

    def adopt(self, plan: Plan, time: float) -> None:
        """Follow this plan from now on."""
        self._write_where(max(time - plan.start, 0.0), time)
        self._write_pull(0.0)
        self.go_on_with(plan)

    def go_on_with(self, plan: Plan) -> None:
        """Keep the place, in a plan that has the same start."""
        self.plan = plan
        self._write_facts(plan.start, plan.timed, plan.snug)
        self._rows.use(plan.rows)
        self._slots.use(plan.slots)

    def aim(self, time: float) -> None:
        """Fill the problem for a horizon that begins at `time`."""
        self._write_time(time)
        self.refill()

    def guess(self) -> None:
        """Replace the iterate with the reference, merged into from the start. Call it after `aim`."""
        self._merge()


@cache
def _place_kernel() -> Kernel:
    where, plan, time, pull = _WHERE.symbol("where"), _PLAN.symbol("plan"), *map(ca.SX.sym, ("time", "pull"))
    pace = ca.if_else(plan[_PLAN.timed], 1, 1 + pull)
    place = ca.fmax(where[_WHERE.place] + pace * (time - where[_WHERE.time]), 0)
    after = _WHERE.stack(place=place, time=time, row=place / PLANNER_STEP, clock=time - plan[_PLAN.start])
    return Kernel("place", [where, plan, time, pull], [after], single=True)


@cache
def _guess_kernel(rotors: RotorSet, horizon: Horizon) -> Kernel:
    start, targets = rotors.state("start"), ca.SX.sym("targets", TARGET.size, len(horizon) + 1)
    goals, before = targets[: rotors.state_size, :], start[QUATERNION]
    for node in range(goals.shape[1]):
        attitude = goals[QUATERNION, node]
        goals[QUATERNION, node] = before = attitude * algebra.sign_of(ca.dot(before, attitude))
    states = goals + (start - goals[:, 0]) @ ca.DM(np.exp(-horizon.times / MERGE_TIME)).T
    return Kernel("guess", [start, ca.vec(targets)], [states, goals[ROTOR_THRUSTS, :-1]], single=True)


@cache
def _kernel(rotors: RotorSet) -> Kernel:
    pair, node = ca.SX.sym("pair", 2 * ROW.size), ca.SX.sym("node", 4)
    where, plan = _WHERE.symbol("where"), _PLAN.symbol("plan")
    rows_ahead, offset, span, easing = ca.vertsplit(node)
    at = rows_ahead + where[_WHERE.row]
    guess, start = rotors.state("guess"), rotors.state("start")
    sets, model, disturbance = WEIGHT_SETS.symbol("sets"), MODEL.symbol("model"), DISTURBANCE.symbol("d")
    target = target_between(
        pair[: ROW.size], pair[ROW.size :], at - ca.floor(at), sets, model, disturbance, rotors, guess
    )
    # The planner has checked its solution between the nodes, so that needs no more padding than it had.
    span = ca.if_else(pair[ROW.solved] > 0, ca.fmin(span, PLANNER_STEP), span)
    timing = NODE_TIMING.stack(
        time=where[_WHERE.clock] + offset,
        span=span,
        velocity=guess[VELOCITY],
        easing=plan[_PLAN.snug] * easing,
    )
    goal = target[TARGET.state]
    seconds_early = ca.dot(start[POSITION] - goal[POSITION], goal[VELOCITY]) / (
        ca.sumsqr(goal[VELOCITY]) + 1.0
    )
    pull = ca.fmin(ca.fmax(CATCH_UP * seconds_early, -0.8), 0.8)
    return Kernel(
        "target", [pair, node, guess, where, plan, start, sets, model, disturbance], [target, timing, pull]
    )
