"""The directions of a sensor's rays: unit vectors in its own frame, 3 by rows by columns."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from rcoa_nmpc.sim.ray_caster import Floats
from rcoa_nmpc.world.simulated_sensors import SimulatedCamera, SimulatedLidar


def focal_lengths(camera: SimulatedCamera) -> tuple[float, float]:
    """In pixels, across and up. The optical axis goes through the middle of the image."""
    across, up = np.array(camera.pixels) / 2 / np.tan(np.radians(camera.sensor.fov_deg) / 2)
    return float(across), float(up)


@lru_cache(maxsize=16)
def camera_rays(camera: SimulatedCamera) -> Floats:
    """Through the middle of each pixel, from the top left."""
    sides = zip(camera.pixels, focal_lengths(camera), strict=True)
    left, up = np.meshgrid(*(((count - 1) / 2 - np.arange(count)) / focal for count, focal in sides))
    rays = np.array([np.ones_like(left), left, up])
    unit = (rays / np.linalg.norm(rays, axis=0)).astype(np.float32)
    unit.flags.writeable = False
    return unit


def lidar_grid(lidar: SimulatedLidar) -> tuple[int, int]:
    """Rows and columns of cells that are about as high as they are wide."""
    lowest, highest = map(math.radians, lidar.sensor.elevation_deg)
    rows = max(round(math.sqrt(lidar.points * (highest - lowest) / math.tau)), 1)
    return rows, lidar.points // rows


def lidar_rays(lidar: SimulatedLidar, random: np.random.Generator) -> Floats:
    """One ray in each cell of a grid of azimuth and elevation, at a new place in it each time."""
    lowest, highest = map(math.radians, lidar.sensor.elevation_deg)
    rows, columns = lidar_grid(lidar)
    # Each row has its own shift in azimuth, and each column its own in elevation.
    by_row, by_column = random.random((rows, 1), np.float32), random.random(columns, np.float32)
    azimuths = (np.arange(columns, dtype=np.float32) + by_row) * (math.tau / columns)
    elevations = highest - (np.arange(rows, dtype=np.float32)[:, None] + by_column) * (
        (highest - lowest) / rows
    )
    level = np.cos(elevations)
    return np.array([level * np.cos(azimuths), level * np.sin(azimuths), np.sin(elevations)])
