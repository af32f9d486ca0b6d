"""The points at which a route may turn round a box."""

from __future__ import annotations

import itertools

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.given_faces import FAR, face_axis_and_sign
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.obstacles import NO_FACE, Indices, Obstacles

#: For each of a box's twelve edges: 0 on the axis that it runs along, and its side on the other two.
EDGES = np.array([signs for signs in itertools.product((-1.0, 0.0, 1.0), repeat=3) if signs.count(0) == 1])
#: Corners stand this far outside the room that they keep, so that a leg between two of them is clear.
SLIVER = 2e-3


def corners_round(
    index: int, obstacles: Obstacles, start: Array, goal: Array, limits: VehicleLimits
) -> tuple[Array, Indices]:
    """Free points beside the box's edges, nearest to the straight line; and the boxes that hide others."""
    box = obstacles[[index]]
    edges = EDGES
    if (face := box.faces[0, 0]) != NO_FACE:
        axis, sign = face_axis_and_sign(face)
        edges = edges[edges[:, axis] == sign]
    reach = np.linalg.norm(box.halves[0] + 2 * limits.roomy)
    near = np.flatnonzero(obstacles.room(box.centers)[0] < reach + limits.roomy)
    near = near[near != index]
    others, found, hiding = obstacles[near], [], np.zeros(len(near), dtype=bool)
    for room in (limits.roomy, (limits.roomy + limits.tight) / 2, limits.tight):
        half = box.halves[0] + room + SLIVER
        middles = box.centers[0] + (edges * half) @ box.axes[0]
        spans = ((edges == 0) * half) @ box.axes[0]
        firsts, lasts = middles - spans, middles + spans
        wanted = _nearest_shares(firsts, lasts, start, goal)
        # The others grow a little more, so that a neighbour that is flush with the box hides their seam.
        enter, leave = others.crossings(firsts, lasts, room + 2 * SLIVER)
        covered = ((enter < wanted[:, None]) & (wanted[:, None] < leave)) | ((enter == 0) & (leave == 1))
        hidden = covered.any(axis=1)
        found.append((firsts + wanted[:, None] * 2 * spans)[~hidden])
        for edge in np.flatnonzero(hidden):
            crossed = enter[edge] < leave[edge]
            for share in _free_neighbours(wanted[edge], enter[edge, crossed], leave[edge, crossed]):
                found.append(firsts[edge] + share * 2 * spans[edge])
        edges, hiding = edges[hidden], covered.any(axis=0)
        if not len(edges):
            break
    points = np.vstack(found)
    if face != NO_FACE:
        points = points[np.linalg.norm(points - start, axis=1) < np.linalg.norm(goal - start) + FAR / 2]
    return points, near[hiding]


def _nearest_shares(firsts: Array, lasts: Array, start: Array, goal: Array) -> Array:
    """Where on each edge a string from start to goal would lie, pulled taut over it."""
    lengths = np.linalg.norm(lasts - firsts, axis=1)
    directions = (lasts - firsts) / lengths[:, None]
    along, off = [], []
    for end in (start, goal):
        along.append(np.einsum("ij,ij->i", end - firsts, directions))
        off.append(np.linalg.norm(end - firsts - along[-1][:, None] * directions, axis=1) + 1e-9)
    taut = (along[0] * off[1] + along[1] * off[0]) / (off[0] + off[1])
    return np.clip(taut / lengths, 1e-9, 1 - 1e-9)


def _free_neighbours(wanted: float, enter: Array, leave: Array) -> list[float]:
    """The nearest shares on either side of `wanted` that lie in none of the spans."""
    ends = np.concatenate([enter, leave])
    free = ends[(ends > 0) & (ends < 1) & ~((enter < ends[:, None]) & (ends[:, None] < leave)).any(axis=1)]
    before, after = free[free < wanted], free[free > wanted]
    return [*np.sort(before)[-1:], *np.sort(after)[:1]]
