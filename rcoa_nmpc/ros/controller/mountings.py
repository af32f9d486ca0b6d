"""Where a sensor is on the vehicle, and how its message's frame relates to its own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from rclpy.node import Node

from rcoa_nmpc.ros.controller.frame_tree import IDENTITY, FrameTree, NoTransformError
from rcoa_nmpc.ros.controller.loop import ControlLoop
from rcoa_nmpc.ros.controller.transform import Transform, frames_agree
from rcoa_nmpc.ros.events import Events
from rcoa_nmpc.ros.parameters import declare_point
from rcoa_nmpc.ros.point_clouds import Points
from rcoa_nmpc.ros.sensor_frames import OPTICAL, is_optical, mounting_of
from rcoa_nmpc.world.sensors import Camera, Lidar
from rcoa_nmpc.world.simulated_sensors import SimulatedSensor


@dataclass(frozen=True, eq=False)
class Returns:
    """One message, read but not yet placed."""

    stamp: float
    frame: str
    sensor: Camera | Lidar
    points: Points  #: in `frame`; but those of an image are in the camera's own: forward, left and up
    from_image: bool


class Mountings:
    """From the scenario for its own sensors, then from tf, and then from the parameters."""

    def __init__(
        self,
        node: Node,
        described: Mapping[str, SimulatedSensor],
        tree: FrameTree,
        loop: ControlLoop,
        events: Events,
    ) -> None:
        self._tree, self._loop, self._events = tree, loop, events
        self._described = {frame: mounting_of(s.position, s.rpy_deg) for frame, s in described.items()}
        self._given = {kind: _declare_mounting(node, kind) for kind in ("lidar", "camera")}
        self._assumed: set[str] = set()

    def locate(self, returns: Returns, body: Transform) -> tuple[Transform, Transform]:
        """The sensor's pose in the world, and the change from the returns' frame to the sensor's.

        `body` is the vehicle's pose at their stamp. Raises `NoTransformError`.
        """
        frame, world, body_frame = returns.frame, self._loop.frame, self._loop.body_frame
        kind = "camera" if isinstance(returns.sensor, Camera) else "lidar"
        mounting = self._described.get(frame) or self._given[kind]
        pose = body.after(mounting or IDENTITY)
        to_sensor = OPTICAL if is_optical(frame) and not returns.from_image else IDENTITY
        if not frame or frame in self._described:
            return pose, to_sensor
        if frames_agree(frame, body_frame):
            return pose, IDENTITY if returns.from_image or mounting is None else pose.inverse().after(body)
        if world and frames_agree(frame, world):
            return pose, IDENTITY if returns.from_image else pose.inverse()
        if self._tree.is_on_body(frame, body_frame, world):
            pose = body.after(self._tree.lookup(body_frame, frame, returns.stamp))
            optical = returns.from_image or is_optical(frame)
            return pose.after(OPTICAL.inverse()) if optical else pose, to_sensor
        if not returns.from_image and self._tree.connects(frame, world):
            return pose, pose.inverse().after(self._tree.lookup(world, frame))
        if mounting is None:
            self._assume_origin(frame, f"set {kind}_position and {kind}_rpy_deg")
        return pose, to_sensor

    def _assume_origin(self, frame: str, cure: str) -> None:
        if self._tree.available:
            raise NoTransformError(
                f"tf does not connect it to {self._loop.body_frame}; publish that transform, or {cure}"
            )
        if frame not in self._assumed:
            self._assumed.add(frame)
            text = (
                f"without tf2_ros, frame {frame} is taken for a sensor at the body's origin; if not, {cure}"
            )
            self._events.report("sensor_setup", text)


def _declare_mounting(node: Node, kind: str) -> Transform | None:
    position = declare_point(node, f"{kind}_position", f"Where a {kind} is, in the body frame.", None)
    angles = declare_point(node, f"{kind}_rpy_deg", "How it is turned from the body.", None, unit="°")
    if position is None and angles is None:
        return None
    return mounting_of(*(np.zeros(3) if given is None else given for given in (position, angles)))
