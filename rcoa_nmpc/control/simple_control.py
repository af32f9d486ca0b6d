"""Control laws that need no optimiser, as CasADi expressions."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.allocation import allocation
from rcoa_nmpc.model.dynamics import DISTURBANCE, MODEL, RotorSet, matrix_in, nominal_push, thrusts_for
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.model.state import BODY_RATES, GRAVITY, POSITION, QUATERNION, VELOCITY
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.problem import state_error
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.settings import ControllerSettings

GAINS = Layout(position=1, velocity=1, attitude=1, rate=1, max_acceleration=1, max_angular_acceleration=1)
SETPOINT = Layout(position=3, velocity=3, acceleration=3)
#: The longest time for which one of these commands is held, in seconds.
STEP = 0.02
#: A gentle tilt uses at most this many times the torque that the rotors give without adding lift.
#: Tuned against the paper's vehicle, which climbs out of its stop with more, and runs past it with less.
GENTLE_TURNING = 1.4


def cascade_gains(vehicle: Vehicle, settings: ControllerSettings, lost_rotors: tuple[int, ...] = ()) -> Array:
    """Each loop is slower than the one inside it, and the innermost is as fast as the rotors allow."""
    shares = allocation(vehicle, lost_rotors)
    hover = shares.hover[shares.steering]
    spare = min(float(hover.min()) - vehicle.thrust_min, vehicle.thrust_max - float(hover.max()))
    turning = (
        float((np.abs(vehicle.mixer[1:3, shares.steering]).sum(axis=1) / vehicle.inertia[:2]).min()) * spare
    )
    rate = 1.0 / (vehicle.motor_lag + settings.delay / 2 + max(STEP, 1 / settings.rate) + 0.01)
    attitude = min(rate / 2.5, 1.5 * math.sqrt(turning))
    velocity = attitude / 2
    return GAINS.pack(
        position=velocity**2 / 3.5,
        velocity=velocity,
        attitude=attitude,
        rate=rate,
        max_acceleration=VehicleLimits.of(vehicle, settings, lost_rotors).acceleration,
        max_angular_acceleration=turning,
    )


def follow(state: ca.SX, planned: ca.SX, command: ca.SX, gain: ca.SX) -> ca.SX:
    """A plan's command, corrected by the hover regulator for how far the state is from the plan's."""
    return command + ca.reshape(gain, command.numel(), -1) @ state_error(state, planned)


def track(
    state: ca.SX,
    setpoint: ca.SX,
    gains: ca.SX,
    model: ca.SX,
    disturbance: ca.SX,
    rotors: RotorSet,
    gentle: ca.SX | float = 0.0,
) -> ca.SX:
    """Turn upright from any attitude, and follow a `SETPOINT`. If `gentle`, it tilts without much climb."""
    wanted = gains[GAINS.position] * (setpoint[SETPOINT.position] - state[POSITION])
    wanted += gains[GAINS.velocity] * (setpoint[SETPOINT.velocity] - state[VELOCITY])
    level = wanted[:2] / ca.fmax(ca.norm_2(wanted[:2]) / gains[GAINS.max_acceleration], 1)
    push = ca.vertcat(level, algebra.clip(wanted[2], -GRAVITY / 2, GRAVITY) + GRAVITY)
    push += setpoint[SETPOINT.acceleration] - disturbance[DISTURBANCE.acceleration_world]
    push += model[MODEL.drag_per_mass][0] * setpoint[SETPOINT.velocity]
    push_body = algebra.rotation(state[QUATERNION]).T @ push
    if rotors.tilted:
        # Seen from the line along which the rotors push together, the task is that of upright ones.
        axis = algebra.unit(nominal_push(model[MODEL.inverse_gain][: rotors.number], model))
        push_body = algebra.rotation(algebra.tilt_to(axis)).T @ push_body * axis[2]

    # The nudge settles which way to turn when exactly upside down.
    turn = ca.vertcat(-push_body[1] + 1e-9, push_body[0])
    angle = ca.atan2(ca.norm_2(turn), push_body[2])
    stoppable = ca.sqrt(1.4 * gains[GAINS.max_angular_acceleration] * angle)
    speed = ca.fmin(
        ca.fmin(gains[GAINS.attitude] * angle, stoppable), 0.8 * ca.mmin(model[MODEL.max_body_rates][:2])
    )
    angular = (
        gains[GAINS.rate]
        * (ca.vertcat(speed * algebra.unit(turn), 0) - state[BODY_RATES])
        * ca.DM([1, 1, 0.3])
    )
    excess = ca.norm_2(angular[:2]) / (GENTLE_TURNING * gains[GAINS.max_angular_acceleration])
    angular /= ca.fmax(gentle * excess, 1)
    return _allocate(ca.fmax(push_body[2], 0), angular, model, disturbance, rotors.number)


def _allocate(up: ca.SX, angular: ca.SX, model: ca.SX, disturbance: ca.SX, count: int) -> ca.SX:
    """Rotor thrusts within their range: roll and pitch come first, then lift, then yaw."""
    low, high = model[MODEL.thrust_min], model[MODEL.thrust_max]
    inverse = matrix_in(model[MODEL.inverse_gain], count, 4)
    steady = thrusts_for(ca.vertcat(up, 0, 0, 0), model, disturbance, count)
    tilting = inverse[:, 1:3] @ angular[:2]
    thrusts = steady + tilting / ca.fmax((ca.mmax(tilting) - ca.mmin(tilting)) / (high - low), 1)
    lift = inverse[:, 0]
    steers = ca.sum2(ca.fabs(inverse[:, 1:])) > 0  # a rotor that is lost or idle limits nothing
    least, most = (
        ca.if_else(steers, (low - thrusts) / lift, -1e9),
        ca.if_else(steers, (high - thrusts) / lift, 1e9),
    )
    thrusts += lift * algebra.clip(ca.SX(0), ca.mmax(least), ca.mmin(most))
    yawing = inverse[:, 3] * angular[2]
    spare = ca.if_else(yawing > 0, high - thrusts, thrusts - low) / (ca.fabs(yawing) + 1e-12)
    return thrusts + algebra.clip(ca.mmin(ca.if_else(steers, spare, 1)), 0, 1) * yawing
