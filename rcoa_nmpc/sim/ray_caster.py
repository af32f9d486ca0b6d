"""Where rays first meet a scenario's true shapes, by `rays.c`."""

from __future__ import annotations

import ctypes
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.sim.solids import Solids
from rcoa_nmpc.solvers.cache import CompileError, load_library

Floats = NDArray[np.float32]

SOURCE = Path(__file__).with_name("rays.c")
_NODE = np.dtype([("low", "f8", 3), ("high", "f8", 3), ("axis", "i4"), ("other", "i4")])


@cache
def library() -> ctypes.CDLL:
    """Raises `InputError` without a compiler."""
    try:
        compiled = load_library("rays", SOURCE.read_text(), ("-O3",))
    except CompileError as error:
        raise InputError(f"simulated sensors need a C compiler; install gcc or set CC: {error}") from None
    pointer, count = ctypes.c_void_p, ctypes.c_int64
    compiled.build_tree.argtypes = (pointer, count, pointer)
    compiled.cast.argtypes = (pointer, pointer, pointer, pointer, count, count, pointer)
    compiled.build_tree.restype = compiled.cast.restype = None
    return compiled


class RayCaster:
    """The solids, and level ground without end at the height `ground`, if there is any."""

    def __init__(self, solids: Solids, ground: float | None = None) -> None:
        library()
        self._solids, self._ground = solids, ground
        parts = [solids.centers, solids.rotations.reshape(-1, 9), solids.forms, solids.world_extents()]
        rows = np.hstack(parts)
        fixed = ~solids.velocities.any(axis=1) & (solids.appear == 0) & np.isinf(solids.vanish)
        self._fixed = _Tree(rows[fixed])
        self._changing, self._changing_rows = np.flatnonzero(~fixed), rows[~fixed]

    def ranges(self, time: float, origin: Array, directions: Floats, reach: float) -> Floats:
        """The distance along each ray; NaN for one that meets nothing within `reach`, or starts in a solid.

        `directions` is 3 by rows by columns: unit vectors in the world, with neighbours side by side.
        """
        origin, directions = np.array(origin, dtype=float), np.ascontiguousarray(directions, dtype=np.float32)
        if origin.shape != (3,) or directions.ndim != 3 or len(directions) != 3:
            raise InputError("rays need an origin of 3 numbers, and directions of 3 by rows by columns")
        ranges = np.full(directions.shape[1:], reach, dtype=np.float32)
        if self._ground is not None:
            height = np.float32(max(origin[2] - self._ground, 0.0))
            np.divide(-height, directions[2], out=ranges, where=directions[2] * np.float32(reach) < -height)
        self._fixed.shorten(ranges, origin, directions)
        if len(self._changing):
            rows = self._changing_rows.copy()
            rows[:, :3] += time * self._solids.velocities[self._changing]
            present = self._solids.exist(self._changing, np.array([time]))[:, 0]
            _Tree(rows[present]).shorten(ranges, origin, directions)
        ranges[(ranges >= np.float32(reach)) | (ranges <= 0)] = np.nan
        return ranges


class _Tree:
    def __init__(self, rows: Array) -> None:
        self._rows, self._nodes = np.ascontiguousarray(rows), np.empty(2 * len(rows), _NODE)
        if len(rows):
            library().build_tree(self._rows.ctypes.data, len(rows), self._nodes.ctypes.data)

    def shorten(self, ranges: Floats, origin: Array, directions: Floats) -> None:
        if len(self._rows):
            inputs = (array.ctypes.data for array in (self._rows, self._nodes, origin, directions))
            library().cast(*inputs, *ranges.shape, ranges.ctypes.data)
