"""What lies between the vehicle and the controller: noise, delay, jitter and lost messages."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import State
from rcoa_nmpc.world.plant_settings import PlantSettings


class Sensor:
    """Turns the true state into what the controller is told."""

    def __init__(self, settings: PlantSettings, random: np.random.Generator) -> None:
        self._settings = settings
        self._random = random
        attitude = math.radians(settings.attitude_noise_deg)
        self._spreads = np.repeat(
            [settings.position_noise, settings.velocity_noise, attitude, settings.rate_noise], 3
        )
        self._noisy = bool(self._spreads.any())

    def measure(self, true: State) -> State | None:
        """The state with noise, or None if the message is lost."""
        if self._settings.dropout and self._random.random() < self._settings.dropout:
            return None
        if not self._noisy:
            return true
        noise = self._spreads * self._random.standard_normal(12)
        position, velocity, turn, rates = noise[:3], noise[3:6], noise[6:9], noise[9:]
        quaternion = true.quaternion
        if self._settings.attitude_noise_deg:
            quaternion = _turned(quaternion, turn)
        return State(
            true.time, true.position + position, true.velocity + velocity, quaternion, true.body_rates + rates
        )


def _turned(quaternion: Array, turn: Array) -> Array:
    """By small angles about the body's axes. On four numbers, plain floats are quicker than NumPy."""
    (w, x, y, z), (a, b, c) = np.asarray(quaternion).tolist(), turn.tolist()
    product = (
        2 * w - x * a - y * b - z * c,
        2 * x + w * a + y * c - z * b,
        2 * y + w * b + z * a - x * c,
        2 * z + w * c + x * b - y * a,
    )
    norm = math.hypot(*product)
    return np.array([part / norm for part in product])


class CommandQueue:
    """Commands on their way to the rotors. They arrive in the order in which they were sent."""

    def __init__(self, settings: PlantSettings, random: np.random.Generator) -> None:
        self._settings = settings
        self._random = random
        self._queue: deque[tuple[float, list[float]]] = deque()

    @property
    def next_arrival(self) -> float:
        """s; infinite with nothing on its way."""
        return self._queue[0][0] if self._queue else math.inf

    def send(self, time: float, thrusts: list[float]) -> None:
        """Put a command on its way, unless it is lost."""
        settings = self._settings
        if settings.dropout and self._random.random() < settings.dropout:
            return
        jitter = self._random.uniform(-settings.jitter, settings.jitter) if settings.jitter else 0.0
        self._queue.append((time + settings.delay + jitter, thrusts))

    def receive(self) -> list[float]:
        """Take the oldest command."""
        return self._queue.popleft()[1]
