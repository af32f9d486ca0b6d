"""Scans on their way to the controller, and whether the vehicle may fly on them. It needs no ROS."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.control.scan_queue import MOST_SCANS
from rcoa_nmpc.ros.controller.pose_history import NEWEST, OLDEST
from rcoa_nmpc.world.sensors import Scan


class Source(NamedTuple):
    """What tells one sensor from another."""

    topic: str
    frame: str

    def __str__(self) -> str:
        return f"{self.topic} in frame {self.frame}" if self.frame else self.topic


class PendingScans:
    """A planner that has had no scan takes all space for free, so the vehicle holds for each sensor's first.

    From then on the planner itself stops for one that falls silent. Other threads call `add`, and replace
    `faults` and `published` whole.
    """

    def __init__(self) -> None:
        self.expected = 0  #: sensors
        self.published: tuple[str, ...] = ()  #: the topics that have a publisher
        self.faults: dict[Source, str] = {}  #: why each one's last message could not be used
        self.wanted: Callable[[], bool] = lambda: True  #: while false, scans neither count nor are missed
        self.hold = ""  #: why the vehicle must hover, if it must
        self.count = 0  #: of those delivered
        self._new: deque[tuple[Source, Scan]] = deque(maxlen=MOST_SCANS)
        self._latest: dict[Source, Scan] = {}
        self._mapped: set[Source] = set()

    def add(self, source: Source, scan: Scan) -> None:
        self._new.append((source, scan))

    def forget(self) -> None:
        """Wait no longer for the sensors that have been heard."""
        self._latest = {}

    def deliver(self, controller: Controller, time: float, afresh: bool) -> None:
        """With `afresh` the controller has just dropped its local map."""
        if afresh:
            self._mapped.clear()
        if not self.wanted():
            self.hold = ""
            return
        scans = list(self._latest.items()) if afresh else []
        while self._new:
            scans.append(self._new.popleft())
        # DDS keeps no order between topics, and the map depends on it.
        for source, scan in sorted(scans, key=lambda each: (each[1].time, each[0])):
            if -NEWEST <= time - scan.time <= OLDEST:
                controller.add_scan(scan)
                self._latest[source] = scan
                self._mapped.add(source)
                self.count += 1
        self.hold = self._reason_to_hold()

    def _reason_to_hold(self) -> str:
        for source, fault in self.faults.items():
            if source not in self._mapped:
                return f"{source} cannot be used: {fault}"
        for source in self._latest:
            if source not in self._mapped:
                return f"{source} has sent no scan since the restart; call reset to fly without it"
        for topic in self.published:
            if all(source.topic != topic for source in self._mapped):
                return f"{topic} has a publisher, but no scan has come; check its type and its driver"
        if len(self._mapped) < self.expected:
            return (
                f"{len(self._mapped)} of {self.expected} expected_sensors have sent a scan; "
                "start the driver, and remap points or depth to its topic"
            )
        return ""
