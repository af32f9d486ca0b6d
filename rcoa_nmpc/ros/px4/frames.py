"""Between PX4's frames (world NED, body FRD) and ours (world ENU, body FLU). Each is its own inverse."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.declare import Array


def swap_world(vector: ArrayLike) -> Array:
    """A world vector, from NED to ENU or back."""
    north, east, down = np.asarray(vector, dtype=float)
    return np.array([east, north, -down])


def swap_body(vector: ArrayLike) -> Array:
    """A body vector, from FRD to FLU or back."""
    forward, right, down = np.asarray(vector, dtype=float)
    return np.array([forward, -right, -down])


def swap_attitude(quaternion: ArrayLike) -> Array:
    """A body-to-world quaternion (w, x, y, z), from FRD-to-NED to FLU-to-ENU or back."""
    w, x, y, z = np.asarray(quaternion, dtype=float)
    return np.array([w + z, x + y, x - y, w - z]) / math.sqrt(2.0)
