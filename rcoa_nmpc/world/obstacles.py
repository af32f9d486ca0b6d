"""Many boxes as arrays, and the geometry that is asked of them all at once."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.world.box import FACES, Bounds, Box

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

#: `axes` is the box's x, y and z axis in the world, one after the other.
BOX = Layout(center=3, half=3, axes=9, velocity=3)
NO_FACE = -1
FENCE_THICKNESS = 1000.0
#: A slower box is routed round as if it stood still, in m/s.
MOVING = 0.1


@dataclass(frozen=True, eq=False)
class Obstacles:
    """Boxes as they are at `time`. The times that its methods take count from then."""

    time: float
    table: Array  #: a `BOX` row for each
    faces: Indices  #: two for each: the index in `FACES` of a face to pass, or `NO_FACE`
    fence: Mask  #: whether it is the floor, the ceiling or a side of the fence
    moving_above: float = MOVING  #: m/s

    @classmethod
    def gather(cls, boxes: Sequence[Box], bounds: Bounds | None = None, time: float = 0.0) -> Obstacles:
        """The boxes, and then six more that wall in the bounds."""
        table = np.zeros((len(boxes), BOX.size))
        faces = np.full((len(boxes) + 6 * bool(bounds), 2), NO_FACE, dtype=np.intp)
        if boxes:
            table[:, BOX.center] = [box.center for box in boxes]
            table[:, BOX.half] = np.array([box.size for box in boxes]) / 2
            table[:, BOX.axes] = np.array([box.rotation for box in boxes]).transpose(0, 2, 1).reshape(-1, 9)
            table[:, BOX.velocity] = [box.velocity for box in boxes]
        for index, box in enumerate(boxes):
            if box.faces:
                faces[index, : len(box.faces)] = [FACES.index(face) for face in box.faces]
        table = np.vstack([table, *_walls(bounds)]) if bounds else table
        return cls(time, table, faces, np.arange(len(table)) >= len(boxes))

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, which: Mask | Indices | list[int]) -> Obstacles:
        return Obstacles(
            self.time, self.table[which], self.faces[which], self.fence[which], self.moving_above
        )

    @property
    def centers(self) -> Array:
        """In the world frame."""
        return self.table[:, BOX.center]

    @property
    def halves(self) -> Array:
        """Half the length along each of the box's axes."""
        return self.table[:, BOX.half]

    @property
    def axes(self) -> Array:
        """By box, axis and world coordinate: each box's rotation from the world to its own frame."""
        return self.table[:, BOX.axes].reshape(-1, 3, 3)

    @property
    def velocities(self) -> Array:
        """In the world frame."""
        return self.table[:, BOX.velocity]

    @property
    def moving(self) -> Mask:
        """Whether each is fast enough to be dodged, and not routed round."""
        return np.asarray(np.linalg.norm(self.velocities, axis=1) > self.moving_above)

    def at(self, time: float) -> Obstacles:
        """The same boxes, where their velocities have taken them."""
        table = self.table.copy()
        table[:, BOX.center] += (time - self.time) * self.velocities
        return dataclasses.replace(self, time=time, table=table)

    def foresees(self, later: Obstacles, tolerance: float) -> bool:
        """Whether `later` is these boxes, each where it was expected."""
        if not (np.array_equal(self.faces, later.faces) and np.array_equal(self.fence, later.fence)):
            return False
        error = np.abs(self.at(later.time).table - later.table)
        error[:, BOX.axes] *= later.halves.max(axis=1, keepdims=True)
        return bool(error.max(initial=0.0) <= tolerance)

    def local(self, points: Array, times: ArrayLike | None = None) -> Array:
        """Each point in each box's frame: by point, box and axis."""
        axes = self.axes
        turned = (points @ axes.reshape(-1, 3).T).reshape(len(points), len(self), 3)
        turned -= np.einsum("bij,bj->bi", axes, self.centers)
        if times is not None:
            turned -= np.reshape(times, (-1, 1, 1)) * np.einsum("bij,bj->bi", axes, self.velocities)
        return turned

    def room(self, points: Array, times: ArrayLike | None = None) -> Array:
        """By how much each box could grow on every side before it held each point; at most the distance."""
        beyond = np.abs(self.local(points, times)) - self.halves
        return np.maximum(np.maximum(beyond[..., 0], beyond[..., 1]), beyond[..., 2])

    def crossings(self, starts: Array, ends: Array, growth: ArrayLike) -> tuple[Array, Array]:
        """Where each segment enters and leaves each grown box, as shares of its length.

        By segment and box. A segment that misses leaves no later than it enters. `growth` is one length, or
        one for each segment and box.
        """
        return crossings(self.local(starts), self.local(ends), self.halves + np.asarray(growth)[..., None])

    def extent(self, directions: Array) -> Array:
        """Half of each box's length along directions of its own: by box and direction."""
        return np.asarray(
            (np.abs(directions @ self.axes.transpose(0, 2, 1)) @ self.halves[..., None])[..., 0]
        )


def crossings(starts: Array, ends: Array, halves: Array) -> tuple[Array, Array]:
    """`Obstacles.crossings` for segments that are already in the boxes' frames."""
    step = ends - starts
    rate = 1 / np.where(np.abs(step) < 1e-12, 1e-12, step)
    middle, spread = -starts * rate, halves * np.abs(rate)
    early, late = middle - spread, middle + spread
    enter = np.maximum(np.maximum(early[..., 0], early[..., 1]), np.maximum(early[..., 2], 0.0))
    leave = np.minimum(np.minimum(late[..., 0], late[..., 1]), np.minimum(late[..., 2], 1.0))
    return enter, leave


def _walls(bounds: Bounds) -> list[Array]:
    middle, span = (bounds.min + bounds.max) / 2, bounds.max - bounds.min
    walls = []
    for axis in np.eye(3):
        size = np.where(axis, FENCE_THICKNESS, span + 2 * FENCE_THICKNESS)
        offset = axis * (span + FENCE_THICKNESS) / 2
        walls += [BOX.pack(center=middle + side * offset, half=size / 2, axes=np.eye(3)) for side in (-1, 1)]
    return walls
