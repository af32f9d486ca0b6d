"""The obstacles round the vehicle. The tick indexes only these, so a large map costs it next to nothing."""

from __future__ import annotations

import math

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.space import Space, Tree
from rcoa_nmpc.world.obstacles import Obstacles, fence

#: The metres of travel for which one choice of boxes serves.
SLACK = 2.0


class NearbyObstacles:
    """`space` holds them as they are at `obstacles.time`."""

    def __init__(self) -> None:
        self.space, self.obstacles = Space(), Obstacles.gather([])
        self._serial, self._center, self._reach = -1, [0.0, 0.0, 0.0], 0.0

    def cover(self, everything: Obstacles, position: Array, reach: float) -> None:
        """Make sure of all that is within `reach` of the position."""
        if everything.serial != self._serial or math.dist(position, self._center) + reach > self._reach:
            self._serial, self._center, self._reach = everything.serial, position.tolist(), reach + SLACK
            self.obstacles = everything.within(position, self._reach)
            self.space = Space(Tree(self.obstacles.table), Tree(fence(everything.bounds)))
