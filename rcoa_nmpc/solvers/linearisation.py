"""The quadratic programme round the iterate: Gauss-Newton costs, and all else to first order."""

from __future__ import annotations

from functools import cache

import casadi as ca
import numpy as np

from rcoa_nmpc.model.dynamics import DISTURBANCE, MODEL, RotorSet
from rcoa_nmpc.model.state import POSITION, QUATERNION, RIGID_BODY
from rcoa_nmpc.ocp import problem, slots
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.solvers.chain import chain
from rcoa_nmpc.solvers.kernel import Kernel, Offset
from rcoa_nmpc.solvers.stages import CARRIED, Places, SoftRows, Stages, transition_places
from rcoa_nmpc.solvers.steps import STEP, affine, moved, step_between
from rcoa_nmpc.solvers.transition import linearised_advance

#: What a `damping` of 1 adds to the Hessian's diagonal, for each second of a step.
TURN_DAMPING, RATE_DAMPING = 4.0, 0.01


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
            SoftRows((count, slot_count, 1, vertex_count), 0, data.face_penalty),
            SoftRows(
                (count, 1, problem.LIMIT_GROUPS, problem.LIMIT_ROWS), STEP.velocity.start, data.limit_penalty
            ),
        )
        self.damping = np.array([damping])
        now, after, commands = data.states[:-1, None], data.states[1:, None], data.commands[:, None]
        steps, faces = data.steps[:, None, None], self.faces.packed
        targets, origins = data.targets[:-1, None], data.slots[..., slots.FACE.origin]
        here, there = now[..., POSITION], after[..., POSITION]
        from_origins, errors, travel = (
            Offset(there, origins),
            Offset(here, targets[..., POSITION]),
            Offset(there, here),
        )
        self.update = chain(
            faces.choice.chooser(data.slots[..., slots.FACE.normal]),
            _slot_kernel(data.avoidance, vertex_count).bind_packed(
                [
                    from_origins,
                    after[..., QUATERNION],
                    data.slots,
                    data.timing[:, None],
                    data.hull.reshape(-1),
                ],
                faces,
            ),
            _limit_kernel().bind_packed([after[..., RIGID_BODY], data.model], self.limits.packed),
            _terminal_kernel(rotors).bind(
                [data.states[-1], data.targets[-1], data.cost_to_go_root], [self.terminal.reshape(-1)]
            ),
            cost.bind_packed(
                [errors, now, commands, targets, steps, data.model, self.damping], self.quadratics
            ),
            _dynamics_kernel(rotors).bind(
                [travel, now, commands, after, steps, data.model, data.disturbance],
                [self.transitions[:, None]],
            ),
        )

    def cost(self) -> float:
        """The cost of the iterate at the last `update`, with its penalties."""
        total = float(self.quadratics.items(slice(1)).sum() + np.square(self.terminal[:, -1]).sum()) / 2
        for rows in (self.faces, self.limits):
            slack = np.maximum(0.0, -rows.room())
            total += float(np.sum(rows.penalty[0] * slack + rows.penalty[1] / 2 * slack**2))
        return total


def _symbols(rotors: RotorSet) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
    return rotors.state(), rotors.command(), ca.SX.sym("seconds"), MODEL.symbol("model")


def _placed(vector: ca.SX, position: ca.SX | None = None) -> ca.SX:
    """A state, a target or a slot, with the position that it begins with replaced; by default with zero."""
    return ca.vertcat(ca.SX.zeros(3) if position is None else position, vector[POSITION.stop :])


def _entries(matrix: ca.SX, places: Places) -> ca.SX:
    return ca.densify(ca.vec(matrix)[(places[:, 0] + matrix.shape[0] * places[:, 1]).tolist()])


@cache
def _dynamics_kernel(rotors: RotorSet) -> Kernel:
    state, command, seconds, model = _symbols(rotors)
    following, travel = rotors.state("following"), ca.SX.sym("travel", 3)
    disturbance, here, there = DISTURBANCE.symbol("disturbance"), _placed(state), _placed(following, travel)
    after, matrix = linearised_advance(here, command, seconds, model, disturbance, rotors.tilted)
    matrix[:CARRIED, rotors.number : rotors.number + CARRIED] -= ca.SX.eye(CARRIED)
    entries = _entries(ca.horzcat(step_between(there, after), matrix), transition_places(rotors))
    inputs = [travel, state, command, following, seconds, model, disturbance]
    return Kernel("dynamics", inputs, [entries], rough=True)


@cache
def _cost_kernel(rotors: RotorSet) -> tuple[Kernel, Places]:
    state, command, seconds, model = _symbols(rotors)
    target, error, damping = problem.TARGET.symbol("target"), ca.SX.sym("error", 3), ca.SX.sym("damping")
    du, dx = rotors.command(), ca.SX.sym("dx", rotors.state_size - 1)
    residual = affine(
        problem.stage_residual(moved(_placed(state, error), dx), command + du, _placed(target), model),
        ca.vertcat(du, dx),
    )
    damped = STEP.pack(turn=TURN_DAMPING, body_rates=RATE_DAMPING)
    diagonal = ca.sparsify(ca.DM(np.diag(np.pad(damped, (1 + rotors.number, rotors.number)))))
    form = seconds * (ca.tril(residual.T @ residual) + damping * diagonal)
    places = np.array(form.sparsity().get_triplet(), np.int32).T
    inputs = [error, state, command, target, seconds, model, damping]
    return Kernel("cost", inputs, [_entries(form, places)], rough=True), places


@cache
def _terminal_kernel(rotors: RotorSet) -> Kernel:
    state, dx = rotors.state(), ca.SX.sym("dx", rotors.state_size - 1)
    target, root = problem.TARGET.symbol("target"), ca.SX.sym("root", dx.numel() ** 2)
    residual = affine(problem.terminal_residual(moved(state, dx), target, root), dx)
    return Kernel(
        "terminal", [state, target, root], [ca.horzcat(residual[:, 1:], residual[:, 0]).T], single=True
    )


@cache
def _slot_kernel(avoidance: str, vertex_count: int) -> Kernel:
    offset, attitude, hull = (
        ca.SX.sym("offset", 3),
        ca.SX.sym("attitude", 4),
        ca.SX.sym("hull", 3 * vertex_count),
    )
    slot, timing = slots.SLOTS[avoidance].symbol("slot"), slots.NODE_TIMING.symbol("timing")
    dx = ca.SX.sym("dx", STEP.turn.stop)
    pose = moved(ca.vertcat(offset, attitude), dx)
    room = slots.ROOM[avoidance](pose, _placed(slot), timing, ca.reshape(hull, 3, vertex_count))
    return Kernel(
        avoidance, [offset, attitude, slot, timing, hull], [ca.densify(affine(room, dx).T)], rough=True
    )


@cache
def _limit_kernel() -> Kernel:
    body, dx, model = ca.SX.sym("body", RIGID_BODY.stop), STEP.symbol("dx"), MODEL.symbol("model")
    lines = affine(problem.limit_room(moved(body, dx), model), dx[STEP.velocity.start :])
    return Kernel("limits", [body, model], [ca.densify(lines.T)], rough=True)
