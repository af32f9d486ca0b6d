"""What the sensors have seen: the local map, how far a route is known to be free, and where to look."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.mapping.local_map import CELL_LIMITS, LocalMap
from rcoa_nmpc.model.frames import rotation_body_to_world
from rcoa_nmpc.model.state import POSITION
from rcoa_nmpc.planning.plan import Request
from rcoa_nmpc.planning.space import Space, Tree
from rcoa_nmpc.planning.vehicle_limits import SURE_ROOM, VehicleLimits
from rcoa_nmpc.planning.views import Views
from rcoa_nmpc.world.obstacles import BOX, Mask
from rcoa_nmpc.world.polyline import Polyline, norms
from rcoa_nmpc.world.sensors import Camera, Scan, Sensor

#: A sensor is silent after this many seconds without a scan, and this many of its own periods.
SILENCE, SILENT_PERIODS = 0.5, 3
#: The share of a sensor's range that counts as near; and as near enough to measure a gap for a roll.
NEAR_SHARE, SHARP_SHARE = 0.35, 0.24
#: Metres, for each m/s, by which an edge may stand out of a lidar's map. Its rays lie about a degree apart,
#: and the last scan that can steer the vehicle past an edge is taken up to half a second before it.
LIDAR_BLUR = 0.008
#: The hull's whole section need have been seen only from about this many radii ahead.
BLIND_RADII = 4.0
#: Nearer than that, a solid may go on for so many metres from its sensed surface, and the hull stray so far.
HIDDEN_DEPTH, STRAYING = 0.8, 0.05
#: A way that rises or sinks by more than this many metres takes the hull into space above or below its own.
LEAST_RISE = 0.02
#: The ball round the hull, with the margin, counts as at least so many of the map's cells in radius.
LEAST_CELLS = 2
#: What is within this many radians of where it looks counts as ahead.
AHEAD = math.radians(30.0)
#: A route is sampled for at most so many points.
SAMPLES = 200
#: The share of the view's half height that a climb may use. The rest is for the vehicle's own pitch.
CLIMB_SHARE = 0.7
#: Across the way, in half widths and half heights of the level hull: what must have been seen.
SECTION = np.array([(0.0, 0.0), (1.0, 0.0), (-1.0, 0.0), (0.0, 1.0), (0.0, -1.0)])
#: The middle of the level hull, and its rim.
RIM = np.pad(SECTION, ((0, 0), (0, 1)))
#: The directions, in the body frame, for which it notes whether any sensor looks that way.
BEARINGS, ELEVATIONS = np.radians(np.arange(0, 360, 10)), np.radians(np.arange(-87, 88, 3))
DIRECTIONS = np.stack(
    np.broadcast_arrays(np.cos(BEARINGS), np.sin(BEARINGS), np.tan(ELEVATIONS)[:, None]), axis=-1
)


class Seen(NamedTuple):
    """How far a way may be flown, and what must be looked at to go on, if it is too near to be in view."""

    until: float  #: m along the way
    beside: Array | None = None  #: a point that a turn would show
    overhead: Array | None = None  #: one above or below the hull, which shows only from some way off


class Sight:
    """Until the first scan, it holds no obstacles and takes all space for seen."""

    def __init__(self, limits: VehicleLimits, avoid_unseen: bool) -> None:
        self._limits, self._avoid_unseen = limits, avoid_unseen
        self._heard: dict[Sensor, tuple[float, float]] = {}  # the last scan's time, and the shortest period
        self.position = np.zeros(3)  #: of the vehicle
        self.map: LocalMap | None = None
        self.trees: tuple[Tree, ...] = ()
        self.fault = ""  #: which sensor has fallen silent, if one has
        self._near_only, self._blind = False, BLIND_RADII * limits.radius
        self._kept: tuple[Array, Tree] | None = None  # from a map that was begun again, and where that was
        self._views = Views()
        self._outriggers: dict[Sensor, Array] = {}  # from the vehicle to each sensor that looks away from it
        self._eye_height = 0.0  # of the last scan's sensor, above the vehicle's centre
        self._first_heard: dict[Sensor, float] = {}
        self._has_camera, self._view = False, np.zeros(DIRECTIONS.shape[:2], dtype=bool)

    @property
    def space(self) -> Space:
        """The obstacles that it has seen."""
        return Space(*self.trees)

    @property
    def limiting(self) -> bool:
        """Whether the vehicle must keep to what it has seen."""
        return self._avoid_unseen and self.map is not None

    @property
    def padding(self) -> float:
        """The metres by which a vehicle that is too small for the map's cells counts as larger.

        The map cannot tell seen from unseen within a cell, and takes returns that near for the vehicle's own.
        """
        plain = self._limits.tight - self._limits.growth
        return max(LEAST_CELLS * CELL_LIMITS[0] - plain, 0.0) if self.limiting else 0.0

    @property
    def near(self) -> float:
        """The metres within which the sensors show a narrow gap as it is."""
        return (NEAR_SHARE if self.limiting else SHARP_SHARE) * max(
            (sensor.range for sensor in self._heard), default=math.inf
        )

    @property
    def blur(self) -> float:
        """See `LIDAR_BLUR`. A camera's scans are denser, and come more often."""
        return LIDAR_BLUR if self.limiting and not self._has_camera else 0.0

    @property
    def look_yaw(self) -> float | None:
        """The bearing from the nose, in radians, to turn to where it is going; None if there is no need."""
        level = self._view[len(ELEVATIONS) // 2]
        if not level.any() or level.all() or not (self._has_camera or self.limiting):
            return None
        ahead = level[0] and level[[-1, 1]].all()
        return 0.0 if ahead else math.atan2(np.sin(BEARINGS) @ level, np.cos(BEARINGS) @ level)

    def steepest(self, way: float) -> float:
        """The slope, in radians, at which it can see where it is going: up for a `way` of 1, down for -1."""
        column = self._view[:, round((self.look_yaw or 0.0) / BEARINGS[1]) % len(BEARINGS)]
        return CLIMB_SHARE * float((way * ELEVATIONS[column]).max(initial=0.0))

    def update(self, request: Request) -> bool:
        """Take in the request's scans. Returns whether there were any."""
        self.position = request.state[POSITION]
        for scan, pose in request.scans:
            self.map = self.map or LocalMap(self._limits.radius)
            self.map.add(_near_part(scan) if self._near_only else scan, pose[POSITION])
            self.map.mark_flown(pose[POSITION])
            last, period = self._heard.get(scan.sensor, (-math.inf, math.inf))
            self._heard[scan.sensor] = (
                max(scan.time, last),
                min(period, scan.time - last) if scan.time > last else period,
            )
            offset = scan.position - pose[POSITION]
            self._outriggers[scan.sensor] = offset * scan.sensor.covers(offset @ scan.rotation)
            self._eye_height = float(offset[2])
            self._views.note(scan)
            self._has_camera |= isinstance(scan.sensor, Camera)
            if self._first_heard.setdefault(scan.sensor, scan.time) > scan.time - SILENCE:
                body_to_sensor = scan.rotation.T @ rotation_body_to_world(pose[POSITION.stop :])
                self._view |= scan.sensor.covers(DIRECTIONS @ body_to_sensor.T)
        if self.map is not None and request.scans:
            known = {id(tree.table): tree for tree in self.trees}
            self.trees = tuple(known.get(id(table)) or Tree(table) for table in self.map.obstacles())
            if self._kept is not None and math.dist(self._kept[0], self.position) < self._blind:
                self.trees += self._kept[1:]
            else:
                self._kept = None
        self.fault = ""
        for sensor, (last, period) in self._heard.items():
            if request.time - last > max(
                SILENCE, SILENT_PERIODS * period if period < math.inf else 2 * SILENCE
            ):
                self.fault = f"the {type(sensor).__name__.lower()} has sent no scan since time {last:.2f} s"
                self.fault += f" ({sensor.name})" if sensor.name else ""
        return bool(request.scans)

    def doubt(self) -> bool:
        """Begin the map again, from near returns alone. Returns False if that is unsafe, or has been done.

        The noise of far returns can fill a door, so it takes a closer look to be sure that there is no way.
        """
        if not self.limiting or self._near_only:
            return False
        # What is right beside the vehicle may not come into view again before it moves.
        table = self.space.table
        apart = np.maximum(np.abs(table[:, BOX.center] - self.position) - table[:, BOX.half], 0.0)
        self._kept = self.position, Tree(table[norms(apart) < self._blind])
        self.map, self._near_only = LocalMap(self._limits.radius), True
        return True

    def trust(self) -> None:
        """Take in far returns again."""
        self._near_only = False

    def is_blurred(self, point: Array, within: float) -> bool:
        """Whether what lies round a point was sensed, from too far off to trust a narrow gap in it."""
        # A vehicle that keeps to what it has seen will look at a gap before it passes anyway.
        is_sharp = self._views.were_near(point, self.near, facing=not self.limiting)
        return not is_sharp and self.is_sensed(point, within)

    def is_sensed(self, point: Array, within: float) -> bool:
        """Whether the sensors have shown an obstacle that near to a point."""
        return bool(self.space.distances(point, limit=within)[0] < within)

    def seen(self, points: Array) -> Mask:
        """Whether each point has been seen to be free, or is within the vehicle or out to its sensor."""
        assert self.map is not None
        seen = self.map.seen_free(points)
        for offset in (np.zeros(3), *self._outriggers.values()):
            seen |= norms(points - self.position - offset) < self._limits.radius
        return seen

    def strays(self, track: Array, on_route: Array, space: Space) -> Mask:
        """For each place of a track, whether the hull leaves its place on the route for unseen space."""
        limits, offsets = self._limits, track - on_route
        steps = np.gradient(on_route, axis=0)
        offsets -= steps * ((offsets * steps).sum(axis=1) / (norms(steps) ** 2 + 1e-12))[:, None]
        apart = norms(offsets)
        outward = offsets / np.maximum(apart, 1e-9)[:, None]
        level = limits.needed_level(outward) - limits.margin
        hull = np.minimum(level, self._visible_room(track, space))
        taper = self._taper(norms(track - self.position))
        farthest = np.minimum(apart + hull, taper)
        strays = (apart > SURE_ROOM) & (farthest > hull)
        strays[strays] = ~self.seen((track + (farthest - apart)[:, None] * outward)[strays])
        # A wide swing is not forgiven for being too near the vehicle to see.
        swings = (apart > 3 * STRAYING) & (taper < apart + hull)
        rims = np.minimum(limits.slim - limits.margin, self._visible_room(track[swings], space))
        strays[swings] |= ~self.seen(track[swings, None] + rims[:, None, None] * RIM).all(axis=1)
        return strays

    def faced_until(self, line: Polyline, start: float, end: float, heading: float) -> float:
        """How far along the line, between two distances, it lies ahead of a `heading` or has been seen."""
        distances = np.linspace(start, max(end, start), SAMPLES // 4)
        points = line.at(distances)
        east, north, _ = (points - self.position).T
        turns = np.arctan2(north, east) - heading - (self.look_yaw or 0.0)
        behind = (
            (np.cos(turns) < math.cos(AHEAD))
            & (np.hypot(east, north) > self._limits.radius)
            & ~self.seen(points)
        )
        return (
            max(float(distances[behind.argmax()]) - 2 * self._limits.radius, start) if behind.any() else end
        )

    def seen_until(self, line: Polyline, start: float, end: float, space: Space) -> Seen:
        """How far along the line, between two distances, the hull keeps to space seen to be free."""
        limits, end = self._limits, max(end, start)
        reach = limits.radius + self.padding
        count = min(math.ceil((end - start + reach) / (limits.radius / 2)) + 1, SAMPLES)
        distances = np.linspace(start, end + reach, count)
        directions = line.directions[line.leg_at(distances)]
        centers = line.at(distances)
        right = np.column_stack([directions[:, 1], -directions[:, 0] - 1e-9, np.zeros(count)])
        axes = np.stack(
            [right / norms(right)[:, None], np.cross(right, directions) / norms(right)[:, None]], axis=1
        )
        # The hull stays level, so on a steep way its width lies along both axes.
        upward, height = axes[..., 2] ** 2, limits.thin - limits.margin
        narrowest, widest = (
            np.sqrt(width**2 + upward * (height**2 - width**2)) + self.padding
            for width in (limits.slim - limits.margin, limits.radius + STRAYING)
        )
        room, taper = self._visible_room(centers, space)[:, None], self._taper(distances - start)[:, None]
        # No sensor sees right beside itself. That is forgiven, but not where a wall may go on out of view.
        inner, outer = (
            centers[:, None] + SECTION @ (axes * np.minimum(halves, room)[..., None])
            for halves in (np.minimum(narrowest, taper), widest)
        )
        sideways = (upward < 0.5) @ (SECTION.T != 0)
        doubtful = sideways & (taper < np.minimum(widest, room)).any(axis=1, keepdims=True)
        lifts = np.where(sideways[:, -1], 0.0, limits.radius)  # a steep way may lead under a wall that leans
        doubtful[doubtful] = self._may_be_wall(outer[doubtful], lifts[doubtful.nonzero()[0]])
        unseen = ~self.seen(inner).all(axis=1) | doubtful.any(axis=1)
        blind = distances - start < self._blind
        rims, covered = self._may_be_overhang(centers[blind], room[blind])
        unseen[blind] |= covered.any(axis=1)
        if not unseen.any():
            return Seen(end)
        first = int(unseen.argmax())
        beside = outer[first, doubtful[first].argmax()] if doubtful[first].any() else None
        overhead = rims[first, covered[first].argmax()] if covered[first : first + 1].any() else None
        return Seen(max(float(distances[max(first - 1, 0)]) - reach, start), beside, overhead)

    def _may_be_wall(self, points: Array, lifts: Array) -> Mask:
        """Whether each is near a sensed surface, and unseen even if moved that far to the sensor's level."""
        levelled = points.copy()
        levelled[:, 2] += np.clip(self.position[2] + self._eye_height - points[:, 2], -lifts, lifts)
        doubtful = ~(self.seen(points) | self.seen(levelled))
        doubtful[doubtful] = self.space.distances(points[doubtful], limit=HIDDEN_DEPTH) < HIDDEN_DEPTH
        return doubtful

    def _may_be_overhang(self, centers: Array, room: Array) -> tuple[Array, Mask]:
        """The hull's rim as it rises or sinks from the first of these places, and where it may meet a solid.

        Only a sensor counts here. The hull is flat, so flying past a place does not show what is over it.
        """
        assert self.map is not None
        limits, rises = self._limits, centers[:, 2] - centers[0, 2]
        ways = np.outer(np.sign(rises), (0.0, 0.0, 1.0))[:, None]
        width, height = (
            np.minimum(half, room)[..., None] for half in (limits.slim - limits.margin, limits.thin)
        )
        points = centers[:, None] + width * RIM + height * ways
        doubtful = (np.abs(rises) > LEAST_RISE)[:, None] & ~self.map.seen_free(points, or_flown=False)
        # Only a surface on that side counts, and not the floor that it leaves.
        beyond = (points + (HIDDEN_DEPTH - limits.thin) * ways)[doubtful]
        doubtful[doubtful] = self.space.distances(beyond, limit=HIDDEN_DEPTH) < HIDDEN_DEPTH
        return points, doubtful

    def _taper(self, ahead: Array) -> Array:
        """How far aside from its way the vehicle can be asked to have seen, so many metres ahead."""
        return np.asarray(np.maximum(ahead - self._limits.radius - self.padding, 0.0) / (BLIND_RADII - 1))

    def _visible_room(self, points: Array, space: Space) -> Array:
        """The room round each point, less what is right beside a surface, which the map cannot tell."""
        return np.asarray(np.maximum(space.distances(points, limit=self._limits.roomy) - 2 * SURE_ROOM, 0.0))


def _near_part(scan: Scan) -> Scan:
    near = dataclasses.replace(scan.sensor, range=max(NEAR_SHARE * scan.sensor.range, 0.1))
    return dataclasses.replace(scan, sensor=near)
