"""The frames of cameras and lidars. It needs no ROS."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.model.frames import quaternion_from_rpy
from rcoa_nmpc.ros.controller.transform import Transform
from rcoa_nmpc.world.simulated_sensors import SimulatedCamera, SimulatedSensor

#: From a camera's optical frame, which is x right, y down and z forward, to its own: forward, left and up.
OPTICAL = Transform(quaternion=(0.5, -0.5, 0.5, -0.5))


def is_optical(frame: str) -> bool:
    """By its name, as REP 103 has it."""
    return "optical" in frame.rpartition("/")[2]


def mounting_of(position: ArrayLike, rpy_deg: ArrayLike) -> Transform:
    """From a sensor's frame to the body's."""
    return Transform(position, quaternion_from_rpy(np.radians(rpy_deg)))


def sensors_by_frame(sensors: Sequence[SimulatedSensor]) -> dict[str, SimulatedSensor]:
    """A scenario's sensors, in order, under the names that the simulator's messages give them."""
    return {
        f"camera_{index}_optical" if isinstance(sensor, SimulatedCamera) else f"lidar_{index}": sensor
        for index, sensor in enumerate(sensors)
    }
