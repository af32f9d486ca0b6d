"""The same step as `stagewise_qp`, condensed in NumPy, for machines without a C compiler."""

from __future__ import annotations

from functools import cache

import casadi as ca
import daqp
import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.dynamics import RotorSet
from rcoa_nmpc.model.state import QUATERNION
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.solvers.qp import Qp, StepStatus
from rcoa_nmpc.solvers.stages import REACH, Stages
from rcoa_nmpc.solvers.steps import STEP, moved, step_between

#: A soft row, as its block, node, group and row.
RowId = tuple[int, int, int, int]


class DenseQp(Qp):
    """Soft rows join the QP only once they are violated."""

    def __init__(self, data: ProblemData, linear: Stages, max_rounds: int) -> None:
        self._data, self._linear, self._max_rounds = data, linear, max_rounds
        self._blocks = (linear.faces, linear.limits)
        self._binding: list[RowId] = []
        self._lines: list[Array] = []
        super().__init__(self._step)

    def forget(self) -> None:
        self._binding = []

    def shift(self, nodes: int) -> None:
        self._binding = [(b, node - nodes, g, row) for b, node, g, row in self._binding if node >= nodes]

    def _step(self) -> None:
        data, rows = self._data, self._binding
        self.forget()
        self._lines = [block.lines() for block in self._blocks]
        with np.errstate(all="ignore"):
            effect, hessian, gradient = self._condense()
        if not all(np.isfinite(x).all() for x in (hessian, gradient, *self._lines)):
            return self._end(StepStatus.FAILED)
        for _ in range(self._max_rounds):
            solution = self._solve(effect, hessian, gradient, rows)
            if solution is None:
                return self._end(StepStatus.FAILED)
            command_step, slacks, binding = solution
            state_step = effect[:, 1 + data.rotors.number :] @ np.append(command_step, 1.0)
            violated = [row for row in self._violated(state_step, slacks) if row not in rows]
            if not violated:
                break
            rows = rows + violated
        self._binding = binding
        data.states[...] = _stepping(data.rotors)[1](data.states.T, state_step.T).full().T
        data.states[0], attitudes = data.start, data.states[:, QUATERNION]
        signs = np.cumprod(np.copysign(1.0, (attitudes[:-1] * attitudes[1:]).sum(axis=1)))
        attitudes[1:] *= (signs / np.linalg.norm(attitudes[1:], axis=1))[:, None]
        data.commands += command_step.reshape(data.commands.shape)
        np.clip(data.commands, *data.thrust_range, out=data.commands)
        size = np.linalg.norm(state_step[1:, : STEP.size]) / np.sqrt(len(data.horizon))
        return self._end(StepStatus.OUT_OF_WORK if violated else StepStatus.SOLVED, size, slacks[0].max())

    def _condense(self) -> tuple[Array, Array, Array]:
        """Each node's z as a matrix on (all the commands' steps, 1), and the cost in those terms."""
        data, linear = self._data, self._linear
        count, dx = data.rotors.number, 1 + data.rotors.number
        effect = np.zeros((len(data.states), dx + len(linear.terminal), data.commands.size + 1))
        effect[:, 0, -1] = 1.0
        effect[0, dx:, -1:] = _stepping(data.rotors)[0](data.states[0], data.start).full()
        for node, transition in enumerate(linear.dense_transitions()):
            effect[node, 1:dx, node * count : (node + 1) * count] = np.eye(count)
            effect[node + 1, dx:] = transition @ effect[node]
        cost = np.tensordot(effect[..., :-1], linear.dense_forms() @ effect, axes=([0, 1], [0, 1]))
        return effect, cost[:, :-1], cost[:, -1]

    def _solve(
        self, effect: Array, hessian: Array, gradient: Array, rows: list[RowId]
    ) -> tuple[Array, list[Array], list[RowId]] | None:
        """The commands' step, each block's slacks by node and group, and the rows that bind."""
        groups = sorted({row[:3] for row in rows})
        count, (least, most), commands = len(gradient), self._data.thrust_range, self._data.commands.ravel()
        penalties = np.array([self._blocks[block].penalty for block, _, _ in groups]).reshape(-1, 2)
        full_hessian = np.diag(np.append(np.zeros(count), penalties[:, 1]))
        full_hessian[:count, :count] = hessian
        matrix, needed = np.zeros((len(rows), len(full_hessian))), np.zeros(len(rows))
        for index, (block, node, group, row) in enumerate(rows):
            soft = self._blocks[block]
            value, *factors = self._lines[block][node, group, row]
            line = factors @ effect[node + 1, 1 + self._data.rotors.number + soft.first_state :][:REACH]
            matrix[index, :count], matrix[index, count + groups.index((block, node, group))] = line[:-1], 1.0
            needed[index] = -value - line[-1]
        lower = np.concatenate([least - commands, np.zeros(len(groups)), needed])
        upper = np.append(most - commands, np.full(len(groups) + len(rows), 1e30))
        answer, _, flag, info = daqp.solve(
            full_hessian, np.append(gradient, penalties[:, 0]), matrix, upper, lower
        )
        if flag <= 0 or not np.isfinite(answer).all():
            return None
        slacks = [np.zeros(lines.shape[:2]) for lines in self._lines]
        for (block, node, group), value in zip(groups, answer[count:], strict=True):
            slacks[block][node, group] = value
        multipliers = info["lam"][len(full_hessian) :]
        return answer[:count], slacks, [row for row, size in zip(rows, multipliers, strict=True) if size]

    def _violated(self, state_step: Array, slacks: list[Array]) -> list[RowId]:
        found = []
        for block, (soft, lines, slack) in enumerate(zip(self._blocks, self._lines, slacks, strict=True)):
            moved = state_step[1:, soft.first_state : soft.first_state + REACH]
            room = lines[..., 0] + np.einsum("ngrs,ns->ngr", lines[..., 1:], moved)
            for node, group in np.argwhere(room.min(axis=2) + slack < -1e-5).tolist():
                found.append((block, node, group, int(room[node, group].argmin())))
        return found


@cache
def _stepping(rotors: RotorSet) -> tuple[ca.Function, ca.Function]:
    state, other, step = rotors.state(), rotors.state("other"), ca.SX.sym("step", rotors.state_size - 1)
    between = ca.Function("step_between", [state, other], [step_between(state, other)])
    return between, ca.Function("moved", [state, step], [moved(state, step)])
