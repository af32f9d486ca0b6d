"""From where, and which way, the sensors have looked."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from rcoa_nmpc.declare import Array
from rcoa_nmpc.world.sensors import Camera, Scan, Sensor

#: It remembers so many views, each so many metres from the one before, or turned by an angle of this cosine.
MOST_VIEWS, APART, TURNED = 128, 1.0, 0.9


class _View(NamedTuple):
    sensor: Sensor
    position: Array
    rotation: Array


class Views:
    """Some earlier ones, and each sensor's latest."""

    def __init__(self) -> None:
        self._earlier: deque[_View] = deque(maxlen=MOST_VIEWS)
        self._kept: dict[Sensor, _View] = {}
        self._latest: dict[Sensor, _View] = {}

    def note(self, scan: Scan) -> None:
        """Keep the scan's pose."""
        view = self._latest[scan.sensor] = _View(scan.sensor, scan.position, scan.rotation)
        if (kept := self._kept.get(scan.sensor)) is not None:
            turned = isinstance(scan.sensor, Camera) and kept.rotation[:, 0] @ view.rotation[:, 0] < TURNED
            if not turned and math.dist(kept.position, view.position) < APART:
                return
        self._kept[scan.sensor] = view
        self._earlier.append(view)

    def were_near(self, point: Array, distance: float, facing: bool) -> bool:
        """Whether a sensor has been within a distance of the point; if `facing`, with the point in view."""
        return any(
            math.dist(point, position) < distance
            and (not facing or sensor.covers((point - position) @ rotation))
            for sensor, position, rotation in (*self._latest.values(), *self._earlier)
        )
