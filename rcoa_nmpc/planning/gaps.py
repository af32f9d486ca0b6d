"""Gaps that the hull fits only at some attitudes or only straight on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.space import Space
from rcoa_nmpc.planning.vehicle_limits import SURE_ROOM, VehicleLimits

LEVEL = math.cos(math.radians(5.0))
#: The seconds that a slit may last, with no spare room and at most; and the drift that uses room up, in m/s.
ROLL_TIMES, DRIFT_SPEED = (0.35, 0.7), 0.35
#: A gap is measured in steps of this many metres; along it, they grow beyond the first two metres.
STEP = 0.02
DEPTHS = np.append(STEP * np.arange(100), 2.0 * 1.03 ** np.arange(100))
#: Most gaps open within so many of those, so the rest are measured only if they must be.
USUAL_DEPTHS = 40
HEIGHTS = STEP * np.arange(-100, 101)


class Pinch(NamedTuple):
    """Where the search met obstacles on both sides that leave the ball round the hull too little room."""

    center: Array
    normal: Array
    direction: Array
    width: float


@dataclass(frozen=True, eq=False)
class Gap:
    """A straight way through a pinch."""

    center: Array  #: m, world frame, half-way through
    direction: Array  #: of travel
    normal: Array  #: across it
    half_depth: float  #: m, along `direction`
    half_height: float  #: m, along the third axis
    width: float  #: m
    entry: Array  #: on its centre line, where the ball fits
    exit: Array
    guessed: bool = False  #: whether its walls are taken to go on where nothing has seen them

    def spare(self, limits: VehicleLimits) -> float:
        """The metres on each side, beyond the margin, that it leaves a vehicle which is edge-on."""
        return self.width / 2 - limits.thin

    def needs_roll(self, limits: VehicleLimits) -> bool:
        """Whether it is too narrow for level flight."""
        return bool(self.width < 2 * limits.slim and abs(self.normal[2]) < LEVEL)

    def is_snug(self, limits: VehicleLimits) -> bool:
        """Whether it leaves next to no room, even at the best attitude."""
        return self.spare(limits) < SURE_ROOM

    def is_too_long(self, speed: float, limits: VehicleLimits) -> bool:
        """Whether the vehicle would be on its side, unable to steer, for longer than its drift allows."""
        longest = min(ROLL_TIMES[0] + 2 * self.spare(limits) / DRIFT_SPEED, ROLL_TIMES[1])
        return self.needs_roll(limits) and 2 * self.half_depth > longest * speed

    def deepened(self, depth: float, seen_from: Array) -> Gap:
        """At least this deep, at the end that is farther from a point."""
        extra, way = max(depth - 2 * self.half_depth, 0.0), float((self.center - seen_from) @ self.direction)
        shift = math.copysign(extra, way) * self.direction
        entry, exit = (self.entry, self.exit + shift) if way >= 0 else (self.entry + shift, self.exit)
        return replace(
            self,
            center=self.center + shift / 2,
            half_depth=self.half_depth + extra / 2,
            entry=entry,
            exit=exit,
            guessed=extra > 0,
        )

    def covers(self, other: Gap, noise: float = 0.0) -> bool:
        """Whether `other` is this gap, and no wider."""
        axes = np.array([self.direction, self.normal, np.cross(self.direction, self.normal)])
        reach = np.array([self.half_depth + self.width / 2, self.width / 2, self.half_height])
        inside = (np.abs(axes @ (other.center - self.center)) <= reach).all()
        return bool(inside and other.width < self.width + STEP / 2 + 4 * noise)


class GivenUp(NamedTuple):
    """A gap that could not be flown."""

    gap: Gap
    hasty: bool  #: whether it came up too late to be solved, so that one more try from a full run is due


def gap_at(pinch: Pinch, space: Space, line: tuple[Array, Array], limits: VehicleLimits) -> Gap | None:
    """The way through, as near to the straight `line` as its height allows; None if the hull has none."""
    center, normal, direction, width = pinch
    if (ends := _depths(center, direction, width, space, limits)) is None:
        return None
    up = np.cross(direction, normal)
    points = center + np.outer(HEIGHTS, up)
    room = space.distances(points + ends[0] * direction, points + ends[3] * direction, width)
    level = len(HEIGHTS) // 2
    shut = np.flatnonzero(room < min(room[level], width / 2) - limits.tolerance)
    low, high = (
        HEIGHTS[shut[shut < level].max(initial=-1) + 1],
        HEIGHTS[shut[shut > level].min(initial=len(HEIGHTS)) - 1],
    )
    opening = high - low + 2 * room[level]
    if math.hypot(opening, width) < 2 * limits.slim:
        return None

    before, after = (abs(float((end - center) @ direction)) for end in line)
    wanted = (line[0] + before / max(before + after, 1e-9) * (line[1] - line[0]) - center) @ up
    inset = min(limits.roomy + limits.preferred_margin - width / 2, (high - low) / 2)
    height = float(np.clip(wanted, low + inset, high - inset))
    center = center + height * up
    if (ends := _depths(center, direction, width, space, limits)) is None:
        return None
    entry, first, last, exit = center + np.outer(ends, direction)
    half_depth, half_height = (ends[2] - ends[1]) / 2, max(high - height, height - low) + width / 2
    return Gap((first + last) / 2, direction, normal, half_depth, half_height, width, entry, exit)


def _depths(
    center: Array, direction: Array, width: float, space: Space, limits: VehicleLimits
) -> Array | None:
    """Along the line: where the ball last fits, the ends of the narrowest stretch, and where it fits."""
    found = []
    for way in (-1.0, 1.0):
        for depths in (DEPTHS[:USUAL_DEPTHS], DEPTHS):
            room = space.distances(center + np.outer(way * depths, direction), limit=limits.roomy)
            if free := int(np.argmax(room > limits.tight + limits.tolerance)):
                break
        if free == 0 or room[:free].min() < max(limits.thin, 0.7 * width / 2):
            return None
        narrow = np.flatnonzero(room[:free] < width / 2 + STEP / 40).max(initial=0)
        found.append(way * DEPTHS[[narrow, free]])
    return np.append(found[0][::-1], found[1])
