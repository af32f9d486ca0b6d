"""Free, occupied and unseen space round the vehicle, from scans."""

from __future__ import annotations

import ctypes
import math
import weakref

import numpy as np

from rcoa_nmpc.declare import Array, number, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.mapping import native
from rcoa_nmpc.world.obstacles import BOX, Mask
from rcoa_nmpc.world.sensors import Camera, Lidar, Scan, Sensor

#: A cell is half the radius, within these metres. Smaller ones make too many boxes of a lidar's 40 m, and the
#: steps of larger ones narrow a slanting passage.
CELL_LIMITS = (0.08, 0.125)
#: In metres: the thinnest thing that must stay, and the narrowest opening that far boxes leave open.
THINNEST, DOOR = 0.02, 1.2
#: In cells: how far free space is kept for good, and how far the finest, the fine and the middle boxes reach.
#: Tuned on the benchmark's forest, for a few thousand rows in the tables that change with every scan.
FREE_REACH, FINEST_REACH, FINE_REACH, MIDDLE_REACH = 28, 14, 32, 96
#: In metres: what lies farther from the vehicle is forgotten.
MEMORY_REACH = 150.0
#: In metres, and for a camera at 1 m: a sensor's noise, until a scan shows enough of a surface to measure it.
USUAL_NOISE = 0.01
MAX_SENSORS = 64


class LocalMap:
    """`radius` is that of the ball round the hull, in metres. One thread at a time may use a map."""

    def __init__(self, radius: float) -> None:
        radius = number("radius", radius, 1e-3, 10.0)
        self.cell = min(max(radius / 2, CELL_LIMITS[0]), CELL_LIMITS[1])  #: m
        reaches = (self.cell * cells for cells in (FREE_REACH, FINEST_REACH, FINE_REACH, MIDDLE_REACH))
        sizes = native.SizesStruct(radius, self.cell, THINNEST, DOOR, *reaches, MEMORY_REACH)
        self._core = native.library()
        self._map = self._core.map_new(ctypes.byref(sizes))
        if not self._map:
            raise MemoryError("there is no memory for the local map")
        weakref.finalize(self, self._core.map_free, self._map)
        self._measured: dict[Sensor, tuple[float, float]] = {}  #: each one's ray spacing and noise
        self._tables = [np.zeros((0, BOX.size)) for _ in range(3)]
        self._are_tables_current = True

    def add(self, scan: Scan, vehicle: Array | None = None) -> None:
        """Returns within about `radius` of `vehicle`, by default the sensor's place, are its own rotors."""
        described = self._describe(scan, scan.position if vehicle is None else vehicle)
        self._core.take_scan(self._map, ctypes.byref(described))
        self._core.insert_returns(self._map, ctypes.byref(described))
        self._core.clear_seen_through(self._map)
        self._core.remember_free(self._map)
        self._keep_measured(scan.sensor, described)
        self._are_tables_current = False
        self._check_memory()

    def obstacles(self) -> tuple[Array, ...]:
        """Near, middle and far `BOX` tables, axis-aligned. One that has not changed is the same object."""
        if not self._are_tables_current:
            counts = (native.COUNT * len(self._tables))()
            changed = self._core.update_tables(self._map, counts)
            for which, count in enumerate(counts):
                if changed >> which & 1:
                    self._tables[which] = np.empty((count, BOX.size))
                    self._core.write_table(self._map, which, self._tables[which].ctypes.data)
            self._check_memory()
            self._are_tables_current = True
        return tuple(self._tables)

    def seen_free(self, points: Array, or_flown: bool = True) -> Mask:
        """Whether each point was seen to be free, or flown past, and lies off the returns in its cell."""
        points = np.ascontiguousarray(points, dtype=float)
        if points.shape[-1:] != (3,):
            raise InputError(f"points must be N by 3, not of shape {points.shape}")
        free = np.empty(points.shape[:-1], dtype=bool)
        self._core.seen_free(self._map, free.size, points.ctypes.data, or_flown, free.ctypes.data)
        return free

    def mark_flown(self, position: Array) -> None:
        """The ball here held the vehicle, so it may count as free. Obstacles that reach into it stay."""
        self._core.mark_flown(self._map, (native.NUMBER * 3)(*vector("position", position).tolist()))

    def points(self) -> Array:
        """N by 3: the middle of each occupied cell's returns, for drawing."""
        points = np.empty((self._core.occupied_points(self._map, None), 3))
        self._core.occupied_points(self._map, points.ctypes.data)
        return points

    @property
    def memory_bytes(self) -> int:
        """What the map has reserved, without the tables that it handed out."""
        return int(self._core.map_bytes(self._map))

    def _describe(self, scan: Scan, vehicle: Array) -> native.ScanStruct:
        sensor = scan.sensor
        return native.ScanStruct(
            scan.points.ctypes.data,
            len(scan.points),
            isinstance(sensor, Camera),
            sensor.no_return_is_free,
            tuple(scan.position.tolist()),
            tuple(scan.rotation.ravel().tolist()),
            tuple(vector("vehicle", vehicle).tolist()),
            scan.time,
            sensor.range,
            *_view(sensor),
            *self._measured.get(sensor, (0.0, USUAL_NOISE)),
        )

    def _keep_measured(self, sensor: Sensor, scan: native.ScanStruct) -> None:
        if len(self._measured) > MAX_SENSORS:
            self._measured.clear()
        self._measured[sensor] = scan.spacing, scan.noise

    def _check_memory(self) -> None:
        if self.memory_bytes < 0:
            raise MemoryError("the local map ran out of memory, and lacks obstacles")


def _view(sensor: Sensor) -> tuple[tuple[float, float], tuple[float, float]]:
    """Its low and its high corner, across and up: tangents for a camera, and angles for a lidar."""
    if isinstance(sensor, Lidar):
        lowest, highest = map(math.radians, sensor.elevation_deg)
        return (-math.pi, lowest), (math.pi, max(highest, lowest + 1e-4))
    assert isinstance(sensor, Camera)
    across, up = (math.tan(math.radians(angle) / 2) for angle in sensor.fov_deg)
    return (-across, -up), (across, up)
