"""Gaps that the hull fits only at some attitudes or only straight on, and the runs through them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.hull import CORNER_SIGNS
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.obstacles import Indices, Obstacles

PARALLEL = math.cos(math.radians(5.0))
#: The seconds that a slit may last, with no spare room and at most; and the drift that uses room up, in m/s.
ROLL_TIMES, DRIFT_SPEED = (0.35, 0.7), 0.35
#: A route runs straight for this many seconds before and after a gap, or for a share of that if it must.
RUN_TIME, RUN_SHARES = 0.5, np.array([1.0, 0.5, 0.2, 0.0])


@dataclass(frozen=True, eq=False)
class Gap:
    """A way through between two boxes."""

    center: Array  #: m, world frame, half-way through
    direction: Array  #: of travel, either way
    normal: Array  #: across it
    half_depth: float  #: m, along `direction`
    half_height: float  #: m, along the third axis
    width: float  #: m

    def runs(self, ends: tuple[Array, Array], speed: float, limits: VehicleLimits) -> tuple[Array, Array]:
        """Points on its centre line, on both sides, and the metres by which each falls short of a full run.

        A run leaves room to turn on to it from the route's `ends`.
        """
        nearest = self.half_depth + limits.roomy
        offsets = [float((end - self.center) @ self.direction) for end in ends]
        points, shortfalls = [], []
        for side in (-1.0, 1.0):
            available = max(side * offset for offset in offsets) - nearest
            full = min(RUN_TIME * speed, 0.6 * available) if available > 0 else RUN_TIME * speed
            points.append(self.center + np.outer(side * (nearest + RUN_SHARES * full), self.direction))
            shortfalls.append((1 - RUN_SHARES) * full)
        return np.vstack(points), np.concatenate(shortfalls)

    def spare(self, limits: VehicleLimits) -> float:
        """The metres on each side, beyond the margin, that it leaves a vehicle which is edge-on."""
        return self.width / 2 - limits.thin

    def needs_roll(self, limits: VehicleLimits) -> bool:
        """Whether it is too narrow for level flight."""
        return bool(self.width < 2 * limits.slim and abs(self.normal[2]) < PARALLEL)

    def is_too_long(self, speed: float, limits: VehicleLimits) -> bool:
        """Whether the vehicle would be on its side, unable to steer, for longer than its drift allows."""
        longest = min(ROLL_TIMES[0] + 2 * self.spare(limits) / DRIFT_SPEED, ROLL_TIMES[1])
        return self.needs_roll(limits) and 2 * self.half_depth > longest * speed

    def distance(self, point: Array) -> float:
        """From the point to the space between the faces."""
        axes = np.array([self.direction, self.normal, np.cross(self.direction, self.normal)])
        beyond = np.abs(axes @ (point - self.center)) - (self.half_depth, self.width / 2, self.half_height)
        return float(np.linalg.norm(np.maximum(beyond, 0.0)))

    def covers(self, other: Gap) -> bool:
        """Whether `other` is this gap, and no wider."""
        return self.distance(other.center) == 0 and other.width < self.width + 0.01


def gaps_beside(
    index: int, obstacles: Obstacles, line: tuple[Array, Array], limits: VehicleLimits, closed: Sequence[Gap]
) -> Iterator[tuple[int, Gap]]:
    """Each narrow gap between this box and another, entered as near to the straight `line` as it can be."""
    axes, half, center = obstacles.axes[index], obstacles.halves[index], obstacles.centers[index]
    offsets = (obstacles.centers - center) @ axes.T
    cosines = np.abs(obstacles.axes @ axes.T)
    extents = np.einsum("bij,bi->bj", cosines, obstacles.halves)
    widths = np.abs(offsets) - extents - half
    facing = ((widths < 0).sum(axis=1, keepdims=True) == 2) & (cosines.max(axis=1) > PARALLEL) & (widths >= 0)

    wholes = []
    for other, across in np.argwhere(
        facing & (widths >= 2 * limits.thin) & (widths < 2 * limits.tight + 0.01)
    ):
        low = np.maximum(-half, offsets[other] - extents[other])
        high = np.minimum(half, offsets[other] + extents[other])
        # On the axis across the gap, `low` and `high` are its two faces, so their middle is right there too.
        middle, spread = center + (low + high) / 2 @ axes, (high - low) / 2
        for along, up in (((across + 1) % 3, (across + 2) % 3), ((across + 2) % 3, (across + 1) % 3)):
            whole = Gap(middle, axes[along], axes[across], spread[along], spread[up], widths[other, across])
            wholes.append((int(other), whole))
    # Routes keep a box's corners square, which shuts gaps between edges that are up to √2 times as wide.
    widest = 2 * math.sqrt(2) * limits.tight + 0.01
    askew = ~facing.any(axis=1) & (widths.max(axis=1) < widest) & (np.arange(len(obstacles)) != index)
    wholes += _between_edges(obstacles[[index]], obstacles, np.flatnonzero(askew), (2 * limits.thin, widest))

    for other, whole in wholes:
        rest = np.ones(len(obstacles), dtype=bool)
        rest[[index, other]] = False
        gap = _best_entry(whole, obstacles[rest], line, limits)
        if gap is not None and not any(shut.covers(gap) for shut in closed):
            yield other, gap


def _between_edges(
    box: Obstacles, obstacles: Obstacles, candidates: Indices, widths: tuple[float, float]
) -> Iterator[tuple[int, Gap]]:
    """Where an edge of the box runs along another box at a distance within `widths`, the way across both."""
    others = obstacles[candidates]
    alignment = np.abs(others.axes @ box.axes[0].T).max(axis=1)
    for which, along in np.argwhere(alignment > PARALLEL):
        other, up = others[[which]], box.axes[0, along]
        (low, high), (other_low, other_high) = _span(box, up), _span(other, up)
        low, high = max(low, other_low), min(high, other_high)
        if low >= high:
            continue
        # Seen along the edge both are rectangles, and a corner of one is nearest to the other.
        pairs = [_nearest_corner(a, b, up, (low + high) / 2) for a, b in ((box, other), (other, box))]
        first, second = min(pairs, key=lambda pair: math.dist(*pair))
        if widths[0] <= (width := math.dist(first, second)) < widths[1]:
            normal = (second - first) / width
            (a_low, a_high), (b_low, b_high) = _span(box, normal), _span(other, normal)
            if max(b_low - a_high, a_low - b_high) > 0.9 * width:
                gap = Gap(
                    (first + second) / 2, np.cross(normal, up), normal, width / 2, (high - low) / 2, width
                )
                yield int(candidates[which]), gap


def _span(box: Obstacles, direction: Array) -> tuple[float, float]:
    middle, half = box.centers[0] @ direction, np.abs(box.axes[0] @ direction) @ box.halves[0]
    return float(middle - half), float(middle + half)


def _nearest_corner(box: Obstacles, other: Obstacles, up: Array, height: float) -> tuple[Array, Array]:
    """In the plane at `height` along `up`: the box's corner nearest to the other, and the point there."""
    corners = box.centers[0] + (CORNER_SIGNS * box.halves[0]) @ box.axes[0]
    corners += np.outer(height - corners @ up, up)
    nearest = (
        other.centers[0]
        + np.clip(other.local(corners)[:, 0], -other.halves[0], other.halves[0]) @ other.axes[0]
    )
    nearest += np.outer(height - nearest @ up, up)
    best = np.linalg.norm(nearest - corners, axis=1).argmin()
    return corners[best], nearest[best]


def _best_entry(
    whole: Gap, others: Obstacles, line: tuple[Array, Array], limits: VehicleLimits
) -> Gap | None:
    """The gap with its centre moved along its height to where other boxes leave it open, if they do."""
    up = np.cross(whole.direction, whole.normal)
    reach = (whole.half_depth + limits.roomy) * whole.direction
    start, goal = line
    before, after = (float((end - whole.center) @ whole.direction) for end in line)
    share = abs(before) / max(abs(before) + abs(after), 1e-9)
    wanted = np.clip(
        (start + share * (goal - start) - whole.center) @ up, -whole.half_height, whole.half_height
    )

    others = others[
        others.room(whole.center[None])[0] < whole.half_height + whole.half_depth + 2 * limits.roomy
    ]
    middles = (others.centers - whole.center) @ up
    extents = others.extent(np.broadcast_to(up, (len(others), 1, 3)))[:, 0]
    tops, bottoms, spacious = middles + extents, middles - extents, limits.roomy + 0.2
    # An opening that is less than roomy is entered in its middle, if the hull can lie across it at all.
    openings = bottoms - tops[:, None]
    usable = (openings > 0) & (np.hypot(openings, whole.width) >= 2 * limits.slim)
    between = (tops[:, None] + bottoms)[usable & (openings < 2 * spacious)] / 2
    beside = np.concatenate([[wanted], tops + spacious + 1e-3, bottoms - spacious - 1e-3])
    for room, heights in ((spacious, beside), (limits.tight, between), (limits.thin, between)):
        heights = heights[np.abs(heights) <= whole.half_height]
        if not len(heights):
            continue
        points = whole.center + np.outer(heights, up)
        enter, leave = others.crossings(points - reach, points + reach, room)
        free = np.flatnonzero(~(enter < leave).any(axis=1))
        if len(free):
            best = free[np.abs(heights[free] - wanted).argmin()]
            height = whole.half_height + abs(heights[best])
            return Gap(points[best], whole.direction, whole.normal, whole.half_depth, height, whole.width)
    return None
