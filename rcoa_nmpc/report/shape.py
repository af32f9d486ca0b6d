"""The vehicle and the boxes as polygons, for every kind of picture."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.frames import rotation_up_to
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.world.box import Box

UP = np.array([0.0, 0.0, 1.0])
_SIDES = 16


@dataclass(frozen=True, eq=False)
class Facet:
    """A flat, convex polygon."""

    points: Array  #: m, one a row, in order round the edge
    normal: Array  #: outwards
    part: str  #: "box", "body", "rotor" or "front rotor"; a rotor is seen from both sides


def box_facets(box: Box, part: str = "box") -> list[Facet]:
    """The faces of its true shape, in the frame that the box is given in."""
    if box.shape == "box":
        return _cuboid(box.center, box.size, box.rotation, part)
    return [
        Facet(box.center + (points * box.size / 2) @ box.rotation.T, box.rotation @ normal, part)
        for points, normal in _round_faces(box.shape)
    ]


def vehicle_facets(vehicle: Vehicle) -> list[Facet]:
    """The body, arms and rotor discs, in the body frame."""
    facets = _cuboid(np.array(vehicle.body_center), np.array(vehicle.body_size), np.eye(3), "body")
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    rim = vehicle.rotor_radius * np.column_stack((np.cos(angles), np.sin(angles), np.zeros_like(angles)))
    for rotor in vehicle.rotors:
        hub = np.array(rotor.position)
        facets.append(
            Facet(
                hub + rim @ rotation_up_to(rotor.axis).T,
                np.array(rotor.axis),
                "front rotor" if hub[0] > 1e-6 else "rotor",
            )
        )
        across = np.cross(UP, hub)
        if across.any():
            length = np.linalg.norm(hub)
            along, across = hub / length, across / np.linalg.norm(across)
            axes = np.column_stack((along, across, np.cross(along, across)))
            facets += _cuboid(hub / 2, np.array([length, *[2 * vehicle.arm_radius] * 2]), axes, "body")
    return facets


@cache
def _round_faces(shape: str) -> list[tuple[Array, Array]]:
    """The corners and the normal of each face of a cylinder or a sphere that reaches from -1 to 1."""
    angles = np.linspace(0, 2 * np.pi, _SIDES + 1)
    latitudes = np.linspace(-np.pi / 2, np.pi / 2, _SIDES // 2 + 1)
    profile = (
        [(1, -1), (1, 1)] if shape == "cylinder" else np.column_stack((np.cos(latitudes), np.sin(latitudes)))
    )
    rings = [
        np.column_stack((r * np.cos(angles), r * np.sin(angles), np.full_like(angles, z))) for r, z in profile
    ]
    faces = [(rings[0][:-1], -UP), (rings[-1][:-1], UP)] if shape == "cylinder" else []
    for (lower, upper), i in itertools.product(itertools.pairwise(rings), range(_SIDES)):
        corners = np.array([lower[i], lower[i + 1], upper[i + 1], upper[i]])
        normal = np.cross(corners[2] - corners[0], corners[3] - corners[1])
        faces.append((corners, normal / np.linalg.norm(normal)))
    return faces


def _cuboid(center: Array, size: Array, axes: Array, part: str) -> list[Facet]:
    facets = []
    for axis, sign in itertools.product(range(3), (-1.0, 1.0)):
        signs = np.roll([[sign, -1, -1], [sign, 1, -1], [sign, 1, 1], [sign, -1, 1]], axis, axis=1)
        facets.append(Facet(center + (signs * size / 2) @ axes.T, sign * axes[:, axis], part))
    return facets
