"""A thinned record of where the sensors found something, for the replay."""

from __future__ import annotations

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.world.box import Bounds
from rcoa_nmpc.world.sensors import Scan

MAX_SIGHTINGS = 20_000
_FINEST = 0.1  # m
_RAYS_A_SCAN = 2000


class Sightings:
    """The first return in each cell of a grid, which coarsens so that a flight of any length fits."""

    def __init__(self, bounds: Bounds | None) -> None:
        # Returns from the ground would outnumber all the others.
        self._lowest = -np.inf if bounds is None else bounds.min[2] + 2 * _FINEST
        self._cell = _FINEST
        self._firsts: dict[tuple[float, ...], list[float]] = {}
        self._random = np.random.default_rng(0)

    def add(self, scan: Scan) -> None:
        """Note some of a scan's returns, placed as the controller would place them."""
        some = scan.points[self._random.integers(len(scan.points), size=_RAYS_A_SCAN)]
        points = some @ scan.rotation.T + scan.position
        points = points[points[:, 2] > self._lowest]
        self._keep(np.column_stack([np.full(len(points), scan.time), points]))
        while len(self._firsts) > MAX_SIGHTINGS:
            rows, self._firsts, self._cell = self.rows(), {}, 1.2 * self._cell
            self._keep(rows)

    def rows(self) -> Array:
        """Time, x, y and z, in order of time."""
        rows = np.reshape(list(self._firsts.values()), (-1, 4))
        return rows[np.argsort(rows[:, 0], kind="stable")]

    def _keep(self, rows: Array) -> None:
        for cell, row in zip(np.floor(rows[:, 1:] / self._cell).tolist(), rows.tolist(), strict=True):
            self._firsts.setdefault(tuple(cell), row)
