"""As much of a map as a picture can hold."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from rcoa_nmpc.declare import Array
from rcoa_nmpc.world.box import Box
from rcoa_nmpc.world.map import Map
from rcoa_nmpc.world.obstacles import BOX

MOST_MAP_BOXES = 2000
MOST_MAP_DOTS = 15_000
_TRACK_POINTS = 500


def boxes_near(given_map: Map, track: Array) -> tuple[Box, ...]:
    """The map's boxes that lie nearest to the track."""
    table = given_map.table
    to_centers, _ = KDTree(track[:: 1 + len(track) // _TRACK_POINTS]).query(table[:, BOX.center])
    rows = table[np.argsort(to_centers - table[:, BOX.half].max(axis=1))[:MOST_MAP_BOXES]]
    turns = Rotation.from_matrix(rows[:, BOX.axes].reshape(-1, 3, 3).transpose(0, 2, 1))
    quaternions = np.roll(turns.as_quat(), 1, axis=1)
    return tuple(map(Box, rows[:, BOX.center], 2 * rows[:, BOX.half], quaternions))


def dots_of(given_map: Map) -> Array:
    """Points strewn through all the boxes, each of which gets its share by its surface."""
    random, halves = np.random.default_rng(0), given_map.table[:, BOX.half]
    areas = (halves * np.roll(halves, 1, axis=1)).sum(axis=1)
    rows = given_map.table[random.choice(len(areas), MOST_MAP_DOTS, p=areas / areas.sum())]
    offsets = random.uniform(-1, 1, (len(rows), 3)) * rows[:, BOX.half]
    return np.asarray(
        rows[:, BOX.center] + np.einsum("ni,nij->nj", offsets, rows[:, BOX.axes].reshape(-1, 3, 3))
    )
