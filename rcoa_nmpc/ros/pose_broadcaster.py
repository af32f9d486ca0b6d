"""The vehicle's pose on `/tf`, where `tf2_msgs` is installed."""

from __future__ import annotations

from dataclasses import dataclass

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from std_msgs.msg import Header

from rcoa_nmpc.declare import check_declared, setting
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.conversions import BODY_FRAME, quaternion_of, vector_of

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None


@dataclass(frozen=True)
class BroadcastOptions:
    """For a node that may share its vehicle with another source of the pose."""

    publish_tf: bool = setting(True, "", "Publish the vehicle's pose on /tf.")

    def __post_init__(self) -> None:
        check_declared(self)


class PoseBroadcaster:
    """Does nothing without that package, or unless it is `enabled`."""

    def __init__(self, node: Node, enabled: bool = True) -> None:
        self._publisher = node.create_publisher(TFMessage, "/tf", 100) if TFMessage and enabled else None

    def send(self, state: State, header: Header, child_frame: str = BODY_FRAME) -> None:
        if self._publisher is not None:
            message = TransformStamped(header=header, child_frame_id=child_frame)
            message.transform.translation = vector_of(state.position)
            message.transform.rotation = quaternion_of(state.quaternion)
            self._publisher.publish(TFMessage(transforms=[message]))
