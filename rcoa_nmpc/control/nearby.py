"""The obstacles round the vehicle. The tick indexes only these, so a large map costs it next to nothing."""

from __future__ import annotations

import math

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.space import Space, Tree
from rcoa_nmpc.world.obstacles import Obstacles, fence

#: The metres of travel for which one choice of boxes serves.
SLACK = 2.0
#: Up to so many boxes are all indexed at once, which spares later ticks the choice.
FEW = 100


class NearbyObstacles:
    """`space` holds them as they are at `obstacles.time`: all that are within `reach` of `center`."""

    def __init__(self) -> None:
        self.space, self.obstacles = Space(), Obstacles.gather([])
        self._serial, self.center, self.reach = -1, [0.0, 0.0, 0.0], 0.0
        self._mapped: Array | None = None

    def cover(
        self, everything: Obstacles, position: Array, reach: float, mapped: Array | None = None
    ) -> None:
        """Make sure of all the boxes within `reach` of the position, and of the `mapped` rows."""
        covered = math.dist(position, self.center) + reach <= self.reach
        if not covered or everything.serial != self._serial or mapped is not self._mapped:
            self._serial, self.center, self.reach = everything.serial, position.tolist(), reach + SLACK
            self.reach = math.inf if len(everything) <= FEW else self.reach
            self.obstacles, self._mapped = everything.within(position, self.reach), mapped
            self.obstacles = self.obstacles if mapped is None else self.obstacles.with_rows(mapped)
            self.space = Space(Tree(self.obstacles.table), Tree(fence(everything.bounds)))
