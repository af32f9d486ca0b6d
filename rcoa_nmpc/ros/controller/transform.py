"""A rigid change of frame, for points, boxes, paths and trajectories. It needs no ROS."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, Literal, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray
from transforms3d.quaternions import qconjugate, qmult

from rcoa_nmpc.declare import Array, vector
from rcoa_nmpc.model.frames import rotation_body_to_world
from rcoa_nmpc.world.box import Box
from rcoa_nmpc.world.path import Path
from rcoa_nmpc.world.trajectory import Trajectory

Heading = float | Literal["forward"] | None
AnyTrajectory = TypeVar("AnyTrajectory", bound=Trajectory)


def frames_agree(first: str, second: str) -> bool:
    """An empty frame name stands for whichever frame is in use."""
    return not first or not second or first.lstrip("/") == second.lstrip("/")


class Transform:
    """Turns by `quaternion`, and then moves by `translation`. An all-zero quaternion means no turn."""

    def __init__(self, translation: ArrayLike = (0, 0, 0), quaternion: ArrayLike = (1, 0, 0, 0)) -> None:
        self.translation, given = vector("position", translation), vector("orientation", quaternion, 4)
        norm = math.hypot(*given)
        self.quaternion = given / norm if norm > 1e-6 else np.array([1.0, 0, 0, 0])
        self.rotation = rotation_body_to_world(self.quaternion)
        self._boxes: WeakKeyDictionary[Box, Box] = WeakKeyDictionary()

    def points(self, points: NDArray[Any]) -> Array:
        return np.asarray(points @ self.rotation.T + self.translation)

    def after(self, first: Transform) -> Transform:
        """The one that does `first`, and then this."""
        return Transform(self.points(first.translation), qmult(self.quaternion, first.quaternion))

    def inverse(self) -> Transform:
        return Transform(-self.translation @ self.rotation, qconjugate(self.quaternion))

    def heading(self, heading: Heading) -> Heading:
        """That of a level direction, seen from above."""
        if heading is None or isinstance(heading, str):
            return heading
        x, y, _ = self.rotation @ [math.cos(heading), math.sin(heading), 0.0]
        return math.atan2(y, x)

    def box(self, box: Box) -> Box:
        """The same box always gives the same object, so a map that is published again costs little."""
        if (moved := self._boxes.get(box)) is None:
            moved = self._boxes[box] = dataclasses.replace(
                box,
                center=self.points(box.center),
                quaternion=qmult(self.quaternion, box.quaternion),
                velocity=self.rotation @ box.velocity,
            )
        return moved

    def path(self, path: Path) -> Path:
        return dataclasses.replace(
            path, waypoints=self.points(path.waypoints), heading=self.heading(path.heading)
        )

    def trajectory(self, trajectory: AnyTrajectory) -> AnyTrajectory:
        velocities, accelerations = (
            None if each is None else each @ self.rotation.T
            for each in (trajectory.velocities, trajectory.accelerations)
        )
        if (headings := trajectory.headings) is not None:
            x, y = self.rotation[:2, :2] @ [np.cos(headings), np.sin(headings)]
            headings = np.arctan2(y, x)
        return dataclasses.replace(
            trajectory,
            positions=self.points(trajectory.positions),
            velocities=velocities,
            accelerations=accelerations,
            headings=headings,
        )

    def distance(self, other: Transform, around: Array, radius: float) -> float:
        """At most how far apart the two put a point that `other` puts within `radius` of `around`."""
        source = (around - other.translation) @ other.rotation
        turn = np.linalg.norm(self.rotation - other.rotation) / math.sqrt(2)
        return float(np.linalg.norm(self.points(source) - around) + radius * turn)
