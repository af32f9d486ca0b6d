"""What the controller is told between ticks: the obstacles, the scans, and where to go. It needs no ROS."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.controller.pending_scans import PendingScans
from rcoa_nmpc.ros.controller.tracking import ObstacleTracker, Sighting
from rcoa_nmpc.ros.controller.transform import Transform, frames_agree
from rcoa_nmpc.ros.events import ERROR, INFO, Events
from rcoa_nmpc.world.box import Box
from rcoa_nmpc.world.order import Order
from rcoa_nmpc.world.path import Path
from rcoa_nmpc.world.stick import Stick
from rcoa_nmpc.world.trajectory import Trajectory

#: A trajectory's stamp that is more than this many seconds from now is on another clock.
OTHER_CLOCK = 3600.0


class FlatPath(Path):
    """A path from a source that knows no heights. It is flown level."""


@dataclass(frozen=True, eq=False)
class StampedTrajectory(Trajectory):
    """One whose times count from a stamp."""

    stamp: float = 0.0  #: s, on the node's clock; zero is when it comes


class PendingInputs:
    """Holds the inputs until the world frame is known, and holds the vehicle while it would fly blind."""

    def __init__(self, obstacle_timeout: float, events: Events) -> None:
        self.tracker = ObstacleTracker(obstacle_timeout)
        self.boxes: Sequence[Box] = []  #: as last delivered
        self.other_frames: set[str] = set()  #: those of the obstacles that cannot be placed
        self.frame_fault = ""  #: why not
        self.obstacle_fault = ""  #: why an obstacle cannot be read
        self.scans = PendingScans()
        self.map_fault = ""  #: why the map that is published cannot be used
        self.map_wait = ""  #: why the first map is not there yet, while that is no fault
        self.position_fault = ""  #: why the position can no longer be flown by
        self.detected_at: float | None = None  #: when the last detections came, if any ever did
        self.detections_stale = False
        self.held = False  #: set it to hover, for a reason that is not among these
        self.target: Order | None = None  #: where it goes when it is not held, in the world frame
        self._timeout, self._events = obstacle_timeout, events
        self._placements: dict[str, Transform] = {}
        self._moved = False
        self._asked: tuple[Order | None, str] | None = None
        self._accepted: tuple[Order | None, str] = (None, "")
        self._followed: Order | None = None
        self._began = 0.0  # s, from which the accepted trajectory counts
        self._level: float | None = None  # m; of flat paths, from the first until a path has its own heights

    def aim(self, path: Order | None, frame: str) -> None:
        self._asked = path, frame

    def drop_stick(self) -> None:
        """Forget a velocity command that has not been delivered."""
        if self._asked is not None and isinstance(self._asked[0], Stick):
            self._asked = None, ""

    def set_level(self, height: float | None) -> None:
        """The height of the next flat path. None takes the vehicle's."""
        self._level = height

    def see(self, sightings: Sequence[Sighting], now: float, *, detections: bool) -> None:
        if detections:
            self.detected_at = now
        self.tracker.update(sightings, now)

    def place(self, frame: str, transform: Transform) -> None:
        """Say where `frame` is in the world. All that was given in it moves there."""
        self._placements[frame], self._moved = transform, True

    def forget_placements(self) -> None:
        self._placements, self._moved = {}, True

    def deliver(
        self,
        controller: Controller,
        frame: str,
        now: float,
        state: State,
        age: float,
        afresh: bool,
    ) -> None:
        """Pass on what has changed. `now`, on the obstacles' clock, is `age` after the state's time."""
        moved, self._moved = self._moved, False
        try:
            if afresh or moved or self.tracker.has_news(now):
                boxes, self.other_frames = self.tracker.boxes(now, frame, self._placements)
                self.obstacle_fault = self.tracker.fault
                # Boxes compare by identity, so a still map that is published again costs next to nothing.
                if afresh or boxes != self.boxes:
                    self.boxes = boxes
                    controller.set_obstacles(boxes, state.time + age)
            if self.detected_at is not None:
                self.detected_at = min(self.detected_at, now)
                self.detections_stale = now - self.detected_at > self._timeout
            if afresh and not isinstance(self._accepted[0], FlatPath):
                self._level = None
            if self._accept_target(frame, now) or moved:
                self._place_target(frame, state)
            self.scans.deliver(controller, state.time, afresh)
            blind = self.other_frames or self.obstacle_fault or self.detections_stale
            blind = blind or self.scans.hold or self.map_fault or self.map_wait or self.position_fault
            if (blind or self.held) and isinstance(self.target, Stick):
                self._accepted, self.target = (None, ""), None  # it must not be flown when the hold ends
            self._steer(controller, None if blind or self.held else self.target, state.time + age - now)
        except InputError as error:
            self._events.report("bad_input", str(error), ERROR)

    def box_around(self, position: Array) -> Box | None:
        """A box that holds `position`, if there is one."""
        for box in self.boxes:
            if (abs((position - box.center) @ box.rotation) <= box.size / 2).all():
                return box
        return None

    def _accept_target(self, world: str, now: float) -> bool:
        if self._asked is None:
            return False
        (path, frame), self._asked = self._asked, None
        if path is not None and not self._can_place(frame, world):
            return False
        self._accepted, self.target = (path, frame), None
        if path is not None and not isinstance(path, FlatPath):
            self._level = None
        if isinstance(path, Trajectory):
            self._began = (path.stamp if isinstance(path, StampedTrajectory) else 0.0) or now
            if abs(off := self._began - now) > OTHER_CLOCK:
                text = f"a trajectory's stamp is {off:+.0f} s off the node's clock, so it begins now"
                self._events.report("stamps", f"{text}: check use_sim_time")
                self._began = now
        return True

    def _can_place(self, frame: str, world: str) -> bool:
        if frames_agree(frame, world) or frame in self._placements:
            return True
        self._events.report(
            "frame", f"a path or goal in frame {frame} is ignored: the world is {world}", ERROR
        )
        return False

    def _place_target(self, world: str, state: State) -> None:
        path, frame = self._accepted
        if path is None or isinstance(path, Stick) or frames_agree(frame, world):
            if self.target is not None:
                return
        elif not self._can_place(frame, world):
            path = None
        elif isinstance(path, Trajectory):
            path = self._placements[frame].trajectory(path)
        else:
            path = self._placements[frame].path(path)
        if isinstance(path, FlatPath):
            if self._level is None:
                self._level = float(state.position[2])
            text = f"a path or goal at z = 0 is flown at a height of {self._level:.2f} m"
            self._events.report("flat_target", text, INFO)
            points = np.column_stack([path.waypoints[:, :2], np.full(len(path.waypoints), self._level)])
            path = Path(points, path.speed, path.stop, path.heading)
        self.target = path

    def _steer(self, controller: Controller, path: Order | None, clock_offset: float) -> None:
        """`clock_offset` takes a time on the node's clock to that of the states."""
        if path is self._followed:
            return
        self._followed = path
        if path is None:
            controller.hover()
        elif isinstance(path, Stick):
            controller.set_velocity(path.velocity, path.yaw_rate, path.frame)
        elif isinstance(path, Trajectory):
            controller.set_trajectory(path, self._began + clock_offset)
        else:
            controller.set_path(path)
