"""Scans of boxes and leaning trunks, cast in closed form, to measure the local map on."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.declare import Array
from rcoa_nmpc.world.sensors import Camera, Lidar, Scan


@dataclass(frozen=True)
class Scene:
    """Solids, in a frame that is turned by `yaw` about the vertical and then moved to `origin`."""

    boxes: ArrayLike = ()  #: the low and the high corner of each
    trunks: ArrayLike = ()  #: x and y at the ground, the lean in each per metre up, radius and height
    yaw: float = 0.0
    origin: Array = field(default_factory=lambda: np.zeros(3))

    def to_world(self, points: ArrayLike) -> Array:
        """From the scene's frame."""
        return np.asarray(self.origin + np.asarray(points) @ _turn(self.yaw).T)

    def ranges(self, start: Array, rays: Array) -> Array:
        """Along each unit ray to the first solid; infinite where there is none."""
        nearest = np.full(len(rays), np.inf)
        x, y, z = columns = np.ascontiguousarray(rays.T)
        with np.errstate(divide="ignore", invalid="ignore"):
            for corners in np.reshape(self.boxes, (-1, 2, 3)):
                low, high = (corners - start)[:, :, None] / columns
                enter, leave = np.minimum(low, high).max(axis=0), np.maximum(low, high).min(axis=0)
                nearest = np.where((enter > 0) & (enter <= leave), np.minimum(nearest, enter), nearest)
            for foot_x, foot_y, lean_x, lean_y, radius, height in np.reshape(self.trunks, (-1, 6)):
                off_x, off_y = start[0] - foot_x - lean_x * start[2], start[1] - foot_y - lean_y * start[2]
                step_x, step_y = x - lean_x * z, y - lean_y * z
                a, b = step_x**2 + step_y**2, off_x * step_x + off_y * step_y
                room = b**2 - a * (off_x**2 + off_y**2 - radius**2)
                met = np.flatnonzero((room > 0) & (b < 0))
                enter = (-b[met] - np.sqrt(room[met])) / a[met]
                hit = (enter > 0) & (np.abs(start[2] + enter * z[met] - height / 2) < height / 2)
                nearest[met[hit]] = np.minimum(nearest[met[hit]], enter[hit])
        return nearest

    def scan(
        self,
        sensor: Camera | Lidar,
        rays: Array,
        position: ArrayLike,
        random: np.random.Generator,
        *,
        noise: float = 0.0,
        heading: float = 0.0,
        time: float = 0.0,
    ) -> Scan:
        """From a level sensor. `noise` is in metres; a camera's is at 1 m, and grows with range squared."""
        ranges = self.ranges(np.asarray(position, dtype=float), rays @ _turn(heading).T)
        ranges[ranges > sensor.range] = np.nan
        ranges += random.normal(0.0, noise, len(rays)) * (ranges**2 if isinstance(sensor, Camera) else 1.0)
        half = (self.yaw + heading) / 2
        quaternion = np.array([math.cos(half), 0.0, 0.0, math.sin(half)])
        points = (rays * ranges[:, None]).astype(np.float32)
        return Scan(time, sensor, self.to_world(position), quaternion, points)


def camera_rays(camera: Camera, columns: int, rows: int) -> Array:
    """Through the middle of each pixel."""
    across, up = np.tan(np.radians(camera.fov_deg) / 2)
    y, z = np.meshgrid(
        across * (1 - (2 * np.arange(columns) + 1) / columns), up * (1 - (2 * np.arange(rows) + 1) / rows)
    )
    rays = np.column_stack([np.ones(y.size), y.ravel(), z.ravel()])
    return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))


def lidar_rays(lidar: Lidar, count: int, random: np.random.Generator | None = None) -> Array:
    """Scattered anew, as by a lidar whose pattern does not repeat; without `random`, in even rings."""
    low, high = np.radians(lidar.elevation_deg)
    if random is None:
        rings = round(math.sqrt(count * (high - low) / math.tau))
        turn = np.linspace(-math.pi, math.pi, count // rings, endpoint=False)
        azimuth, up = (grid.ravel() for grid in np.meshgrid(turn, np.linspace(low, high, rings)))
    else:
        azimuth, up = random.uniform(-math.pi, math.pi, count), random.uniform(low, high, count)
    return np.column_stack([np.cos(up) * np.cos(azimuth), np.cos(up) * np.sin(azimuth), np.sin(up)])


def forest(random: np.random.Generator) -> Scene:
    """250 leaning trunks, 6 m tall, on 110 by 20 m of endless ground. A lane along the x axis is clear."""
    count = 250
    x, y = random.uniform(0.0, 110.0, count), random.uniform(1.2, 10.0, count) * random.choice([-1, 1], count)
    leans, radii = random.uniform(-0.15, 0.15, (2, count)), random.uniform(0.1, 0.35, count)
    ground = [[-1e5, -1e5, -1.0], [1e5, 1e5, 0.0]]
    return Scene([ground], np.column_stack([x, y, *leans, radii, np.full(count, 6.0)]))


def _turn(yaw: float) -> Array:
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
