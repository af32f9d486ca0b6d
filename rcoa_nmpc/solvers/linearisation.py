"""The quadratic programme round the iterate: Gauss-Newton costs, and all else to first order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.dynamics import DISTURBANCE, MODEL, RotorSet, advance
from rcoa_nmpc.model.state import BODY_RATES, POSE, QUATERNION, VELOCITY
from rcoa_nmpc.ocp import problem, slots
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.solvers.kernel import Kernel

#: How many adjacent states one soft row may depend on.
REACH = 7
MOTION = slice(VELOCITY.start, VELOCITY.start + REACH)


@dataclass(frozen=True, eq=False)
class SoftRows:
    """`values + jacobians·dx + slack ≥ 0` from the second node on. The rows of a group share one slack."""

    values: Array  #: by node, group and row
    jacobians: Array  #: the same, by `REACH` states from `first_state`
    first_state: int
    penalty: Array  #: the slack's linear and quadratic cost


class Linearisation:
    """Arrays that `update` fills from a problem's data.

    `damping` holds the attitude and rates near the iterate, where the linear model is true. It slows
    convergence, and leaves the converged solution as it is.
    """

    def __init__(self, data: ProblemData, damping: float) -> None:
        count, slot_count, vertex_count = len(data.horizon), data.slots.shape[1], len(data.hull)
        rotors = data.rotors
        size, both = rotors.state_size, rotors.state_size + rotors.number
        self.damping = np.array([damping])
        self.dynamics = np.zeros((count, size, both))
        self.defects = np.zeros((count, size))
        self.hessians = np.zeros((count + 1, both, both))
        self.gradients = np.zeros((count + 1, both))
        self.costs = np.zeros((count + 1, 1))
        self.faces = _soft_rows((count, slot_count, vertex_count), POSE.start, data.face_penalty)
        limit_shape = (count, problem.LIMIT_GROUPS, problem.LIMIT_ROWS)
        self.limits = _soft_rows(limit_shape, MOTION.start, data.limit_penalty)

        now, after, steps = data.states[:-1], data.states[1:], data.steps[:, None]
        hessians = self.hessians.reshape(count + 1, -1)
        self._calls = (
            _dynamics_kernel(rotors).bind(
                [now, data.commands, after, steps, data.model, data.disturbance],
                [self.dynamics.reshape(count, -1), self.defects],
            ),
            _cost_kernel(rotors).bind(
                [now, data.commands, data.targets[:-1], steps, data.model, self.damping],
                [hessians[:-1], self.gradients[:-1], self.costs[:-1]],
            ),
            _terminal_kernel(rotors).bind(
                [data.states[-1], data.targets[-1], data.cost_to_go_root],
                [hessians[-1], self.gradients[-1], self.costs[-1]],
            ),
            _slot_kernel(data.avoidance, vertex_count).bind(
                [after[:, None, POSE], data.slots, data.timing[:, None], data.hull.reshape(-1)],
                [self.faces.values, self.faces.jacobians.reshape(count, slot_count, -1)],
            ),
            _limit_kernel().bind(
                [after[:, : MOTION.stop], data.model],
                [self.limits.values.reshape(count, -1), self.limits.jacobians.reshape(count, -1)],
            ),
        )

    def update(self) -> None:
        """Linearise at the data's iterate."""
        for call in self._calls:
            call()

    def cost(self) -> float:
        """The cost of the iterate at the last `update`, with its penalties."""
        total = float(self.costs.sum())
        for rows in (self.faces, self.limits):
            slack = np.maximum(0.0, -rows.values.min(axis=2))
            total += float(np.sum(rows.penalty[0] * slack + rows.penalty[1] / 2 * slack**2))
        return total


def _soft_rows(shape: tuple[int, int, int], first_state: int, penalty: Array) -> SoftRows:
    return SoftRows(np.zeros(shape), np.zeros((*shape, REACH)), first_state, penalty)


def _symbols(rotors: RotorSet) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
    return rotors.state(), rotors.command(), ca.SX.sym("seconds"), MODEL.symbol("model")


def _gauss_newton(residual: ca.SX, variables: ca.SX, weight: ca.SX | float) -> list[ca.SX]:
    jacobian = ca.jacobian(residual, variables)
    hessian = ca.triu2symm(ca.triu(weight * (jacobian.T @ jacobian)))
    return [hessian, weight * (jacobian.T @ residual), weight * ca.sumsqr(residual) / 2]


@cache
def _dynamics_kernel(rotors: RotorSet) -> Kernel:
    state, command, seconds, model = _symbols(rotors)
    following, disturbance = rotors.state("following"), DISTURBANCE.symbol("disturbance")
    after = advance(state, command, seconds, model, disturbance, rotors.tilted)
    # Reverse mode takes 30 to 45% fewer operations here than the forward mode that CasADi would choose.
    jacobian = ca.jacobian(after, ca.vertcat(state, command), {"allow_forward": False})
    return Kernel(
        "dynamics", [state, command, following, seconds, model, disturbance], [jacobian.T, after - following]
    )


@cache
def _cost_kernel(rotors: RotorSet) -> Kernel:
    state, command, seconds, model = _symbols(rotors)
    target, damping = problem.TARGET.symbol("target"), ca.SX.sym("damping")
    residual = problem.stage_residual(state, command, target, model)
    hessian, gradient, cost = _gauss_newton(residual, ca.vertcat(state, command), seconds)
    damped = np.zeros(state.numel() + command.numel())
    damped[QUATERNION], damped[BODY_RATES] = 4.0, 0.01
    hessian += ca.diag(seconds * damping * ca.sparsify(ca.DM(damped)))
    return Kernel("cost", [state, command, target, seconds, model, damping], [hessian, gradient, cost])


@cache
def _terminal_kernel(rotors: RotorSet) -> Kernel:
    state, command, _, _ = _symbols(rotors)
    target, root = problem.TARGET.symbol("target"), ca.SX.sym("root", (state.numel() - 1) ** 2)
    residual = problem.terminal_residual(state, target, root)
    return Kernel(
        "terminal",
        [state, target, root],
        _gauss_newton(residual, ca.vertcat(state, command), 1.0),
        single=True,
    )


@cache
def _slot_kernel(avoidance: str, vertex_count: int) -> Kernel:
    state, hull = ca.SX.sym("pose", POSE.stop), ca.SX.sym("hull", 3 * vertex_count)
    slot, timing = slots.SLOTS[avoidance].symbol("slot"), slots.NODE_TIMING.symbol("timing")
    room = slots.ROOM[avoidance](state, slot, timing, ca.reshape(hull, 3, vertex_count))
    return Kernel(avoidance, [state, slot, timing, hull], [room, ca.jacobian(room, state[POSE]).T])


@cache
def _limit_kernel() -> Kernel:
    state, model = ca.SX.sym("state", MOTION.stop), MODEL.symbol("model")
    room = problem.limit_room(state, model)
    return Kernel("limits", [state, model], [room, ca.jacobian(room, state[MOTION]).T])
