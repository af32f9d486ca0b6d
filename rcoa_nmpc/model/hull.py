"""The hull: the few vertices that stand for the whole vehicle in the controller."""

from __future__ import annotations

import itertools
from functools import lru_cache

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.vehicle import Vehicle

CORNER_SIGNS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))


@lru_cache(maxsize=32)
def hull_vertices(vehicle: Vehicle) -> Array:
    """The vehicle's own `hull`, or else the eight corners of the upright prism of least area round it.

    For a plus frame the prism is turned by 45°, which makes it the paper's hull D with the body's height.
    """
    vertices = np.array(vehicle.hull, dtype=float) if vehicle.hull else _tightest_prism(vehicle)
    vertices.flags.writeable = False
    return vertices


def hull_radius(vehicle: Vehicle) -> float:
    """The radius of the ball about the centre of mass that holds the hull at any attitude."""
    return float(np.linalg.norm(hull_vertices(vehicle), axis=1).max()) + vehicle.hull_rounding


def hull_half_height(vehicle: Vehicle) -> float:
    """Half the hull's extent along the body's up axis: what it needs of a slit when rolled into it."""
    return float(np.ptp(hull_vertices(vehicle)[:, 2])) / 2 + vehicle.hull_rounding


def hull_half_width(vehicle: Vehicle) -> float:
    """Half the hull's extent across the narrowest level direction."""
    return float(np.ptp(_across(vehicle), axis=0).min()) / 2 + vehicle.hull_rounding


def hull_level_reach(vehicle: Vehicle) -> float:
    """How far the vertices of a level hull reach towards a wall, at the heading at which that is least."""
    return float(_across(vehicle).max(axis=0).min())


def _across(vehicle: Vehicle) -> Array:
    """Each vertex's coordinate along each level direction, a degree apart."""
    angles = np.radians(np.arange(360))
    return np.asarray(hull_vertices(vehicle)[:, :2] @ np.array([np.cos(angles), np.sin(angles)]))


def _tightest_prism(vehicle: Vehicle) -> Array:
    hubs = np.array([rotor.position for rotor in vehicle.rotors])
    body = np.array(vehicle.body_center) + CORNER_SIGNS * np.array(vehicle.body_size) / 2
    prisms = []
    for angle in np.radians(np.arange(0.0, 90.0, 5.0)):
        cos, sin = np.cos(angle), np.sin(angle)
        turn = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
        along = np.abs(vehicle.axes @ turn)
        disc = (
            vehicle.rotor_radius * np.sqrt(np.maximum(1 - along**2, 0)) + vehicle.rotor_thickness / 2 * along
        )
        disc = np.maximum(disc, vehicle.arm_radius)
        arm_root = CORNER_SIGNS * vehicle.arm_radius
        points = np.vstack([hubs @ turn + disc, hubs @ turn - disc, body @ turn, arm_root])
        low, high = points.min(axis=0), points.max(axis=0)
        corners = ((low + high) / 2 + CORNER_SIGNS * (high - low) / 2) @ turn.T
        prisms.append((round(float(np.prod((high - low)[:2])), 9), angle, corners))
    return np.array(min(prisms, key=lambda prism: prism[:2])[2])
