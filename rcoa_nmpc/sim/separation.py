"""The true distance between two vehicles, from below."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.spatial.transform import Rotation

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.sim.airframe import Airframe
from rcoa_nmpc.sim.clearance import Approach, Indices
from rcoa_nmpc.sim.trace import Trace

_LATTICE = np.array([step for step in itertools.product(range(-2, 3), repeat=3) if any(step)], dtype=float)
_DIRECTIONS = _LATTICE / np.linalg.norm(_LATTICE, axis=1, keepdims=True)


def least_separation(vehicle: Vehicle, trace: Trace, other: Trace) -> Approach:
    """The closest that two such vehicles come while both traces last.

    It is the widest gap between them along a few hundred directions, so it is never more than the true
    distance: a positive one proves that they did not touch. One between the other's arms counts as contact.
    """
    trace = trace[: int(trace.times.searchsorted(other.times[-1], "right"))]
    states = np.column_stack([np.interp(trace.times, other.times, column) for column in other.states.T])
    other, airframe = Trace(trace.times, states, trace.modes), Airframe(vehicle)
    offsets = other.positions - trace.positions
    apart = np.linalg.norm(offsets, axis=1)
    lines = np.where(apart[:, None] > 1e-9, offsets / np.maximum(apart, 1e-9)[:, None], _DIRECTIONS[0])
    ours, theirs = (
        Rotation.from_quat(np.roll(each.quaternions, -1, axis=1)).as_matrix() for each in (trace, other)
    )

    def gaps(rows: Indices | int, directions: Array) -> Array:
        """By row and direction."""
        along = (directions * offsets[rows][..., None, :]).sum(axis=-1)
        reach = airframe.reach_along(directions @ ours[rows]) + airframe.reach_along(
            -directions @ theirs[rows]
        )
        return np.asarray(along - reach)

    # The centres belong to the vehicles, so their least distance rules most samples out.
    near = np.flatnonzero(apart - 2 * vehicle.reach <= apart.min())
    floors, best = gaps(near, lines[near, None])[:, 0], Approach()
    for floor, row in sorted(zip(floors.tolist(), near.tolist(), strict=True)):
        if floor >= best.distance:
            break
        directions = np.vstack([_DIRECTIONS @ ours[row].T, _DIRECTIONS @ theirs[row].T])
        if (gap := max(floor, float(gaps(row, directions).max()))) < best.distance:
            best = Approach(gap, float(trace.times[row]), "another vehicle")
    return best
