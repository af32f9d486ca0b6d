"""The route: the user's path, with detours round what stands in it."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.gaps import Gap
from rcoa_nmpc.world.polyline import Polyline


class Leg(IntEnum):
    """What a leg of a route is for."""

    PATH = 0  #: the user's own
    DETOUR = 1  #: the only kind that smoothing may move
    STRAIGHT = 2  #: a run up to a gap or away from it, or room to brake before turning back
    GAP = 3  #: narrower than the ball round the hull
    ESCAPE = 4  #: from a start, or to a goal, where that ball does not fit


#: `target` is the distance along the user's path that a leg makes for. `gap` is the one that it serves.
LEG = np.dtype([("kind", np.int8), ("target", float), ("gap", object)])


class Route:
    """Straight legs, and what each is for."""

    def __init__(self, points: ArrayLike, legs: NDArray[Any]) -> None:
        self.line = Polyline(points)
        self.legs = legs[self.line.kept] if self.line.kept.any() else legs[-1:]
        self.length = self.line.length
        self._gap_legs = (self.legs["kind"] == Leg.GAP.value).nonzero()[0].tolist()

    @classmethod
    def of(cls, points: ArrayLike, kind: Leg, target: ArrayLike, gap: Gap | None = None) -> Route:
        """With legs of one kind."""
        legs = np.empty(max(np.size(points) // 3 - 1, 1), LEG)
        legs["kind"], legs["target"], legs["gap"] = kind, target, gap
        return cls(points, legs)

    @classmethod
    def along(cls, path: Polyline, start: float) -> Route:
        """The user's path from a distance on."""
        inner = path.distances[(path.distances > start) & (path.distances < path.length)]
        return cls.of(path.between(start, path.length), Leg.PATH, np.append(inner, path.length))

    @classmethod
    def joined(cls, *parts: Route) -> Route:
        """Each must begin where the one before it ends."""
        points = np.vstack([parts[0].line.points[:1], *(part.line.points[1:] for part in parts)])
        return cls(points, np.concatenate([part.legs for part in parts]))

    def between(self, start: float, end: float) -> Route:
        """The part between two distances."""
        line = self.line
        inner = np.flatnonzero(
            (line.distances > start) & (line.distances < end) & (line.distances < self.length)
        )
        inner = inner[inner > 0]
        legs = self.legs[np.append(line.leg_at(start), inner)]
        legs["target"][-1] = self.path_distance(end - 1e-9) if end > start else self.path_distance(start)
        return Route(np.vstack([line.at(start), line.points[inner], line.at(end)]), legs)

    def detours(self, start: float, end: float) -> list[list[float]]:
        """The distances at which each detour begins and ends, as far as it lies between two."""
        edges = np.flatnonzero(np.diff(self.legs["kind"] == Leg.DETOUR, prepend=False, append=False))
        spans = np.clip(self.line.distances[edges], start, end).reshape(-1, 2).tolist()
        return [span for span in spans if span[1] > span[0]]

    def with_detour(self, start: float, end: float, points: Array) -> Route:
        """With these points in place of the part of a detour between two distances."""
        middle = Route.of(points, Leg.DETOUR, self.path_distance(end - 1e-6))
        return Route.joined(self.between(0.0, start), middle, self.between(end, self.length))

    def path_distance(self, distance: Array | float) -> Array:
        """How far along the user's path a place is. In a detour, that is where the detour rejoins."""
        index = self.line.leg_at(distance)
        left = np.maximum(self.line.distances[index + 1] - distance, 0.0)
        return np.asarray(self.legs["target"][index] - left * (self.legs["kind"][index] == Leg.PATH.value))

    def distance_of(self, path_distance: float) -> float:
        """The first place at which the route makes for a point beyond that distance along the path."""
        index = min(int(np.searchsorted(self.legs["target"], path_distance)), len(self.legs) - 1)
        start, end = self.line.distances[index : index + 2]
        if self.legs["kind"][index] != Leg.PATH:
            return float(start)
        return float(np.clip(end - (self.legs["target"][index] - path_distance), start, end))

    def gaps(self) -> Iterator[tuple[Gap, float, float, float]]:
        """Each gap, with the distances at which its run begins, of its middle, and at which its run ends."""
        for index in self._gap_legs:
            gap, distances = self.legs["gap"][index], self.line.distances
            served = np.flatnonzero(self.legs["gap"] == gap)
            middle = distances[index] + (gap.center - self.line.points[index]) @ gap.direction
            yield gap, float(distances[served[0]]), float(middle), float(distances[served[-1] + 1])
