"""All that the planner asks of obstacles: distances, half-spaces round segments, and the hull's sweep."""

from __future__ import annotations

import ctypes
import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.hull import hull_radius, hull_vertices
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.planning import native, space_interpreted
from rcoa_nmpc.planning.native import COUNT, NUMBER, POINTER
from rcoa_nmpc.planning.space_interpreted import PLANE
from rcoa_nmpc.solvers.calls import Call, bound
from rcoa_nmpc.world.obstacles import BOX

MAX_TREES, NODE_SIZE = 12, 8
#: A hull that already touches a box, as on the ground, may sink this many metres further before it counts.
SINKING = 0.05


class _Tree(ctypes.Structure):
    _fields_ = (("boxes", POINTER), ("nodes", POINTER), ("order", POINTER), ("count", COUNT))


class SpaceStruct(ctypes.Structure):
    _fields_ = (("trees", _Tree * MAX_TREES), ("count", COUNT))


class _Sweep(ctypes.Structure):
    _fields_ = (
        *((name, POINTER) for name in ("space", "poses", "vertices")),
        *((name, COUNT) for name in ("count", "vertex_count")),
        *((name, NUMBER) for name in ("rounding", "radius", "sinking", "limit")),
        *((name, NUMBER) for name in ("clock", "clearance", "shortfall")),
        ("closest", COUNT),
    )


class Tree:
    """A bounding-volume tree over rows of `BOX`."""

    def __init__(self, table: Array) -> None:
        self.table = np.ascontiguousarray(table, dtype=float)
        count = len(self.table)
        self._nodes, self._order = np.empty((2 * count, NODE_SIZE)), np.empty(count, np.int32)
        self.struct = _Tree(self.table.ctypes.data, self._nodes.ctypes.data, self._order.ctypes.data, count)
        if library := native.library():
            library.build(ctypes.byref(self.struct))

    @cached_property
    def corners(self) -> Array:
        """The lowest and the highest of a box round them all."""
        if native.library():
            return self._nodes[0, :6].reshape(2, 3)
        centers, reach = self.table[:, BOX.center], np.linalg.norm(self.table[:, BOX.half], axis=1)[:, None]
        return np.array([(centers - reach).min(axis=0), (centers + reach).max(axis=0)])


class Space:
    """Several trees as one, so that those which have not changed need not be built again.

    Times count from the moment at which the boxes are at their centres.
    """

    def __init__(self, *trees: Tree) -> None:
        self.trees = tuple(tree for tree in trees if len(tree.table))
        self.struct = SpaceStruct(tuple(tree.struct for tree in self.trees), len(self.trees))
        self._address, self._library = ctypes.addressof(self.struct), native.library()

    @cached_property
    def table(self) -> Array:
        """Every box, in the order that `PLANE.box` counts."""
        return np.vstack([np.zeros((0, BOX.size)), *(tree.table for tree in self.trees)])

    def boxes(self, numbers: ArrayLike) -> Array:
        """Rows of `table`, without gathering them all."""
        left = np.atleast_1d(numbers).astype(int)
        rows = np.zeros((len(left), BOX.size))
        for tree in self.trees:
            here = (left >= 0) & (left < len(tree.table))
            rows[here] = tree.table[left[here]]
            left -= len(tree.table)
        return rows

    def distances(
        self,
        starts: Array,
        ends: Array | None = None,
        limit: float = math.inf,
        times: tuple[ArrayLike, ArrayLike] = (0.0, 0.0),
    ) -> Array:
        """From each point, or each segment, to the nearest box: negative inside one, and at most `limit`."""
        segments = _segments(starts, ends, *times)
        if self._library is None:
            return space_interpreted.distances(self.table, segments, limit)
        out = np.empty(len(segments))
        self._library.distances(self._address, len(out), segments.ctypes.data, limit, out.ctypes.data)
        return out

    def half_spaces(
        self,
        starts: Array,
        ends: Array | None,
        limit: float,
        most: int,
        ample: float = math.inf,
        times: tuple[ArrayLike, ArrayLike] = (0.0, 0.0),
        slabs: Array | None = None,
    ) -> Array:
        """By segment, `most` rows of `PLANE`, nearest first, that part it from the boxes within `limit`.

        A plane that is farther than `ample` comes forward a little, so that one covers a rough surface. The
        boxes that lie wholly within a segment's slab (an axis, and two coordinates along it) are left out.
        """
        segments = _segments(starts, ends, *times)
        if self._library is None:
            return space_interpreted.half_spaces(self.table, segments, slabs, limit, ample, most)
        out = np.empty((len(segments), most, PLANE.size))
        skipped = None if slabs is None else slabs.ctypes.data
        self._library.half_spaces(
            self._address, len(out), segments.ctypes.data, skipped, limit, ample, most, out.ctypes.data
        )
        return out


class HullSweep:
    """The hull, moved in straight pieces through `poses`: rows of a position, a quaternion and a time."""

    def __init__(self, vehicle: Vehicle, poses: Array) -> None:
        self.poses, self._vertices = poses, np.ascontiguousarray(hull_vertices(vehicle))
        self._struct = _Sweep(
            None,
            poses.ctypes.data,
            self._vertices.ctypes.data,
            0,
            len(self._vertices),
            vehicle.hull_rounding,
            hull_radius(vehicle),
            SINKING,
        )
        #: Cells: how much later than it says each pose is, and the two results.
        self.clock, self.clearance, self.shortfall = np.frombuffer(
            memoryview(self._struct), float, 3, _Sweep.clock.offset
        )[:, None]
        self.look_at(Space(), 0, 0.0)
        library = native.library()
        self.call: Call = bound(library.sweep_hull, self._struct, self) if library else self._interpret

    def look_at(self, space: Space, count: int, limit: float) -> None:
        """From now on `call` sweeps through the first `count` poses in this space."""
        sweep, self._space = self._struct, space
        sweep.space, sweep.count, sweep.limit = space._address, count, limit

    def measure(self, space: Space, count: int, limit: float, clock: float = 0.0) -> tuple[float, float]:
        """The clearance and the shortfall.

        The clearance is a lower bound, at most `limit`. The shortfall is how deep the hull may go into a box,
        forgiving one that it touches from the start.
        """
        self.look_at(space, count, limit)
        sweep = self._struct
        sweep.clock = clock
        self.call()
        return sweep.clearance, sweep.shortfall

    def _interpret(self) -> None:
        sweep, table = self._struct, self._space.table
        shape = (self._vertices, sweep.rounding, sweep.radius)
        sweep.clearance, sweep.shortfall = space_interpreted.sweep(
            table, self.poses[: sweep.count], sweep.clock, shape, sweep.limit, SINKING
        )


def _segments(starts: Array, ends: Array | None, start_times: ArrayLike, end_times: ArrayLike) -> Array:
    ends = starts if ends is None else ends
    segments = np.empty((max(starts.size, ends.size) // 3 if starts.size and ends.size else 0, 8))
    segments[:, :3], segments[:, 3], segments[:, 4:7], segments[:, 7] = starts, start_times, ends, end_times
    return segments
