"""Numeric rotations. Quaternions are w, x, y, z and turn body vectors into the world."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from transforms3d import euler, quaternions

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import QUATERNION, ROTOR_THRUSTS


def quaternion_from_rpy(rpy: ArrayLike) -> Array:
    """Roll, pitch and yaw in radians, with R = Rz·Ry·Rx."""
    return np.array(euler.euler2quat(*np.asarray(rpy, dtype=float), axes="sxyz"))


def rpy_from_quaternion(quaternion: ArrayLike) -> Array:
    """The inverse of `quaternion_from_rpy`."""
    return np.array(euler.quat2euler(quaternion, axes="sxyz"))


def rotation_body_to_world(quaternion: ArrayLike) -> Array:
    """The rotation matrix. An all-zero quaternion, which ROS uses for "unset", gives the identity."""
    return np.array(quaternions.quat2mat(quaternion))


def rotation_up_to(direction: ArrayLike) -> Array:
    """The matrix of the shortest turn from the z axis to a unit vector, which must not point down."""
    x, y, z = np.asarray(direction, dtype=float)
    return rotation_body_to_world([1.0 + z, -y, x, 0.0])


def heading_of(quaternion: ArrayLike) -> float:
    """The turn about the vertical that is left once the tilt is undone; defined at any pitch, unlike yaw."""
    w, _, _, z = np.asarray(quaternion, dtype=float)
    return math.remainder(2.0 * math.atan2(z, w), math.tau)


def tilt_of(quaternion: ArrayLike) -> float:
    """The angle between the body's up axis and the vertical, from 0 to π."""
    w, x, y, z = np.asarray(quaternion, dtype=float)
    return 2.0 * math.atan2(math.hypot(x, y), math.hypot(w, z))


def thrust_of(state: Array) -> Array:
    """The force of all the rotors in a state vector, in newtons, in the world frame."""
    return np.asarray(rotation_body_to_world(state[QUATERNION])[:, 2] * sum(state[ROTOR_THRUSTS].tolist()))


def upness(quaternion: Array) -> float:
    """The cosine of the tilt: 1 when level, and -1 when upside down."""
    _, x, y, _ = quaternion.tolist()
    return float(1 - 2 * (x * x + y * y))
