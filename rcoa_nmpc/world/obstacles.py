"""Many boxes as one table."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.world.box import NO_FACE, Bounds, Box

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

#: `axes` is the box's x, y and z axis in the world, one after the other.
BOX = Layout(center=3, half=3, axes=9, velocity=3)
FENCE_THICKNESS = 1e5
_serials = itertools.count()


@dataclass(frozen=True, eq=False)
class Obstacles:
    """Boxes as they are at `time`, and the bounds."""

    time: float
    table: Array  #: a `BOX` row for each
    faces: Array  #: two for each: the index in `FACES` of a face to pass, or `NO_FACE`
    bounds: Bounds | None = None
    #: Tells one list from another, also in the planner's process.
    serial: int = field(default_factory=_serials.__next__)

    @classmethod
    def gather(cls, boxes: Sequence[Box], bounds: Bounds | None = None, time: float = 0.0) -> Obstacles:
        """Quickly enough for a setter, however many there are."""
        rows = np.frombuffer(b"".join(map(attrgetter("_packed"), boxes))).reshape(-1, BOX.size + 2)
        return cls(time, rows[:, : BOX.size], rows[:, BOX.size :], bounds)

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, which: Mask | Indices | list[int]) -> Obstacles:
        return Obstacles(self.time, self.table[which], self.faces[which], self.bounds)

    def dated(self, time: float) -> Obstacles:
        """The same table, taken to hold at another time."""
        return Obstacles(time, self.table, self.faces, self.bounds)

    def with_rows(self, table: Array) -> Obstacles:
        """With more `BOX` rows, which have no given faces."""
        faces = np.vstack([self.faces, np.full((len(table), 2), NO_FACE)])
        return Obstacles(self.time, np.vstack([self.table, table]), faces, self.bounds)

    def within(self, point: Array, reach: float) -> Obstacles:
        """Those that move, and at least those that are within `reach` of the point."""
        columns = self.table.T
        squares = sum((columns[axis] - point[axis]) ** 2 for axis in range(3))
        sizes = np.sqrt(sum(column**2 for column in columns[BOX.half]))
        return self[(squares < (reach + sizes) ** 2) | is_moving(self.table)]


def is_moving(table: Array) -> Mask:
    """For each `BOX` row."""
    x, y, z = table[:, BOX.velocity].T
    return np.asarray((x != 0) | (y != 0) | (z != 0))


def advanced(table: Array, seconds: float) -> Array:
    """`BOX` rows, where their velocities take them."""
    later = table.copy()
    later[:, BOX.center] += seconds * table[:, BOX.velocity]
    return later


def extents(table: Array, directions: Array) -> Array:
    """Half the length of each `BOX` row along a unit direction: one for all, or one each."""
    along = table[:, BOX.axes].reshape(-1, 3, 3) @ directions[..., None]
    return np.asarray((np.abs(along[..., 0]) * table[:, BOX.half]).sum(axis=1))


@lru_cache(maxsize=4)
def fence(bounds: Bounds | None) -> Array:
    """Six `BOX` rows that wall in the bounds; none without."""
    if bounds is None:
        return np.zeros((0, BOX.size))
    middle, span = (bounds.min + bounds.max) / 2, bounds.max - bounds.min
    walls = []
    for axis in np.eye(3):
        size = np.where(axis, FENCE_THICKNESS, span + 2 * FENCE_THICKNESS)
        offset = axis * (span + FENCE_THICKNESS) / 2
        walls += [BOX.pack(center=middle + side * offset, half=size / 2, axes=np.eye(3)) for side in (-1, 1)]
    return np.array(walls)
