"""A scenario's boxes and path, for a node whose simulator tells it of neither."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

from std_msgs.msg import Empty

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.ros.controller.base import BaseControllerNode
from rcoa_nmpc.ros.external_scenario import START_TOPIC, WORLD_FRAME, lasting_boxes
from rcoa_nmpc.ros.obstacle_publisher import MOVING_PERIOD, ObstaclePublisher


class ScenarioSource:
    """Publishes the boxes of the scenario's SDF world, and gives the node the path once it has heard them.

    The scenario's time starts when `flying` first says so. Until then its boxes stand still.
    A node that waits for the scenario's sensors is told of no box.
    """

    def __init__(self, node: BaseControllerNode, scenario: Scenario, flying: Callable[[], bool]) -> None:
        boxes = lasting_boxes(scenario)
        self._moves = any(box.velocity.any() for box in boxes)
        if self._moves and not node.get_parameter("use_sim_time").value:
            raise InputError(
                f"{scenario.name} has moving boxes, so it needs use_sim_time and Gazebo's /clock"
            )
        sensed = scenario.sensors and node.loop.pending.scans.expected
        self._node, self._count, self._flying = node, 0 if sensed else len(boxes), flying
        self._obstacles = (
            None if sensed else ObstaclePublisher(node, boxes, node.options.frame or WORLD_FRAME)
        )
        self._start = node.create_publisher(Empty, START_TOPIC, 1)
        self.started_at = math.inf  #: s on the node's clock
        has_goal = node.get_parameter("goal").value is not None
        self._path = None if has_goal else dataclasses.replace(scenario.path, speed=node.settings.speed)
        self._timer = node.create_wall_timer(MOVING_PERIOD, self._update)

    def _update(self) -> None:
        now = self._node.seconds()
        if started := self.started_at < math.inf or self._flying():
            self.started_at = min(self.started_at, now)  # a world that is reset starts again
        if started and self._moves:
            self._start.publish(Empty())  # again and again, since a bridge may come late
            if not self._start.get_subscription_count():
                text = f"nothing subscribes to {self._start.topic_name}: bridge it to move the boxes"
                self._node.events.report("scenario", text)
        if self._obstacles:
            self._obstacles.publish_if_due(max(now - self.started_at, 0.0), stamp=now)
        if len(self._node.loop.pending.tracker) < self._count:
            return
        if self._path is not None:
            path, self._path = self._path, None
            self._node.on_target(path, "")
        if started and not self._moves:
            self._timer.cancel()
