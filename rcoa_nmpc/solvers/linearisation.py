"""The quadratic programme round the iterate: Gauss-Newton costs, and all else to first order."""

from __future__ import annotations

from functools import cache

import casadi as ca
import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.dynamics import DISTURBANCE, MODEL, RotorSet, advance
from rcoa_nmpc.model.state import BODY_RATES, POSE, QUATERNION, VELOCITY
from rcoa_nmpc.ocp import problem, slots
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.solvers.chain import chain
from rcoa_nmpc.solvers.kernel import Kernel
from rcoa_nmpc.solvers.stages import REACH, SoftRows, Stages, padded_width

MOTION = slice(VELOCITY.start, VELOCITY.start + REACH)


class Linearisation(Stages):
    """`update` fills them from a problem's data, at its iterate.

    `damping` holds the attitude and rates near the iterate, where the linear model is true. It slows
    convergence, and leaves the converged solution as it is.
    """

    def __init__(self, data: ProblemData, damping: float) -> None:
        count, slot_count, vertex_count = len(data.horizon), data.slots.shape[1], len(data.hull)
        limit_shape = (count, problem.LIMIT_GROUPS, problem.LIMIT_ROWS)
        super().__init__(
            rotors := data.rotors,
            SoftRows((count, slot_count, vertex_count), POSE.start, data.face_penalty),
            SoftRows(limit_shape, MOTION.start, data.limit_penalty),
        )
        self.damping, self.costs = np.array([damping]), np.zeros((count + 1, 1))

        now, after, steps = data.states[:-1], data.states[1:], data.steps[:, None]
        quadratics = self.quadratics.reshape(count + 1, -1)
        self.update = chain(
            _dynamics_kernel(rotors).bind(
                [now, data.commands, after, steps, data.model, data.disturbance],
                [self.transitions.reshape(count, -1)],
            ),
            _cost_kernel(rotors).bind(
                [now, data.commands, data.targets[:-1], steps, data.model, self.damping],
                [quadratics[:-1], self.costs[:-1]],
            ),
            _terminal_kernel(rotors).bind(
                [data.states[-1], data.targets[-1], data.cost_to_go_root], [quadratics[-1], self.costs[-1]]
            ),
            _slot_kernel(data.avoidance, vertex_count).bind(
                [after[:, None, POSE], data.slots, data.timing[:, None], data.hull.reshape(-1)],
                [self.faces.values, self.faces.by_state.reshape(count, slot_count, -1)],
                where=data.slots[..., slots.FACE.normal],
                filler=slots.EMPTY_ROOM,
            ),
            _limit_kernel().bind(
                [after[:, : MOTION.stop], data.model],
                [self.limits.values.reshape(count, -1), self.limits.by_state.reshape(count, -1)],
            ),
        )

    def cost(self) -> float:
        """The cost of the iterate at the last `update`, with its penalties."""
        total = float(self.costs.sum())
        for rows in (self.faces, self.limits):
            slack = np.maximum(0.0, -rows.values.min(axis=2))
            total += float(np.sum(rows.penalty[0] * slack + rows.penalty[1] / 2 * slack**2))
        return total


def damped_states(rotors: RotorSet) -> Array:
    """What a `damping` of 1 adds to the Hessian's diagonal, for each second of a step."""
    diagonal = np.zeros(rotors.state_size)
    diagonal[QUATERNION], diagonal[BODY_RATES] = 4.0, 0.01
    return diagonal


def _symbols(rotors: RotorSet) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
    return rotors.state(), rotors.command(), ca.SX.sym("seconds"), MODEL.symbol("model")


def _padded(matrix: ca.SX, rows: int, width: int) -> ca.SX:
    """In the top left corner of zeros, and row by row."""
    return ca.diagcat(matrix, ca.SX(rows - matrix.shape[0], width - matrix.shape[1])).T


def _gauss_newton(
    residual: ca.SX, variables: ca.SX, weight: ca.SX | float, damping: ca.SX | None = None
) -> list[ca.SX]:
    """One of the `quadratics`, and the cost."""
    jacobian, width = ca.jacobian(residual, variables), padded_width(variables.numel())
    hessian = ca.tril(weight * (jacobian.T @ jacobian))
    hessian += ca.SX(*hessian.shape) if damping is None else ca.diag(damping)
    form = ca.vertcat(hessian, weight * (residual.T @ jacobian))
    return [_padded(form, width, width), weight * ca.sumsqr(residual) / 2]


@cache
def _dynamics_kernel(rotors: RotorSet) -> Kernel:
    state, command, seconds, model = _symbols(rotors)
    following, disturbance = rotors.state("following"), DISTURBANCE.symbol("disturbance")
    after = advance(state, command, seconds, model, disturbance, rotors.tilted)
    # Reverse mode takes 30 to 45% fewer operations here than the forward mode that CasADi would choose.
    jacobian = ca.jacobian(after, ca.vertcat(state, command), {"allow_forward": False})
    transition = _padded(
        ca.horzcat(jacobian, after - following), state.numel(), padded_width(jacobian.shape[1])
    )
    return Kernel("dynamics", [state, command, following, seconds, model, disturbance], [transition])


@cache
def _cost_kernel(rotors: RotorSet) -> Kernel:
    state, command, seconds, model = _symbols(rotors)
    target, damping = problem.TARGET.symbol("target"), ca.SX.sym("damping")
    residual = problem.stage_residual(state, command, target, model)
    damped = ca.sparsify(ca.DM(np.append(damped_states(rotors), np.zeros(rotors.number))))
    outputs = _gauss_newton(residual, ca.vertcat(state, command), seconds, seconds * damping * damped)
    return Kernel("cost", [state, command, target, seconds, model, damping], outputs)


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
    return Kernel(avoidance, [state, slot, timing, hull], [room, ca.jacobian(room, state[POSE])])


@cache
def _limit_kernel() -> Kernel:
    state, model = ca.SX.sym("state", MOTION.stop), MODEL.symbol("model")
    room = problem.limit_room(state, model)
    groups = ca.vertsplit(ca.jacobian(room, state[MOTION]), problem.LIMIT_ROWS)
    return Kernel("limits", [state, model], [room, ca.horzcat(*groups)])
