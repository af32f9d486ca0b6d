"""A smooth curve in time, through the samples of a trajectory."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PPoly

from rcoa_nmpc.declare import Array
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.world.obstacles import Indices
from rcoa_nmpc.world.polyline import SHORTEST_LEG, norms
from rcoa_nmpc.world.trajectory import Trajectory

#: Bare positions are thinned to this many seconds apart, or their rounding would pass for acceleration.
CLOSEST = PLANNER_STEP / 2


class Curve:
    """It stands still before its first time and after its last. Its times count from `origin`."""

    def __init__(
        self,
        origin: float,
        times: Array,
        positions: Array,
        velocities: Array,
        accelerations: Array | None = None,
        headings: Array | None = None,
    ) -> None:
        self._origin, self._times, self._headings = origin, times, headings
        self.start, self.end = origin + float(times[0]), origin + float(times[-1])
        self.end_speeds: Array = norms(velocities[[0, -1]])  #: m/s at its start and its end
        self._spline = PPoly.construct_fast(_hermite(times, positions, velocities, accelerations), times)

    @classmethod
    def of(cls, trajectory: Trajectory, origin: float) -> Curve:
        """It must have two samples or more."""
        times, positions, velocities = trajectory.times, trajectory.positions, trajectory.velocities
        accelerations = trajectory.accelerations
        headings = None if trajectory.headings is None else np.unwrap(trajectory.headings)
        if velocities is None:
            kept = _thinned(times)
            times, positions = times[kept], positions[kept]
            velocities = _velocities(times, positions)
            accelerations, headings = (
                None if each is None else each[kept] for each in (accelerations, headings)
            )
        return cls(origin, times, positions, velocities, accelerations, headings)

    @property
    def has_headings(self) -> bool:
        """Whether it says which way to face."""
        return self._headings is not None

    @property
    def knots(self) -> Array:
        """The times of its samples."""
        return self._origin + self._times

    def positions(self, times: ArrayLike) -> Array:
        """A row for each time."""
        own = np.clip(np.subtract(times, self._origin), self._times[0], self._times[-1])
        return np.asarray(self._spline(own))

    def velocities(self, times: ArrayLike) -> Array:
        """A row for each time."""
        given = np.asarray(times)
        own = np.clip(given - self._origin, self._times[0], self._times[-1])
        return np.asarray(self._spline(own, 1) * ((given >= self.start) & (given <= self.end))[..., None])

    def headings(self, times: ArrayLike) -> Array:
        """Unwrapped, and zero if it has none."""
        if self._headings is None:
            return np.zeros(np.shape(times))
        return np.asarray(np.interp(np.subtract(times, self._origin), self._times, self._headings))


def _hermite(times: Array, positions: Array, velocities: Array, accelerations: Array | None) -> Array:
    """By power, highest first, and by piece: cubics, or quintics if there are accelerations to meet."""
    span = np.diff(times)[:, None]
    first, last, mean = velocities[:-1], velocities[1:], np.diff(positions, axis=0) / span
    if accelerations is None:
        higher = [(first + last - 2 * mean) / span**2, (3 * mean - 2 * first - last) / span]
    else:
        before, after = accelerations[:-1] * span / 2, accelerations[1:] * span / 2
        higher = [
            (6 * mean - 3 * (first + last) - before + after) / span**4,
            (8 * first + 7 * last - 15 * mean + 3 * before - 2 * after) / span**3,
            (10 * mean - 6 * first - 4 * last - 3 * before + after) / span**2,
            before / span,
        ]
    return np.array([*higher, first, positions[:-1]])


def _thinned(times: Array) -> Indices:
    """The indices to keep. The ends are among them."""
    spacing = min(CLOSEST, (times[-1] - times[0]) / 40)
    kept = np.unique(np.floor((times - times[0]) / spacing + 1e-6), return_index=True)[1]
    return np.append(kept[(times[kept] < times[-1] - spacing / 2)], len(times) - 1)


def _velocities(times: Array, positions: Array) -> Array:
    """Those of a cubic spline, which is at rest wherever a position is given twice running."""
    pauses = norms(np.diff(positions, axis=0)) < SHORTEST_LEG
    velocities = np.zeros(positions.shape)
    edges = np.flatnonzero(np.diff(~pauses, prepend=False, append=False)).reshape(-1, 2)
    for first, last in edges[(np.diff(edges)[:, 0] > 1) | (len(times) == 2)].tolist():
        part, at_rest = slice(first, last + 1), (1, np.zeros(3))
        ends = (at_rest if first else "not-a-knot", at_rest if last < len(pauses) else "not-a-knot")
        velocities[part] = CubicSpline(times[part], positions[part], bc_type=ends)(times[part], 1)
    return velocities
