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
from rcoa_nmpc.solvers.calls import Lookup, chain, floats, product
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
        node_rows = np.round(data.horizon.times[:, None] / PLANNER_STEP, 9)  # or some fall a row short
        pairs, pulls, (row, clock) = np.zeros((nodes, 2, ROW.size)), np.zeros((nodes, 1)), np.zeros((2, 1))
        self._pull, self._row, self._clock = map(floats, (pulls, row, clock))
        self._rows = Lookup(node_rows, row, pairs)
        self._slots = Lookup(node_rows[1:], row, data.slots[:, None])
        timing = data.timing_from_start
        spans = np.column_stack([node_rows, data.horizon.times, timing[:, NODE_TIMING.span]])
        shared = [row, clock, data.start, data.weight_sets, data.model, data.disturbance]
        fill_targets = _kernel(data.rotors).bind(
            [pairs.reshape(nodes, -1), spans, data.states, *shared], [data.targets, timing, pulls]
        )
        self._fill = chain(self._rows.call, self._slots.call, fill_targets)
        merging = np.exp(-data.horizon.times[:, None] / MERGE_TIME)
        self._merge = chain(
            product(data.states, -merging, data.states[:1], add=True),
            product(data.states, merging, data.start[None], add=True),
            product(data.commands, np.eye(nodes - 1), data.goals[:-1, ROTOR_THRUSTS]),
            fill_targets,
        )

    def adopt(self, plan: Plan, time: float) -> None:
        """Follow this plan from now on."""
        self.place, self._time, self._pull[0] = max(time - plan.start, 0.0), time, 0.0
        self.go_on_with(plan)

    def go_on_with(self, plan: Plan) -> None:
        """Keep the place, in a plan that has the same start."""
        self.plan = plan
        self._rows.use(plan.rows)
        self._slots.use(plan.slots)

    def aim(self, time: float) -> None:
        """Fill the problem for a horizon that begins at `time`."""
        plan = self.plan
        place = self.place + (1.0 if plan.timed else 1.0 + self._pull[0]) * (time - self._time)
        self.place = place = place if place > 0 else 0.0
        self._time, self._row[0], self._clock[0] = time, place / PLANNER_STEP, time - plan.start
        self._fill()
        if plan.snug:
            np.subtract(self._faces, self._easing, out=self._faces, where=self._leans != 0)

    def guess(self) -> None:
        """Replace the iterate with the reference, merged into from the start. Call it after `aim`."""
        data = self._data
        data.states[...] = data.goals
        a, b, c, d = data.start[QUATERNION].tolist()
        for node, (w, x, y, z) in enumerate(data.states[:, QUATERNION].tolist()):
            if a * w + b * x + c * y + d * z < 0:
                data.states[node, QUATERNION] = w, x, y, z = -w, -x, -y, -z
            a, b, c, d = w, x, y, z
        self._merge()


@cache
def _kernel(rotors: RotorSet) -> Kernel:
    pair, row, node = ca.SX.sym("pair", 2 * ROW.size), ca.SX.sym("row"), ca.SX.sym("node", 3)
    rows_ahead, offset, span = ca.vertsplit(node)
    at = rows_ahead + row
    guess, start, clock = rotors.state("guess"), rotors.state("start"), ca.SX.sym("clock")
    sets, model, disturbance = WEIGHT_SETS.symbol("sets"), MODEL.symbol("model"), DISTURBANCE.symbol("d")
    target = target_between(
        pair[: ROW.size], pair[ROW.size :], at - ca.floor(at), sets, model, disturbance, rotors, guess
    )
    # The planner has checked its solution between the nodes, so that needs no more padding than it had.
    span = ca.if_else(pair[ROW.solved] > 0, ca.fmin(span, PLANNER_STEP), span)
    timing = NODE_TIMING.stack(time=clock + offset, span=span, velocity=guess[VELOCITY])
    goal = target[TARGET.state]
    seconds_early = ca.dot(start[POSITION] - goal[POSITION], goal[VELOCITY]) / (
        ca.sumsqr(goal[VELOCITY]) + 1.0
    )
    pull = ca.fmin(ca.fmax(CATCH_UP * seconds_early, -0.8), 0.8)
    return Kernel(
        "target", [pair, node, guess, row, clock, start, sets, model, disturbance], [target, timing, pull]
    )
