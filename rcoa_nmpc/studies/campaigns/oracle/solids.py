"""Exact distances from points to boxes and bounds."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.declare import Array

Indices = NDArray[np.intp]


class Solids:
    """Boxes that stand still, and the six sides of the bounds from `low` to `high`.

    The columns of each of `rotations` are a box's axes.
    """

    def __init__(self, centers: Array, sizes: Array, rotations: Array, low: Array, high: Array) -> None:
        self.low, self.high = low, high
        aligned = (rotations == np.eye(3)).all(axis=(1, 2))
        lows, highs = _merged((centers - sizes / 2)[aligned], (centers + sizes / 2)[aligned])
        span = high - low
        sides = (low + high) / 2 + np.vstack([np.diag(span), -np.diag(span)])
        self._centers = np.vstack([centers[~aligned], (lows + highs) / 2, sides])
        self._halves = np.vstack([sizes[~aligned], highs - lows, np.tile(span, (6, 1))]) / 2
        self._rotations = np.vstack([rotations[~aligned], np.tile(np.eye(3), (len(lows) + 6, 1, 1))])
        self._extents = np.einsum("bij,bj->bi", np.abs(self._rotations), self._halves)

    def nearest(self, points: Array, within: float) -> tuple[Array, Array]:
        """Each point's distance to the nearest solid, at most `within`, and the direction away from it."""
        order = np.argsort(points[:, 0])
        # A row for each axis: NumPy is slow along many rows of three.
        x, y, z = ordered = points.take(order, 0).T.copy()
        distances, away = np.full(len(points), within), np.zeros_like(ordered)
        reach = self._extents + within
        lows, highs = self._centers - reach, self._centers + reach
        spans = x.searchsorted([lows[:, 0], highs[:, 0]]).tolist()
        for box, (first, last, low, high) in enumerate(
            zip(*spans, lows.tolist(), highs.tolist(), strict=True)
        ):
            across, up = y[first:last], z[first:last]
            (near,) = ((across > low[1]) & (across < high[1]) & (up > low[2]) & (up < high[2])).nonzero()
            if len(near):
                near += first
                offsets = self._offsets(box, ordered.take(near, 1))
                lengths = lengths_of(offsets.T.copy())
                (closer,) = (lengths < distances.take(near)).nonzero()
                index = near.take(closer)
                distances[index], away[:, index] = lengths.take(closer), offsets.take(closer, 1)
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        return distances.take(place), (away / np.maximum(distances, 1e-12)).T.take(place, 0)

    def contacts(self, points: Array, within: float) -> tuple[Indices, Array, Array]:
        """For each point and solid that are near: the point's index, the distance and the direction."""
        reach = self._extents + within
        point, box = np.nonzero(
            (np.abs(points[:, None, 0] - self._centers[:, 0]) < reach[:, 0])
            & (np.abs(points[:, None, 1] - self._centers[:, 1]) < reach[:, 1])
        )
        rotations, halves = self._rotations[box], self._halves[box]
        local = np.einsum("pi,pij->pj", points[point] - self._centers[box], rotations)
        offsets = np.einsum("pij,pj->pi", rotations, local - local.clip(-halves, halves))
        near = (distances := lengths_of(offsets)) < within
        return point[near], distances[near], offsets[near] / np.maximum(distances[near], 1e-12)[:, None]

    def on_grid(self, axes: list[Array], within: float) -> NDArray[np.float32]:
        """The distance, at most `within`, at each node of the grid with these coordinates on its axes."""
        squares = np.full([len(axis) for axis in axes], within**2, dtype=np.float32)
        for box, low, high in self._surroundings(within):
            block = tuple(
                slice(*axis.searchsorted(ends)) for axis, *ends in zip(axes, low, high, strict=True)
            )
            x, y, z = (
                (axis[part] - middle).astype(np.float32)
                for axis, part, middle in zip(axes, block, self._centers[box], strict=True)
            )
            # Along an axis of the world a box's own coordinate does not vary with the other two.
            nodes = (x[:, None, None], y[:, None], z)
            own = sum(
                np.maximum(
                    np.abs(sum(part * node for part, node in zip(axis, nodes, strict=True) if part)) - half, 0
                )
                ** 2
                for axis, half in zip(
                    self._rotations[box].T.tolist(), self._halves[box].tolist(), strict=True
                )
            )
            np.minimum(squares[block], own, out=squares[block])
        return np.sqrt(squares)

    def _surroundings(self, within: float) -> Iterator[tuple[int, Array, Array]]:
        """Each solid, and the corners of an upright box that holds all points within a distance of it."""
        reach = self._extents + within
        return zip(range(len(reach)), self._centers - reach, self._centers + reach, strict=True)

    def _offsets(self, box: int, points: Array) -> Array:
        """From the solid to points, both by axis and then by point."""
        rotation, half = self._rotations[box], self._halves[box, :, None]
        local = rotation.T @ (points - self._centers[box, :, None])
        return np.asarray(rotation @ (local - np.minimum(np.maximum(local, -half), half)))


def lengths_of(vectors: Array) -> Array:
    """The length of each row."""
    return np.asarray(np.sqrt(np.einsum("pi,pi->p", vectors, vectors)))


def _merged(lows: Array, highs: Array) -> tuple[Array, Array]:
    """The same space as fewer boxes: those that meet face to face, as voxels do, are joined."""
    if not len(lows):
        return lows, highs
    lows, highs = lows.round(9), highs.round(9)
    for axis in (2, 1, 0):
        sections = np.hstack([np.delete(lows, axis, axis=1), np.delete(highs, axis, axis=1)])
        order = np.lexsort([lows[:, axis], *sections.T])
        lows, highs, sections = lows[order], highs[order], sections[order]
        joined = (sections[1:] == sections[:-1]).all(axis=1) & (lows[1:, axis] == highs[:-1, axis])
        lows, highs = lows[np.r_[True, ~joined]], highs[np.r_[~joined, True]]
    return lows, highs
