"""The physical vehicle as convex parts: four rotor discs, four arms and the body."""

from __future__ import annotations

from typing import Any

import fcl
import numpy as np
from scipy.linalg import null_space

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.vehicle import Vehicle

EVERY_PART = slice(None)


class Airframe:
    """Each part twice: as an FCL shape for exact distances, and as a support function for quick bounds."""

    def __init__(self, vehicle: Vehicle) -> None:
        hubs = np.array([rotor.position for rotor in vehicle.rotors])
        count = len(hubs)
        discs, arms, body = slice(0, count), slice(count, 2 * count), 2 * count

        self.centers = np.vstack([hubs, hubs / 2, vehicle.body_center])  #: m, body frame
        # Every part is the Minkowski sum of a box, a level circle, a segment and a ball, some of no size.
        self._half_size, self._half_segment = np.zeros((2, *self.centers.shape))
        self._circle, self._ball = np.zeros((2, len(self.centers)))
        self._half_size[discs, 2], self._circle[discs] = vehicle.rotor_thickness / 2, vehicle.rotor_radius
        self._half_segment[arms], self._ball[arms] = hubs / 2, vehicle.arm_radius
        self._half_size[body] = np.array(vehicle.body_size) / 2
        spans = np.linalg.norm(self._half_size + self._half_segment, axis=1)
        self.radii = spans + self._circle + self._ball  #: m, of a ball round each centre that holds the part

        shapes = [fcl.Cylinder(vehicle.rotor_radius, vehicle.rotor_thickness) for _ in hubs]
        shapes += [fcl.Capsule(vehicle.arm_radius, float(np.linalg.norm(hub))) for hub in hubs]
        shapes += [fcl.Box(*vehicle.body_size)]
        self._objects = [fcl.CollisionObject(shape) for shape in shapes]
        self._rotations_part_to_body = [np.eye(3)] * count + [_frame_along(hub) for hub in hubs] + [np.eye(3)]

    def extent(self, directions_body: Array, parts: int | slice = EVERY_PART) -> Array:
        """How far a part extends from its centre along unit directions, the last axis being x, y, z."""
        x, y, z = np.moveaxis(directions_body, -1, 0)
        size_x, size_y, size_z = self._half_size[parts].T
        along_x, along_y, along_z = self._half_segment[parts].T
        box = np.abs(x) * size_x + np.abs(y) * size_y + np.abs(z) * size_z
        segment = np.abs(x * along_x + y * along_y + z * along_z)
        return np.array(box + segment + self._circle[parts] * np.sqrt(x * x + y * y) + self._ball[parts])

    def reach_along(self, directions_body: Array) -> Array:
        """How far the whole vehicle extends from its centre of mass along unit directions."""
        each = directions_body @ self.centers.T + self.extent(directions_body[..., None, :])
        return np.array(each.max(axis=-1))

    def placed(self, part: int, center: Array, rotation_body_to_frame: Array) -> Any:
        """The part's FCL object, moved so that its centre is at `center`."""
        self._objects[part].setRotation(rotation_body_to_frame @ self._rotations_part_to_body[part])
        self._objects[part].setTranslation(center)
        return self._objects[part]


def _frame_along(hub: Array) -> Array:
    """A rotation whose z axis, which is that of FCL's capsule, points at the hub."""
    if not hub.any():
        return np.eye(3)
    along = hub / np.linalg.norm(hub)
    across = null_space(along[None])[:, 0]
    return np.column_stack([across, np.cross(along, across), along])
