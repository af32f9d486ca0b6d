"""The true vehicle's equations of motion, and one Runge-Kutta step along them.

They share no equation with the controller's model, not even the mixer, so that a wrong sign cannot cancel.
CasADi only interprets them, which needs no compiler and is many times quicker than Python.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from rcoa_nmpc.model.state import GRAVITY
from rcoa_nmpc.model.vehicle import Rotor, Vehicle
from rcoa_nmpc.world.plant_settings import PlantSettings

#: The parts of what a step gives: the rigid body at its end, that body's derivative at both ends, and more.
END, FIRST_SLOPE, LAST_SLOPE, THRUSTS, ERROR = slice(0, 13), slice(13, 26), slice(26, 39), slice(39, -1), -1
TOLERANCE = 1e-7  #: of each number of the rigid body in one step, both absolute and relative
SHORTEST_STEP = 1e-6  #: s; only a vehicle that has diverged, or a lag as short, could need less

# Dormand and Prince's 5(4) pair. Each row weighs the slopes so far, and the last one ends the step.
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR_WEIGHTS = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)


class Motion:
    """A rigid body with rotors, each a first-order lag on thrust, and drag linear in airspeed.

    The command and the wind are constant during a step. The lag then has a closed form, so only the rigid
    body is integrated, and a short lag does not make the equations stiff.
    """

    def __init__(self, vehicle: Vehicle, settings: PlantSettings) -> None:
        self.drag = vehicle.drag if settings.drag is None else settings.drag
        self.lag = vehicle.motor_lag if settings.motor_lag is None else settings.motor_lag
        mass = vehicle.mass * settings.mass_scale
        inertia = [moment * settings.inertia_scale for moment in vehicle.inertia]
        levers = [_wrench_per_newton(rotor, vehicle.torque_per_thrust) for rotor in vehicle.rotors]
        function = _step_function(len(levers))
        # CasADi keeps only the addresses of these three arrays.
        self._constants = np.array([self.lag, mass, *inertia, *self.drag, *np.ravel(levers)], dtype=float)
        self._given, self._result = np.zeros(function.nnz_in(1)), np.zeros(function.nnz_out(0))
        self._buffer, self._evaluate = function.buffer()
        self._buffer.set_arg(0, self._constants.data)  # type: ignore[call-arg]
        self._buffer.set_arg(1, self._given.data)  # type: ignore[call-arg]
        self._buffer.set_res(0, self._result.data)  # type: ignore[call-arg]

    def step(
        self,
        seconds: float,
        body: Sequence[float],
        thrusts: Sequence[float],
        command: Sequence[float],
        wind: Sequence[float],
    ) -> list[float]:
        """From this body and these actual thrusts. A step that is not accurate enough is taken in halves."""
        self._given[:] = [seconds, *body, *thrusts, *command, *wind]
        self._evaluate()
        result: list[float] = self._result.tolist()
        if result[ERROR] > TOLERANCE and seconds > SHORTEST_STEP:
            half = self.step(seconds / 2, body, thrusts, command, wind)
            result = self.step(seconds / 2, half[END], half[THRUSTS], command, wind)
            result[FIRST_SLOPE] = half[FIRST_SLOPE]
        return result


def _wrench_per_newton(rotor: Rotor, torque_per_thrust: float) -> tuple[float, ...]:
    """The forces forwards, to the left and upwards, and the torques of roll, pitch and yaw."""
    (x, y, z), (forward, left, up) = rotor.position, rotor.axis
    # Seen from above, a clockwise rotor twists the body anticlockwise, which is positive about its axis.
    twist = torque_per_thrust if rotor.spin == "cw" else -torque_per_thrust
    roll, pitch = y * up - z * left + twist * forward, z * forward - x * up + twist * left
    return forward, left, up, roll, pitch, x * left - y * forward + twist * up


@cache
def _step_function(rotors: int) -> ca.Function:
    constants = lag, mass, inertia, drag, levers = _symbols(1, 1, 3, 3, 6 * rotors)
    given = seconds, start, thrusts, command, wind = _symbols(1, 13, rotors, rotors, 3)
    mixer = ca.reshape(levers, 6, rotors)
    commanded, excess = mixer @ command, mixer @ (thrusts - command)

    def left(share: float) -> ca.SX:
        """How much of the gap between thrust and command remains after this share of the step."""
        return ca.if_else(lag > 0, ca.exp(-share * seconds / lag), 0)

    def slope(body: ca.SX, share: float) -> ca.SX:
        vectors = (body, commanded + left(share) * excess, wind, inertia, drag)
        return ca.vertcat(*_derivative(mass, *map(ca.vertsplit, vectors)))

    slopes = slope(start, 0.0)
    for weights in _STAGES:
        end = start + seconds * (slopes @ ca.DM(weights))
        slopes = ca.horzcat(slopes, slope(end, sum(weights)))
    errors = seconds * (slopes @ ca.DM(_ERROR_WEIGHTS)) / (1 + ca.fabs(end))
    lagged = command + left(1.0) * (thrusts - command)
    result = ca.vertcat(end, slopes[:, 0], slopes[:, -1], lagged, ca.norm_inf(errors))
    return ca.Function("plant", [ca.vertcat(*constants), ca.vertcat(*given)], [result])


def _symbols(*sizes: int) -> list[ca.SX]:
    return [ca.SX.sym("plant", size) for size in sizes]


def _derivative(mass: Any, body: Any, wrench: Any, wind: Any, inertia: Any, drag: Any) -> list[Any]:
    """Newton and Euler, element by element."""
    _, _, _, qw, qx, qy, qz, vx, vy, vz, p, q, r = body
    # The body's forward, left and up axes in the world.
    two = 2.0 / (qw * qw + qx * qx + qy * qy + qz * qz)
    fx, fy, fz = 1.0 - two * (qy * qy + qz * qz), two * (qx * qy + qw * qz), two * (qx * qz - qw * qy)
    lx, ly, lz = two * (qx * qy - qw * qz), 1.0 - two * (qx * qx + qz * qz), two * (qy * qz + qw * qx)
    ux, uy, uz = two * (qx * qz + qw * qy), two * (qy * qz - qw * qx), 1.0 - two * (qx * qx + qy * qy)

    air_x, air_y, air_z = wind[0] - vx, wind[1] - vy, wind[2] - vz
    drag_forward, drag_left, drag_up = drag
    ahead, aside, thrust, roll, pitch, yaw = wrench
    forward = (ahead + drag_forward * (fx * air_x + fy * air_y + fz * air_z)) / mass
    sideways = (aside + drag_left * (lx * air_x + ly * air_y + lz * air_z)) / mass
    upward = (thrust + drag_up * (ux * air_x + uy * air_y + uz * air_z)) / mass

    jx, jy, jz = inertia
    return [
        vx,
        vy,
        vz,
        0.5 * (-qx * p - qy * q - qz * r),
        0.5 * (qw * p + qy * r - qz * q),
        0.5 * (qw * q + qz * p - qx * r),
        0.5 * (qw * r + qx * q - qy * p),
        forward * fx + sideways * lx + upward * ux,
        forward * fy + sideways * ly + upward * uy,
        forward * fz + sideways * lz + upward * uz - GRAVITY,
        (roll + (jy - jz) * q * r) / jx,
        (pitch + (jz - jx) * r * p) / jy,
        (yaw + (jx - jy) * p * q) / jz,
    ]
