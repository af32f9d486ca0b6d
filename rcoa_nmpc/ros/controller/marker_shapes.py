"""The boxes that hold the body of a marker, in the marker's own frame. It needs no ROS."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError

THINNEST = 0.01  #: m; a sheet or a line gets this thickness
#: Cubes of one list are in line, or touch, within this share of their size. Their centres may be float32.
SNAP = 1e-3


class Parts(NamedTuple):
    """One row for each box."""

    centers: Array
    sizes: Array
    quaternions: Array

    @classmethod
    def between(cls, lows: Array, highs: Array) -> Parts:
        """Boxes that are not turned."""
        return cls((lows + highs) / 2, highs - lows, np.tile([1.0, 0, 0, 0], (len(lows), 1)))


def cubes(centers: Array, size: Array) -> Parts:
    """Equal cubes. Those that together fill a box become that box, so a wall of voxels is one."""
    size = np.maximum(size, THINNEST)
    lows, highs = centers - size / 2, centers + size / 2
    for axis in range(3):
        corners = np.rint(np.hstack([lows, highs]) / np.tile(SNAP * size, 2))
        across = np.delete(corners, [axis, axis + 3], axis=1)
        order = np.lexsort([lows[:, axis], *across.T])
        lows, highs, across = lows[order], highs[order], across[order]
        apart = lows[1:, axis] > highs[:-1, axis] + SNAP * size[axis]
        firsts = np.flatnonzero(np.append(True, apart | (across[1:] != across[:-1]).any(axis=1)))
        lows, highs = np.minimum.reduceat(lows, firsts), np.maximum.reduceat(highs, firsts)
    return Parts.between(lows, highs)


def rods(starts: Array, ends: Array, width: float) -> Parts:
    """A box along each segment, which reaches half its width past the ends."""
    axes = _axes(ends - starts, np.zeros_like(starts))
    sizes = np.outer(np.linalg.norm(ends - starts, axis=1), [1, 0, 0]) + width
    return Parts((starts + ends) / 2, sizes, _quaternions(axes))


def lines(points: Array, width: float) -> Parts:
    """Pairs of points. A figure with three or more lines at every corner outlines a solid, and is boxed."""
    if len(points) % 2:
        raise InputError(f"a list of lines needs an even number of points, not {len(points)}")
    corners, ends = np.unique(points.round(4) + 0.0, axis=0, return_inverse=True)
    edges = np.unique(np.sort(ends.reshape(-1, 2), axis=1), axis=0)
    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(corners),) * 2)
    count, figures = connected_components(graph, directed=False)
    solid = np.ones(count, dtype=bool)
    solid[figures[np.bincount(edges.ravel()) < 3]] = False
    lows, highs = np.full((count, 3), np.inf), np.full((count, 3), -np.inf)
    figure_of_point = figures[ends.ravel()]
    np.minimum.at(lows, figure_of_point, points - width / 2)
    np.maximum.at(highs, figure_of_point, points + width / 2)
    outlined, loose = Parts.between(lows[solid], highs[solid]), points[~solid[figure_of_point]]
    if not len(loose):
        return outlined
    return Parts(*map(np.vstack, zip(outlined, rods(loose[::2], loose[1::2], width), strict=True)))


def triangles(points: Array) -> Parts:
    """Triples of points. Each gets a flat box, with one side along its longest edge."""
    if len(points) % 3:
        raise InputError(f"a list of triangles needs three points for each, not {len(points)} in all")
    corners = points.reshape(-1, 3, 3)
    edges = np.roll(corners, 1, axis=1) - corners
    longest, rows = np.linalg.norm(edges, axis=2).argmax(axis=1), np.arange(len(edges))
    axes = _axes(edges[rows, longest], edges[rows, longest - 1])
    local = corners @ axes
    lows, highs = local.min(axis=1), local.max(axis=1)
    return Parts(np.einsum("nij,nj->ni", axes, (lows + highs) / 2), highs - lows, _quaternions(axes))


def _axes(along: Array, beside: Array) -> Array:
    """Rotations whose first column is `along`, and whose first two span `beside` too, where they can."""
    first = _unit(along, np.array([1.0, 0, 0]))
    any_normal = _unit(np.cross(first, np.eye(3)[np.abs(first).argmin(axis=1)]), first)
    third = _unit(np.cross(first, beside), any_normal)
    return np.stack([first, np.cross(third, first), third], axis=2)


def _unit(vectors: Array, otherwise: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > 1e-6, vectors / np.maximum(lengths, 1e-6), otherwise)


def _quaternions(rotations: Array) -> Array:
    return np.roll(Rotation.from_matrix(rotations).as_quat(), 1, axis=1)
