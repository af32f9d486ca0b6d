"""A way through clutter so dense that it has too many corners to search: the shortest path on a grid."""

from __future__ import annotations

import itertools
import math

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.obstacles import Obstacles

#: The grid reaches this many metres from the straight line, and has at most this many cells.
REACH, CELLS = 6.0, 250_000
#: How much more a step costs at the least room than in the open.
CRAMPED = 2.0
STEPS = [step for step in itertools.product((-1, 0, 1), repeat=3) if step > (0, 0, 0)]


def grid_route(start: Array, goal: Array, obstacles: Obstacles, limits: VehicleLimits) -> Array | None:
    """The corners of a route that needs no narrow gap, or None if the grid has none."""
    from scipy.sparse import coo_matrix, csgraph  # slow to import, and seldom needed

    points, room = _grid(start, goal, obstacles, limits)
    free = room > limits.tight
    if not free.any():
        return None
    number = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
    points = points[free]
    toll = 1 + CRAMPED * np.maximum(limits.roomy + 0.1 - room[free], 0.0) / (
        limits.roomy + 0.1 - limits.tight
    )
    firsts, seconds, costs = [], [], []
    for step in STEPS:
        here = number[tuple(slice(max(-d, 0), n - max(d, 0)) for d, n in zip(step, free.shape, strict=True))]
        there = number[tuple(slice(max(d, 0), n - max(-d, 0)) for d, n in zip(step, free.shape, strict=True))]
        both = (here >= 0) & (there >= 0)
        firsts.append(here[both])
        seconds.append(there[both])
        costs.append(math.hypot(*step) * (toll[firsts[-1]] + toll[seconds[-1]]))
    edges = (np.concatenate(firsts), np.concatenate(seconds))
    graph = coo_matrix((np.concatenate(costs), edges), shape=(len(points),) * 2).tocsr()
    first, last = (int(np.linalg.norm(points - end, axis=1).argmin()) for end in (start, goal))
    _, next_cell = csgraph.dijkstra(graph, directed=False, indices=last, return_predecessors=True)
    cells = [first]
    while next_cell[cells[-1]] >= 0:
        cells.append(next_cell[cells[-1]])
    if cells[-1] != last:
        return None
    track = np.vstack([start, points[cells], goal])
    enter, leave = obstacles.crossings(track[:-1], track[1:], 0.0)
    return None if (enter < leave).any() else _pulled_taut(track, obstacles, limits)


def _grid(start: Array, goal: Array, obstacles: Obstacles, limits: VehicleLimits) -> tuple[Array, Array]:
    """The cells' centres, and the room at each."""
    low, high = np.minimum(start, goal) - REACH, np.maximum(start, goal) + REACH
    extents = obstacles.extent(np.broadcast_to(np.eye(3), (len(obstacles), 3, 3)))
    lows, highs = obstacles.centers - extents, obstacles.centers + extents
    for wall in np.flatnonzero(obstacles.fence):
        low = np.where(highs[wall] < start, np.maximum(low, highs[wall]), low)
        high = np.where(lows[wall] > start, np.minimum(high, lows[wall]), high)
    cell = max(float(np.prod(high - low) / CELLS) ** (1 / 3), limits.tight / 3)
    axes = [np.arange(a + cell / 2, b + cell / 2, cell) for a, b in zip(low, high, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    room, around = np.full(points.shape[:3], np.inf), 2 * limits.roomy
    firsts = np.maximum((lows - around - low) / cell, 0).astype(int)
    lasts = np.maximum((highs + around - low) / cell + 1, 0).astype(int)
    for box in np.flatnonzero((firsts < np.minimum(lasts, room.shape)).all(axis=1)).tolist():
        near = tuple(map(slice, firsts[box], lasts[box]))
        left = obstacles[[box]].room(points[near].reshape(-1, 3)).reshape(room[near].shape)
        room[near] = np.minimum(room[near], left)
    return points, room


def _pulled_taut(track: Array, obstacles: Obstacles, limits: VehicleLimits) -> Array:
    """Each leg goes as far as it can without coming much nearer to a box than the cells that it replaces."""
    near = obstacles[obstacles.room(track).min(axis=0) < REACH]
    room = np.minimum(near.room(track), limits.roomy)
    kept = [0]
    while (here := kept[-1]) < len(track) - 1:
        growth = np.minimum.accumulate(room[here:], axis=0)[1:]
        growth = np.maximum(growth - 0.05, np.minimum(growth - 1e-3, limits.tight))
        enter, leave = near.crossings(track[here][None], track[here + 1 :], growth)
        kept.append(here + 1 + int(np.flatnonzero(~(enter < leave).any(axis=1)).max(initial=0)))
    return track[kept]
