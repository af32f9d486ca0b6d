"""A given map: many boxes that stand still."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.declare import LARGEST, Array, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.frames import rotation_body_to_world
from rcoa_nmpc.world.obstacles import BOX

MAX_MAP_BOXES = 2_000_000
#: m. The box round a single point, or round points in one plane, is this thick.
THINNEST = 1e-3


@dataclass(frozen=True, eq=False)
class Map:
    """What is occupied. It says nothing of the rest."""

    table: Array  #: a `BOX` row for each, with no velocity; copied, and read-only

    def __post_init__(self) -> None:
        try:
            table = np.array(self.table, dtype=float, order="C")
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"a map's table must be an array of numbers, N by {BOX.size}") from None
        if table.ndim != 2 or table.shape[1] != BOX.size:
            raise InputError(f"a map's table must be N by {BOX.size}, not of shape {table.shape}")
        _check_count(len(table))
        if not -LARGEST <= table.min(initial=0.0) <= table.max(initial=0.0) <= LARGEST:
            raise InputError(f"a map must be finite and within ±{LARGEST:g} m")
        if (table[:, BOX.half] <= 0).any() or table[:, BOX.velocity].any():
            raise InputError("a map's boxes must have positive sizes and no velocity")
        table.flags.writeable = False
        object.__setattr__(self, "table", table)

    def __len__(self) -> int:
        return len(self.table)

    @classmethod
    def of_corners(cls, lows: Array, highs: Array) -> Map:
        """From the corners of boxes along the world's axes. Those that together make one box become one."""
        lows, highs = _merged(lows, highs)
        _check_count(len(lows))
        table = np.tile(BOX.pack(axes=np.eye(3)), (len(lows), 1))
        table[:, BOX.center], table[:, BOX.half] = (lows + highs) / 2, np.maximum(highs - lows, THINNEST) / 2
        return cls(table)

    @classmethod
    def of_points(cls, points: Array, resolution: float) -> Map:
        """The tight box round the points of each cell of a grid. The points must be finite."""
        cells = np.floor(points / resolution)
        order = np.lexsort(cells.T)
        firsts = np.flatnonzero(np.diff(cells[order], axis=0, prepend=np.nan).any(axis=1))
        points = points[order]
        return cls.of_corners(np.minimum.reduceat(points, firsts), np.maximum.reduceat(points, firsts))

    @classmethod
    def joined(cls, maps: Iterable[Map]) -> Map:
        """All their boxes in one map."""
        return cls(np.vstack([np.empty((0, BOX.size)), *(each.table for each in maps)]))

    def moved(self, position: ArrayLike, quaternion: ArrayLike = (1.0, 0.0, 0.0, 0.0)) -> Map:
        """The map with its own frame at this pose in the world."""
        turn = rotation_body_to_world(vector("quaternion", quaternion, 4)).T
        table = self.table.copy()
        table[:, BOX.center] = table[:, BOX.center] @ turn + vector("position", position)
        table[:, BOX.axes] = (table[:, BOX.axes].reshape(-1, 3) @ turn).reshape(-1, 9)
        return Map(table)


def _check_count(boxes: int) -> None:
    if boxes > MAX_MAP_BOXES:
        raise InputError(
            f"the map makes {boxes:,} boxes, more than the limit of {MAX_MAP_BOXES:,}; "
            "crop it, or take a coarser resolution"
        )


def _merged(lows: Array, highs: Array) -> tuple[Array, Array]:
    """Join boxes that meet face to face, upwards first, since most of what stands is upright."""
    before = 0
    while len(lows) != before:
        before = len(lows)
        for axis in (2, 0, 1):
            sections = np.hstack([np.delete(lows, axis, axis=1), np.delete(highs, axis, axis=1)])
            order = np.lexsort((lows[:, axis], *sections.T))
            lows, highs, sections = lows[order], highs[order], sections[order]
            apart = (sections[1:] != sections[:-1]).any(axis=1) | (lows[1:, axis] != highs[:-1, axis])
            lows, highs = lows[np.append(True, apart)], highs[np.append(apart, True)]
    return lows, highs
