"""Clouds and images, laid out as drivers lay them out."""

import array

import numpy as np
from rig import convert  # first: it skips the importing module without ROS

# isort: split
from sensor_msgs.msg import Image, PointCloud2, PointField

DATATYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8}
#: Each field's type and offset, and the size of a point.
PLAIN = {"x": ("f4", 0), "y": ("f4", 4), "z": ("f4", 8)}, 12
LIVOX = (
    PLAIN[0] | {"intensity": ("f4", 12), "tag": ("u1", 16), "line": ("u1", 17), "timestamp": ("f8", 18)},
    26,
)


def cloud(points, frame="lidar", stamp=1.0, layout=PLAIN, order="<", rows=1, row_padding=0):
    fields, step = layout
    points = np.reshape(points, (-1, 3))
    kinds, offsets = [order + kind for kind, _ in fields.values()], [at for _, at in fields.values()]
    record = np.dtype({"names": list(fields), "formats": kinds, "offsets": offsets, "itemsize": step})
    records = np.full(len(points) * step, 0xAB, np.uint8).view(record)
    for axis, name in enumerate("xyz"):
        records[name] = points[:, axis]
    lines = np.pad(
        records.view(np.uint8).reshape(rows, len(points) * step // rows), [(0, 0), (0, row_padding)]
    )
    return PointCloud2(
        header=convert.header_of(frame, stamp),
        height=rows,
        width=len(points) // rows,
        fields=[
            PointField(name=n, offset=at, datatype=DATATYPES[k], count=1) for n, (k, at) in fields.items()
        ],
        is_bigendian=order == ">",
        point_step=step,
        row_step=lines.shape[1],
        data=array.array("B", lines.tobytes()),
    )


def image(values, kind="<f4", frame="eye_optical", stamp=1.0, row_padding=0):
    lines = np.pad(np.array(values, kind).view(np.uint8), [(0, 0), (0, row_padding)])
    return Image(
        header=convert.header_of(frame, stamp),
        height=len(values),
        width=len(values[0]),
        encoding="32FC1" if "f" in kind else "16UC1",
        is_bigendian=int(kind[0] == ">"),
        step=lines.shape[1],
        data=array.array("B", lines.tobytes()),
    )


def wall(x, half=1.0, spacing=0.04):
    """Points on a square that faces along x."""
    y, z = np.meshgrid(*2 * [np.arange(-half, half + spacing / 2, spacing)])
    return np.column_stack([np.full(y.size, x), y.ravel(), z.ravel()])
