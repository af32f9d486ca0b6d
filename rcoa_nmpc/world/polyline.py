"""Straight legs, measured by the distance along them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.declare import Array
from rcoa_nmpc.world.obstacles import Indices

SHORTEST_LEG = 1e-6


class Polyline:
    """Repeated points are dropped. A single point has one leg, of no length and no direction."""

    def __init__(self, points: ArrayLike) -> None:
        given = np.asarray(points, dtype=float).reshape(-1, 3)
        kept = given[np.append(True, np.linalg.norm(np.diff(given, axis=0), axis=1) > SHORTEST_LEG)]
        self.points: Array = kept if len(kept) > 1 else kept[[0, 0]]
        steps = np.diff(self.points, axis=0)
        self.lengths: Array = np.linalg.norm(steps, axis=1)
        self.directions: Array = steps / np.maximum(self.lengths, SHORTEST_LEG)[:, None]
        self.distances: Array = np.append(0.0, np.cumsum(self.lengths))
        self.length = float(self.distances[-1])
        self.turn_cosines: Array = np.einsum("ij,ij->i", self.directions[:-1], self.directions[1:])

    def leg_at(self, distance: ArrayLike) -> Indices:
        """The index of the leg at each distance. A corner belongs to the leg that it starts."""
        return np.asarray(np.searchsorted(self.distances[1:-1], distance, side="right"))

    def at(self, distance: ArrayLike) -> Array:
        """The point at each distance, holding the ends."""
        return np.stack([np.interp(np.asarray(distance), self.distances, axis) for axis in self.points.T], -1)

    def between(self, start: float, end: float) -> Array:
        """The points of the part between two distances."""
        inner = self.points[(self.distances > start) & (self.distances < end)]
        return np.vstack([self.at(start), inner, self.at(end)])

    def project(self, point: Array, start: float = 0.0, end: float = np.inf) -> tuple[Array, Array]:
        """For each leg, the distance along the line that is nearest to `point`, and how far off it is.

        Only the part from `start` to `end` counts; a leg outside it is infinitely far off.
        """
        low, high = np.maximum(self.distances[:-1], start), np.minimum(self.distances[1:], end)
        along = self.distances[:-1] + np.einsum("ij,ij->i", point - self.points[:-1], self.directions)
        along = np.minimum(np.maximum(along, low), high)
        nearest = self.points[:-1] + (along - self.distances[:-1])[:, None] * self.directions
        return along, np.where(low <= high, np.linalg.norm(nearest - point, axis=1), np.inf)

    def nearest(self, point: Array, start: float = 0.0, end: float = np.inf) -> tuple[float, float]:
        """The best of `project`, and the earliest of equals."""
        along, off = self.project(point, min(start, self.length), max(start, end))
        best = int(np.argmax(off <= off.min() + 1e-9))
        return float(along[best]), float(off[best])

    def simplified(self, tolerance: float) -> Polyline:
        """With only the corners that are needed to stay within `tolerance` (Douglas and Peucker)."""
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
        return Polyline(self.points[keep])
