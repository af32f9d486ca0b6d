"""Telling a vehicle that lies on its side from one that rolls in flight."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.model.frames import tilt_of
from rcoa_nmpc.model.state import State

#: In the air at this tilt, whatever its thrust, a vehicle gains g·sin(60°) or more: 2 m/s in 0.24 s.
STEEP = math.radians(60)
STILL_SPEED = 1.0  # m/s
STILL_TIME = 0.5  # s
#: A crash can spoil the estimate of the speed. But no flight stays at this tilt for so long: it falls 9 m.
SIDEWAYS = math.radians(85)
SIDEWAYS_TIME = 1.5  # s
#: m. No take-off recovers from that tilt below this height, and its rotors would only throw it about.
LOW = 1.0


class Overturn:
    """Follows the states."""

    def __init__(self) -> None:
        self.is_steep = False  #: in the last state
        self.lies = False  #: it is surely held by the ground or an obstacle, or has tipped over on it
        self.is_lost = False  #: it lies, or else falls without righting itself
        self._moved_at = self._upright_at = math.inf

    def note(self, state: State, risen: float = math.inf) -> None:
        """`risen` is the height that a take-off has gained, while one is under way."""
        now, tilt = state.time, tilt_of(state.quaternion)
        self.is_steep = tilt > STEEP
        is_held = self.is_steep and np.linalg.norm(state.velocity) < STILL_SPEED
        self._moved_at = min(self._moved_at, now) if is_held else now
        self._upright_at = min(self._upright_at, now) if tilt > SIDEWAYS else now
        self.lies = now - self._moved_at > STILL_TIME or (tilt > SIDEWAYS and risen < LOW)
        self.is_lost = now - self._upright_at > SIDEWAYS_TIME
