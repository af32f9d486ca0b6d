"""Scans on their way to the planner, each with the vehicle's pose at its time."""

from __future__ import annotations

from collections import deque

import numpy as np

from rcoa_nmpc.control.estimator import READING
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import POSE
from rcoa_nmpc.planning.plan import PosedScan
from rcoa_nmpc.solvers.calls import History
from rcoa_nmpc.world.sensors import Scan

#: A plan gets the newest scan of each sensor, and older ones up to this many points in all.
POINTS_PER_PLAN = 60_000
MOST_SCANS, MOST_POSES = 32, 512


class ScanQueue:
    """A planner that falls behind skips scans, and never lags."""

    def __init__(self, reading: Array) -> None:
        self._scans: deque[Scan] = deque(maxlen=MOST_SCANS)
        self._readings = History(reading, MOST_POSES)
        self.note = self._readings.note  #: keeps the vehicle's state, as the estimator's `reading` has it

    def add(self, scan: Scan) -> None:
        """Keep it for the next plan."""
        self._scans.append(scan)

    def clear(self) -> None:
        """Drop all."""
        self._scans.clear()
        self._readings.clear()

    def take(self) -> tuple[PosedScan, ...]:
        """Those that have come since the last call, oldest first."""
        taken: list[PosedScan] = []
        if not (self._scans and len(readings := self._readings.rows())):
            return ()
        points = 0
        while self._scans:
            scan = self._scans.pop()
            points += len(scan.points)
            if points <= POINTS_PER_PLAN or all(scan.sensor != each.scan.sensor for each in taken):
                last = np.flatnonzero(readings[:, READING.time] <= scan.time + 1e-6).max(initial=0)
                taken.insert(0, PosedScan(scan, readings[last, READING.body][POSE].copy()))
        return tuple(taken)
