"""Users who give orders in flight: a timed figure of eight, and a hand on the stick that means harm."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import GRAVITY, State
from rcoa_nmpc.world.trajectory import Trajectory

#: The peak of the acceleration on the curve (sin θ, sin 2θ / 2), for θ rising at 1 rad/s.
PEAK_ACCELERATION = 17 / 8
#: m/s and rad/s, of the stick's full throw; and m/s of a sender that has gone wrong.
FULL_SPEED, FULL_TURN, ABSURD = 15.0, 4.0, 1000.0


class FigureOfEight:
    """Gerono's lemniscate, level: whole laps from rest at its crossing, and back to rest there."""

    ramp = 3.0  #: s in which it gathers speed, and in which it loses it

    def __init__(self, speed: float, center: Array, laps: int = 4, acceleration: float = 2 * GRAVITY) -> None:
        self._center, self._rate = center, acceleration / PEAK_ACCELERATION / (speed / math.sqrt(2))
        self._half_length = speed / math.sqrt(2) / self._rate
        self.duration = self.ramp + laps * math.tau / self._rate

    def at(self, times: Array) -> Array:
        """The positions and their first two derivatives."""
        rising = np.polynomial.Polynomial([0, 0, 0, 10, -15, 6])
        phase = np.zeros((3, len(times)))
        for sign, since in ((1, times), (-1, times - self.duration + self.ramp)):
            share = np.clip(since / self.ramp, 0.0, 1.0)
            gone = self.ramp * rising.integ()(share) + np.maximum(since - self.ramp, 0.0)
            phase += sign * self._rate * np.array([gone, rising(share), rising.deriv()(share) / self.ramp])
        turns = np.array([1.0, 2.0, 0.0])
        sizes = self._half_length * np.array([1.0, 0.5, 0.0])
        angle, rate, change = phase[..., None] * turns
        sin, cos = sizes * np.sin(angle), sizes * np.cos(angle)
        return np.array([self._center + sin, cos * rate, cos * change - sin * rate**2])

    def trajectory(self, delay: float = 0.0) -> Trajectory:
        """Sampled at 50 Hz, to begin after `delay`."""
        times = np.linspace(0.0, self.duration, round(50 * self.duration) + 1)
        return Trajectory(times + delay, *self.at(times))

    def rms_error(self, times: Array, positions: Array) -> float:
        """Against where it should be at each time, between the ramps."""
        laps = (times >= self.ramp) & (times <= self.duration - self.ramp)
        return math.sqrt(((positions[laps] - self.at(times[laps])[0]) ** 2).sum(axis=1).mean())


class HostilePilot:
    """Changes its mind every 0.3 to 3 s. It knows the true state and where the pillars are."""

    def __init__(self, pillars: Array, random: np.random.Generator) -> None:
        self._pillars, self._random = pillars, random
        self._until = self._began = 0.0
        self._moves: tuple[Callable[[Controller, State], None], ...] = (
            self._wander,
            self._spin,
            self._ram,
            self._swerve,
            self._shake,
            self._dive,
            self._run_away,
            self._let_go,
        )

    def __call__(self, controller: Controller, state: State) -> None:
        if state.time >= self._until:
            random = self._random
            self._began, self._until = state.time, state.time + random.uniform(0.3, 3.0)
            self._move = self._moves[random.integers(len(self._moves))]
            way = random.normal(size=3) * (1.0, 1.0, 0.15)
            self._velocity = way / np.linalg.norm(way) * random.uniform(0.5, FULL_SPEED)
            self._yaw_rate, self._beat = random.uniform(-FULL_TURN, FULL_TURN), random.uniform(0.01, 0.6)
        self._move(controller, state)

    def _wander(self, controller: Controller, state: State) -> None:
        controller.set_velocity(self._velocity)

    def _spin(self, controller: Controller, state: State) -> None:
        controller.set_velocity(self._velocity, self._yaw_rate, frame="heading")

    def _ram(self, controller: Controller, state: State) -> None:
        """At the pillar that it will be nearest to in half a second."""
        offsets = (self._pillars - state.position) * (1.0, 1.0, 0.0)
        nearest = offsets[np.linalg.norm(offsets - state.velocity / 2, axis=1).argmin()]
        controller.set_velocity(FULL_SPEED * nearest / np.linalg.norm(nearest))

    def _swerve(self, controller: Controller, state: State) -> None:
        """Gather speed towards the middle of the forest, and ram at the last moment."""
        if state.time > self._until - 0.8:
            self._ram(controller, state)
        else:
            way = self._pillars.mean(axis=0) + self._velocity * (1.0, 0.3, 0.0) - state.position
            controller.set_velocity(FULL_SPEED * way / np.linalg.norm(way))

    def _shake(self, controller: Controller, state: State) -> None:
        sign = (-1) ** int((state.time - self._began) / self._beat)
        controller.set_velocity(sign * self._velocity, sign * self._yaw_rate)

    def _dive(self, controller: Controller, state: State) -> None:
        """At the floor or the ceiling."""
        controller.set_velocity([*self._velocity[:2], math.copysign(FULL_SPEED, self._velocity[2])])

    def _run_away(self, controller: Controller, state: State) -> None:
        controller.set_velocity(ABSURD / FULL_SPEED * self._velocity)

    def _let_go(self, controller: Controller, state: State) -> None:
        """No command at all."""
