"""Pull a path taut round the solids, as an elastic band.

A box is convex, so a point that keeps its distance from a tangent plane keeps it from the box. Each round
takes those planes at the present points, and minimises the sum of the squared steps with a penalty on each.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solveh_banded

from rcoa_nmpc.declare import Array
from rcoa_nmpc.studies.campaigns.oracle.solids import Solids, lengths_of

_LONGEST_MOVE = 0.3  # m in one round; solids farther away than this cannot be hit in it
_PENALTY, _DAMPING = 1e3, 1e-3  # beside a stiffness of one between neighbours
_MOST_ROUNDS, _MOST_SOLVES = 25, 8
_SETTLED = 2e-4  # the share of its length that a round must gain


def length_of(path: Array) -> float:
    """The sum of its straight legs."""
    return float(lengths_of(np.diff(path, axis=0)).sum())


def resampled(path: Array, spacing: float) -> Array:
    """Points at equal distances along the path, at most `spacing` apart, with both its ends."""
    along = np.r_[0.0, lengths_of(np.diff(path, axis=0)).cumsum()]
    marks = np.linspace(0.0, along[-1], int(along[-1] / spacing) + 4)
    return np.column_stack([np.interp(marks, along, coordinate) for coordinate in path.T])


def pull_taut(solids: Solids, path: Array, radius: float, spacing: float) -> Array:
    """The locally shortest path whose points, `spacing` apart, keep `radius` from the solids if they can."""
    for _ in range(_MOST_ROUNDS):
        before, path = length_of(path), resampled(path, spacing)
        move = _best_move(solids, path, radius)
        path[1:-1] += move * _LONGEST_MOVE / max(lengths_of(move).max(), _LONGEST_MOVE)
        if abs(before - length_of(path)) <= _SETTLED * before:
            break
    return path


def _best_move(solids: Solids, path: Array, radius: float) -> Array:
    """Of the inner points, by Newton's method on the planes that are violated."""
    point, distances, normals = solids.contacts(path[1:-1], radius + _LONGEST_MOVE)
    tension, needed = np.diff(path, 2, axis=0), radius - distances
    # The lower bands of the Hessian, by point and axis: the last joins each point to the next.
    springs = np.zeros((4, *tension.shape))
    springs[0], springs[3] = 2 + _DAMPING, -1
    active = needed > -1e-3
    for _ in range(_MOST_SOLVES):
        bands, forces = springs.copy(), tension.copy()
        at, normal = point[active], normals[active]
        np.add.at(forces, at, _PENALTY * needed[active, None] * normal)
        for band in range(3):
            np.add.at(bands[band, :, : 3 - band], at, _PENALTY * normal[:, band:] * normal[:, : 3 - band])
        move = solveh_banded(bands.reshape(4, -1), forces.ravel(), lower=True).reshape(-1, 3)
        violated = np.einsum("pi,pi->p", move[point], normals) < needed
        if np.array_equal(violated, active):
            break
        active = violated
    return np.asarray(move)
