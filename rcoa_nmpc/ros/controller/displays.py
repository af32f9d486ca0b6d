"""The topics that are for people: `mode`, `predicted_path`, `markers` and `local_map`."""

from __future__ import annotations

import math

from nav_msgs.msg import Path as PathMessage
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header, String
from visualization_msgs.msg import MarkerArray

from rcoa_nmpc.control import reports
from rcoa_nmpc.control.command import Mode
from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.declare import Array
from rcoa_nmpc.ros.base_node import LATCHED
from rcoa_nmpc.ros.controller.frame_tree import FrameTree
from rcoa_nmpc.ros.controller.tick_log import Snapshot
from rcoa_nmpc.ros.conversions import header_of, message_from_prediction
from rcoa_nmpc.ros.markers import FlightMarkers
from rcoa_nmpc.ros.point_clouds import cloud_from_points
from rcoa_nmpc.world.box import Bounds

MAP_PERIOD = 0.5  #: s between drawings of the local map


class Displays:
    """Builds a message only when somebody listens."""

    def __init__(self, node: Node, controller: Controller, bounds: Bounds | None, frames: FrameTree) -> None:
        self._mode = node.create_publisher(String, "mode", LATCHED)
        self._prediction = node.create_publisher(PathMessage, "predicted_path", 10)
        self._markers = node.create_publisher(MarkerArray, "markers", 1)
        self._local_map = node.create_publisher(PointCloud2, "local_map", 1)
        self._controller, self._drawing = controller, FlightMarkers(controller.vehicle, bounds)
        self._frames = frames
        self._joined: tuple[str, str] | None = None  #: a body and a world frame that tf was seen to connect
        self._map_drawn: Array | None = None
        self._map_asked_at = -math.inf

    def show_mode(self, mode: Mode) -> None:
        self._mode.publish(String(data=mode.value))

    def show(self, snapshot: Snapshot, body_frame: str) -> None:
        header = header_of(snapshot.frame, snapshot.state.time)
        self.show_mode(snapshot.command.mode)
        self._drawing.follow(snapshot.state)
        if self._prediction.get_subscription_count():
            self._prediction.publish(message_from_prediction(snapshot.prediction, header))
        if self._markers.get_subscription_count():
            body = body_frame if self._tf_joins(body_frame, snapshot.frame) else ""
            self._markers.publish(
                self._drawing.draw(header, snapshot.state, snapshot.command, snapshot.status, body)
            )
        if self._local_map.get_subscription_count():
            self._show_local_map(header, snapshot.state.time)

    def _tf_joins(self, body: str, world: str) -> bool:
        # Asking unpacks every waiting transform, so a yes is remembered.
        if self._joined != (body, world) and self._frames.connects(body, world):
            self._joined = body, world
        return self._joined == (body, world)

    def _show_local_map(self, header: Header, time: float) -> None:
        if due := abs(time - self._map_asked_at) >= MAP_PERIOD:
            self._map_asked_at = time
        points = reports.local_map_points(self._controller._tick, renew=due)
        if points is not None and points is not self._map_drawn:
            self._map_drawn = points
            self._local_map.publish(cloud_from_points(points, header))
