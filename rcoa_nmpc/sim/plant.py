"""The true vehicle.

It shares no equation with the controller's model, not even the mixer, so that a wrong sign cannot cancel.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.integrate import ode

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import GRAVITY, QUATERNION, RIGID_BODY, ROTOR_THRUSTS, State
from rcoa_nmpc.model.vehicle import Rotor, Vehicle
from rcoa_nmpc.world.plant_settings import PlantSettings

SAMPLE_STEP = 0.001  #: s, the most between two samples
LONGEST_STEP = 0.01  #: s; a cubic follows the motion to well under a micrometre for this long


def _wrench_per_newton(rotor: Rotor, torque_per_thrust: float) -> tuple[float, ...]:
    """The upward force; the torques of roll, pitch and yaw; and the forces forwards and to the left."""
    (x, y, z), (forward, left, up) = rotor.position, rotor.axis
    # Seen from above, a clockwise rotor twists the body anticlockwise, which is positive about its axis.
    twist = torque_per_thrust if rotor.spin == "cw" else -torque_per_thrust
    roll, pitch = y * up - z * left + twist * forward, z * forward - x * up + twist * left
    return up, roll, pitch, x * left - y * forward + twist * up, forward, left


class Plant:
    """A rigid body with rotors, each a first-order lag on thrust, and drag linear in airspeed.

    The command and the wind are constant during one `advance`. The lag then has a closed form, so only
    the rigid body is integrated, and a short lag does not make the equations stiff.
    """

    def __init__(self, vehicle: Vehicle, settings: PlantSettings, start: State) -> None:
        self._mass = vehicle.mass * settings.mass_scale
        self._inertia = [moment * settings.inertia_scale for moment in vehicle.inertia]
        self._drag = vehicle.drag if settings.drag is None else settings.drag
        self._lag = vehicle.motor_lag if settings.motor_lag is None else settings.motor_lag
        self._limits = (vehicle.thrust_min, vehicle.thrust_max)
        self._levers = [_wrench_per_newton(rotor, vehicle.torque_per_thrust) for rotor in vehicle.rotors]
        self._failing, self._left_of_it = settings.failing_rotor(vehicle), settings.fail_rotor_to
        #: s; infinite if no rotor is yet to fail
        self.next_failure = math.inf if self._failing is None else settings.fail_rotor_at

        self.time = 0.0
        self.body: list[float] = start.as_vector().tolist()  #: laid out as `State.as_vector`
        self.thrusts: list[float] = vehicle.hover_thrusts.tolist()  #: N, actual
        self._command = self.thrusts
        self._inputs: tuple[Any, ...] = ()
        self._steps: list[tuple[float, ...]] = []
        self._integrator = ode(self._derivative_now)
        self._integrator.set_integrator(
            "dopri5", rtol=1e-6, atol=1e-6, first_step=LONGEST_STEP, nsteps=10_000
        )
        self._integrator.set_initial_value(self.body, 0.0)

    @property
    def has_drag(self) -> bool:
        """Whether wind can move it."""
        return any(self._drag)

    def command(self, thrusts: Sequence[float]) -> None:
        """Ask the rotors for these thrusts from now on. They saturate."""
        least, most = self._limits
        self._command = [min(max(thrust, least), most) for thrust in thrusts]
        if self.next_failure == math.inf:
            self._weaken()

    def fail(self) -> None:
        """The failing rotor runs down from now on, with its lag."""
        self.next_failure = math.inf
        self._command = list(self._command)
        self._weaken()

    def _weaken(self) -> None:
        if self._failing is not None:
            self._command[self._failing] *= self._left_of_it

    def advance(self, until: float, wind: Sequence[float]) -> None:
        """Move on to time `until`, which is at most `LONGEST_STEP` away."""
        before, command = self.thrusts, self._command
        excess = [actual - wanted for actual, wanted in zip(before, command, strict=True)]
        self._inputs = (self._wrench(command), self._wrench(excess), wind)
        body = self._integrate(until)
        self._steps.append((self.time, until, *self.body, *body, *command, *excess, *wind))
        left = math.exp(-(until - self.time) / self._lag) if self._lag else 0.0
        self.thrusts = [wanted + left * extra for wanted, extra in zip(command, excess, strict=True)]
        self.time, self.body = until, body

    def place(self, body: list[float]) -> None:
        """Put the rigid body in this state, as a contact does."""
        self.body = body
        self._integrator.set_initial_value(body, self.time)

    def take_samples(self) -> tuple[Array, Array]:
        """The times and full states since the last call, at most `SAMPLE_STEP` apart.

        They come from the cubic that matches the state and its derivative at both ends of each step.
        """
        body, rotors = len(self.body), len(self.thrusts)
        *edges, width = np.cumsum([1, 1, body, body, rotors, rotors, 3])
        steps, self._steps = np.array(self._steps).reshape(-1, width), []
        (start,), (end,), first, last, command, excess, wind = np.split(steps.T, edges)
        length = end - start
        inputs = (self._wrench(command), self._wrench(excess), wind)
        first_slope = length * np.array(self._derivative(first, self._left(0.0 * length), *inputs))
        last_slope = length * np.array(self._derivative(last, self._left(length), *inputs))

        counts = np.ceil(length / SAMPLE_STEP - 1e-6).clip(min=1).astype(int)
        step = np.repeat(np.arange(len(counts)), counts)
        share = (np.arange(len(step)) + 1 - (np.cumsum(counts) - counts)[step]) / counts[step]
        change = last - first
        square = 3 * change - 2 * first_slope - last_slope
        cube = first_slope + last_slope - 2 * change
        states = np.empty((len(step), body + rotors))
        curve = first_slope[:, step] + share * (square[:, step] + share * cube[:, step])
        states[:, RIGID_BODY] = (first[:, step] + share * curve).T
        states[:, QUATERNION] /= np.linalg.norm(states[:, QUATERNION], axis=1, keepdims=True)
        states[:, ROTOR_THRUSTS] = (command[:, step] + self._left(share * length[step]) * excess[:, step]).T
        return start[step] + share * length[step], states

    def _integrate(self, until: float) -> list[float]:
        try:
            return list(self._integrator.integrate(until).tolist())
        except ValueError as error:
            # SciPy buries what a signal handler raises inside the right-hand side under errors of its own.
            cause: BaseException = error
            while cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None

    def _left(self, elapsed: Array) -> Array:
        """The share of the gap between thrust and command that remains after a time."""
        return np.exp(-elapsed / self._lag) if self._lag else np.zeros_like(elapsed)

    def _wrench(self, thrusts: Any) -> tuple[Any, ...]:
        """That of all the rotors, in the order of `_wrench_per_newton`."""
        total = roll = pitch = yaw = ahead = aside = 0.0
        for (up, rolling, pitching, yawing, forward, left), thrust in zip(self._levers, thrusts, strict=True):
            total, ahead, aside = total + up * thrust, ahead + forward * thrust, aside + left * thrust
            roll, pitch, yaw = roll + rolling * thrust, pitch + pitching * thrust, yaw + yawing * thrust
        return total, roll, pitch, yaw, ahead, aside

    def _derivative_now(self, time: float, body: Array) -> list[float]:
        left = math.exp(min(self.time - time, 0.0) / self._lag) if self._lag else 0.0
        return self._derivative(body.tolist(), left, *self._inputs)

    def _derivative(self, body: Any, left: Any, commanded: Any, excess: Any, wind: Any) -> list[Any]:
        """Newton and Euler, element by element: several times faster than NumPy on 13 floats.

        It also takes rows of arrays, one element for each step.
        """
        _, _, _, qw, qx, qy, qz, vx, vy, vz, p, q, r = body
        # The body's forward, left and up axes in the world.
        two = 2.0 / (qw * qw + qx * qx + qy * qy + qz * qz)
        fx, fy, fz = 1.0 - two * (qy * qy + qz * qz), two * (qx * qy + qw * qz), two * (qx * qz - qw * qy)
        lx, ly, lz = two * (qx * qy - qw * qz), 1.0 - two * (qx * qx + qz * qz), two * (qy * qz + qw * qx)
        ux, uy, uz = two * (qx * qz + qw * qy), two * (qy * qz - qw * qx), 1.0 - two * (qx * qx + qy * qy)

        air_x, air_y, air_z = wind[0] - vx, wind[1] - vy, wind[2] - vz
        drag_forward, drag_left, drag_up = self._drag
        thrust = commanded[0] + left * excess[0]
        ahead, aside = commanded[4] + left * excess[4], commanded[5] + left * excess[5]
        forward = (ahead + drag_forward * (fx * air_x + fy * air_y + fz * air_z)) / self._mass
        sideways = (aside + drag_left * (lx * air_x + ly * air_y + lz * air_z)) / self._mass
        upward = (thrust + drag_up * (ux * air_x + uy * air_y + uz * air_z)) / self._mass

        jx, jy, jz = self._inertia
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
            (commanded[1] + left * excess[1] + (jy - jz) * q * r) / jx,
            (commanded[2] + left * excess[2] + (jz - jx) * r * p) / jy,
            (commanded[3] + left * excess[3] + (jx - jy) * p * q) / jz,
        ]
