"""The linear-quadratic regulator of a hover: the terminal cost, and the gain for following a plan blind."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache

import casadi as ca
import numpy as np
from scipy.linalg import cholesky, solve_discrete_are

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.dynamics import DISTURBANCE, MODEL, advance, model_parameters
from rcoa_nmpc.model.state import QUATERNION, ROTOR_COUNT, ROTOR_THRUSTS, STATE_SIZE
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp import weights
from rcoa_nmpc.ocp.problem import ERROR_SIZE, TARGET, stage_residual, state_error
from rcoa_nmpc.world.settings import ControllerSettings

STEP = 0.02


@dataclass(frozen=True, eq=False)
class Regulator:
    """Both matrices act on `state_error`, and are flattened by columns."""

    cost_to_go_root: Array  #: upper triangular
    gain: Array  #: to rotor thrusts


@lru_cache(maxsize=32)
def hover_regulator(vehicle: Vehicle, settings: ControllerSettings) -> Regulator:
    """Solve the Riccati equation of the hover problem, linearised at rest."""
    rest = np.zeros(STATE_SIZE)
    rest[QUATERNION], rest[ROTOR_THRUSTS] = (1, 0, 0, 0), vehicle.hover_thrusts
    target = TARGET.pack(state=rest, weights=weights.HOVER * weights.emphasis(settings))
    to_error, dynamics, residual = map(
        np.array, _linearisation()(rest, rest[ROTOR_THRUSTS], target, model_parameters(vehicle))
    )
    from_error = np.zeros((STATE_SIZE + ROTOR_COUNT, ERROR_SIZE + ROTOR_COUNT))
    from_error[:STATE_SIZE, :ERROR_SIZE] = np.linalg.pinv(to_error)
    from_error[STATE_SIZE:, ERROR_SIZE:] = np.eye(ROTOR_COUNT)
    a, b = np.hsplit(to_error @ dynamics @ from_error, [ERROR_SIZE])
    on_state, on_input = np.hsplit(np.sqrt(STEP) * residual @ from_error, [ERROR_SIZE])
    r, s = on_input.T @ on_input, on_state.T @ on_input
    cost_to_go = solve_discrete_are(a, b, on_state.T @ on_state, r, s=s)
    gain = -np.linalg.solve(r + b.T @ cost_to_go @ b, b.T @ cost_to_go @ a + s.T)
    root = cholesky(cost_to_go + 1e-12 * np.eye(ERROR_SIZE))
    return Regulator(root.ravel(order="F"), gain.ravel(order="F"))


@cache
def _linearisation() -> ca.Function:
    state, command = ca.SX.sym("state", STATE_SIZE), ca.SX.sym("command", ROTOR_COUNT)
    target, model = TARGET.symbol("target"), MODEL.symbol("model")
    both = ca.vertcat(state, command)
    after = advance(state, command, ca.SX(STEP), model, ca.SX.zeros(DISTURBANCE.size))
    jacobians = [
        ca.jacobian(state_error(state, target[TARGET.state]), state),
        ca.jacobian(after, both),
        ca.jacobian(stage_residual(state, command, target, model), both),
    ]
    return ca.Function("linearisation", [state, command, target, model], jacobians)
