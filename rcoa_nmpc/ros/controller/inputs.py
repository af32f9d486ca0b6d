"""What a user tells a controller's node: obstacles, paths and goals, on topics and as parameters."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path as PathMessage
from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from visualization_msgs.msg import MarkerArray

from rcoa_nmpc.declare import declarations, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.ros.controller.configuration import Configuration
from rcoa_nmpc.ros.controller.loop import ControlLoop
from rcoa_nmpc.ros.controller.obstacles import ObstacleReader
from rcoa_nmpc.ros.conversions import heading_from_orientation, path_from_message, seconds_of, xyz
from rcoa_nmpc.ros.events import ERROR, Events
from rcoa_nmpc.ros.receipts import Receipt
from rcoa_nmpc.ros.subscriptions import AnySubscription
from rcoa_nmpc.world.path import Path
from rcoa_nmpc.world.settings import ControllerSettings

try:
    from vision_msgs.msg import Detection3DArray
except ImportError:
    Detection3DArray = None


class Inputs:
    """Converts on the node's main thread, so that a large message never holds up a tick."""

    def __init__(
        self,
        node: Node,
        configuration: Configuration,
        loop: ControlLoop,
        events: Events,
        on_target: Callable[[Path | None, str], None],
        acknowledge: Callable[[Receipt], None],
    ) -> None:
        self._node, self._loop, self._events = node, loop, events
        self._on_target, self._acknowledge = on_target, acknowledge
        self._speed, self._stop = configuration.settings.speed, configuration.stop
        self._reader = ObstacleReader(events)
        self._level_goal: PoseStamped | None = None
        self._obstacles = [AnySubscription(node, MarkerArray, "obstacles", self._on_markers)]
        if Detection3DArray is not None:
            self._obstacles.append(AnySubscription(node, Detection3DArray, "detections", self._on_detections))
        self._targets = [
            AnySubscription(node, PathMessage, "path", self._on_path),
            AnySubscription(node, PoseStamped, "goal_pose", self._on_goal),
        ]
        node.add_on_set_parameters_callback(self._on_parameters)

    def poll(self, complain: bool) -> None:
        """Connect to new publishers, and with `complain` say which are missing."""
        publishers = sum(subscription.discover() for subscription in self._obstacles)
        for subscription in self._targets:
            subscription.discover()
        if complain and not publishers and not len(self._loop.pending.tracker):
            topics = " or ".join(subscription.topic_name for subscription in self._obstacles)
            self._events.report("no_obstacles", f"nothing publishes {topics}")
        if complain and Detection3DArray is None and self._node.count_publishers("detections"):
            self._events.report("bad_obstacle", "detections are not avoided: vision_msgs is missing", ERROR)
        if self._level_goal is not None:
            self._on_goal(self._level_goal)

    def aim(self, path: Path | None, frame: str = "") -> None:
        """Take a new target, at the speed that is set now."""
        self._level_goal = None
        self._on_target(path and dataclasses.replace(path, speed=self._speed), frame)

    def _on_markers(self, message: MarkerArray) -> None:
        sightings, loop = self._reader.from_markers(message), self._loop
        loop.request(lambda _: loop.pending.see(sightings, loop.now, detections=False))
        if message.markers:
            self._acknowledge(Receipt("obstacles", seconds_of(message.markers[0].header.stamp)))

    def _on_detections(self, message: Any) -> None:
        sightings, loop = self._reader.from_detections(message), self._loop
        loop.request(lambda _: loop.pending.see(sightings, loop.now, detections=True))

    def _on_path(self, message: PathMessage) -> None:
        try:
            self.aim(path_from_message(message, self._stop), message.header.frame_id)
        except InputError as error:
            self._events.report("bad_input", f"a path is refused: {error}", ERROR)
        self._acknowledge(Receipt("path", seconds_of(message.header.stamp)))

    def _on_goal(self, message: PoseStamped) -> None:
        x, y, z = xyz(message.pose.position)
        if z == 0:  # RViz's goal tool knows no height: keep the vehicle's, once that is known
            if self._loop.state is None:
                self._level_goal = message
                return
            z = float(self._loop.state.position[2])
        try:
            heading = heading_from_orientation(message.pose.orientation)
            self.aim(Path(np.array([[x, y, z]]), heading=heading), message.header.frame_id)
        except InputError as error:
            self._level_goal = None
            self._events.report("bad_input", f"a goal is refused: {error}", ERROR)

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
