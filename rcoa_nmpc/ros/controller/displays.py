"""The topics that are for people: `mode`, `predicted_path` and `markers`."""

from __future__ import annotations

from nav_msgs.msg import Path as PathMessage
from rclpy.node import Node
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from rcoa_nmpc.control.command import Mode
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ros.base_node import LATCHED
from rcoa_nmpc.ros.controller.loop import Snapshot
from rcoa_nmpc.ros.conversions import header_of, message_from_prediction
from rcoa_nmpc.ros.markers import FlightMarkers


class Displays:
    """Builds a message only when somebody listens."""

    def __init__(self, node: Node, vehicle: Vehicle) -> None:
        self._mode = node.create_publisher(String, "mode", LATCHED)
        self._prediction = node.create_publisher(PathMessage, "predicted_path", 10)
        self._markers = node.create_publisher(MarkerArray, "markers", 1)
        self._drawing = FlightMarkers(vehicle)

    def show_mode(self, mode: Mode) -> None:
        self._mode.publish(String(data=mode.value))

    def show(self, snapshot: Snapshot) -> None:
        header = header_of(snapshot.frame, snapshot.state.time)
        self.show_mode(snapshot.command.mode)
        self._drawing.follow(snapshot.state)
        if self._prediction.get_subscription_count():
            self._prediction.publish(message_from_prediction(snapshot.prediction, header))
        if self._markers.get_subscription_count():
            self._markers.publish(
                self._drawing.draw(header, snapshot.state, snapshot.command, snapshot.status)
            )
