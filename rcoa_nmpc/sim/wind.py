"""Wind with gusts."""

from __future__ import annotations

import math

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
        self._gust = random.normal(0.0, settings.gust, 3)
        self._step = 0

    def velocity(self, time: float) -> list[float]:
        """m/s, world frame. Times must not decrease from call to call."""
        if not self._settings.gust:
            return list(self._settings.wind)
        spread = self._settings.gust * math.sqrt(1.0 - self._memory**2)
        while self._step < int(time / GUST_STEP + 1e-6):
            self._gust = self._memory * self._gust + self._random.normal(0.0, spread, 3)
            self._step += 1
        return list((self._gust + self._settings.wind).tolist())
