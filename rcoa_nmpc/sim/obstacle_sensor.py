"""What the controller is told of the boxes: those in range, with noise, at a rate and in any order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.sim.clearance import Indices
from rcoa_nmpc.sim.flight import Flight
from rcoa_nmpc.world.box import Box

#: Well apart from the streams that a `Flight` spawns from the same seed, which count up from zero.
_STREAM = 1000


@dataclass(frozen=True, eq=False)
class ObstacleMessage:
    """Every box that is known. It replaces the last message."""

    boxes: Sequence[Box]
    time: float  #: s, when the boxes were at their centres


class ObstacleSensor:
    """Sees through walls: a box is known, and whole, as soon as any of it is in range."""

    def __init__(self, flight: Flight) -> None:
        self._flight, self._settings = flight, flight.scenario.plant
        self._random = np.random.default_rng(np.random.SeedSequence(flight.seed, spawn_key=(_STREAM,)))
        self._boxes = boxes = flight.scenario.obstacles
        self._centers, self._sizes, self._velocities = (
            np.array([getattr(box, key) for box in boxes]).reshape(-1, 3)
            for key in ("center", "size", "velocity")
        )
        self._rotations = np.array([box.rotation for box in boxes]).reshape(-1, 3, 3)
        self._present: tuple[int, ...] | None = None
        self._existing = self._told = np.empty(0, dtype=np.intp)
        self._due = 0.0

    def poll(self) -> ObstacleMessage | None:
        """The message that is due now, if one is. The first call always gives one."""
        flight, rate = self._flight, self._settings.obstacle_rate
        now = flight.time + 1e-6  # the flight's clock may stop just short of a whole period
        if now < self._due:
            return None
        if changed := flight.present is not self._present:
            self._present, self._existing = flight.present, np.array(flight.present, dtype=np.intp)
        seen = self._in_range() if self._settings.obstacle_range else self._existing
        if rate:
            self._due = (math.floor(now * rate) + 1) / rate
        elif not changed and (seen is self._told or np.array_equal(seen, self._told)):
            return None
        self._told = seen
        return self._message(seen)

    def _in_range(self) -> Indices:
        offsets = self._flight.state.position - self._centers - self._flight.time * self._velocities
        beyond = np.abs(np.einsum("bi,bij->bj", offsets, self._rotations)) - self._sizes / 2
        near = np.linalg.norm(np.maximum(beyond, 0.0), axis=1) <= self._settings.obstacle_range
        return self._existing[near[self._existing]]

    def _message(self, seen: Indices) -> ObstacleMessage:
        time, noise = self._flight.time, self._settings.obstacle_noise
        if self._settings.obstacle_shuffle:
            seen = self._random.permutation(seen)
        boxes = [self._boxes[index] for index in seen.tolist()]
        if noise or self._velocities.any():
            centers = self._centers[seen] + time * self._velocities[seen]
            if noise:
                centers += self._random.normal(0.0, noise, centers.shape)
            centers.flags.writeable = False
            boxes = list(map(Box.moved_to, boxes, centers))
        return ObstacleMessage(tuple(boxes), time)
