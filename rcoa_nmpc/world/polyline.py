"""Straight legs, measured by the distance along them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.declare import Array
from rcoa_nmpc.world.obstacles import Indices, Mask

SHORTEST_LEG = 1e-6
_ONES = np.ones(4)


def norms(vectors: Array) -> Array:
    """The length of each row of up to four numbers, several times quicker than by NumPy's own."""
    return np.sqrt((vectors * vectors) @ _ONES[: vectors.shape[-1]])


def right_and_up(ahead: Array) -> Array:
    """Two unit vectors across a direction, of which the first is level."""
    right = np.array([ahead[1], -ahead[0] - 1e-9, 0.0])
    axes = np.array([right, np.cross(right, ahead)])
    return np.asarray(axes / np.maximum(norms(axes), 1e-18)[:, None])


class Polyline:
    """Repeated points are dropped. A single point has one leg, of no length and no direction."""

    def __init__(self, points: ArrayLike) -> None:
        given = np.asarray(points, dtype=float).reshape(-1, 3)
        #: For each leg between the given points, whether it is one of this line's.
        self.kept: Mask = norms(given[1:] - given[:-1]) > SHORTEST_LEG
        kept = given if self.kept.all() else given[np.concatenate(([True], self.kept))]
        self.points: Array = kept if len(kept) > 1 else kept[[0, 0]]
        steps = self.points[1:] - self.points[:-1]
        self.lengths: Array = norms(steps)
        self.directions: Array = steps / np.maximum(self.lengths, SHORTEST_LEG)[:, None]
        self.distances: Array = np.concatenate(([0.0], self.lengths.cumsum()))
        self.length = float(self.distances[-1])

    def leg_at(self, distance: ArrayLike) -> Indices:
        """The index of the leg at each distance. A corner belongs to the leg that it starts."""
        return np.asarray(self.distances[1:-1].searchsorted(distance, "right"))

    def at(self, distance: ArrayLike) -> Array:
        """The point at each distance, holding the ends."""
        if isinstance(distance, float) and not 0.0 < distance < self.length:
            return np.array(self.points[-1 if distance > 0 else 0])
        return self.extended_at(np.minimum(np.maximum(distance, 0.0), self.length))

    def extended_at(self, distance: Array) -> Array:
        """The point at each distance, going straight on beyond the ends."""
        legs = self.leg_at(distance)
        along = distance - self.distances.take(legs)
        return np.asarray(self.points.take(legs, 0) + along[..., None] * self.directions.take(legs, 0))

    def between(self, start: float, end: float) -> Array:
        """The points of the part between two distances."""
        inner = self.points[(self.distances > start) & (self.distances < end)]
        return np.concatenate([self.at(start)[None], inner, self.at(end)[None]])

    def project(self, point: Array, start: float = 0.0, end: float = np.inf) -> tuple[Array, Array]:
        """For each leg, the distance along the line that is nearest to `point`, and how far off it is.

        Only the part from `start` to `end` counts; a leg outside it is infinitely far off.
        """
        low, high = np.maximum(self.distances[:-1], start), np.minimum(self.distances[1:], end)
        along = self.distances[:-1] + ((point - self.points[:-1]) * self.directions) @ _ONES[:3]
        along = np.minimum(np.maximum(along, low), high)
        nearest = self.points[:-1] + (along - self.distances[:-1])[:, None] * self.directions
        off = norms(nearest - point)
        off[low > high] = np.inf
        return along, off

    def nearest(self, point: Array, start: float = 0.0, end: float = np.inf) -> tuple[float, float]:
        """The best of `project`, and the earliest of equals."""
        along, off = self.project(point, min(start, self.length), max(start, end))
        best = int(np.argmax(off <= off.min() + 1e-9))
        return float(along[best]), float(off[best])

    def simplified(self, tolerance: float) -> Polyline:
        """With only its `corners`."""
        return Polyline(self.points[self.corners(tolerance)])

    def corners(self, tolerance: float) -> Mask:
        """Which points are needed to stay within `tolerance` (Douglas and Peucker)."""
        keep = np.zeros(len(self.points), dtype=bool)
        keep[[0, -1]] = True
        spans = [(0, len(self.points) - 1)]
        while spans:
            first, last = spans.pop()
            if last - first < 2:
                continue
            # Against the chord at the same share of the distance, so that a turn back is kept too.
            share = self.distances[first : last + 1] - self.distances[first]
            chord = np.outer(share / share[-1], self.points[last] - self.points[first])
            off = np.linalg.norm(self.points[first : last + 1] - self.points[first] - chord, axis=1)
            if off.max() > tolerance:
                corner = first + int(off.argmax())
                keep[corner] = True
                spans += [(first, corner), (corner, last)]
        return keep
