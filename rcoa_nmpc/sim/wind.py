"""Wind with gusts."""

from __future__ import annotations

import math
from operator import add

import numpy as np

from rcoa_nmpc.world.plant_settings import PlantSettings

GUST_STEP = 0.01  # s


class Wind:
    """The mean wind plus an Ornstein-Uhlenbeck gust on each axis.

    The gusts change on a grid of their own, so one seed gives the same weather at any control rate.
    """

    def __init__(self, settings: PlantSettings, random: np.random.Generator) -> None:
        self._settings = settings
        self._random = random
        self._memory = math.exp(-GUST_STEP / settings.gust_time)
        self._spread = settings.gust * math.sqrt(1.0 - self._memory**2)
        self._gust: list[float] = random.normal(0.0, settings.gust, 3).tolist()
        self._step = 0

    def velocity(self, time: float) -> list[float]:
        """m/s, world frame. Times must not decrease from call to call."""
        if not self._settings.gust:
            return list(self._settings.wind)
        while self._step < int(time / GUST_STEP + 1e-6):
            (x, y, z), (dx, dy, dz) = self._gust, self._random.standard_normal(3).tolist()
            memory, spread = self._memory, self._spread
            self._gust = [memory * x + spread * dx, memory * y + spread * dy, memory * z + spread * dz]
            self._step += 1
        return list(map(add, self._gust, self._settings.wind))
