"""What a user tells a controller's node: obstacles, and what to follow, on topics and as parameters."""

from __future__ import annotations

import dataclasses
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path as PathMessage
from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import MarkerArray

from rcoa_nmpc.declare import declarations, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.ros.base_node import BaseNode
from rcoa_nmpc.ros.controller.configuration import Configuration
from rcoa_nmpc.ros.controller.frame_tree import FrameTree, NoTransformError
from rcoa_nmpc.ros.controller.loop import ControlLoop
from rcoa_nmpc.ros.controller.obstacles import DETECTIONS, ObstacleReader
from rcoa_nmpc.ros.controller.placement import TF_PATIENCE, Placement
from rcoa_nmpc.ros.controller.stick_input import StickInput
from rcoa_nmpc.ros.controller.targets import Target
from rcoa_nmpc.ros.controller.tracking import Sighting
from rcoa_nmpc.ros.controller.trajectory_target import TrajectoryTarget
from rcoa_nmpc.ros.conversions import seconds_of
from rcoa_nmpc.ros.events import ERROR, Events
from rcoa_nmpc.ros.receipts import Receipt
from rcoa_nmpc.ros.subscriptions import AnySubscription
from rcoa_nmpc.world.order import Order
from rcoa_nmpc.world.path import FORWARD, Path
from rcoa_nmpc.world.settings import ControllerSettings

try:
    from vision_msgs.msg import Detection3DArray
except ImportError:
    Detection3DArray = None

TF_PERIOD = 0.05  #: s between looks at tf
#: s that a path or goal waits for its frame. Later than that, setting off would come as a surprise.
TARGET_PATIENCE = 10.0
MOST_WAITING = 20


class Inputs:
    """Converts on the node's main thread, so that a large message never holds up a tick."""

    def __init__(
        self,
        node: BaseNode,
        configuration: Configuration,
        tree: FrameTree,
        loop: ControlLoop,
        events: Events,
        on_target: Callable[[Order | None, str], None],
        acknowledge: Callable[[Receipt], None],
    ) -> None:
        self._node, self._loop, self._events = node, loop, events
        self._on_target, self._acknowledge = on_target, acknowledge
        self._speed, self._stop = configuration.settings.speed, configuration.path.stop
        self._looks_forward = configuration.path.heading == FORWARD
        self._reader = ObstacleReader(events)
        self._placement = Placement(tree, loop)
        self._lock = threading.RLock()  # the tick thread comes in once, when it has learnt the world frame
        self._waiting: deque[tuple[Target | TrajectoryTarget, float]] = deque(
            maxlen=MOST_WAITING
        )  # and when each was heard
        self._framed_at, self._unread_detections = math.inf, False
        loop.on_frame = self.follow_frames
        if self._placement.tree.available:
            node.create_wall_timer(TF_PERIOD, self.follow_frames)
        self._obstacles = [AnySubscription(node, MarkerArray, "obstacles", self._on_markers)]
        if Detection3DArray is not None:
            self._obstacles.append(AnySubscription(node, Detection3DArray, "detections", self._on_detections))
        self._targets = [
            AnySubscription(node, PathMessage, "path", self._on_path),
            AnySubscription(node, PoseStamped, "goal_pose", self._on_goal),
            AnySubscription(node, MultiDOFJointTrajectory, "trajectory", self._on_trajectory, depth=1),
        ]
        self._stick = StickInput(node, tree, loop, events, self.aim)
        node.add_on_set_parameters_callback(self._on_parameters)

    def poll(self, complain: bool) -> None:
        """Connect to new publishers, and with `complain` say which are missing."""
        publishers = sum(subscription.discover() for subscription in self._obstacles)
        for subscription in self._targets:
            subscription.discover()
        self._stick.poll()
        if complain and not publishers and not len(self._loop.pending.tracker):
            topics = " or ".join(subscription.topic_name for subscription in self._obstacles)
            self._events.report("no_obstacles", f"nothing publishes {topics}")
        if Detection3DArray is None:
            self._hold_for_detections(bool(self._node.count_publishers("detections")))

    def aim(self, path: Order | None, frame: str = "") -> None:
        """Take a new target, at the speed that is set now."""
        with self._lock:
            self._waiting.clear()
            self._pass_on(path, frame)

    def follow_frames(self) -> None:
        """Bring all that depends on the world frame or on tf up to date."""
        with self._lock:
            self._placement.update()
            self._place_targets()

    def _pass_on(self, path: Order | None, frame: str) -> None:
        if isinstance(path, Path):
            heading = FORWARD if self._looks_forward else path.heading
            path = dataclasses.replace(path, speed=self._speed, heading=heading)
        self._on_target(path, frame)

    def _hold_for_detections(self, published: bool) -> None:
        if published != self._unread_detections:
            self._unread_detections = published
            fault = "detections are published, but cannot be read: install vision_msgs" if published else ""
            self._see([Sighting((DETECTIONS,), None, fault=fault)])

    def _see(
        self, sightings: list[Sighting], detections: bool = False, receipt: Receipt | None = None
    ) -> None:
        with self._lock:
            self._placement.see(
                sightings, detections, lambda: self._acknowledge(receipt) if receipt else None
            )

    def _on_markers(self, message: MarkerArray) -> None:
        receipt = (
            Receipt("obstacles", seconds_of(message.markers[0].header.stamp)) if message.markers else None
        )
        self._see(self._reader.from_markers(message), receipt=receipt)

    def _on_detections(self, message: Any) -> None:
        self._see(self._reader.from_detections(message), detections=True)

    def _on_path(self, message: PathMessage) -> None:
        try:
            self._take(Target.from_path(message, self._stop))
        except InputError as error:
            self._events.report("bad_input", f"a path is refused: {error}", ERROR)
        self._acknowledge(Receipt("path", seconds_of(message.header.stamp)))

    def _on_goal(self, message: PoseStamped) -> None:
        try:
            self._take(Target.from_goal(message))
        except InputError as error:
            self._events.report("bad_input", f"a goal is refused: {error}", ERROR)

    def _on_trajectory(self, message: MultiDOFJointTrajectory) -> None:
        try:
            self._take(TrajectoryTarget.from_message(message))
        except InputError as error:
            self._events.report("bad_input", f"a trajectory is refused: {error}", ERROR)

    def _take(self, target: Target | TrajectoryTarget | None) -> None:
        if target is None:
            self.aim(None)
            return
        with self._lock:
            self._waiting.append((target, time.monotonic()))
            self._place_targets()

    def _place_targets(self) -> None:
        """Pass on the newest that can be placed. Those after it go on waiting."""
        if not self._loop.knows_frame:
            self._framed_at = math.inf
            return
        now, world = time.monotonic(), self._loop.frame
        self._framed_at = min(self._framed_at, now)
        waiting, self._waiting = self._waiting, deque(maxlen=MOST_WAITING)
        for target, heard_at in reversed(waiting):
            try:
                self._pass_on(*target.anchored(self._placement, world))
                return
            except NoTransformError as error:
                waited = now - max(heard_at, self._framed_at)
                if waited < TARGET_PATIENCE:
                    self._waiting.appendleft((target, heard_at))
                if waited > TF_PATIENCE or not error.connected:
                    frames, world_name = ", ".join(target.other_frames(world)), world or target.frame
                    text = (
                        f"{target.kind} in frame {frames} is ignored: the world is {world_name}, and {error}"
                    )
                    self._events.report("frame", text, ERROR)
            except InputError as error:
                self._events.report("bad_input", f"{target.kind} is refused: {error}", ERROR)

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        values = {parameter.name: parameter.value for parameter in parameters}
        try:
            speed = dict(declarations(ControllerSettings))["speed"].check(
                "speed", values.get("speed", self._speed)
            )
            goal = vector("goal", values["goal"]) if "goal" in values else None
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._speed = speed
        if goal is not None:
            self.aim(Path(goal[None]))
        return SetParametersResult(successful=True)
