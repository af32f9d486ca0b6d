"""Depth cameras and lidars, and what they return."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.declare import Array, check_declared, number, setting, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.frames import rotation_body_to_world
from rcoa_nmpc.world.obstacles import Mask

MAX_POINTS = 4_000_000
MAX_STAMP = 1e11


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """What cameras and lidars have in common. Their frame is x forward, y left, z up."""

    range: float = setting(10.0, "m", "The farthest return.", 0.1, 1000.0)
    no_return_is_free: bool = setting(True, "", "Whether a direction with no return is empty out to `range`.")
    name: str = ""  #: tells apart sensors that are alike, so that one which falls silent is noticed

    def __post_init__(self) -> None:
        check_declared(self)
        if not isinstance(self.name, str):
            raise InputError(f"name must be text, not {self.name!r}")

    def covers(self, directions: Array) -> Mask:
        """Whether each direction, in the sensor's frame and of any length, is within the view."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Camera(Sensor):
    """A depth camera. It looks along its own +x."""

    fov_deg: tuple[float, float] = setting((87.0, 58.0), "°", "The view, across and up.", 1.0, 170.0)

    def covers(self, directions: Array) -> Mask:
        """Whether each direction is within the image."""
        reach = directions[..., :1] * np.tan(np.radians(self.fov_deg) / 2)
        return np.asarray((np.abs(directions[..., 1:]) <= reach).all(axis=-1))


@dataclass(frozen=True, kw_only=True)
class Lidar(Sensor):
    """It looks all round its own +z."""

    range: float = setting(40.0, "m", "The farthest return.", 0.1, 1000.0)
    elevation_deg: tuple[float, float] = setting(
        (-7.0, 52.0), "°", "The lowest and highest ray.", -90.0, 90.0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.elevation_deg[0] >= self.elevation_deg[1]:
            raise InputError(f"elevation_deg must rise, not {list(self.elevation_deg)}")

    def covers(self, directions: Array) -> Mask:
        """Whether each direction is between the lowest and the highest ray."""
        elevations = np.degrees(
            np.arctan2(directions[..., 2], np.hypot(directions[..., 0], directions[..., 1]))
        )
        return np.asarray((self.elevation_deg[0] <= elevations) & (elevations <= self.elevation_deg[1]))


@dataclass(frozen=True, eq=False)
class Scan:
    """One image or sweep. A row that is not finite, or is all zeros, is a ray that did not return."""

    time: float  #: s, on the clock of the states
    sensor: Sensor
    position: Array  #: m, of the sensor in the world at `time`
    quaternion: Array  #: w, x, y, z; from the sensor's frame to the world
    points: NDArray[np.float32]  #: m, N by 3, in the sensor's frame; copied

    def __post_init__(self) -> None:
        object.__setattr__(self, "time", number("time", self.time, -MAX_STAMP, MAX_STAMP))
        if not isinstance(self.sensor, Camera | Lidar):
            raise InputError(f"sensor must be a Camera or a Lidar, not {type(self.sensor).__name__}")
        object.__setattr__(self, "position", vector("position", self.position))
        quaternion = vector("quaternion", self.quaternion, 4)
        if not 0.5 < (size := math.hypot(*quaternion)) < 2.0:
            raise InputError(f"quaternion must be of length 1, not {quaternion.tolist()}")
        object.__setattr__(self, "quaternion", quaternion / size)
        try:
            if len(self.points) > MAX_POINTS:
                raise InputError(f"a scan may hold at most {MAX_POINTS} points, not {len(self.points)}")
            with np.errstate(over="ignore"):
                points = np.array(self.points, dtype=np.float32, order="C")
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError):
            raise InputError("points must be an array of numbers, N by 3") from None
        if points.size and (points.ndim != 2 or points.shape[1] != 3):
            raise InputError(f"points must be N by 3, not of shape {points.shape}")
        object.__setattr__(self, "points", points.reshape(-1, 3))

    @cached_property
    def rotation(self) -> Array:
        """From the sensor's frame to the world."""
        return rotation_body_to_world(self.quaternion)
