"""Whether boxes move, and how fast, from their last few centres. It needs no ROS.

The noise of each box is measured from its own centres. A line is then fitted to as many of the newest as it
explains, and its slope counts as a velocity only where that noise could not have given it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.declare import Array
from rcoa_nmpc.world.box import FASTEST_BOX

HISTORY = 32  #: sightings
FALSE_ALARM = 1e-6  #: about the chance, at each sighting, that white noise passes for motion
LEAST_NOISE = 1e-5  #: m
#: A mean of fewer centres than this is not trusted over the newest.
LEAST_AVERAGED = 5
OUTLIER = 4.0  #: times the noise; a fit must pass nearer than this to the newest centre
MOST_EVIDENCE = 1e7  #: what three centres need, which only a source without noise can give
WILD = 25.0  #: times the upper quartile; a larger squared error is a turn or a jump
LIKELY = 4.0  #: times the noise's variance, that a line must explain; noise does so in under 1% of cases
KEEP_MOVING = 0.25  #: the share of the evidence that a box needs once it has a velocity


def fit_motion(histories: Sequence[Array], speeds: Array) -> tuple[Array, Array]:
    """Each box's centre at its newest stamp, and its velocity, which is exactly zero for a box at rest.

    A history has three or more rows of stamp, x, y and z, the newest first. `speeds` are the boxes' last.
    """
    counts, boxes = np.array([len(history) for history in histories]), np.arange(len(histories))
    newest, samples = np.zeros((len(counts), 3)), np.zeros((len(counts), counts.max(), 4))
    for index, history in enumerate(histories):
        newest[index], samples[index, : len(history)] = history[0, 1:], history - history[0]
    times, offsets = samples[..., :1], samples[..., 1:]
    sizes = np.arange(1, counts.max() + 1)
    noise = _noise_covariance(times, offsets, counts)
    variance = np.trace(noise, axis1=1, axis2=2)

    # By box and by the number of centres that the line is fitted to.
    mean_time, mean = (np.cumsum(values, axis=1) / sizes[:, None] for values in (times, offsets))
    time_spread = np.cumsum(times**2, axis=1) - sizes[:, None] * mean_time**2 + 1e-18
    slopes = (np.cumsum(times * offsets, axis=1) - sizes[:, None] * mean_time * mean) / time_spread
    explained, ends = _squared(slopes) * time_spread[..., 0], mean - slopes * mean_time
    unexplained = np.cumsum(_squared(offsets), axis=1) - sizes * _squared(mean) - explained
    fits = (sizes >= 3) & (sizes <= counts[:, None]) & (unexplained <= variance[:, None] * (2 * sizes + 8))
    fits &= _squared(ends) <= OUTLIER**2 * variance[:, None]
    size = (fits * sizes).max(axis=1)
    best = boxes, size - 1

    # A depth sensor is noisier along its line of sight, so the noise that counts is that along the motion.
    along = np.einsum("bi,bij,bj->b", slopes[best], noise, slopes[best]) / (_squared(slopes[best]) + 1e-30)
    # The tail of the F distribution with 2 degrees of freedom over those of the noise.
    needed = np.minimum((counts - 2) * (FALSE_ALARM ** (-2 / (counts - 2)) - 1), MOST_EVIDENCE)
    needed *= np.where(speeds > 0, KEEP_MOVING, 1.0)
    moves = (size > 0) & (explained[best] > needed * np.maximum(along, variance / 3))
    velocities = np.where(moves[:, None], slopes[best], 0.0)
    # No line fits a sharp turn, nor a jump. Only the turn keeps the speed.
    latest = offsets[:, 1] / times[:, 1]
    turns = (size == 0) & (_squared(latest) <= (2 * speeds) ** 2)
    velocities[turns] = latest[turns]
    velocities[_squared(velocities) > FASTEST_BOX**2] = 0.0
    # A mean would trail a box whose motion is likely, though not yet sure.
    shifts = np.where((explained[best] > LIKELY * variance)[:, None], ends[best], mean[best])
    trusted = (size >= LEAST_AVERAGED) & (_squared(shifts) <= OUTLIER**2 * variance)
    return newest + shifts * trusted[:, None], velocities


def _noise_covariance(times: Array, offsets: Array, counts: NDArray[np.intp]) -> Array:
    """From how far each centre lies off the line through its neighbours."""
    real = np.arange(2, times.shape[1]) < counts[:, None]
    span = np.where(real[..., None], times[:, 2:] - times[:, :-2], 1.0)
    share = (times[:, 1:-1] - times[:, :-2]) / span
    errors = offsets[:, 1:-1] - (1 - share) * offsets[:, :-2] - share * offsets[:, 2:]
    errors /= np.sqrt(1 + share**2 + (1 - share) ** 2)
    squares = np.where(real, _squared(errors), np.inf)
    quartiles = np.sort(squares, axis=1)[np.arange(len(counts)), 3 * (counts - 2) // 4]
    usual = squares <= WILD * quartiles[:, None]
    covariance = np.einsum("bn,bni,bnj->bij", usual / usual.sum(axis=1, keepdims=True), errors, errors)
    return np.asarray(covariance + LEAST_NOISE**2 * np.eye(3))


def _squared(vectors: Array) -> Array:
    return np.asarray((vectors**2).sum(axis=-1))
