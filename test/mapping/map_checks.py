"""What the map's tests share."""

import numpy as np

from rcoa_nmpc.studies.bench.scans import camera_rays, lidar_rays
from rcoa_nmpc.world.obstacles import BOX
from rcoa_nmpc.world.sensors import Camera, Lidar

RADIUS = 0.25
CAMERA, LIDAR = Camera(), Lidar()
PIXELS, RINGS = camera_rays(CAMERA, 160, 120), lidar_rays(LIDAR, 20_000)
KINDS = ("camera", "rings", "scattered")


def look(kind, scene, position, random, **options):
    """One scan, with that kind of sensor's usual noise."""
    if kind == "camera":
        return scene.scan(CAMERA, PIXELS, position, random, **{"noise": 0.01, **options})
    rays = RINGS if kind == "rings" else lidar_rays(LIDAR, 20_000, random)
    return scene.scan(LIDAR, rays, position, random, **{"noise": 0.02, **options})


def wall(x, thickness=0.2, y=(-30, 30), z=(-30, 30)):
    return [[x, y[0], z[0]], [x + thickness, y[1], z[1]]]


def table(local_map):
    return np.vstack(local_map.obstacles())


def distances(local_map, points):
    """From each point to the nearest box."""
    rows = table(local_map)
    return np.array(
        [
            np.linalg.norm((np.abs(point - rows[:, BOX.center]) - rows[:, BOX.half]).clip(0), axis=1).min(
                initial=np.inf
            )
            for point in np.reshape(points, (-1, 3))
        ]
    )


def grid(x, y, z):
    return np.stack(np.meshgrid(x, y, z), axis=-1).reshape(-1, 3).astype(float)
