"""Between `sensor_msgs/PointCloud2` and arrays of points."""

from __future__ import annotations

import array
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.world.sensors import MAX_POINTS

Points = NDArray[np.floating[Any]]

#: By `PointField.datatype`.
TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), start=1))


def points_from_cloud(message: PointCloud2) -> Points:
    """N by 3, with every point as it was sent. Raises `InputError`."""
    rows, columns, point_step = message.height, message.width, message.point_step
    check_count(rows * columns)
    if not rows * columns:
        return np.empty((0, 3), np.float32)
    # Some publishers leave row_step unset, or stale after filtering.
    row_step = max(message.row_step, columns * point_step) if rows > 1 else 0
    check_length(message.data, (rows - 1) * row_step + columns * point_step)
    fields = [_field(message, name) for name in "xyz"]
    points = np.empty((rows, columns, 3), np.result_type(np.float32, *(kind for kind, _ in fields)))
    with np.errstate(invalid="ignore"):
        for axis, (kind, offset) in enumerate(fields):
            points[..., axis] = np.ndarray(
                (rows, columns), kind, message.data, offset, (row_step, point_step)
            )
    return points.reshape(-1, 3)


def cloud_from_points(points: Points, header: Header) -> PointCloud2:
    """One row of x, y and z in single precision."""
    return PointCloud2(
        header=header,
        height=1,
        width=len(points),
        fields=[
            PointField(name=name, offset=4 * axis, datatype=PointField.FLOAT32, count=1)
            for axis, name in enumerate("xyz")
        ],
        point_step=12,
        row_step=12 * len(points),
        data=packed(points),
        is_dense=bool(np.isfinite(points).all()),
    )


def packed(values: Points) -> array.array[int]:
    """As little-endian floats, in the one type that rclpy takes without looking at each byte."""
    return array.array("B", values.astype("<f4").tobytes())


def check_count(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"it has {count:,} points, over the limit of {MAX_POINTS:,}; thin it at the source")


def check_length(data: Any, needed: int) -> None:
    if len(data) < needed:
        raise InputError(
            f"it is truncated: {len(data):,} bytes of {needed:,}; check its width, height and steps"
        )


def _field(message: PointCloud2, name: str) -> tuple[np.dtype[Any], int]:
    field = next((field for field in message.fields if field.name == name), None)
    if field is None:
        names = ", ".join(field.name for field in message.fields[:10]) or "none"
        raise InputError(f"it needs the fields x, y and z, and has {names}")
    if field.datatype not in TYPES:
        raise InputError(f"field {name} has the unknown datatype {field.datatype}; send FLOAT32")
    kind = np.dtype((">" if message.is_bigendian else "<") + TYPES[field.datatype])
    if field.offset + kind.itemsize > message.point_step:
        raise InputError(f"field {name} ends past the point_step of {message.point_step}; mend the publisher")
    return kind, field.offset
