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
from rcoa_nmpc.solvers.stages import REACH, Places, SoftRows, Stages, transition_places

MOTION = slice(VELOCITY.start, VELOCITY.start + REACH)


class Linearisation(Stages):
    """`update` fills them from a problem's data, at its iterate.

    `damping` holds the attitude and rates near the iterate, where the linear model is true. It slows
    convergence, and leaves the converged solution as it is.
    """

    def __init__(self, data: ProblemData, damping: float) -> None:
        count, slot_count, vertex_count = len(data.horizon), data.slots.shape[1], len(data.hull)
        cost, cost_places = _cost_kernel(rotors := data.rotors)
        super().__init__(
            rotors,
            cost_places,
            SoftRows((count, slot_count, 1, vertex_count), POSE.start, data.face_penalty),
            SoftRows((count, 1, problem.LIMIT_GROUPS, problem.LIMIT_ROWS), MOTION.start, data.limit_penalty),
        )
        self.damping = np.array([damping])
        now, after, commands = data.states[:-1, None], data.states[1:, None], data.commands[:, None]
        steps, faces = data.steps[:, None, None], self.faces.packed
        self.update = chain(
            faces.choice.chooser(data.slots[..., slots.FACE.normal]),
            _slot_kernel(data.avoidance, vertex_count).bind_packed(
                [after[..., POSE], data.slots, data.timing[:, None], data.hull.reshape(-1)], faces
            ),
            _limit_kernel().bind_packed([after[..., : MOTION.stop], data.model], self.limits.packed),
            _terminal_kernel(rotors).bind(
                [data.states[-1], data.targets[-1], data.cost_to_go_root], [self.terminal.reshape(-1)]
            ),
            cost.bind_packed(
                [now, commands, data.targets[:-1, None], steps, data.model, self.damping], self.quadratics
            ),
            _dynamics_kernel(rotors).bind_packed(
                [now, commands, after, steps, data.model, data.disturbance], self.transitions
            ),
        )

    def cost(self) -> float:
        """The cost of the iterate at the last `update`, with its penalties."""
        total = float(self.quadratics.items(slice(1)).sum() + self.terminal[0, 0]) / 2
        for rows in (self.faces, self.limits):
            slack = np.maximum(0.0, -rows.room())
            total += float(np.sum(rows.penalty[0] * slack + rows.penalty[1] / 2 * slack**2))
        return total


def damped_states(rotors: RotorSet) -> Array:
    """What a `damping` of 1 adds to the Hessian's diagonal, for each second of a step."""
    diagonal = np.zeros(rotors.state_size)
    diagonal[QUATERNION], diagonal[BODY_RATES] = 4.0, 0.01
    return diagonal


def _symbols(rotors: RotorSet) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
    return rotors.state(), rotors.command(), ca.SX.sym("seconds"), MODEL.symbol("model")


def _affine(values: ca.SX, variables: ca.SX, **options: bool) -> ca.SX:
    """To first order, as a matrix on (1, the variables' steps)."""
    return ca.horzcat(values, ca.jacobian(values, variables, options))


def _gauss_newton(residual: ca.SX, variables: ca.SX) -> ca.SX:
    """The lower triangle of the form that gives the sum of its squares."""
    affine = _affine(residual, variables)
    return ca.tril(affine.T @ affine)


def _entries(matrix: ca.SX, places: Places) -> ca.SX:
    return ca.densify(ca.vec(matrix)[(places[:, 0] + matrix.shape[0] * places[:, 1]).tolist()])


@cache
def _dynamics_kernel(rotors: RotorSet) -> Kernel:
    state, command, seconds, model = _symbols(rotors)
    following, disturbance = rotors.state("following"), DISTURBANCE.symbol("disturbance")
    after = advance(state, command, seconds, model, disturbance, rotors.tilted)
    # Reverse mode takes 30 to 45% fewer operations here than the forward mode that CasADi would choose.
    affine = _affine(after - following, ca.vertcat(state, command), allow_forward=False)
    entries = _entries(ca.vertcat(ca.SX(1, affine.shape[1]), affine), transition_places(rotors))
    return Kernel("dynamics", [state, command, following, seconds, model, disturbance], [entries])


@cache
def _cost_kernel(rotors: RotorSet) -> tuple[Kernel, Places]:
    state, command, seconds, model = _symbols(rotors)
    target, damping = problem.TARGET.symbol("target"), ca.SX.sym("damping")
    residual = problem.stage_residual(state, command, target, model)
    damped = ca.sparsify(ca.DM(np.diag([0.0, *damped_states(rotors), *[0.0] * rotors.number])))
    form = seconds * (_gauss_newton(residual, ca.vertcat(state, command)) + damping * damped)
    places = np.array(form.sparsity().get_triplet(), np.int32).T
    return Kernel("cost", [state, command, target, seconds, model, damping], [_entries(form, places)]), places


@cache
def _terminal_kernel(rotors: RotorSet) -> Kernel:
    state = rotors.state()
    target, root = problem.TARGET.symbol("target"), ca.SX.sym("root", (state.numel() - 1) ** 2)
    residual = problem.terminal_residual(state, target, root)
    form = ca.tril2symm(_gauss_newton(residual, state))
    return Kernel("terminal", [state, target, root], [form], single=True)


@cache
def _slot_kernel(avoidance: str, vertex_count: int) -> Kernel:
    state, hull = ca.SX.sym("pose", POSE.stop), ca.SX.sym("hull", 3 * vertex_count)
    slot, timing = slots.SLOTS[avoidance].symbol("slot"), slots.NODE_TIMING.symbol("timing")
    room = slots.ROOM[avoidance](state, slot, timing, ca.reshape(hull, 3, vertex_count))
    return Kernel(avoidance, [state, slot, timing, hull], [ca.densify(_affine(room, state).T)])


@cache
def _limit_kernel() -> Kernel:
    state, model = ca.SX.sym("state", MOTION.stop), MODEL.symbol("model")
    lines = _affine(problem.limit_room(state, model), state[MOTION])
    return Kernel("limits", [state, model], [ca.densify(lines.T)])
