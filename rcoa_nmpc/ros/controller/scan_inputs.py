"""Clouds and depth images in; scans, each at the pose of its own stamp, out."""

from __future__ import annotations

import dataclasses
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image, PointCloud2

from rcoa_nmpc.errors import InputError, RcoaError
from rcoa_nmpc.mapping import native as native_map
from rcoa_nmpc.ros.controller.configuration import Configuration
from rcoa_nmpc.ros.controller.frame_tree import IDENTITY, FrameTree, NoTransformError
from rcoa_nmpc.ros.controller.loop import ControlLoop
from rcoa_nmpc.ros.controller.mountings import Mountings, Returns
from rcoa_nmpc.ros.controller.pending_scans import Source
from rcoa_nmpc.ros.controller.placement import TF_PATIENCE
from rcoa_nmpc.ros.controller.pose_history import LONGEST_GAP
from rcoa_nmpc.ros.controller.scan_checks import check_unit, sample_of, view_doubt
from rcoa_nmpc.ros.conversions import seconds_of
from rcoa_nmpc.ros.depth_images import Pinhole, depth_from_image, points_from_depth
from rcoa_nmpc.ros.events import ERROR, Events
from rcoa_nmpc.ros.point_clouds import points_from_cloud
from rcoa_nmpc.ros.receipts import Receipt
from rcoa_nmpc.ros.sensor_frames import is_optical, sensors_by_frame
from rcoa_nmpc.ros.subscriptions import AnySubscription
from rcoa_nmpc.world.sensors import Camera, Lidar, Scan
from rcoa_nmpc.world.simulated_sensors import MAX_SENSORS


class ScanInputs:
    """Works on the node's main thread. Only in lockstep does the tick thread call `place`."""

    def __init__(
        self,
        node: Node,
        configuration: Configuration,
        tree: FrameTree,
        loop: ControlLoop,
        events: Events,
        acknowledge: Callable[[Receipt], None],
    ) -> None:
        self._options, self._loop, self._scans = configuration.sensors, loop, loop.pending.scans
        self._events, self._acknowledge, self._realtime = events, acknowledge, configuration.options.realtime
        self._described = sensors_by_frame(configuration.scenario.sensors if configuration.scenario else ())
        self._mountings = Mountings(node, self._described, tree, loop, events)
        self._lock = threading.RLock()
        self._stamps: dict[Source, float] = {}  # of each one's last message
        self._calibrations: dict[str, CameraInfo] = {}
        self._uncalibrated: dict[str, Image] = {}
        self.waiting: deque[tuple[Source, Returns]] = deque(maxlen=2 * MAX_SENSORS)  #: for a pose, or for tf
        self._scans.expected = self._options.expected_sensors
        if self._scans.expected:
            native_map.library()
        stream: dict[str, Any] = {"depth": MAX_SENSORS, "latched": False}
        self._subscriptions = {
            "points": AnySubscription(node, PointCloud2, "points", self._on_cloud, **stream),
            "depth": AnySubscription(node, Image, "depth", self._on_image, **stream),
        }
        self._camera_info = AnySubscription(node, CameraInfo, "camera_info", self._on_info, depth=MAX_SENSORS)

    def poll(self) -> None:
        """Connect to new publishers."""
        self._camera_info.discover()
        self._scans.published = tuple(topic for topic, each in self._subscriptions.items() if each.discover())

    def forget(self) -> None:
        """Drop all that is known of the sensors that have been heard."""
        with self._lock:
            self._stamps, self._uncalibrated, self._scans.faults = {}, {}, {}
            self._loop.request(lambda _: self._scans.forget())

    def place(self) -> None:
        """Pass on each scan whose pose is known by now."""
        with self._lock:
            for _ in range(len(self.waiting)):
                source, returns = self.waiting.popleft()
                try:
                    if not self._pass_on(source, returns):
                        self.waiting.append((source, returns))
                except InputError as error:
                    self._refuse(source, error)

    def _on_cloud(self, message: PointCloud2) -> None:
        self._take(Source("points", _frame_of(message)), message, self._read_cloud)

    def _on_image(self, message: Image) -> None:
        source = Source("depth", _frame_of(message))
        if source.frame in self._calibrations:
            self._take(source, message, self._read_image)
            return
        if len(self._uncalibrated) < MAX_SENSORS or source.frame in self._uncalibrated:
            self._uncalibrated[source.frame] = message
            topic = self._camera_info.topic_name
            self._set_fault(source, f"{topic} has brought nothing in that frame; remap it to the camera's")

    def _on_info(self, message: CameraInfo) -> None:
        frame = _frame_of(message)
        if len(self._calibrations) < MAX_SENSORS or frame in self._calibrations:
            self._calibrations[frame] = message
            if frame in self._uncalibrated:
                self._on_image(self._uncalibrated.pop(frame))

    def _take(self, source: Source, message: Any, read: Callable[[Any, str, float], Returns]) -> None:
        stamp = seconds_of(message.header.stamp)
        if source.topic not in self._scans.published:
            self.poll()
        if source not in self._stamps and len(self._stamps) >= MAX_SENSORS:
            text = f"there are over {MAX_SENSORS} sensors; give each one frame, and call reset"
            self._refuse(Source(source.topic, ""), InputError(text))
        elif not stamp or stamp != self._stamps.get(source):  # a simulator that waits sends it again
            self._stamps[source] = stamp
            try:
                native_map.library()  # it may have to be compiled, which the tick must not wait for
                returns = read(message, source.frame, stamp or self._loop.poses.latest or 0.0)
            except RcoaError as error:
                self._refuse(source, error)
            else:
                self._queue(source, returns)
        self._acknowledge(Receipt(str(source), stamp))

    def _queue(self, source: Source, returns: Returns) -> None:
        with self._lock:
            # Until odometry comes, or comes back, only the newest scan has a hope of a pose.
            if self._loop.poses.latest is None or self._odometry_is_away():
                for older in [each for each in self.waiting if each[0] == source]:
                    self.waiting.remove(older)
            self.waiting.append((source, returns))
            self.place()

    def _odometry_is_away(self) -> bool:
        return self._realtime and self._loop.silence > LONGEST_GAP

    def _read_cloud(self, message: PointCloud2, frame: str, stamp: float) -> Returns:
        kind = self._options.points_sensor
        is_camera = is_optical(frame) or frame in self._calibrations if kind == "auto" else kind == "camera"
        return Returns(stamp, frame, self._sensor_in(frame, is_camera), points_from_cloud(message), False)

    def _read_image(self, message: Image, frame: str, stamp: float) -> Returns:
        camera, depth = self._sensor_in(frame, is_camera=True), depth_from_image(message)
        if not isinstance(camera, Camera):
            raise InputError("the scenario has a lidar in that frame; give the camera another")
        check_unit(sample_of(depth.ravel()), camera.range)
        points = points_from_depth(depth, Pinhole.from_message(self._calibrations[frame]), camera)
        return Returns(stamp, frame, camera, points, True)

    def _sensor_in(self, frame: str, is_camera: bool) -> Camera | Lidar:
        if frame in self._described:
            return self._described[frame].sensor
        if not is_camera:
            return self._options.lidar()
        calibration = self._calibrations.get(frame)
        return self._options.camera(calibration and Pinhole.from_message(calibration).fov_deg)

    def _pass_on(self, source: Source, returns: Returns) -> bool:
        """False if it has to wait."""
        poses = self._loop.poses
        if poses.is_early_for(returns.stamp) or self._odometry_is_away():
            return False
        if not returns.stamp or (found := poses.at(returns.stamp)) is None:
            return True
        time, body = found
        try:
            pose, to_sensor = self._mountings.locate(returns, body)
        except NoTransformError as error:
            if error.connected and (poses.latest or 0.0) - returns.stamp < TF_PATIENCE:
                return False
            raise
        points = returns.points
        with np.errstate(all="ignore"):
            if to_sensor is not IDENTITY:
                # Zeros stand for no return, and would become a point at the frame's origin.
                points = np.where(points.any(axis=1, keepdims=True), to_sensor.points(points), np.nan)
            if not returns.from_image:
                check_unit(np.linalg.norm(sample_of(points), axis=1), returns.sensor.range)
            sensor = dataclasses.replace(returns.sensor, name=str(source))
            scan = Scan(time, sensor, pose.translation, pose.quaternion, points)
        if not returns.from_image and (doubt := view_doubt(scan)):
            self._events.report("sensor_setup", f"{source}: {doubt}")
        self._scans.add(source, scan)
        self._set_fault(source, "")
        return True

    def _refuse(self, source: Source, error: RcoaError) -> None:
        self._events.report("bad_scan", f"{source} is refused: {error}", ERROR)
        self._set_fault(source, str(error))

    def _set_fault(self, source: Source, fault: str) -> None:
        with self._lock:
            faults = self._scans.faults | {source: fault}
            self._scans.faults = {each: text for each, text in faults.items() if text}


def _frame_of(message: Any) -> str:
    return str(message.header.frame_id).lstrip("/")
