"""The vehicle's state, and the layout of the vector that the controller predicts."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.declare import Array

GRAVITY = 9.81
MIN_ROTORS, MAX_ROTORS = 4, 12

POSITION = slice(0, 3)
QUATERNION = slice(3, 7)
VELOCITY = slice(7, 10)
BODY_RATES = slice(10, 13)
ROTOR_THRUSTS = slice(13, None)
POSE = slice(0, 7)
RIGID_BODY = slice(0, 13)


@dataclass(frozen=True, eq=False)
class State:
    """The rigid body at one instant, in an ENU world with an FLU body.

    It is not validated here: `Controller.step` answers a bad state with a safe command.
    """

    time: float  #: s
    position: Array  #: m, world frame
    velocity: Array = field(default_factory=lambda: np.zeros(3))  #: m/s, world frame
    quaternion: Array = field(default_factory=lambda: np.array([1.0, 0, 0, 0]))  #: w, x, y, z; body to world
    body_rates: Array = field(default_factory=lambda: np.zeros(3))  #: rad/s, body frame
    #: m, the standard deviation of `position` in its worst direction; 0 if it is exact, or nobody knows
    position_deviation: float = 0.0

    def as_vector(self) -> Array:
        """The 13 numbers in the order of the slices above."""
        return np.concatenate((self.position, self.quaternion, self.velocity, self.body_rates), dtype=float)

    @classmethod
    def from_vector(cls, time: float, vector: Array) -> State:
        """The inverse of `as_vector`. It copies."""
        own = np.array(vector[RIGID_BODY], dtype=float)
        return cls(time, own[POSITION], own[VELOCITY], own[QUATERNION], own[BODY_RATES])


def largest_deviation(covariance: ArrayLike) -> float:
    """A `position_deviation`, from three variances or a 3 by 3 covariance. It is NaN if they are unusable."""
    matrix = np.asarray(covariance, dtype=float)
    variances = (matrix if matrix.ndim == 1 else matrix.diagonal()).tolist()
    if not all(variance >= 0 for variance in variances):
        return math.nan
    largest = max(variances)
    if matrix.ndim == 2 and 0 < largest < math.inf and np.count_nonzero(matrix) > np.count_nonzero(variances):
        if not np.isfinite(matrix).all():
            return math.nan
        largest = max(largest, np.linalg.eigvalsh(matrix)[-1])
    return math.sqrt(largest)
