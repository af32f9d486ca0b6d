"""The vehicle's pose on `/tf`, and its sensors' on `/tf_static`, where `tf2_msgs` is installed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from geometry_msgs.msg import TransformStamped
from numpy.typing import ArrayLike
from rclpy.node import Node
from std_msgs.msg import Header

from rcoa_nmpc.declare import check_declared, setting
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.base_node import LATCHED
from rcoa_nmpc.ros.conversions import BODY_FRAME, quaternion_of, vector_of
from rcoa_nmpc.ros.sensor_frames import OPTICAL, is_optical, mounting_of, sensors_by_frame
from rcoa_nmpc.world.simulated_sensors import SimulatedSensor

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
            message = _stamped(header, child_frame, state.position, state.quaternion)
            self._publisher.publish(TFMessage(transforms=[message]))


def broadcast_mountings(node: Node, sensors: Sequence[SimulatedSensor]) -> None:
    """Latch where the frame of each of a scenario's sensors is on the body."""
    if TFMessage is not None and sensors:
        header, messages = Header(frame_id=BODY_FRAME), []
        for frame, sensor in sensors_by_frame(sensors).items():
            at = mounting_of(sensor.position, sensor.rpy_deg)
            at = at.after(OPTICAL) if is_optical(frame) else at
            messages.append(_stamped(header, frame, at.translation, at.quaternion))
        node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=messages))


def _stamped(
    header: Header, child_frame: str, position: ArrayLike, quaternion: ArrayLike
) -> TransformStamped:
    message = TransformStamped(header=header, child_frame_id=child_frame)
    message.transform.translation = vector_of(position)
    message.transform.rotation = quaternion_of(quaternion)
    return message
