"""Depth images and their calibration, as REP 117 and REP 118 define them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.ros.point_clouds import Points, check_count, check_length, packed
from rcoa_nmpc.world.sensors import Camera

ENCODINGS = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4"}
#: An image is thinned to about this many rays, which is as many as the local map tells apart.
MOST_RAYS = 26_000
#: 1/m. A pixel that is this much nearer than the middle of its block is another surface. It is four times
#: the usual noise of stereo, which is the same in inverse depth at every distance.
STANDS_OUT = 0.04
#: m. Where a return is put that was too near to measure.
TOO_NEAR = 0.01
#: In the camera's ranges: where a return is put that stands for an empty direction.
BEYOND = 10.0
_UNKNOWN = -1.0


@dataclass(frozen=True)
class Pinhole:
    """A rectified camera. Each pair is across and down, in pixels."""

    size: tuple[int, int]
    focal: tuple[float, float]
    center: tuple[float, float]

    @classmethod
    def from_message(cls, message: CameraInfo) -> Pinhole:
        """For the image as it is sent: cropped and binned. Raises `InputError`."""
        p, k, roi = list(map(float, message.p)), list(map(float, message.k)), message.roi
        fx, fy, cx, cy = (p[0], p[5], p[2], p[6]) if p[0] else (k[0], k[4], k[2], k[5])
        across, down = message.binning_x or 1, message.binning_y or 1
        pinhole = cls(
            ((roi.width or message.width) // across, (roi.height or message.height) // down),
            (fx / across, fy / down),
            ((cx - roi.x_offset + 0.5) / across - 0.5, (cy - roi.y_offset + 0.5) / down - 0.5),
        )
        if not (fx > 0 and fy > 0 and all(1 <= angle <= 170 for angle in pinhole.fov_deg)):
            raise InputError("its camera_info holds no usable focal lengths and centre; calibrate the camera")
        return pinhole

    def to_message(self, header: Header) -> CameraInfo:
        (fx, fy), (cx, cy) = self.focal, self.center
        return CameraInfo(
            header=header,
            width=self.size[0],
            height=self.size[1],
            distortion_model="plumb_bob",
            d=[0.0] * 5,
            k=[fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0],
            r=np.eye(3).ravel().tolist(),
            p=[fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0],
        )

    @property
    def fov_deg(self) -> tuple[float, float]:
        """The widest view that is even about the axis and lies within the image."""
        across, up = (
            2 * math.degrees(math.atan2(min(center + 0.5, size - 0.5 - center), focal))
            for size, focal, center in zip(self.size, self.focal, self.center, strict=True)
        )
        return across, up


def depth_from_image(message: Image) -> Points:
    """In metres, rows by columns: NaN is unknown, +inf empty, and -inf too near. Raises `InputError`."""
    if message.encoding not in ENCODINGS:
        raise InputError(f"its encoding is {message.encoding[:20]!r}; send 16UC1 in mm or 32FC1 in m")
    kind = np.dtype((">" if message.is_bigendian else "<") + ENCODINGS[message.encoding])
    rows, columns = message.height, message.width
    check_count(rows * columns)
    if not rows * columns:
        raise InputError("it has no pixels; check the camera's driver")
    step = max(message.step, columns * kind.itemsize)
    check_length(message.data, (rows - 1) * step + columns * kind.itemsize)
    given: Points = np.ndarray((rows, columns), kind, message.data, 0, (step, kind.itemsize))
    depth = given.astype(np.float32)
    if kind.kind == "u":
        depth *= 1e-3
        depth[(given == 0) | (given == 0xFFFF)] = np.nan  # a count that has overflowed is no distance
    else:
        depth[(depth <= 0) & (depth > -np.inf)] = np.nan
    return depth


def image_from_depth(depth: Points, header: Header) -> Image:
    rows, columns = depth.shape
    return Image(
        header=header, height=rows, width=columns, encoding="32FC1", step=4 * columns, data=packed(depth)
    )


def points_from_depth(depth: Points, pinhole: Pinhole, camera: Camera) -> Points:
    """N by 3, with x forward, y left and z up, and NaN for no return. Raises `InputError`."""
    if depth.shape[::-1] != pinhole.size:
        raise InputError(
            f"it has {depth.shape[1]} by {depth.shape[0]} pixels, and its camera_info {pinhole.size[0]} by "
            f"{pinhole.size[1]}; remap camera_info to that of the depth image"
        )
    rows, columns = _kept_pixels(depth)
    ahead = depth[rows, columns]
    # Neighbours differ, or the local map would measure the camera's noise on a perfect wall out there.
    beyond = BEYOND * camera.range * 2.0 ** (np.arange(ahead.shape[1]) % 3)
    ahead = np.where(ahead == np.inf, np.nan if camera.no_return_is_free else beyond, ahead)
    ahead[ahead == -np.inf] = TOO_NEAR if camera.no_return_is_free else np.nan
    (fx, fy), (cx, cy) = pinhole.focal, pinhole.center
    return np.stack([ahead, ahead * (cx - columns) / fx, ahead * (cy - rows) / fy], axis=-1).reshape(-1, 3)


def _kept_pixels(depth: Points) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The row and column of one pixel in each block: the middle one, unless a nearer one stands out.

    Always keeping the nearest would keep thin things too, but bring each noisy surface closer.
    """
    height, width = depth.shape
    side = math.ceil(math.sqrt(depth.size / MOST_RAYS))
    tops, lefts = np.arange(0, height, side), np.arange(0, width, side)
    rows, columns = np.meshgrid(
        np.minimum(tops + side // 2, height - 1), np.minimum(lefts + side // 2, width - 1), indexing="ij"
    )
    if side > 1:
        nearness = np.full((len(tops) * side, len(lefts) * side), _UNKNOWN, np.float32)
        with np.errstate(all="ignore"):
            nearness[:height, :width] = np.fmax(1 / np.maximum(depth, TOO_NEAR), _UNKNOWN)
        blocks = nearness.reshape(len(tops), side, len(lefts), side)
        strips = blocks.max(axis=1)
        nearest = np.maximum.reduce([strips[..., column] for column in range(side)])
        row, column = np.nonzero(nearest > nearness[rows, columns] + STANDS_OUT)
        down, across = np.divmod(blocks[row, :, column].reshape(-1, side * side).argmax(axis=1), side)
        rows[row, column], columns[row, column] = tops[row] + down, lefts[column] + across
    return rows, columns
