"""Signs in a scan that its sensor is not what the node takes it for. It needs no ROS."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.world.sensors import Lidar, Scan

#: m. Most returns of a sensor on a small vehicle lie between these. In millimetres none does.
NEAREST, FARTHEST = 0.02, 200.0
#: The share of returns that may lie outside the view, as they do once lidar odometry has undone the motion.
OUTSIDE = 0.2
SAMPLE, FEW = 500, 10


def check_unit(distances: Array, sensor_range: float) -> None:
    """Raises `InputError` unless these can be in metres. Those that are zero or not finite do not count."""
    known = distances[np.isfinite(distances) & (distances > 0)]
    if len(known) >= FEW and not NEAREST < (median := np.median(known)) < max(FARTHEST, sensor_range):
        raise InputError(
            f"its returns lie about {median:.3g} m away, so its unit or its frame is wrong; "
            "send metres, and millimetres only in a 16UC1 image"
        )


def sample_of(values: NDArray[Any]) -> Array:
    """Some rows from all over. Even steps could fall in one column of an image."""
    if len(values) <= SAMPLE:
        return values.astype(float)
    golden = (np.sqrt(5) - 1) / 2
    return values[(np.arange(SAMPLE) * golden % 1 * len(values)).astype(int)].astype(float)


def view_doubt(scan: Scan) -> str:
    """What to tell the user if many returns lie where the sensor is said not to look."""
    some = sample_of(scan.points)
    some = some[np.isfinite(some).all(axis=1) & some.any(axis=1)]
    if len(some) < FEW or (outside := 1 - scan.sensor.covers(some).mean()) <= OUTSIDE:
        return ""
    view = "lidar_elevation_deg" if isinstance(scan.sensor, Lidar) else "camera_fov_deg"
    return f"{outside:.0%} of its returns lie outside its view; check {view}, points_sensor and the mounting"
