"""A scenario's cameras and lidars, on the topics that their drivers would use."""

from __future__ import annotations

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image, PointCloud2

from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.controller.pending_scans import Source
from rcoa_nmpc.ros.conversions import header_of
from rcoa_nmpc.ros.depth_images import Pinhole, image_from_depth
from rcoa_nmpc.ros.point_clouds import cloud_from_points
from rcoa_nmpc.ros.pose_broadcaster import broadcast_mountings
from rcoa_nmpc.ros.sensor_frames import is_optical, sensors_by_frame
from rcoa_nmpc.sim.range_sensors import RangeSensors, Reading
from rcoa_nmpc.sim.ray_patterns import focal_lengths
from rcoa_nmpc.sim.sightings import Sightings
from rcoa_nmpc.world.simulated_sensors import MAX_SENSORS, SimulatedCamera


class SensorPublisher:
    """It has only the topics that the scenario's sensors need."""

    def __init__(self, node: Node, scenario: Scenario, seed: int) -> None:
        self.sightings: Sightings | None = None  #: set it to keep what was seen, for a replay
        self._sensors = RangeSensors(scenario, seed)
        self._mounted = list(sensors_by_frame(scenario.sensors).items())
        self._latest: dict[str, Reading] = {}
        broadcast_mountings(node, scenario.sensors)
        cameras = [frame for frame, _ in self._mounted if is_optical(frame)]
        if cameras:
            self._images = node.create_publisher(Image, "depth", MAX_SENSORS)
            self._calibrations = node.create_publisher(CameraInfo, "camera_info", MAX_SENSORS)
        if len(cameras) < len(self._mounted):
            self._clouds = node.create_publisher(PointCloud2, "points", MAX_SENSORS)

    def publish_if_due(self, true: State) -> dict[str, float]:
        """The stamp of each message, by the name on its receipt. The sensors ran before the start."""
        stamps = {}
        for reading in self._sensors.poll(true, at_once=not true.time):
            name = str(self._publish(reading))
            self._latest[name], stamps[name] = reading, reading.scan.time
            if self.sightings is not None:
                self.sightings.add(reading.scan)
        return stamps

    def repeat(self, name: str) -> None:
        """Send the last message of this name again, if it is a sensor's."""
        if name in self._latest:
            self._publish(self._latest[name])

    def _publish(self, reading: Reading) -> Source:
        frame, mounted = self._mounted[reading.index]
        header, depth = header_of(frame, reading.scan.time), reading.depth
        if depth is None or not isinstance(mounted, SimulatedCamera):
            self._clouds.publish(cloud_from_points(reading.scan.points, header))
            return Source("points", frame)
        if mounted.sensor.no_return_is_free:
            depth = np.where(np.isnan(depth), np.inf, depth)
        across, down = mounted.pixels
        pinhole = Pinhole(mounted.pixels, focal_lengths(mounted), ((across - 1) / 2, (down - 1) / 2))
        self._calibrations.publish(pinhole.to_message(header))
        self._images.publish(image_from_depth(depth, header))
        return Source("depth", frame)
