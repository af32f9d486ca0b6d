"""The physical vehicle as convex parts: a disc and an arm for each rotor, and the body."""

from __future__ import annotations

import math

import fcl
import numpy as np
from scipy.linalg import null_space

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.frames import quaternion_from_rpy, rotation_body_to_world, rotation_up_to
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.sim.solids import extent

EVERY_PART = slice(None)
#: m. A distance is this close to the true one.
ACCURACY = 1e-4

# FCL's iteration can stop centimetres above the true distance: when a step gains less than a fixed tolerance,
# and when the pose is symmetric, as level flight beside a wall is. So it is asked in millimetres, about a
# pose a few micrometres askew, and about another such pose if the direction it finds does not bear it out.
_MM = 1000.0
_NUDGES = [
    (1e-6 * np.array(shift), rotation_body_to_world(quaternion_from_rpy(1e-6 * np.array(turn))))
    for shift, turn in (
        ((3.1, 7.3, -4.5), (11, 23, 37)),
        ((-6.7, 2.9, 5.3), (-29, 17, -13)),
        ((4.3, -5.9, 1.9), (19, -31, 7)),
    )
]
_REQUEST = fcl.DistanceRequest(enable_nearest_points=True)


class Airframe:
    """Each part twice: as an FCL shape for exact distances, and as a support function for quick bounds."""

    def __init__(self, vehicle: Vehicle) -> None:
        hubs = np.array([rotor.position for rotor in vehicle.rotors])
        count = len(hubs)
        discs, arms, body = slice(0, count), slice(count, 2 * count), 2 * count

        self.centers = np.vstack([hubs, hubs / 2, vehicle.body_center])  #: m, body frame
        # Every part is the Minkowski sum of a box, a circle, a segment and a ball, some of no size.
        self._half_size, self._half_segment = np.zeros((2, *self.centers.shape))
        self._circle, self._ball = np.zeros((2, len(self.centers)))
        self._normals = np.zeros(self.centers.shape)  # of the circles
        self._normals[discs], self._circle[discs] = vehicle.axes, vehicle.rotor_radius
        self._half_segment[discs] = vehicle.axes * vehicle.rotor_thickness / 2
        self._half_segment[arms], self._ball[arms] = hubs / 2, vehicle.arm_radius
        self._half_size[body] = np.array(vehicle.body_size) / 2
        spans = np.linalg.norm(self._half_size + self._half_segment, axis=1)
        self._radii = spans + self._circle + self._ball  # of a ball round each centre that holds the part

        shapes = [fcl.Cylinder(_MM * vehicle.rotor_radius, _MM * vehicle.rotor_thickness) for _ in hubs]
        shapes += [fcl.Capsule(_MM * vehicle.arm_radius, _MM * math.hypot(*hub)) for hub in hubs]
        shapes += [fcl.Box(*_MM * np.array(vehicle.body_size))]
        self._objects = [fcl.CollisionObject(shape) for shape in shapes]
        self._rotations_part_to_body = [
            *map(rotation_up_to, vehicle.axes),
            *map(_frame_along, hubs),
            np.eye(3),
        ]

    def extent(self, directions_body: Array, parts: int | slice = EVERY_PART) -> Array:
        """How far a part extends from its centre along unit directions, the last axis being x, y, z."""
        x, y, z = directions_body[..., 0], directions_body[..., 1], directions_body[..., 2]
        size_x, size_y, size_z = self._half_size[parts].T
        along_x, along_y, along_z = self._half_segment[parts].T
        box = np.abs(x) * size_x + np.abs(y) * size_y + np.abs(z) * size_z
        segment = np.abs(x * along_x + y * along_y + z * along_z)
        normal_x, normal_y, normal_z = self._normals[parts].T
        across = (y * normal_z - z * normal_y, z * normal_x - x * normal_z, x * normal_y - y * normal_x)
        circle = self._circle[parts] * np.sqrt(across[0] ** 2 + across[1] ** 2 + across[2] ** 2)
        return np.array(box + segment + circle + self._ball[parts])

    def reach_along(self, directions_body: Array) -> Array:
        """How far the whole vehicle extends from its centre of mass along unit directions."""
        each = directions_body @ self.centers.T + self.extent(directions_body[..., None, :])
        return np.array(each.max(axis=-1))

    def separation(
        self, part: int, center: Array, rotation_body_to_box: Array, form: Array
    ) -> tuple[float, Array] | None:
        """The distance and direction from a solid at the origin to a part at `center`; None if they touch."""
        # FCL also errs beside a box far larger than the part. The box's nearest point lies within the part's
        # radius of the point nearest to the part's centre, so the rest of the box can be cut away.
        half_size, (circle, ball) = form[:3], form[3:]
        nearest, radius = np.clip(center, -half_size, half_size), self._radii[part]
        low, high = np.maximum(nearest - radius, -half_size), np.minimum(nearest + radius, half_size)
        offset, half = center - (low + high) / 2, (high - low) / 2
        piece, shape = (
            fcl.CollisionObject(_geometry(_MM * half, _MM * circle, _MM * ball)),
            self._objects[part],
        )
        answers = []
        for shift, skew in _NUDGES:
            shape.setRotation(skew @ rotation_body_to_box @ self._rotations_part_to_body[part])
            shape.setTranslation(_MM * (offset + shift))
            result = fcl.DistanceResult()
            distance = fcl.distance(piece, shape, _REQUEST, result) / _MM
            between = result.nearest_points[1] - result.nearest_points[0]
            if distance <= 0 or not between.any():
                return None
            direction = between / math.hypot(*between)
            answers.append((distance, direction))
            gap = direction @ offset - extent(np.append(half, form[3:]), direction)
            if distance - gap + self.extent(direction @ rotation_body_to_box, part) < ACCURACY:
                break
        return min(answers, key=lambda answer: answer[0])


def _geometry(half: Array, circle: float, ball: float) -> fcl.CollisionGeometry:
    if ball:
        return fcl.Sphere(ball)
    return fcl.Cylinder(circle, 2 * half[2]) if circle else fcl.Box(*2 * half)


def _frame_along(hub: Array) -> Array:
    """A rotation whose z axis, which is that of FCL's capsule, points at the hub."""
    if not hub.any():
        return np.eye(3)
    along = hub / np.linalg.norm(hub)
    across = null_space(along[None])[:, 0]
    return np.column_stack([across, np.cross(along, across), along])
