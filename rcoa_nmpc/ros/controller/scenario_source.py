"""A scenario's boxes and path, for a node whose simulator tells it of neither."""

from __future__ import annotations

import dataclasses

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.ros.controller.base import BaseControllerNode
from rcoa_nmpc.ros.external_scenario import WORLD_FRAME, lasting_boxes
from rcoa_nmpc.ros.obstacle_publisher import MOVING_PERIOD, ObstaclePublisher


class ScenarioSource:
    """Publishes the boxes of the scenario's SDF world, and gives the node the path once it has heard them."""

    def __init__(self, node: BaseControllerNode, scenario: Scenario) -> None:
        boxes = lasting_boxes(scenario)
        self._moves = any(box.velocity.any() for box in boxes)
        if self._moves and not node.get_parameter("use_sim_time").value:
            raise InputError(
                f"{scenario.name} has moving boxes, so it needs use_sim_time and Gazebo's /clock"
            )
        self._node, self._count = node, len(boxes)
        self._obstacles = ObstaclePublisher(node, boxes, node.options.frame or WORLD_FRAME)
        has_goal = node.get_parameter("goal").value is not None
        self._path = None if has_goal else dataclasses.replace(scenario.path, speed=node.settings.speed)
        self._timer = node.create_wall_timer(MOVING_PERIOD, self._update)

    def _update(self) -> None:
        self._obstacles.publish_if_due(self._node.seconds())
        if len(self._node.loop.pending.tracker) < self._count:
            return
        if self._path is not None:
            path, self._path = self._path, None
            self._node.on_target(path, "")
        if not self._moves:
            self._timer.cancel()
