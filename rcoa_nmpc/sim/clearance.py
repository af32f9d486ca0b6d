"""True clearance: the signed distance between the physical vehicle and the obstacles, map and bounds, by FCL.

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
from rcoa_nmpc.sim import solids
from rcoa_nmpc.sim.airframe import ACCURACY, EVERY_PART, Airframe
from rcoa_nmpc.sim.solids import Solids
from rcoa_nmpc.world.box import Bounds, Box
from rcoa_nmpc.world.map import Map

_BATCH = 512
_FACE_NORMALS = np.vstack([np.eye(3), -np.eye(3)])

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Approach:
    """The closest that the vehicle came to anything."""

    #: m. In contact it is negative: the push out of the box that would free the deepest part.
    distance: float = math.inf
    time: float = math.nan  #: s
    obstacle: str = ""  #: the box's name or place in the list, "map" or "bounds"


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
    """One vehicle among true shapes, which move on from time zero, and may appear and vanish."""

    def __init__(
        self,
        vehicle: Vehicle,
        boxes: Iterable[Box],
        bounds: Bounds | None = None,
        given_map: Map | None = None,
    ) -> None:
        self._airframe, self._reach, self._bounds = Airframe(vehicle), vehicle.reach, bounds
        self._solids = Solids(boxes, given_map)
        self._speeds = np.linalg.norm(self._solids.velocities, axis=1)
        extents = np.where(self._speeds[:, None] > 0, math.inf, self._solids.world_extents())
        self._lows, self._highs = ((self._solids.centers + side * extents).T.copy() for side in (-1, 1))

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
        turns = self._solids.rotations[box].transpose(0, 2, 1) @ _rotations(quaternions[sample])
        centers = origins[:, None] + self._airframe.centers @ turns.transpose(0, 2, 1)
        forms = self._solids.forms[box][:, None]
        floors = self._gaps(solids.away(forms, centers), centers, turns, forms, EVERY_PART)
        while True:
            pair, part = divmod(int(floors.argmin()), floors.shape[1])
            if floors[pair, part] >= best.distance - 1e-6:
                return best
            distance, direction = self._distance(part, centers[pair, part], turns[pair], forms[pair, 0])
            if distance - floors[pair, part] > ACCURACY:
                # The direction that FCL found gives a tighter bound for the neighbouring samples too.
                same, one = box == box[pair], slice(part, part + 1)
                tighter = self._gaps(direction, centers[same, one], turns[same], forms[same], one)
                floors[same, one] = np.maximum(floors[same, one], tighter)
            if distance - floors[pair, part] <= ACCURACY:
                distance = float(floors[pair, part])  # as good as FCL's answer, and on the safe side
            floors[pair, part] = math.inf
            if distance < best.distance:
                best = Approach(distance, float(times[sample[pair]]), self._solids.name(box[pair]))

    def _near_pairs(self, times: Array, positions: Array, below: float) -> tuple[Indices, Indices, Array]:
        """The boxes and samples that could be the closest, with the vehicle's position in the box's frame."""
        middle = len(times) // 2
        rows = self._beside(positions, max(below, 0.0) + self._reach)
        travel = np.linalg.norm(positions - positions[middle], axis=1).max() + self._speeds[rows] * np.ptp(
            times
        )
        _, distances = self._in_box_frames(rows, times[middle, None], positions[middle, None])
        below = min(
            below, distances.min(initial=math.inf, where=self._solids.exist(rows, times[middle, None]))
        )
        near = rows[distances[:, 0] - travel - self._reach < max(below, 0.0)]
        origins, distances = self._in_box_frames(near, times, positions)
        distances[~self._solids.exist(near, times)] = math.inf
        # The centre of mass belongs to the vehicle, so its distance is an upper bound.
        below = min(below, distances.min(initial=math.inf))
        row, sample = np.nonzero(distances - self._reach < max(below, 0.0))
        return near[row], sample, origins[row, sample]

    def _beside(self, positions: Array, distance: float) -> Indices:
        """At least the solids within that distance of any position. It is quick enough for a whole map."""
        low, high = positions.min(axis=0)[:, None] - distance, positions.max(axis=0)[:, None] + distance
        return np.flatnonzero(((self._lows <= high) & (self._highs >= low)).all(axis=0))

    def _in_box_frames(self, boxes: Indices, times: Array, positions: Array) -> tuple[Array, Array]:
        """Every position in every box's frame, and its distance from the box."""
        centers = self._solids.centers[boxes, None] + times[:, None] * self._solids.velocities[boxes, None]
        local = (positions - centers) @ self._solids.rotations[boxes]
        return local, solids.distance(self._solids.forms[boxes, None], local)

    def _gaps(self, directions: Array, centers: Array, turns: Array, forms: Array, parts: slice) -> Array:
        """The gap from a box to a part along unit directions, by pair and part."""
        directions = np.broadcast_to(directions, centers.shape)
        to_center = (directions * centers).sum(axis=-1) - solids.extent(forms, directions)
        return np.array(to_center - self._airframe.extent(directions @ turns, parts))

    def _distance(self, part: int, center: Array, turn: Array, form: Array) -> tuple[float, Array]:
        """The signed distance from a box to a part, and the unit direction in which it lies."""
        if apart := self._airframe.separation(part, center, turn, form):
            return apart
        ways_out = np.vstack([_FACE_NORMALS, solids.away(form, center)])
        gaps = (
            ways_out @ center - solids.extent(form, ways_out) - self._airframe.extent(ways_out @ turn, part)
        )
        return min(float(gaps.max()), 0.0), ways_out[gaps.argmax()]


def _rotations(quaternions: Array) -> Array:
    return np.array(Rotation.from_quat(np.roll(quaternions, -1, axis=1)).as_matrix())
