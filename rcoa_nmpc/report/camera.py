"""A perspective camera that draws lines and polygons of the world on a Pillow image."""

from __future__ import annotations

import math

import numpy as np
from PIL import Image, ImageDraw

from rcoa_nmpc.declare import Array

Colour = tuple[int, ...]  #: red, green, blue and perhaps opacity, from 0 to 255

#: Pillow does not smooth edges, so pictures are drawn this much larger and then reduced.
OVERSAMPLING = 3


def clip_polygon(points: Array, heights: Array) -> Array:
    """The part of a convex polygon where a linear function, given at its corners, is not negative."""
    if (heights >= 0).all():
        return points
    kept = []
    for i in range(len(points)):
        if (heights[i - 1] >= 0) != (heights[i] >= 0):
            kept.append(points[i] + (points[i - 1] - points[i]) * heights[i] / (heights[i] - heights[i - 1]))
        if heights[i] >= 0:
            kept.append(points[i])
    return np.array(kept).reshape(-1, 3)


class Camera:
    """It looks at `target` from `distance`, along the direction `azimuth` and down by `elevation`."""

    def __init__(
        self, size: tuple[int, int], target: Array, azimuth: float, elevation: float, distance: float
    ):
        level = np.array([math.cos(azimuth), math.sin(azimuth), 0.0])
        forward = math.cos(elevation) * level - [0.0, 0.0, math.sin(elevation)]
        right = np.array([level[1], -level[0], 0.0])
        self.position = target - distance * forward
        self._axes = np.column_stack((right, np.cross(forward, right), forward))
        self._near = distance / 20
        self._size = OVERSAMPLING * np.array(size)
        self._image = Image.new("RGB", (OVERSAMPLING * size[0], OVERSAMPLING * size[1]), (248, 250, 253))
        self._draw = ImageDraw.Draw(self._image, "RGBA")

    def polygon(self, points: Array, fill: Colour | None, edge: Colour, width: float = 1.0) -> None:
        """Draw what is in front of the camera."""
        pixels = self._pixels(points)
        if len(pixels) >= 3:
            if fill:
                self._draw.polygon(pixels, fill)
            self._draw.line([*pixels, pixels[0]], edge, round(OVERSAMPLING * width))

    def line(self, points: Array, colour: Colour, width: float = 1.0) -> None:
        """Draw the line through the points."""
        for start in range(len(points) - 1):
            if pixels := self._pixels(points[start : start + 2]):
                self._draw.line([min(pixels), max(pixels)], colour, round(OVERSAMPLING * width))

    def picture(self) -> Image.Image:
        """All that has been drawn, at the size that was asked for."""
        return self._image.reduce(OVERSAMPLING)

    def _pixels(self, points: Array) -> list[tuple[float, float]]:
        seen = (points - self.position) @ self._axes
        seen = clip_polygon(seen, seen[:, 2] - self._near)
        pixels = self._size / 2 + 1.3 * self._size[1] * seen[:, :2] / seen[:, 2:]
        return [(x, y) for x, y in pixels.tolist()]
