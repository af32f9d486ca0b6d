"""What lies between the vehicle and the controller: noise, delay, jitter and lost messages."""

from __future__ import annotations

import math
from collections import deque

import numpy as np
from transforms3d.quaternions import qmult

from rcoa_nmpc.model.state import State
from rcoa_nmpc.world.plant_settings import PlantSettings


class Sensor:
    """Turns the true state into what the controller is told."""

    def __init__(self, settings: PlantSettings, random: np.random.Generator) -> None:
        self._settings = settings
        self._random = random
        attitude = math.radians(settings.attitude_noise_deg)
        self._spreads = np.array(
            [[settings.position_noise], [settings.velocity_noise], [attitude], [settings.rate_noise]]
        )
        self._noisy = bool(self._spreads.any())

    def measure(self, true: State) -> State | None:
        """The state with noise, or None if the message is lost."""
        if self._settings.dropout and self._random.random() < self._settings.dropout:
            return None
        if not self._noisy:
            return true
        position, velocity, turn, rates = self._spreads * self._random.standard_normal((4, 3))
        quaternion = true.quaternion
        if self._settings.attitude_noise_deg:
            quaternion = qmult(quaternion, [1.0, *turn / 2])
            quaternion = quaternion / np.linalg.norm(quaternion)
        return State(
            true.time, true.position + position, true.velocity + velocity, quaternion, true.body_rates + rates
        )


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
