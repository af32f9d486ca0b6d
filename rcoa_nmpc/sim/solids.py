"""The true shapes of the obstacles and of a map, as arrays."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.declare import Array
from rcoa_nmpc.world.box import Box
from rcoa_nmpc.world.map import Map
from rcoa_nmpc.world.obstacles import BOX, Indices
from rcoa_nmpc.world.timed_box import lifetime


class Solids:
    """A row for each obstacle, and then for each box of the map.

    In its own frame a solid is the Minkowski sum of a box, a level circle and a ball, some of no size. Its
    `form` is that box's three half sizes, the circle's radius and the ball's.
    """

    def __init__(self, obstacles: Iterable[Box], given_map: Map | None = None) -> None:
        self._obstacles = obstacles = list(obstacles)
        mapped = np.empty((0, BOX.size)) if given_map is None else given_map.table

        def column(own: list, of_map: Array) -> Array:
            return np.concatenate([np.reshape(own, (-1, *of_map.shape[1:])), of_map])

        self.centers = column([box.center for box in obstacles], mapped[:, BOX.center])  #: m, at time zero
        self.velocities = column([box.velocity for box in obstacles], mapped[:, BOX.velocity])
        axes = mapped[:, BOX.axes].reshape(-1, 3, 3)
        #: From each one's frame to the world.
        self.rotations = column([box.rotation for box in obstacles], axes.transpose(0, 2, 1))
        self.forms = column([_form(box) for box in obstacles], np.pad(mapped[:, BOX.half], ((0, 0), (0, 2))))
        always = np.tile([0.0, math.inf], (len(mapped), 1))
        self.appear, self.vanish = column([lifetime(box) for box in obstacles], always).T

    def name(self, row: int) -> str:
        """An obstacle's name or place in the list, or "map"."""
        return (self._obstacles[row].name or f"obstacles[{row}]") if row < len(self._obstacles) else "map"

    def exist(self, rows: Indices, times: Array) -> NDArray[np.bool_]:
        """By row and time."""
        appear = self.appear[rows, None]
        return np.array(((appear <= times) | (appear == 0)) & (times < self.vanish[rows, None]))

    def world_extents(self) -> Array:
        """How far each extends from its centre along the world's x, y and z."""
        return extent(self.forms[:, None], self.rotations)


def extent(forms: Array, directions: Array) -> Array:
    """How far solids extend from their centres along unit directions in their own frames."""
    level = np.hypot(directions[..., 0], directions[..., 1])
    box = (np.abs(directions) * forms[..., :3]).sum(axis=-1)
    return np.asarray(box + level * forms[..., 3] + forms[..., 4])


def distance(forms: Array, points: Array) -> Array:
    """From solids to points in their own frames; zero inside."""
    outside = np.maximum(np.abs(points) - forms[..., :3], 0.0)
    level = np.maximum(np.sqrt(outside[..., 0] ** 2 + outside[..., 1] ** 2) - forms[..., 3], 0.0)
    return np.asarray(np.maximum(np.sqrt(level**2 + outside[..., 2] ** 2) - forms[..., 4], 0.0))


def away(forms: Array, points: Array) -> Array:
    """Unit directions from solids to points in their own frames; from inside, by a short way out."""
    beyond = np.abs(points) - forms[..., :3]
    if (circles := forms[..., 3:4]).any():
        level = np.hypot(points[..., :1], points[..., 1:2])
        outward = np.abs(points[..., :2]) / np.maximum(level, 1e-12)
        beyond[..., :2] = np.where(circles > 0, outward * (level - circles), beyond[..., :2])
    outside = np.maximum(beyond, 0.0)
    length = np.sqrt((outside * outside).sum(axis=-1, keepdims=True))
    if not length.all():
        outside = np.where(length > 0, outside, np.eye(3)[beyond.argmax(axis=-1)])
        length[length == 0] = 1.0
    return np.array(np.copysign(outside / length, points))


def _form(box: Box) -> tuple[float, ...]:
    x, y, z = (box.size / 2).tolist()
    return {"box": (x, y, z, 0, 0), "cylinder": (0, 0, z, x, 0), "sphere": (0, 0, 0, 0, x)}[box.shape]
