"""The problem at one node: its residuals and its soft constraints.

Every solver works from these expressions. Flight and hover differ in their `TARGET` alone, which holds both
the reference and the weights, so one blends into the other along the horizon.
"""

from __future__ import annotations

import math

import casadi as ca

from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.dynamics import MODEL, nominal_effect
from rcoa_nmpc.model.layout import Layout, UpTo
from rcoa_nmpc.model.state import (
    BODY_RATES,
    MAX_ROTORS,
    POSITION,
    QUATERNION,
    RIGID_BODY,
    ROTOR_THRUSTS,
    VELOCITY,
)
from rcoa_nmpc.ocp.weights import FREE_SWING, POSITION_KNEE, TOPPLING, WEIGHTS

ANY_STATE = UpTo(RIGID_BODY.stop + MAX_ROTORS)
#: The rotor thrusts of `state` are also the reference for the command.
TARGET = Layout(state=ANY_STATE, weights=WEIGHTS.size)
#: A slack each for the three body rates and the speed, with two rows to a slack.
LIMIT_GROUPS, LIMIT_ROWS = 4, 2


def stage_residual(state: ca.SX, command: ca.SX, target: ca.SX, model: ca.SX) -> ca.SX:
    """Half the sum of its squares is the cost per second."""
    goal, weights = target[TARGET.state][: state.numel()], target[TARGET.weights]
    effort = command - goal[ROTOR_THRUSTS]
    hover_thrust = model[MODEL.mean_hover_thrust]
    return ca.vertcat(
        weights[WEIGHTS.position] * _position_error(state, goal),
        weights[WEIGHTS.attitude] * algebra.attitude_error(state[QUATERNION], goal[QUATERNION]),
        weights[WEIGHTS.swing] * _swing(state, goal),
        TOPPLING * ca.fmax(weights[WEIGHTS.free_tilt] - algebra.rotation(state[QUATERNION])[2, 2], 0),
        weights[WEIGHTS.velocity] * (state[VELOCITY] - goal[VELOCITY]),
        weights[WEIGHTS.body_rates] * (state[BODY_RATES] - goal[BODY_RATES]),
        weights[WEIGHTS.effect] * nominal_effect(effort, model),
        weights[WEIGHTS.thrust] / hover_thrust * effort,
        weights[WEIGHTS.thrust_change] / hover_thrust * (command - state[ROTOR_THRUSTS]),
    )


def state_error(state: ca.SX, goal: ca.SX) -> ca.SX:
    """The state's difference from `goal`, in the goal's body frame, where a hover's regulator applies.

    It has position, attitude, velocity, rates and thrusts, and so one number fewer than a state.
    """
    world_to_body = algebra.rotation(goal[QUATERNION]).T
    return ca.vertcat(
        world_to_body @ _position_error(state, goal),
        algebra.attitude_error(state[QUATERNION], goal[QUATERNION]),
        world_to_body @ (state[VELOCITY] - goal[VELOCITY]),
        state[BODY_RATES] - goal[BODY_RATES],
        state[ROTOR_THRUSTS] - goal[: state.numel()][ROTOR_THRUSTS],
    )


def terminal_residual(state: ca.SX, target: ca.SX, cost_to_go_root: ca.SX) -> ca.SX:
    """Half the sum of its squares stands for all the cost beyond the horizon."""
    root = ca.triu(ca.reshape(cost_to_go_root, state.numel() - 1, -1))
    return target[TARGET.weights][WEIGHTS.terminal] * (root @ state_error(state, target[TARGET.state]))


def limit_room(state: ca.SX, model: ca.SX) -> ca.SX:
    """The share of each limit that is unused; negative beyond it. `LIMIT_ROWS` rows for each group."""
    rates = state[BODY_RATES] / model[MODEL.max_body_rates]
    speed = ca.sqrt(ca.sumsqr(state[VELOCITY]) + 1e-6) / model[MODEL.max_speed]
    used = ca.vertcat(rates, speed).T
    return ca.vec(ca.vertcat(1 - used, 1 + used))


def _position_error(state: ca.SX, goal: ca.SX) -> ca.SX:
    error = state[POSITION] - goal[POSITION]
    return error / ca.sqrt(ca.sqrt(1 + ca.sumsqr(error) / POSITION_KNEE**2))


def _swing(state: ca.SX, goal: ca.SX) -> ca.SX:
    """By how much the leading side is off the line of flight, beyond `FREE_SWING` and beyond the goal's."""
    line = goal[VELOCITY] / ca.sqrt(ca.sumsqr(goal[VELOCITY]) + 1)
    wanted, actual = (algebra.rotation(each[QUATERNION]).T @ line for each in (goal, state))
    leading = algebra.unit(wanted[:2])
    least = ca.fmin(math.cos(FREE_SWING) * ca.norm_2(line), ca.dot(leading, wanted[:2]))
    return ca.fmax(least - ca.dot(leading, actual[:2]), 0)
