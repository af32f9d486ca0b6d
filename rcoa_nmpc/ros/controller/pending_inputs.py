"""What the controller is told between ticks: the obstacles, and where to go. It needs no ROS."""

from __future__ import annotations

from collections.abc import Sequence

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.ros.controller.tracking import ObstacleTracker, Sighting, frames_agree
from rcoa_nmpc.ros.events import ERROR, Events
from rcoa_nmpc.world.box import Box
from rcoa_nmpc.world.path import Path


class PendingInputs:
    """Holds the inputs until the world frame is known, and holds the vehicle while it would fly blind."""

    def __init__(self, obstacle_timeout: float, events: Events) -> None:
        self.tracker = ObstacleTracker(obstacle_timeout)
        self.boxes: Sequence[Box] = []  #: as last delivered
        self.other_frames: set[str] = set()  #: those of the obstacles that cannot be placed
        self.detected_at: float | None = None  #: when the last detections came, if any ever did
        self.detections_stale = False
        self._timeout, self._events = obstacle_timeout, events
        self._asked: tuple[Path | None, str] | None = None
        self.target: Path | None = None  #: where it goes when it is not held
        self._followed: Path | None = None

    def aim(self, path: Path | None, frame: str) -> None:
        self._asked = path, frame

    def see(self, sightings: Sequence[Sighting], now: float, *, detections: bool) -> None:
        if detections:
            self.detected_at = now
        self.tracker.update(sightings, now)

    def deliver(
        self, controller: Controller, frame: str, now: float, state_time: float, afresh: bool
    ) -> None:
        """Pass on what has changed. `now`, on the obstacles' clock, is `state_time` on the states' clock."""
        try:
            if afresh or self.tracker.has_news(now):
                boxes, self.other_frames = self.tracker.boxes(now, frame)
                # Boxes compare by identity, so a still map that is published again costs next to nothing.
                if afresh or boxes != self.boxes:
                    self.boxes = boxes
                    controller.set_obstacles(boxes, state_time)
            if self.detected_at is not None:
                self.detected_at = min(self.detected_at, now)
                self.detections_stale = now - self.detected_at > self._timeout
            self._accept_target(frame)
            self._steer(controller, None if self.other_frames or self.detections_stale else self.target)
        except InputError as error:
            self._events.report("bad_input", str(error), ERROR)

    def box_around(self, position: Array) -> Box | None:
        """A box that holds `position`, if there is one."""
        for box in self.boxes:
            if (abs((position - box.center) @ box.rotation) <= box.size / 2).all():
                return box
        return None

    def _accept_target(self, world: str) -> None:
        if self._asked is None:
            return
        (path, frame), self._asked = self._asked, None
        if path is None or frames_agree(frame, world):
            self.target = path
        else:
            self._events.report(
                "frame", f"a path or goal in frame {frame} is ignored: the world is {world}", ERROR
            )

    def _steer(self, controller: Controller, path: Path | None) -> None:
        if path is self._followed:
            return
        self._followed = path
        if path is None:
            controller.hover()
        else:
            controller.set_path(path)
