"""What the sensors have seen: the local map, how far a route is known to be free, and where to look."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.mapping.local_map import LocalMap
from rcoa_nmpc.model.frames import heading_of
from rcoa_nmpc.model.state import POSITION
from rcoa_nmpc.planning.plan import Request
from rcoa_nmpc.planning.space import Space, Tree
from rcoa_nmpc.planning.vehicle_limits import SURE_ROOM, VehicleLimits
from rcoa_nmpc.world.obstacles import Mask
from rcoa_nmpc.world.polyline import Polyline, norms
from rcoa_nmpc.world.sensors import Camera, Lidar, Sensor

#: A sensor is silent after this many seconds without a scan, and this many of its own periods.
SILENCE, SILENT_PERIODS = 0.5, 3
#: A route is sampled for at most so many points.
SAMPLES = 200
#: The share of the view's half height that a climb may use. The rest is for the vehicle's own pitch.
CLIMB_SHARE = 0.6
#: Across the way, in half widths and half heights of the level hull: what must have been seen.
SECTION = np.array([(0.0, 0.0), (1.0, 0.0), (-1.0, 0.0), (0.0, 1.0), (0.0, -1.0)])


class Sight:
    """Until the first scan, it holds no obstacles and takes all space for seen."""

    def __init__(self, limits: VehicleLimits, avoid_unseen: bool) -> None:
        self._limits, self._avoid_unseen = limits, avoid_unseen
        self._heard: dict[Sensor, tuple[float, float]] = {}  # the last scan's time, and the shortest period
        self._position = np.zeros(3)
        self.map: LocalMap | None = None
        self.trees: tuple[Tree, ...] = ()
        self.fault = ""  #: which sensor has fallen silent, if one has
        self.camera_yaw: float | None = None  #: rad from the nose, of the camera that looks most nearly ahead

    @property
    def limiting(self) -> bool:
        """Whether the vehicle must keep to what it has seen."""
        return self._avoid_unseen and self.map is not None

    @property
    def steepest(self) -> float:
        """The slope, in radians, of a climb or a descent whose way some sensor can see."""
        heights = (
            s.elevation_deg[1] - s.elevation_deg[0] if isinstance(s, Lidar) else s.fov_deg[1]
            for s in self._heard
            if isinstance(s, Camera | Lidar)
        )
        return CLIMB_SHARE * math.radians(max(heights)) / 2

    def update(self, request: Request) -> bool:
        """Take in the request's scans. Returns whether there were any."""
        self._position = request.state[POSITION]
        for scan, pose in request.scans:
            self.map = self.map or LocalMap(self._limits.radius)
            self.map.add(scan, pose[POSITION])
            self.map.mark_flown(pose[POSITION])
            last, period = self._heard.get(scan.sensor, (-math.inf, math.inf))
            self._heard[scan.sensor] = (
                max(scan.time, last),
                min(period, scan.time - last) if scan.time > last else period,
            )
            if isinstance(scan.sensor, Camera):
                yaw = math.remainder(
                    heading_of(scan.quaternion) - heading_of(pose[POSITION.stop :]), math.tau
                )
                self.camera_yaw = yaw if self.camera_yaw is None else min(self.camera_yaw, yaw, key=abs)
        if self.map is not None and request.scans:
            known = {id(tree.table): tree for tree in self.trees}
            self.trees = tuple(known.get(id(table)) or Tree(table) for table in self.map.obstacles())
        self.fault = ""
        for sensor, (last, period) in self._heard.items():
            if request.time - last > max(
                SILENCE, SILENT_PERIODS * period if period < math.inf else 2 * SILENCE
            ):
                self.fault = f"the {type(sensor).__name__.lower()} has sent no scan since time {last:.2f} s"
        return bool(request.scans)

    def seen(self, points: Array) -> Mask:
        """Whether each point has been seen to be free, or is within the vehicle."""
        assert self.map is not None
        return np.asarray(self.map.seen_free(points) | (norms(points - self._position) < self._limits.radius))

    def seen_until(self, line: Polyline, start: float, end: float, space: Space) -> float:
        """The distance along the line, between two, up to which the hull keeps to space seen to be free."""
        limits = self._limits
        count = min(math.ceil((end - start + limits.radius) / (limits.radius / 2)) + 1, SAMPLES)
        distances = np.linspace(start, end + limits.radius, count)
        directions = line.directions[line.leg_at(distances)]
        centers = line.at(distances)
        right = np.column_stack([directions[:, 1], -directions[:, 0] - 1e-9, np.zeros(count)])
        axes = np.stack(
            [right / norms(right)[:, None], np.cross(right, directions) / norms(right)[:, None]], axis=1
        )
        # No sensor sees right beside itself, and the map cannot tell what is right beside a surface.
        room = np.minimum(
            space.distances(centers, limit=limits.roomy) - 2 * SURE_ROOM,
            (distances - start - limits.radius) / 3,
        )
        halves = np.minimum(
            np.array([limits.slim, limits.thin]) - limits.margin, np.maximum(room, 0.0)[:, None]
        )
        unseen = ~self.seen(centers[:, None] + SECTION @ (axes * halves[..., None])).all(axis=1)
        if not unseen.any():
            return end
        return max(float(distances[max(unseen.argmax() - 1, 0)]) - limits.radius, start)
