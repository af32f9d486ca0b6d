"""The linear-quadratic regulator of a hover: the terminal cost, and the gain for following a plan blind."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache

import casadi as ca
import numpy as np
from scipy.linalg import cholesky, solve_discrete_are

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.allocation import allocation
from rcoa_nmpc.model.dynamics import DISTURBANCE, MODEL, RotorSet, advance, model_parameters
from rcoa_nmpc.model.state import QUATERNION, ROTOR_THRUSTS
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp import weights
from rcoa_nmpc.ocp.problem import TARGET, stage_residual, state_error
from rcoa_nmpc.world.settings import ControllerSettings

STEP = 0.02
#: What is left of an error after a step, so that one which no rotor can steer still has a finite cost.
FORGETTING = 0.999


@dataclass(frozen=True, eq=False)
class Regulator:
    """Both matrices act on `state_error`, and are flattened by columns."""

    cost_to_go_root: Array  #: upper triangular
    gain: Array  #: to rotor thrusts


def hover_regulator(
    vehicle: Vehicle, settings: ControllerSettings, lost_rotors: tuple[int, ...] = ()
) -> Regulator:
    """Solve the Riccati equation of the hover problem, linearised at rest."""
    # Only the weights matter, so settings that differ in nothing else share one solution.
    emphasis = weights.emphasis(settings, allocation(vehicle, lost_rotors).holds_heading)
    return _solve(vehicle, tuple(emphasis.tolist()), lost_rotors)


@lru_cache(maxsize=256)
def _solve(vehicle: Vehicle, emphasis: tuple[float, ...], lost_rotors: tuple[int, ...]) -> Regulator:
    rotors, shares = RotorSet.of(vehicle), allocation(vehicle, lost_rotors)
    rest, errors = np.zeros(rotors.state_size), rotors.state_size - 1
    rest[QUATERNION], rest[ROTOR_THRUSTS] = (1, 0, 0, 0), shares.hover
    if rotors.tilted:
        (forward, left), up = shares.side_gain @ shares.hover, shares.gain[0] @ shares.hover
        leaning = np.array([np.linalg.norm([forward, left, up]) + up, left, -forward, 0.0])
        rest[QUATERNION] = leaning / np.linalg.norm(leaning)
    target = TARGET.pack(state=rest, weights=weights.HOVER * emphasis)
    to_error, dynamics, residual = map(
        np.array,
        _linearisation(rotors)(rest, rest[ROTOR_THRUSTS], target, model_parameters(vehicle, lost_rotors)),
    )
    from_error = np.zeros((len(rest) + rotors.number, errors + rotors.number))
    from_error[: len(rest), :errors] = np.linalg.pinv(to_error)
    from_error[len(rest) :, errors:] = np.eye(rotors.number)
    a, b = np.hsplit(to_error @ dynamics @ from_error, [errors])
    if not shares.holds_heading:
        a *= FORGETTING
    on_state, on_input = np.hsplit(np.sqrt(STEP) * residual @ from_error, [errors])
    r, s = on_input.T @ on_input, on_state.T @ on_input
    cost_to_go = solve_discrete_are(a, b, on_state.T @ on_state, r, s=s)
    gain = -np.linalg.solve(r + b.T @ cost_to_go @ b, b.T @ cost_to_go @ a + s.T)
    root = cholesky(cost_to_go + 1e-12 * np.eye(errors))
    return Regulator(root.ravel(order="F"), gain.ravel(order="F"))


@cache
def _linearisation(rotors: RotorSet) -> ca.Function:
    state, command = rotors.state(), rotors.command()
    target, model = TARGET.symbol("target"), MODEL.symbol("model")
    both = ca.vertcat(state, command)
    after = advance(state, command, ca.SX(STEP), model, ca.SX.zeros(DISTURBANCE.size), rotors.tilted)
    jacobians = [
        ca.jacobian(state_error(state, target[TARGET.state]), state),
        ca.jacobian(after, both),
        ca.jacobian(stage_residual(state, command, target, model), both),
    ]
    return ca.Function("linearisation", [state, command, target, model], jacobians)
