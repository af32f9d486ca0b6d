"""Read a `nav_msgs/Odometry` as the middleware holds it. rclpy's objects take longer to make than a step."""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.state import State, largest_deviation

#: Plain little-endian CDR begins so. Its alignment counts from the end of those four bytes.
PLAIN, ORIGIN = b"\x00\x01", 4
_STAMP, _LENGTH = struct.Struct("<iI"), struct.Struct("<I")
#: The pose, the position's three rows of its covariance, and the twist.
_NUMBERS = struct.Struct("<7d 3d24x 3d24x 3d24x 144x 6d 288x")


class OdometryReading(NamedTuple):
    """Numbers that are not finite pass through, for the control loop to judge."""

    stamp: tuple[int, int]  #: seconds and nanoseconds
    frame: str
    child_frame: str
    pose: State  #: without the twist
    linear: tuple[float, ...]
    angular: tuple[float, ...]


def read_odometry(data: bytes) -> OdometryReading:
    """Raises `InputError` for bytes that are no odometry."""
    try:
        if not data.startswith(PLAIN):
            data = serialize_message(deserialize_message(data, Odometry))
        stamp = _STAMP.unpack_from(data, ORIGIN)
        frame, end = _string_at(data, ORIGIN + _STAMP.size)
        child_frame, end = _string_at(data, end + (ORIGIN - end) % 4)
        numbers = _NUMBERS.unpack_from(data, end + (ORIGIN - end) % 8)
    except (struct.error, RuntimeError):  # rclpy's errors are of the second kind
        raise InputError(f"its {len(data)} bytes are not a nav_msgs/Odometry") from None
    x, y, z, w = numbers[3:7]
    deviation = largest_deviation(np.reshape(numbers[7:16], (3, 3))) if any(numbers[7:16]) else 0.0
    position, attitude, zero = np.array(numbers[:3]), np.array((w, x, y, z)), np.zeros(3)
    pose = State(stamp[0] + stamp[1] * 1e-9, position, zero, attitude, zero, deviation)
    return OdometryReading(stamp, frame, child_frame, pose, numbers[16:19], numbers[19:])


def _string_at(data: bytes, start: int) -> tuple[str, int]:
    """With where it ends. Its length counts a closing zero."""
    end = start + _LENGTH.size + _LENGTH.unpack_from(data, start)[0]
    return data[start + _LENGTH.size : end - 1].decode(errors="replace"), end
