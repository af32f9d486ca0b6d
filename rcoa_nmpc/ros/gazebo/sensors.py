"""A scenario's cameras and lidars as Gazebo's sensors."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from rcoa_nmpc.ros.gazebo.elements import add, pose
from rcoa_nmpc.ros.sensor_frames import sensors_by_frame
from rcoa_nmpc.sim.ray_patterns import focal_lengths, lidar_grid
from rcoa_nmpc.world.simulated_sensors import SimulatedCamera, SimulatedLidar, SimulatedSensor

_NEAREST = 0.05  # m
#: The vehicle's visuals have only this flag and a lidar's mask lacks it, so it sees through the vehicle.
#: Gazebo's depth camera ignores such a mask.
_OWN_FLAG = 1
_MASK = 0xFFFFFFFF ^ _OWN_FLAG

logger = logging.getLogger(__name__)


def add_sensors(model: Element, body: Element, sensors: Sequence[SimulatedSensor]) -> None:
    """Mount them on the link `body`. Those of a kind share topics, and differ by their frames."""
    if any(each.delay or each.dropout or each.kill_at for each in sensors):
        logger.warning("Gazebo's sensors have no `delay`, `dropout` or `kill_at`, so those are ignored.")
    for visual in model.iter("visual") if sensors else ():
        add(visual, "visibility_flags").text = str(_OWN_FLAG)
    for frame, mounted in sensors_by_frame(sensors).items():
        sensor = add(
            body,
            "sensor",
            {"name": frame},
            pose=pose(mounted.position, np.radians(mounted.rpy_deg)),
            update_rate=mounted.rate,
            gz_frame_id=frame,
        )
        if isinstance(mounted, SimulatedCamera):
            _make_camera(sensor, mounted, f"/{model.get('name')}")
        elif isinstance(mounted, SimulatedLidar):
            _make_lidar(sensor, mounted, f"/{model.get('name')}")


def _make_camera(sensor: Element, camera: SimulatedCamera, prefix: str) -> None:
    sensor.set("type", "depth_camera")
    add(sensor, "topic").text = f"{prefix}/depth"
    # Gazebo's pixels are square, so the number of rows is what gives the view its height.
    (columns, rows), (across, up) = camera.pixels, focal_lengths(camera)
    add(
        sensor,
        "camera",
        camera_info_topic=f"{prefix}/camera_info",
        optical_frame_id=sensor.get("name"),
        horizontal_fov=math.radians(camera.sensor.fov_deg[0]),
        image={"width": columns, "height": math.ceil(rows * across / up), "format": "R_FLOAT32"},
        clip={"near": _NEAREST, "far": camera.sensor.range},
        **_noise(camera),
    )


def _make_lidar(sensor: Element, lidar: SimulatedLidar, prefix: str) -> None:
    sensor.set("type", "gpu_lidar")
    add(sensor, "topic").text = f"{prefix}/lidar"  # the cloud comes on /points under it
    rows, columns = lidar_grid(lidar)
    lowest, highest = np.radians(lidar.sensor.elevation_deg)
    half_turn = math.pi * (1 - 1 / columns)
    scan = {
        "horizontal": {"samples": columns, "min_angle": -half_turn, "max_angle": half_turn},
        "vertical": {"samples": rows, "min_angle": lowest, "max_angle": highest},
    }
    reach = {"min": _NEAREST, "max": lidar.sensor.range}
    add(sensor, "lidar", scan=scan, range=reach, visibility_mask=_MASK, **_noise(lidar))


def _noise(mounted: SimulatedSensor) -> dict[str, Any]:
    return {"noise": {"type": "gaussian", "mean": 0, "stddev": mounted.noise}} if mounted.noise else {}
