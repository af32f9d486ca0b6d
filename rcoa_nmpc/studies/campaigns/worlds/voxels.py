"""Walls and trees as the cubes of an occupancy grid."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.declare import Array
from rcoa_nmpc.studies.campaigns.worlds.world import TIGHT, World

SIZE = (14.0, 5.5, 2.5)  # m
MOST_CUBES = 2000
WALL_PLACES, TREES = (7.0, 3.8, 10.2), 8
TREE_REACH = 0.61  # m, sideways from the middle of its crown, that no part of a tree exceeds

Mask = NDArray[np.bool_]


def voxel_world(random: np.random.Generator, ball: float, shut: bool) -> World:
    """Cubes of 0.1 to 0.25 m: up to three walls with openings at alternate sides, and up to eight trees.

    The finer the cubes, the fewer walls and trees there are. The middle wall has no opening if it is shut.
    """
    side = round(random.uniform(0.1, 0.25), 2)
    shape = np.round(np.divide(SIZE, side)).astype(int)
    size, centers = shape * side, np.moveaxis(np.indices(shape.tolist()) + 0.5, 0, -1) * side
    left = bool(random.integers(2))
    occupied = _wall(random, centers, WALL_PLACES[0], 0.0 if shut else ball, left)
    for x in WALL_PLACES[1:]:
        if (more := occupied | _wall(random, centers, x, ball, not left)).sum() <= 0.75 * MOST_CUBES:
            occupied = more
    for _ in range(TREES):
        if (more := occupied | _tree(random, centers)).sum() <= MOST_CUBES:
            occupied = more
    ys = random.uniform(1.0, 2.0, 2)
    start, goal = np.column_stack([(1.0, size[0] - 1.0), ys if left else size[1] - ys, (1.2, 1.2)]).round(2)
    cube = (side,) * 3
    return World(
        size, start, goal, [{"center": center, "size": cube} for center in centers[occupied].round(4)]
    )


def _wall(random: np.random.Generator, centers: Array, x: float, ball: float, left: bool) -> Mask:
    """One cube thick, square or askew, with a door or a window of the fewest cubes that pass the ball."""
    side, (_, columns, layers, _) = 2 * centers[0, 0, 0, 0], centers.shape
    slope = random.uniform(-0.3, 0.3) * random.integers(2)
    plane = np.floor((x + slope * (centers[..., 1] - SIZE[1] / 2)) / side)
    wall = np.floor(centers[..., 0] / side) == plane
    if ball:
        cubes = math.ceil((ball + TIGHT[0]) / side)
        margin = random.integers(0, columns // 6 + 1)
        first = max(columns - margin - cubes, 0) if left else margin
        sill = random.integers(0, max(layers - cubes, 0) + 1)
        heights = slice(sill, sill + cubes) if random.integers(2) else slice(None)
        wall[:, first : first + cubes, heights] = False
    return np.asarray(wall)


def _tree(random: np.random.Generator, centers: Array) -> Mask:
    """A leaning trunk under a round crown."""
    side = 2 * centers[0, 0, 0, 0]
    crown = random.uniform((2.8, 0.3, 1.4), (SIZE[0] - 2.8, SIZE[1] - 0.3, 2.2))
    near, tree = np.abs(centers[:, 0, 0, 0] - crown[0]) < TREE_REACH, np.zeros(centers.shape[:3], dtype=bool)
    offsets = centers[near] - crown
    across = offsets[..., :2] - offsets[..., 2:] * random.uniform(-0.2, 0.2, 2)
    trunk = (np.abs(across).max(axis=-1) <= max(side / 2, 0.1)) & (offsets[..., 2] < 0)
    tree[near] = trunk | (np.linalg.norm(offsets, axis=-1) <= random.uniform(0.3, 0.6))
    return tree
