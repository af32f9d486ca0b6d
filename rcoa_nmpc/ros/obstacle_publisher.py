"""A scenario's boxes on the `obstacles` topic."""

from __future__ import annotations

import math
from collections.abc import Sequence

from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from rcoa_nmpc.ros.base_node import LATCHED
from rcoa_nmpc.ros.markers import obstacle_markers
from rcoa_nmpc.world.box import Box
from rcoa_nmpc.world.timed_box import lifetime

MOVING_PERIOD = 0.05  #: s between messages while a box moves


class ObstaclePublisher:
    """Publishes the whole set, latched: once, then whenever a box comes, goes or has moved."""

    def __init__(self, node: Node, boxes: Sequence[Box], frame: str) -> None:
        self._publisher = node.create_publisher(MarkerArray, "obstacles", LATCHED)
        self._boxes, self._frame = boxes, frame
        self._lifetimes = [lifetime(box) for box in boxes]
        self._published_at = self._due = -math.inf

    def publish_if_due(self, time: float, stamp: float | None = None) -> bool:
        """`time` is the scenario's, and by default the stamp."""
        if self._published_at <= time < self._due:
            return False
        boxes = [
            box.after(time) if appear <= time < vanish else None
            for box, (appear, vanish) in zip(self._boxes, self._lifetimes, strict=True)
        ]
        self._publisher.publish(obstacle_markers(boxes, self._frame, time if stamp is None else stamp))
        changes = [moment for span in self._lifetimes for moment in span if moment > time]
        if any(box is not None and box.velocity.any() for box in boxes):
            changes.append(time + MOVING_PERIOD - 1e-6)
        self._published_at, self._due = time, min(changes, default=math.inf)
        return True
