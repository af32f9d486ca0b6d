"""The obstacles as each stage of the planner needs them."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import POSITION
from rcoa_nmpc.planning.given_faces import forbidden_regions
from rcoa_nmpc.planning.obstacle_filter import MOVE, JitterFilter, ListRange, ObstacleMemory
from rcoa_nmpc.planning.plan import LATENCY, Request
from rcoa_nmpc.planning.sight import Sight
from rcoa_nmpc.planning.space import Space, Tree
from rcoa_nmpc.world.box import NO_FACE, Bounds
from rcoa_nmpc.world.map import Map
from rcoa_nmpc.world.obstacles import BOX, advanced, fence, is_moving
from rcoa_nmpc.world.polyline import Polyline

#: A box that is slower than this share of the vehicle's speed is routed round, as well as dodged.
CREEPING = 0.125
#: Boxes that have moved less than this, in metres, are the same world.
SAME_PLACE = 0.01
#: A velocity that changes by more than this many m/s is no steady one. Half of a vehicle's box is below this.
STEADY, LARGEST_PEER = 0.1, 1.0
#: Every scan changes the local map a little, so it counts as another world only this often, in seconds.
SENSED_PERIOD = 0.5
#: A long list in which nothing near has changed is taken in only this often, in seconds.
FAR_PERIOD = 0.5
NOTHING = np.zeros((0, BOX.size))


class WorldModel:
    """After `update` and `arrange`, its spaces hold the boxes as they are at the request's time."""

    def __init__(self, sight: Sight) -> None:
        self.sight, self._searched_at = sight, -math.inf
        self._listed_at = -math.inf
        self._map: Map | None = None
        self._mapped: tuple[Tree, ...] = ()
        self._filter, self.memory, self.list_range = JitterFilter(), ObstacleMemory(), ListRange()
        self._serial, self._drift, self._age = -1, 0.0, 0.0
        self._still = self._remembered = self._fence = self._route_fence = self._moving = Tree(NOTHING)
        self._creeping = self._given = self._moving_table = NOTHING
        self._manoeuvring, self._moving_time, self._accelerations = False, 0.0, np.zeros((0, 3))
        self._faces, self._laid_out = np.zeros((0, 2)), Polyline(np.zeros(3))
        self._growth = 0.0
        self.shunned = Tree(NOTHING)  #: places that the sensors could not look into, for a route to go round
        #: For a route. They are moved out by the margin's growth, which so holds only for obstacles.
        self.bounds: Bounds | None = None
        self.is_new = True  #: whether the boxes differ at all from the last plan's
        self.is_behind = False  #: whether the far part of the last list is still to be taken in
        self.version = 0  #: rises when they differ by more than their jitter
        self.real = Space()  #: all that can be touched
        self.still = Space()  #: that, without what moves
        self.forbidden = Space()  #: all that can be touched, and the wrong sides of given faces
        self.traffic = Space()  #: that, without what stands still
        self.solids = Space()  #: what a route goes round, as if it stood still
        self.routed = Space()  #: that, and the fence of `bounds`

    @property
    def noise(self) -> float:
        """The standard deviation of the boxes' jitter, in metres."""
        return self._filter.noise

    @property
    def boxes(self) -> Space:
        """All that can be touched, without the fence."""
        return Space(self._still, self._moving, *self._mapped)

    @property
    def peers(self) -> Array:
        """The moving boxes that may be vehicles: the small ones, once any has changed its course."""
        return self._moving.table[self._is_peer]

    @property
    def peer_accelerations(self) -> Array:
        """Those of the `peers`, between the last two lists."""
        return self._accelerations[self._is_peer]

    @property
    def _is_peer(self) -> NDArray[np.bool_]:
        return (self._moving.table[:, BOX.half].max(axis=1) < LARGEST_PEER) & self._manoeuvring

    @property
    def limits(self) -> tuple[Array, Array]:
        """The corners of a box round everything but the fence."""
        trees = Space(*self._mapped, self._still, self._remembered, self.shunned, Tree(self._creeping)).trees
        corners = np.array([tree.corners for tree in trees]).reshape(-1, 3)
        return corners.min(axis=0, initial=np.inf), corners.max(axis=0, initial=-np.inf)

    @property
    def mapped(self) -> Space:
        """The given map and the local one."""
        return Space(*self._mapped)

    def update(self, request: Request, growth: float = 0.0) -> None:
        """Take in the request's boxes. With another `growth` of the margin, they are another world."""
        obstacles = request.obstacles
        self.is_new, self._serial = self.is_behind or obstacles.serial != self._serial, obstacles.serial
        if self.is_new:
            moving, given = is_moving(obstacles.table), obstacles.faces[:, 0] != NO_FACE
            still, position = obstacles.table[~moving], request.state[POSITION]
            can_wait = request.time < self._listed_at + FAR_PERIOD and not (given.any() or len(self._given))
            self.is_behind = can_wait and self._filter.is_same_nearby(still, position)
            gone = NOTHING
            if not self.is_behind:
                gone, self._listed_at = self._take_still(still, position), request.time
            self._take_moving(obstacles.table[moving], obstacles.time, gone)
            self._given = np.vstack([self._still.table[given[~moving]], self._moving_table[given[moving]]])
            faces = np.vstack([obstacles.faces[given & ~moving], obstacles.faces[given & moving]])
            walls = fence(obstacles.bounds)
            if not (
                np.array_equal(walls, self._fence.table) and np.array_equal(faces.sum(0), self._faces.sum(0))
            ):
                self._fence, self._growth = Tree(walls), math.nan
            self._faces = faces
        if not self.memory.has_dropped:  # else the far boxes are those of a list that is overdue
            self.list_range.doubt(self._still.table, request.state[POSITION])
        if growth != self._growth:
            bounds = obstacles.bounds
            self.bounds = bounds.widened(growth) if bounds and growth else bounds
            self._route_fence, self._growth = Tree(fence(self.bounds)), growth
            self.is_new, self.version = True, self.version + 1
        self._take_maps(request)
        self._age = request.time - obstacles.time
        if len(self._moving_table) or len(self._moving.table):
            self._moving = Tree(advanced(self._moving_table, self._age))

    def arrange(self, path: Polyline, speed: float, position: Array) -> None:
        """Make the spaces, for a flight along `path`. One of no length obeys no given faces."""
        moving = self._moving.table
        if not (self.is_new or len(moving) or path is not self._laid_out):
            return
        self._laid_out = path
        regions = forbidden_regions(advanced(self._given, self._age), self._faces, path, position)
        dodged = is_moving(regions)
        fixed, moving_regions = Tree(regions[~dodged]), Tree(regions[dodged])
        moving = np.vstack([moving, moving_regions.table])
        creeping = moving[np.linalg.norm(moving[:, BOX.velocity], axis=1) < CREEPING * speed]
        if (
            creeping.shape != self._creeping.shape
            or np.abs(creeping - self._creeping).max(initial=0) > SAME_PLACE
        ):
            self._creeping, self.version = creeping, self.version + 1
        self.real, self.still = (
            Space(self._still, *self._mapped, self._moving, self._fence),
            Space(self._still, *self._mapped, self._fence),
        )
        self.traffic = Space(self._moving, moving_regions)
        self.forbidden = Space(fixed, moving_regions, *self.real.trees)
        self.solids = Space(self._still, *self._mapped, fixed, self._remembered, self.shunned, Tree(creeping))
        self.routed = Space(*self.solids.trees, self._route_fence)

    def forget(self) -> None:
        """Drop the boxes that are only remembered or shunned."""
        self.memory.clear()
        self.sight.trust()
        self._remembered, self.shunned, self.is_new = Tree(NOTHING), Tree(NOTHING), True

    def shun(self, place: Array, half: float) -> None:
        """From the next scan on, routes go round a cube there."""
        cube = BOX.pack(center=place, half=half, axes=np.eye(3).ravel())
        self.shunned = Tree(np.vstack([self.shunned.table, cube]))

    def _take_maps(self, request: Request) -> None:
        given = self._mapped[-1] if self._mapped and request.map is self._map else _tree_of(request.map)
        self._map = request.map
        changed, scanned = given not in self._mapped, self.sight.update(request)
        self._mapped, self.is_new = (*self.sight.trees, given), self.is_new or changed or scanned
        if changed or (scanned and request.time > self._searched_at + SENSED_PERIOD):
            self.version, self._searched_at = self.version + 1, request.time

    def _take_moving(self, table: Array, time: float, gone: Array) -> None:
        """A box that stood still until now, and so is among the `gone`, has changed its course too."""
        elapsed = time - self._moving_time
        changes = _velocity_changes(np.vstack([self._moving_table, gone]), table, elapsed)
        set_off = (changes == table[:, BOX.velocity]).all(axis=1)
        self._manoeuvring |= bool(set_off.any() or np.abs(changes).max(initial=0.0) > STEADY)
        self._moving_table, self._moving_time = table, time
        self._accelerations = changes / max(elapsed, LATENCY)

    def _take_still(self, table: Array, position: Array) -> Array:
        """Returns the boxes that the last list had and this one lacks."""
        before = self._filter.table
        earlier = self._filter.update(table)
        table, matched = self._filter.table, earlier >= 0
        if np.array_equal(table, before):
            return NOTHING
        dropped = np.ones(len(before), dtype=bool)
        dropped[earlier[matched]] = False
        gone, added, self._still = before[dropped], table[~matched], Tree(table)
        self.memory.update(gone, added, position)
        self.list_range.update(table, ~matched, position)
        self._remembered = Tree(self.memory.table)
        change = _largest_change(before.take(earlier[matched], 0), table[matched])
        self._drift = change + (0.0 if self.noise else self._drift)
        if len(gone) or len(added) or self._drift > SAME_PLACE + 2 * MOVE * self.noise:
            self.version, self._drift = self.version + 1, 0.0
        return gone


@lru_cache(maxsize=2)
def _tree_of(given: Map | None) -> Tree:
    """It outlasts a restart, since a large map takes several plans' time to index."""
    return Tree(NOTHING if given is None else given.table)


def _largest_change(before: Array, after: Array) -> float:
    """The metres by which any box has moved, grown or turned. It overwrites `before`, to be quick."""
    change = np.abs(np.subtract(before, after, out=before), out=before)
    if change[:, BOX.axes].any():
        change[:, BOX.axes] *= after[:, BOX.half].max(axis=1, keepdims=True)
    return float(change.max(initial=0.0))


def _velocity_changes(before: Array, after: Array, elapsed: float) -> Array:
    """Of each box of `after`, in whatever order they come; 0 for one that is not where any was heading."""
    if not (len(before) and len(after)):
        return np.zeros((len(after), 3))
    apart, earlier = cKDTree(advanced(before, elapsed)[:, BOX.center]).query(after[:, BOX.center])
    changes = after[:, BOX.velocity] - before[earlier, BOX.velocity]
    return np.asarray(changes * (apart < after[:, BOX.half].max(axis=1))[:, None])
