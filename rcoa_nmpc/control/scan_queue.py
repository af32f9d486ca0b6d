"""Scans on their way to the planner, each with the vehicle's pose at its time."""

from __future__ import annotations

from collections import deque

import numpy as np

from rcoa_nmpc.model.state import POSE
from rcoa_nmpc.planning.plan import PosedScan
from rcoa_nmpc.world.sensors import Scan

#: A plan gets the newest scan of each sensor, and older ones up to this many points in all.
POINTS_PER_PLAN = 60_000
MOST_SCANS, MOST_POSES = 32, 512


class ScanQueue:
    """A planner that falls behind skips scans, and never lags."""

    def __init__(self) -> None:
        self._scans: deque[Scan] = deque(maxlen=MOST_SCANS)
        self._bodies: deque[tuple[float, list[float]]] = deque(maxlen=MOST_POSES)

    def add(self, scan: Scan) -> None:
        """Keep it for the next plan."""
        self._scans.append(scan)

    def note(self, time: float, body: list[float]) -> None:
        """The vehicle's state."""
        self._bodies.append((time, body))

    def clear(self) -> None:
        """Drop all."""
        self._scans.clear()
        self._bodies.clear()

    def take(self) -> tuple[PosedScan, ...]:
        """Those that have come since the last call, oldest first."""
        taken: list[PosedScan] = []
        points = 0
        while self._scans and self._bodies:
            scan = self._scans.pop()
            points += len(scan.points)
            if points <= POINTS_PER_PLAN or all(scan.sensor != each.scan.sensor for each in taken):
                earlier = (body for time, body in reversed(self._bodies) if time <= scan.time + 1e-6)
                taken.insert(0, PosedScan(scan, np.array(next(earlier, self._bodies[0][1])[POSE])))
        return tuple(taken)
