"""The flight problem's expressions, as the functions that acados calls.

The vehicle and the hull are constants here, which makes these cheaper than our own. A node's input is its
rotor commands and then `slacks` shared slacks, since acados 0.2.2 can only give each row its own.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from rcoa_nmpc.model.dynamics import DISTURBANCE, advance
from rcoa_nmpc.model.state import BODY_RATES, QUATERNION
from rcoa_nmpc.ocp import problem, slots
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.solvers.linearisation import RATE_DAMPING, TURN_DAMPING
from rcoa_nmpc.solvers.rti import DAMPING

#: Beyond this many rows, the slots are evaluated in a loop, or they would take minutes to compile.
MOST_UNROLLED = 48
_NONE = ca.SX.sym("algebraic", 0)


def dynamics(data: ProblemData, slacks: int) -> ca.Function:
    """One RK4 step and its Jacobian. The parameters are the step's length and the disturbance."""
    state, inputs = _variables(data, data.rotors.number + slacks)
    seconds, disturbance = ca.SX.sym("seconds"), DISTURBANCE.symbol("disturbance")
    after = advance(
        state, inputs[: data.rotors.number], seconds, ca.SX(data.model), disturbance, data.rotors.tilted
    )
    jacobian = ca.jacobian(after, ca.vertcat(inputs, state))
    return _function("dynamics", [state, inputs, ca.vertcat(seconds, disturbance)], [after, jacobian.T])


def cost(data: ProblemData, slacks: int, last: bool) -> ca.Function:
    """The cost, its gradient and its Gauss-Newton Hessian. The parameters are the step's length and target.

    acados's own least-squares cost multiplies dense matrices, and this sparse product is quicker.
    """
    commands = 0 if last else data.rotors.number
    state, inputs = _variables(data, commands + slacks)
    seconds, target, slack = ca.SX.sym("seconds"), problem.TARGET.symbol("target"), inputs[commands:, 0]
    damping = np.zeros(data.rotors.state_size)
    if last:
        weight, residual = ca.SX(1.0), problem.terminal_residual(state, target, ca.SX(data.cost_to_go_root))
    else:
        weight = seconds
        residual = problem.stage_residual(state, inputs[:commands], target, ca.SX(data.model))
        damping[QUATERNION], damping[BODY_RATES] = DAMPING * TURN_DAMPING, DAMPING * RATE_DAMPING
    variables, (linear, quadratic) = ca.vertcat(inputs, state), data.face_penalty
    total = weight * ca.sumsqr(residual) / 2 + linear * ca.sum1(slack) + quadratic * ca.sumsqr(slack) / 2
    jacobian = ca.jacobian(residual, variables)
    diagonal = ca.vertcat(np.zeros(commands), np.full(slacks, quadratic), seconds * ca.SX(damping))
    hessian = weight * (jacobian.T @ jacobian) + ca.diag(diagonal)
    return _function(
        "cost",
        [state, inputs, _NONE, ca.vertcat(seconds, target)],
        [total, ca.densify(ca.gradient(total, variables)), hessian, ca.SX(0, 0), ca.SX(0, variables.numel())],
    )


def rows(data: ProblemData, slacks: int, last: bool) -> ca.Function:
    """The speed limit, then each slot's vertices. The parameters are the node's timing and its slots."""
    state, timing = data.rotors.state(), slots.NODE_TIMING.symbol("timing")
    slot = slots.SLOTS[data.avoidance].symbol("slot")
    room = slots.ROOM[data.avoidance](state, slot, timing, ca.SX(data.hull.T))
    speed = problem.limit_room(state, ca.SX(data.model))[-problem.LIMIT_ROWS]
    of_slot = _function("slot", [state, slot, timing], [room, ca.jacobian(room, state).T])
    of_speed = _function("speed", [state], [speed, ca.jacobian(speed, state).T])
    return _stacked(of_slot, of_speed, data.slots.shape[1], 0 if last else data.rotors.number, slacks)


def _stacked(
    of_slot: ca.Function, of_speed: ca.Function, count: int, commands: int, slacks: int
) -> ca.Function:
    vertex_count = of_slot.numel_out(0)
    kind: Any = ca.SX if count * vertex_count <= MOST_UNROLLED else ca.MX
    state, inputs = kind.sym("state", of_slot.numel_in(0)), kind.sym("inputs", commands + slacks)
    every_slot, timing = (
        kind.sym("slots", of_slot.numel_in(1), count),
        kind.sym("timing", of_slot.numel_in(2)),
    )
    rooms, on_state = of_slot.map(count)(state, every_slot, timing)
    speed, speed_on_state = of_speed(state)
    sharing = np.zeros((commands + slacks, 1 + count * vertex_count))
    if slacks:
        sharing[commands:, 1:] = np.kron(np.eye(count), np.ones(vertex_count))
    on_inputs = ca.sparsify(ca.DM(sharing))
    values = ca.vertcat(speed, ca.vec(rooms)) + on_inputs.T @ inputs
    jacobian = ca.vertcat(on_inputs, ca.horzcat(speed_on_state, on_state))
    return _function(
        "rows",
        [state, inputs, kind.sym("algebraic", 0), ca.vertcat(timing, ca.vec(every_slot))],
        [values, jacobian, kind(values.numel(), 0)],
    )


def _variables(data: ProblemData, input_count: int) -> tuple[ca.SX, ca.SX]:
    return data.rotors.state(), ca.SX.sym("inputs", input_count)


def _function(name: str, inputs: list[Any], outputs: list[Any]) -> ca.Function:
    return ca.Function(name, inputs, outputs, {"cse": True})
