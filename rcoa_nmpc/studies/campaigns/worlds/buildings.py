"""Mazes and rooms: a grid of cells, with openings along a random spanning tree."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from rcoa_nmpc.declare import Array
from rcoa_nmpc.studies.campaigns.campaign import Document
from rcoa_nmpc.studies.campaigns.worlds.world import TIGHT, World, box_at

CELL, WALL, HEIGHT, DOOR_HEIGHT = 2.0, 0.2, 3.0, 2.1  # m

#: A wall's two ends on the floor, and whether one may pass it.
Partition = tuple[Array, Array, bool]


def maze(random: np.random.Generator, ball: float, shut: bool) -> World:
    """3 by 3 to 10 by 10 cells, from corner to corner. A fifth of the openings are tight doors."""
    lines = CELL * np.arange(int(random.integers(3, 11)) + 1, dtype=np.float64)
    boxes = []
    for first, last, is_open in _partitions(random, lines, lines, shut, loops=0.0):
        if not is_open:
            boxes += _wall(first, last)
        elif random.random() < 0.2:
            boxes += _pierced(random, first, last, ball + random.uniform(*TIGHT), 0.0, HEIGHT)
    near, far = CELL / 2, lines[-1] - CELL / 2
    size = np.array([lines[-1], lines[-1], HEIGHT])
    return World(size, np.array([near, near, HEIGHT / 2]), np.array([far, far, HEIGHT / 2]), boxes)


def rooms(random: np.random.Generator, ball: float, shut: bool) -> World:
    """Four to twelve rooms, each with a cupboard or a table. Half of the doors and windows are tight."""
    xs, ys = (
        np.r_[0, random.uniform(3, 5, random.integers(2, most + 1)).round(1).cumsum()] for most in (4, 3)
    )
    boxes = []
    for first, last, is_open in _partitions(random, xs, ys, shut, loops=0.15):
        width, height = ball + (
            random.uniform(*TIGHT, 2) if random.random() < 0.5 else random.uniform(0.2, 0.6, 2)
        )
        if not is_open:
            boxes += _wall(first, last)
        elif random.random() < 0.5:
            boxes += _pierced(random, first, last, width, 0.0, DOOR_HEIGHT)
        else:
            sill = random.uniform(0.2, 0.9) * (HEIGHT - height)
            boxes += _pierced(random, first, last, width, sill, sill + height)
    for column, row in np.ndindex(len(xs) - 1, len(ys) - 1):
        place = random.uniform((xs[column] + 0.5, ys[row] + 0.5), (xs[column + 1] - 0.5, ys[row + 1] - 0.5))
        size = random.uniform((0.4, 0.6, 0.7), (0.7, 1.4, 2.0))
        boxes.append(box_at((*place, size[2] / 2), size, 0, 0, random.uniform(0, 180)))
    start, goal = (
        np.array([x.mean(), y.mean(), 1.5]).round(2) for x, y in ((xs[:2], ys[:2]), (xs[-2:], ys[-2:]))
    )
    return World(np.array([xs[-1], ys[-1], HEIGHT]), start, goal, boxes)


def _partitions(
    random: np.random.Generator, xs: Array, ys: Array, shut: bool, loops: float
) -> Iterator[Partition]:
    """The walls between cells. Beside the tree a share `loops` are open, unless the way is to be `shut`."""
    cells = np.arange((len(xs) - 1) * (len(ys) - 1)).reshape(len(xs) - 1, -1)
    walls = {}
    for (column, row), cell in np.ndenumerate(cells):
        corner = (xs[column + 1], ys[row + 1])
        if column + 1 < cells.shape[0]:
            walls[cell, cells[column + 1, row]] = (xs[column + 1], ys[row]), corner
        if row + 1 < cells.shape[1]:
            walls[cell, cells[column, row + 1]] = (xs[column], ys[row + 1]), corner
    graph = csr_matrix((random.uniform(1, 2, len(walls)), tuple(np.array(list(walls)).T)), (cells.size,) * 2)
    _, parents = breadth_first_order(minimum_spanning_tree(graph), 0, directed=False)
    if shut:
        way = [cells.size - 1]
        while parents[way[-1]] > 0:
            way.append(parents[way[-1]])
        parents[random.choice(way)] = -1
    for (one, other), (first, last) in walls.items():
        in_tree = parents[one] == other or parents[other] == one
        yield np.array(first), np.array(last), in_tree or (not shut and random.random() < loops)


def _wall(first: Array, last: Array) -> list[Document]:
    return [_slab(first, last, -WALL / 2, np.abs(last - first).sum() + WALL / 2, 0.0, HEIGHT)]


def _pierced(
    random: np.random.Generator, first: Array, last: Array, width: float, bottom: float, top: float
) -> list[Document]:
    """A wall with an opening somewhere along it."""
    length = np.abs(last - first).sum()
    left = WALL / 2 + random.random() * max(length - WALL - width, 0.0)
    right = left + width
    pieces = [
        (-WALL / 2, left, 0.0, HEIGHT),
        (right, length + WALL / 2, 0.0, HEIGHT),
        (left, right, 0.0, bottom),
        (left, right, top, HEIGHT),
    ]
    return [_slab(first, last, *piece) for piece in pieces if min(np.diff(piece)[::2]) > 1e-3]


def _slab(first: Array, last: Array, begin: float, end: float, bottom: float, top: float) -> Document:
    """The part of a wall between two distances from its first end, and two heights."""
    along = np.sign(last - first)
    center, size = first + along * (begin + end) / 2, np.where(along, end - begin, WALL)
    return box_at((*center, (bottom + top) / 2), (*size, top - bottom))
