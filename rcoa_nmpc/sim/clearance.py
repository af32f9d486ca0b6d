"""True clearance: the signed distance between the physical vehicle and the boxes and bounds, by FCL.

A flight has a sample every millisecond, far too many to hand each to FCL. The gap between two convex shapes
along any one direction is a lower bound on their distance, and is cheap for many samples at once. FCL is
asked in the order of these bounds, until no bound is left below the least distance found.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.sim.airframe import ACCURACY, EVERY_PART, Airframe
from rcoa_nmpc.world.box import Bounds, Box
from rcoa_nmpc.world.timed_box import lifetime

_BATCH = 512
_FACE_NORMALS = np.vstack([np.eye(3), -np.eye(3)])

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Approach:
    """The closest that the vehicle came to anything."""

    #: m. In contact it is negative: the push out of the box that would free the deepest part.
    distance: float = math.inf
    time: float = math.nan  #: s
    obstacle: str = ""  #: the box's name or place in the list, or "bounds"


def clearance(
    vehicle: Vehicle,
    boxes: Iterable[Box],
    position: ArrayLike,
    quaternion: ArrayLike,
    time: float = 0.0,
    bounds: Bounds | None = None,
) -> float:
    """The clearance of one pose, in metres. For many poses, keep a `Clearance`."""
    return Clearance(vehicle, boxes, bounds).at(position, quaternion, time)


class Clearance:
    """One vehicle among boxes, which move from their centres at time zero, and may appear and vanish."""

    def __init__(self, vehicle: Vehicle, boxes: Iterable[Box], bounds: Bounds | None = None) -> None:
        boxes = list(boxes)
        self._airframe, self._reach, self._bounds = Airframe(vehicle), vehicle.reach, bounds
        self._names = [box.name or f"obstacles[{i}]" for i, box in enumerate(boxes)]
        self._centers = np.array([box.center for box in boxes]).reshape(-1, 3)
        self._half_sizes = np.array([box.size / 2 for box in boxes]).reshape(-1, 3)
        self._velocities = np.array([box.velocity for box in boxes]).reshape(-1, 3)
        self._speeds = np.linalg.norm(self._velocities, axis=1)
        self._rotations = np.array([box.rotation for box in boxes]).reshape(-1, 3, 3)
        self._appear, self._vanish = np.array([lifetime(box) for box in boxes]).reshape(-1, 2).T

    def at(self, position: ArrayLike, quaternion: ArrayLike, time: float = 0.0) -> float:
        """The clearance of one pose; infinite in an empty world."""
        return self.closest([time], np.reshape(position, (1, 3)), np.reshape(quaternion, (1, 4))).distance

    def series(self, times: ArrayLike, positions: ArrayLike, quaternions: ArrayLike) -> Array:
        """The clearance of every pose. It is far slower than `closest`."""
        poses = zip(np.asarray(positions), np.asarray(quaternions), np.asarray(times), strict=True)
        return np.array([self.at(*pose) for pose in poses])

    def closest(
        self, times: ArrayLike, positions: ArrayLike, quaternions: ArrayLike, so_far: Approach | None = None
    ) -> Approach:
        """The closest approach among the poses, or `so_far` if none is closer."""
        best = so_far or Approach()
        poses = [np.asarray(values, dtype=float) for values in (times, positions, quaternions)]
        for first in range(0, len(poses[0]), _BATCH):
            batch_times, batch_positions, batch_quaternions = (rows[first : first + _BATCH] for rows in poses)
            best = self._closest_to_bounds(batch_times, batch_positions, batch_quaternions, best)
            best = self._closest_to_boxes(batch_times, batch_positions, batch_quaternions, best)
        return best

    def _closest_to_bounds(
        self, times: Array, positions: Array, quaternions: Array, best: Approach
    ) -> Approach:
        if self._bounds is None:
            return best
        room = np.hstack([self._bounds.max - positions, positions - self._bounds.min])
        sample, side = np.nonzero(room - self._reach < min(best.distance, room.min()))
        if not len(sample):
            return best
        outward_body = np.einsum("mi,mij->mj", _FACE_NORMALS[side], _rotations(quaternions[sample]))
        gaps = room[sample, side] - self._airframe.reach_along(outward_body)
        least = gaps.argmin()
        if gaps[least] >= best.distance:
            return best
        return Approach(float(gaps[least]), float(times[sample[least]]), "bounds")

    def _closest_to_boxes(
        self, times: Array, positions: Array, quaternions: Array, best: Approach
    ) -> Approach:
        box, sample, origins = self._near_pairs(times, positions, best.distance)
        if not len(box):
            return best
        # From here on each pair of a box and a sample is seen in the box's frame.
        turns = self._rotations[box].transpose(0, 2, 1) @ _rotations(quaternions[sample])
        centers = origins[:, None] + self._airframe.centers @ turns.transpose(0, 2, 1)
        halves = self._half_sizes[box][:, None]
        floors = self._gaps(_away_from_box(centers, halves), centers, turns, halves, EVERY_PART)
        while True:
            pair, part = divmod(int(floors.argmin()), floors.shape[1])
            if floors[pair, part] >= best.distance - 1e-6:
                return best
            distance, direction = self._distance(part, centers[pair, part], turns[pair], halves[pair, 0])
            if distance - floors[pair, part] > ACCURACY:
                # The direction that FCL found gives a tighter bound for the neighbouring samples too.
                same, one = box == box[pair], slice(part, part + 1)
                tighter = self._gaps(direction, centers[same, one], turns[same], halves[same], one)
                floors[same, one] = np.maximum(floors[same, one], tighter)
            if distance - floors[pair, part] <= ACCURACY:
                distance = float(floors[pair, part])  # as good as FCL's answer, and on the safe side
            floors[pair, part] = math.inf
            if distance < best.distance:
                best = Approach(distance, float(times[sample[pair]]), self._names[box[pair]])

    def _near_pairs(self, times: Array, positions: Array, below: float) -> tuple[Indices, Indices, Array]:
        """The boxes and samples that could be the closest, with the vehicle's position in the box's frame."""
        middle = len(times) // 2
        travel = np.linalg.norm(positions - positions[middle], axis=1).max() + self._speeds * np.ptp(times)
        _, distances = self._in_box_frames(slice(None), times[middle, None], positions[middle, None])
        below = min(
            below, distances.min(initial=math.inf, where=self._exists(slice(None), times[middle, None]))
        )
        (near,) = np.nonzero(distances[:, 0] - travel - self._reach < max(below, 0.0))
        origins, distances = self._in_box_frames(near, times, positions)
        distances[~self._exists(near, times)] = math.inf
        # The centre of mass belongs to the vehicle, so its distance is an upper bound.
        below = min(below, distances.min(initial=math.inf))
        row, sample = np.nonzero(distances - self._reach < max(below, 0.0))
        return near[row], sample, origins[row, sample]

    def _exists(self, boxes: Indices | slice, times: Array) -> NDArray[np.bool_]:
        appear = self._appear[boxes, None]
        return np.array(((appear <= times) | (appear == 0)) & (times < self._vanish[boxes, None]))

    def _in_box_frames(self, boxes: Indices | slice, times: Array, positions: Array) -> tuple[Array, Array]:
        """Every position in every box's frame, and its distance from the box."""
        centers = self._centers[boxes, None] + times[:, None] * self._velocities[boxes, None]
        local = (positions - centers) @ self._rotations[boxes]
        outside = np.maximum(np.abs(local) - self._half_sizes[boxes, None], 0.0)
        return local, np.sqrt(np.einsum("bsi,bsi->bs", outside, outside))

    def _gaps(self, directions: Array, centers: Array, turns: Array, halves: Array, parts: slice) -> Array:
        """The gap from a box to a part along unit directions, by pair and part."""
        directions = np.broadcast_to(directions, centers.shape)
        to_center = (directions * centers - np.abs(directions) * halves).sum(axis=-1)
        return np.array(to_center - self._airframe.extent(directions @ turns, parts))

    def _distance(self, part: int, center: Array, turn: Array, half: Array) -> tuple[float, Array]:
        """The signed distance from a box to a part, and the unit direction in which it lies."""
        if apart := self._airframe.separation(part, center, turn, half):
            return apart
        ways_out = np.vstack([_FACE_NORMALS, _away_from_box(center, half)])
        gaps = ways_out @ center - np.abs(ways_out) @ half - self._airframe.extent(ways_out @ turn, part)
        return min(float(gaps.max()), 0.0), ways_out[gaps.argmax()]


def _rotations(quaternions: Array) -> Array:
    return np.array(Rotation.from_quat(np.roll(quaternions, -1, axis=1)).as_matrix())


def _away_from_box(points: Array, halves: Array) -> Array:
    """Unit directions from a box at the origin to points; from inside, through the nearest face."""
    beyond = np.abs(points) - halves
    away = np.maximum(beyond, 0.0)
    length = np.sqrt((away * away).sum(axis=-1, keepdims=True))
    if not length.all():
        away = np.where(length > 0, away, np.eye(3)[beyond.argmax(axis=-1)])
        length[length == 0] = 1.0
    return np.array(np.copysign(away / length, points))
