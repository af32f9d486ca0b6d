"""A generated world, and how one is drawn until the oracle is sure of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.studies.campaigns.campaign import Document
from rcoa_nmpc.studies.campaigns.oracle.solids import Solids
from rcoa_nmpc.studies.campaigns.oracle.taut import length_of
from rcoa_nmpc.studies.campaigns.oracle.verdicts import is_sealed, shortest_way

#: m by which a tight passage is wider than the ball, at least and at most.
TIGHT = (0.03, 0.15)
#: The shortest way is at least this many times the straight line.
LEAST_DETOUR = 1.08
MOST_DRAWS = 100


@dataclass(frozen=True, eq=False)
class World:
    """The bounds reach from the origin to `size`. All lengths are in metres."""

    size: Array
    start: Array
    goal: Array
    boxes: list[Document]  #: as a scenario file lists them

    def solids(self) -> Solids:
        """As the oracle takes it."""
        centers, sizes, angles = (
            np.array([box.get(key, (0, 0, 0)) for box in self.boxes], dtype=float)
            for key in ("center", "size", "rpy_deg")
        )
        rotations = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
        return Solids(centers, sizes, rotations, np.zeros(3), self.size)


#: From randomness, the diameter of the ball, and whether to shut the way.
Generator = Callable[[np.random.Generator, float, bool], World]


def box_at(center: Array | tuple[float, ...], size: Array | tuple[float, ...], *rpy_deg: float) -> Document:
    """A box in round numbers, which its file holds exactly."""
    turn = {"rpy_deg": np.round(rpy_deg, 1)} if rpy_deg else {}
    return {"center": np.round(center, 4), "size": np.round(size, 4), **turn}


def draw_open(generate: Generator, random: np.random.Generator, radius: float) -> tuple[World, float]:
    """A world in which the ball can reach the goal by a detour, and the length of the shortest way."""
    for _ in range(MOST_DRAWS):
        world = generate(random, 2 * radius, False)
        way = shortest_way(world.solids(), world.start, world.goal, radius)
        if way is not None and length_of(way) >= LEAST_DETOUR * math.dist(world.start, world.goal):
            return world, length_of(way)
    raise InputError(f"none of {MOST_DRAWS} worlds has a way for a ball {2 * radius:.2f} m across")


def draw_sealed(generate: Generator, random: np.random.Generator, radius: float, smallest: float) -> World:
    """A world with room for the ball at both ends, and no way even for one of the `smallest` radius."""
    for _ in range(MOST_DRAWS):
        world = generate(random, 2 * radius, True)
        solids = world.solids()
        room = solids.nearest(np.array([world.start, world.goal]), radius)[0].min()
        if room >= radius and is_sealed(solids, world.start, world.goal, smallest):
            return world
    raise InputError(f"none of {MOST_DRAWS} sealed worlds has room for a ball {2 * radius:.2f} m across")
