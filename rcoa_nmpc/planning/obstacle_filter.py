"""Follow the boxes that stand still from one list to the next, by their place and not by their order."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.space import Space, Tree
from rcoa_nmpc.world.box import MAX_BOXES
from rcoa_nmpc.world.obstacles import BOX, Indices, Mask
from rcoa_nmpc.world.polyline import norms

#: A box that is within this many metres of one in the last list, and about as large, is the same box.
SAME_BOX = 0.2
#: A centre is the mean of at most this many sightings.
SIGHTINGS = 10
#: A sighting that is this many standard deviations off the mean is a move, and no jitter.
MOVE = 4.0
#: Of a long list, so many boxes count as near.
NEAREST = 500
#: A source has a range once so many lists have added a box beyond this share of the farthest that it listed.
EDGE_SIGNS, EDGE = 4, 0.8
#: It has none after all if it still lists a box at this many times that range.
FAR_BEYOND = 2.0


class JitterFilter:
    """Averages each centre, but only by as much as the lists are seen to jitter. Exact boxes stay exact."""

    def __init__(self) -> None:
        self.table = np.zeros((0, BOX.size))  #: the last list, filtered
        self.noise = 0.0  #: m, the standard deviation of a coordinate
        self._seen = self._steps = np.zeros((0, 3))
        self._counts = np.zeros(0)
        self._index: cKDTree | None = None

    def is_same_nearby(self, table: Array, position: Array) -> bool:
        """Whether a long list is as long as the last, and differs near `position` by no more than jitter."""
        if len(table) != len(self.table) or len(table) <= 2 * NEAREST:
            return False
        ranges = norms(table[:, BOX.center] - position) - norms(table[:, BOX.half])
        near = table[np.argpartition(ranges, NEAREST)[:NEAREST]]
        changes = np.abs(near - self.table[self._match(near)])
        changes[:, BOX.center] -= MOVE * math.sqrt(2) * self.noise
        return bool(changes.max() <= 0)

    def update(self, table: Array) -> Indices:
        """Take a list. Returns each box's place in the last one, or -1."""
        earlier, seen = self._match(table), table[:, BOX.center].copy()
        now = np.flatnonzero(earlier >= 0)
        then = earlier[now]
        steps, counts = np.full((len(table), 3), np.nan), np.ones(len(table))
        steps[now] = (found := seen.take(now, 0)) - self._seen.take(then, 0)
        # Steady motion has no second difference. That of noise has √6 times its deviation.
        bends = np.abs(steps[now] - self._steps[then])
        if len(bends := bends[~np.isnan(bends[:, 0])][:200]):
            measured = float(np.median(bends)) / (0.6745 * math.sqrt(6))
            self.noise = (self.noise + measured) / 2 if self.noise and measured else measured
        table = table.copy()
        if self.noise:
            errors = found - self.table[then, BOX.center]
            steady = _largest(errors) < MOVE * math.sqrt(2) * self.noise
            counts[now] = np.where(steady, np.minimum(self._counts[then] + 1, SIGHTINGS), 1)
            table[now, BOX.center] -= errors * (1 - 1 / counts[now, None])
        self.table, self._seen, self._steps, self._counts = table, seen, steps, counts
        self._index = None
        return earlier

    def _match(self, table: Array) -> Indices:
        if not (len(table) and len(self.table)):
            return np.full(len(table), -1)
        shape = slice(0, BOX.half.stop)
        if len(table) == len(self.table) and np.array_equal(table[:, BOX.center], self._seen):
            earlier: Indices = np.arange(len(table))
        else:
            if self._index is None:
                self._index = cKDTree(self.table[:, BOX.center], balanced_tree=False, compact_nodes=False)
            earlier = self._index.query(table[:, BOX.center], distance_upper_bound=SAME_BOX)[1]
            earlier %= len(self.table)
        same = _largest(table[:, shape] - self.table[:, shape].take(earlier, 0)) < SAME_BOX
        return np.where(same, earlier, -1)


class ObstacleMemory:
    """Keeps, for the route alone, the boxes that a source drops as the vehicle flies away from them.

    They count only once a dropped box has come back, which shows that the source forgets. A box is let go
    when the vehicle comes nearer than where it was dropped, since a true one would be listed again.
    """

    def __init__(self) -> None:
        self.forgetful = False
        self.has_dropped = False  #: whether the source has ever dropped a box that the vehicle left behind
        self._table, self._ranges = np.zeros((0, BOX.size)), np.zeros(0)
        self._position: Array | None = None

    @property
    def table(self) -> Array:
        """The boxes to route round."""
        return self._table if self.forgetful else self._table[:0]

    def clear(self) -> None:
        """Forget the boxes, but not that the source forgets."""
        self._table, self._ranges = self._table[:0], self._ranges[:0]

    def update(self, dropped: Array, added: Array, position: Array) -> None:
        """Take what a new list lacks and what it adds, with the vehicle at `position`."""
        kept = _ranges(self._table, position) > self._ranges - 1.0
        if len(added) and len(self._table):
            back = Space(Tree(added)).distances(self._table[:, BOX.center], limit=SAME_BOX) < SAME_BOX / 2
            self.forgetful |= bool(back.any())
            kept &= ~back
        before = position if self._position is None else self._position
        ranges = _ranges(dropped, position)
        left_behind = ranges > _ranges(dropped, before) + 1e-3
        self.has_dropped |= bool(left_behind.any())
        self._table = np.vstack([self._table[kept], dropped[left_behind]])[-MAX_BOXES:]
        self._ranges = np.append(self._ranges[kept], ranges[left_behind])[-MAX_BOXES:]
        self._position = position


class ListRange:
    """Notices a source that lists only the boxes near the vehicle, by the new ones coming in at its edge."""

    def __init__(self) -> None:
        self._farthest, self._signs = 0.0, 0

    @property
    def metres(self) -> float:
        """Beyond which a box may be unknown; infinite for a source that has shown no such edge."""
        return self._farthest if self._signs >= EDGE_SIGNS else math.inf

    def update(self, table: Array, is_added: Mask, position: Array) -> None:
        """Take a list, with the vehicle at `position`."""
        if is_added.any():
            ranges = _ranges(table, position)
            self._farthest = max(self._farthest, float(ranges.max()))
            self._signs += bool(ranges[is_added].max() > EDGE * self._farthest)

    def doubt(self, table: Array, position: Array) -> None:
        """Start afresh if the list reaches far beyond the range: its boxes only happened to be near."""
        if self.metres < math.inf and _ranges(table, position).max(initial=0.0) > FAR_BEYOND * self.metres:
            self._farthest, self._signs = 0.0, 0


def _largest(rows: Array) -> Array:
    """The largest magnitude in each. NumPy reduces short rows several times more slowly than columns."""
    return np.asarray(np.abs(rows.T, order="C").max(axis=0))


def _ranges(table: Array, position: Array) -> Array:
    local = np.einsum("bij,bj->bi", table[:, BOX.axes].reshape(-1, 3, 3), position - table[:, BOX.center])
    return np.asarray(np.linalg.norm(np.maximum(np.abs(local) - table[:, BOX.half], 0.0), axis=1))
