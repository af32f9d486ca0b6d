"""Keep a place in a plan, and fill a problem's targets and obstacle slots from there."""

from __future__ import annotations

from functools import cache

import casadi as ca
import numpy as np

from rcoa_nmpc.model.dynamics import DISTURBANCE, MODEL, RotorSet
from rcoa_nmpc.model.state import POSITION, QUATERNION, ROTOR_THRUSTS, VELOCITY
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.ocp.problem import TARGET
from rcoa_nmpc.ocp.reference import ROW, target_between
from rcoa_nmpc.ocp.slots import FACE, NODE_TIMING
from rcoa_nmpc.ocp.weights import WEIGHT_SETS
from rcoa_nmpc.planning.plan import Plan
from rcoa_nmpc.solvers.kernel import Kernel

#: How fast the place in the plan is drawn to where the vehicle really is, per second.
CATCH_UP = 4.0
#: The seconds over which a first guess goes from the vehicle's state to the reference.
MERGE_TIME = 0.4
#: Between these seconds ahead, the faces of a snug gap that the planner has cleared give up their
#: margin. The far nodes are too coarse to repeat its solution, and would abandon it to gain a millimetre.
EASING_TIMES = (0.1, 0.7)


class ReferenceTracker:
    """The reference waits for a vehicle that is held back, and hurries after one that is early.

    A plan that is timed does neither.
    """

    def __init__(self, data: ProblemData, margin: float = 0.0) -> None:
        self._data = data
        self._faces, self._leans = data.slots[..., FACE.face.start], data.slots[..., FACE.lean.start]
        self._easing = np.interp(data.horizon.times[1:, None], EASING_TIMES, (0.0, margin))
        nodes = len(data.states)
        self.place = 0.0  #: s into the plan
        self._node_rows = data.horizon.times[:, None] / PLANNER_STEP + (0.0, 1.0)  # and the row after each
        self._rows_at, self._clock = np.zeros((nodes, 2)), np.zeros(1)
        self._pairs, self._pull = np.zeros((nodes, 2, ROW.size)), np.zeros((nodes, 1))
        self._merging = np.exp(-data.horizon.times[:, None] / MERGE_TIME)
        timing = data.timing_from_start
        spans = np.column_stack([data.horizon.times, timing[:, NODE_TIMING.span]])
        shared = [self._clock, data.start, data.weight_sets, data.model, data.disturbance]
        self._aim = _kernel(data.rotors).bind(
            [self._pairs.reshape(nodes, -1), self._rows_at[:, :1], spans, data.states, *shared],
            [data.targets, timing, self._pull],
        )

    def adopt(self, plan: Plan, time: float) -> None:
        """Follow this plan from now on."""
        self.plan, self.place, self._time = plan, max(time - plan.start, 0.0), time
        self._pull[0] = 0.0

    def aim(self, time: float) -> None:
        """Fill the problem for a horizon that begins at `time`."""
        pace = 1.0 if self.plan.timed else 1.0 + self._pull.item(0)
        self.place = max(self.place + pace * (time - self._time), 0.0)
        self._time, self._clock[0] = time, time - self.plan.start
        rows = np.add(self._node_rows, self.place / PLANNER_STEP, out=self._rows_at).astype(np.intp)
        self.plan.rows.take(rows, 0, self._pairs, "clip")
        self.plan.slots.take(rows[1:, 0], 0, self._data.slots, "clip")
        if self.plan.snug:
            np.subtract(self._faces, self._easing, out=self._faces, where=self._leans != 0)
        self._aim()

    def guess(self) -> None:
        """Replace the iterate with the reference, merged into from the start. Call it after `aim`."""
        data = self._data
        goals = data.goals.copy()
        attitudes = goals[:, QUATERNION]
        earlier = np.concatenate([data.start[None, QUATERNION], attitudes[:-1]])
        attitudes *= np.copysign(1.0, (earlier * attitudes).sum(axis=1)).cumprod()[:, None]
        data.states[...] = goals + self._merging * (data.start - goals[0])
        data.commands[...] = goals[:-1, ROTOR_THRUSTS]
        self._aim()


@cache
def _kernel(rotors: RotorSet) -> Kernel:
    pair, at, node = ca.SX.sym("pair", 2 * ROW.size), ca.SX.sym("at"), ca.SX.sym("node", 2)
    guess, start, clock = rotors.state("guess"), rotors.state("start"), ca.SX.sym("clock")
    sets, model, disturbance = WEIGHT_SETS.symbol("sets"), MODEL.symbol("model"), DISTURBANCE.symbol("d")
    target = target_between(
        pair[: ROW.size], pair[ROW.size :], at - ca.floor(at), sets, model, disturbance, rotors, guess
    )
    offset, span = ca.vertsplit(node)
    # The planner has checked its solution between the nodes, so that needs no more padding than it had.
    span = ca.if_else(pair[ROW.solved] > 0, ca.fmin(span, PLANNER_STEP), span)
    timing = NODE_TIMING.stack(time=clock + offset, span=span, velocity=guess[VELOCITY])
    goal = target[TARGET.state]
    seconds_early = ca.dot(start[POSITION] - goal[POSITION], goal[VELOCITY]) / (
        ca.sumsqr(goal[VELOCITY]) + 1.0
    )
    pull = ca.fmin(ca.fmax(CATCH_UP * seconds_early, -0.8), 0.8)
    return Kernel(
        "target", [pair, at, node, guess, clock, start, sets, model, disturbance], [target, timing, pull]
    )
