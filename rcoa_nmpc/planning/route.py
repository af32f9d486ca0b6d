"""The route: the user's path, with detours round the boxes that stand in it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.gaps import Gap
from rcoa_nmpc.planning.search import Search
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.obstacles import Obstacles
from rcoa_nmpc.world.polyline import Polyline

#: A detour leaves the path this many seconds before a box, or this many metres if that is more.
DETOUR_TIME, DETOUR_DISTANCE = 1.5, 3.0
#: A waypoint where the path turns by less than this, in radians, need not be visited by a detour.
KEPT_TURN = math.radians(20.0)
#: How far short of an obstacle a blocked route ends, beyond the room for the hull, in metres.
STAND_OFF = 0.5
#: A hover may be held off its goal by this many metres.
NEAR_ENOUGH = 0.12
#: How often a detour that finds no way is lengthened past the next boxes.
MOST_MERGES = 3


@dataclass(frozen=True, eq=False)
class Route:
    """Straight legs that are clear of the boxes that stand still."""

    line: Polyline
    gaps: tuple[Gap, ...] = ()  #: the narrow gaps that it takes, in order
    blocked: str = ""  #: why it ends short of the goal, if it does
    #: The distance along it at which the hull is past the obstacles and braking begins, if it ends that way.
    release: float | None = None

    def gap_distances(self) -> list[float]:
        """How far along the route the middle of each gap is."""
        return [self.line.nearest(gap.center)[0] for gap in self.gaps]

    def ending_at(self, distance: float) -> Route:
        """The route cut short, though never inside a gap."""
        gaps = []
        for gap, middle in zip(self.gaps, self.gap_distances(), strict=True):
            leg = int(self.line.leg_at(middle))
            if distance > middle - gap.half_depth - STAND_OFF:
                gaps.append(gap)
                distance = max(distance, float(self.line.distances[leg + 1]))
        return dataclasses.replace(self, line=Polyline(self.line.between(0.0, distance)), gaps=tuple(gaps))


def find_route(
    wanted: Polyline,
    velocity: Array,
    speed: float,
    obstacles: Obstacles,
    limits: VehicleLimits,
    closed: Sequence[Gap] = (),
    keep_to_path: bool = True,
) -> Route:
    """Follow `wanted`, which starts at the vehicle. Unless `keep_to_path`, only its end counts."""
    lead = max(DETOUR_DISTANCE, DETOUR_TIME * speed) if keep_to_path else math.inf
    points, done, retries = [wanted.points[:1]], 0.0, 0
    gaps: list[Gap] = []
    kept = _kept_corners(wanted)
    clusters = _obstructions(wanted, kept, obstacles, limits, lead)
    while clusters:
        first, last, leave, rejoin = clusters.pop(0)
        ends = (wanted.at(leave), wanted.at(rejoin))
        arriving = velocity if leave == 0 else speed * wanted.directions[wanted.leg_at(leave - 1e-6)]
        reason = _unfit_to_hover(ends[1], obstacles, limits) if last == wanted.length else ""
        found = None if reason else Search(obstacles, ends, arriving, speed, limits, closed).run()
        if found is None and clusters and not ((kept >= last) & (kept <= clusters[0][0])).any():
            # The place to rejoin may be walled in, as when the path runs through a building.
            clusters[0] = (first, clusters[0][1], leave, clusters[0][3])
            if (retries := retries + 1) <= MOST_MERGES:
                continue
        if found is None:
            where = ", ".join(f"{x:.1f}" for x in wanted.at(first))
            reason = reason or f"no corridor leads past the obstacle at ({where})"
            if closed:
                reason += f"; a gap of {closed[-1].width:.2f} m cannot be flown at this speed"
            nearest = first - (limits.roomy - limits.tight) - STAND_OFF
            points.append(wanted.between(done, max(nearest, done)))
            return Route(Polyline(np.vstack(points)), tuple(gaps), reason)
        points += [wanted.between(done, leave), found[0]]
        gaps += found[1]
        done = rejoin
    line = Polyline(np.vstack([*points, wanted.between(done, wanted.length)]))
    return Route(line, tuple(gaps))


def free_length(
    start: Array, direction: Array, length: float, obstacles: Obstacles, limits: VehicleLimits
) -> float:
    """How much of a straight run can be flown, keeping off each box as far as the start does, or roomily."""
    growth = np.minimum(obstacles.room(start[None]) - 1e-3, limits.roomy)
    enter, leave = obstacles.crossings(start[None], (start + length * direction)[None], growth)
    return length * float(enter[enter < leave].min(initial=1.0))


def stopping_route(position: Array, velocity: Array, obstacles: Obstacles, limits: VehicleLimits) -> Route:
    """Brake in a straight line, harder if a box is in the way."""
    speed = float(np.linalg.norm(velocity))
    direction = velocity / max(speed, 1e-9)
    length = free_length(position, direction, limits.stopping_distance(speed), obstacles, limits)
    return Route(Polyline([position, position + length * direction]))


def stopping_after(
    route: Route,
    progress: float,
    passed: Obstacles,
    speeds: tuple[float, float],
    obstacles: Obstacles,
    limits: VehicleLimits,
) -> Route:
    """The route, ended by braking from where the hull is past every box in `passed`.

    `speeds` are the vehicle's now and at cruise. It brakes straight ahead, even beyond the path's end,
    unless the route leaves more room.
    """
    line = route.line
    along = np.einsum("bli,li->bl", passed.centers[:, None] - line.points[:-1], line.directions)
    feet = line.points[:-1] + np.clip(along, 0.0, line.lengths)[..., None] * line.directions
    legs = np.linalg.norm(feet - passed.centers[:, None], axis=2).argmin(axis=1)
    middles = line.distances[legs] + along[np.arange(len(passed)), legs]
    halves = passed.extent(line.directions[legs][:, None])[:, 0]
    passed_at = (middles + halves + limits.tight)[middles - halves < line.length]
    release = float(passed_at.max(initial=0.0))
    if route.blocked or not len(passed_at) or release >= line.length:
        return route
    release = max(release, progress)
    speed = min(max(speeds), math.sqrt(speeds[0] ** 2 + 2 * limits.acceleration * (release - progress)))
    needed = limits.stopping_distance(speed)
    start, direction = line.at(release), line.directions[line.leg_at(release)]
    free = free_length(start, direction, needed, obstacles, limits)
    if free < min(needed, line.length - release):
        return dataclasses.replace(route.ending_at(release + needed), release=release)
    straight = Polyline([*line.between(0.0, release)[:-1], start + free * direction])
    return dataclasses.replace(route, line=straight, release=release)


def _unfit_to_hover(goal: Array, obstacles: Obstacles, limits: VehicleLimits) -> str:
    """Why the level hull cannot rest at the goal, or near enough to it; empty if it can."""
    beyond = np.abs(obstacles.local(goal[None])[0]) - obstacles.halves
    upward = np.abs(obstacles.axes[..., 2])
    if beyond.max(axis=1).min() < limits.thin - limits.margin:
        return "the goal is inside an obstacle or outside the bounds"
    needed = upward * limits.thin + np.sqrt(1 - np.minimum(upward, 1.0) ** 2) * limits.tight
    return "the goal is too near an obstacle" if (beyond - needed).max(axis=1).min() < -NEAR_ENOUGH else ""


def _kept_corners(wanted: Polyline) -> Array:
    """The distances of the points that no detour may cut out: the ends, the turns and a curve's bends."""
    kept, turned = [0.0], 0.0
    for distance, turn in zip(
        wanted.distances[1:-1], np.arccos(np.clip(wanted.turn_cosines, -1, 1)), strict=True
    ):
        turned += turn
        if turn > KEPT_TURN or turned > 2 * KEPT_TURN:
            kept.append(distance)
            turned = 0.0
    return np.array([*kept, wanted.length])


def _obstructions(
    wanted: Polyline, kept: Array, obstacles: Obstacles, limits: VehicleLimits, lead: float
) -> list[tuple[float, float, float, float]]:
    """For each cluster of boxes on the line: where it begins and ends, and where to leave and rejoin."""
    spans = []
    for leg in range(len(wanted.lengths)):
        enter, leave = obstacles.crossings(
            wanted.points[leg][None], wanted.points[leg + 1][None], limits.tight
        )
        hit = enter < leave
        along = wanted.distances[leg] + wanted.lengths[leg] * np.column_stack([enter[hit], leave[hit]])
        spans += np.minimum(along, wanted.length).tolist()
    clusters: list[tuple[float, float, float, float]] = []
    for first, last in sorted(spans):
        leave_at = max(first - lead, kept[kept < first].max(initial=0.0))
        rejoin_at = min(last + lead, kept[kept > last].min(initial=wanted.length))
        if clusters and leave_at < clusters[-1][3]:
            first, earlier_last, leave_at, earlier_rejoin = clusters.pop()
            last, rejoin_at = max(last, earlier_last), max(rejoin_at, earlier_rejoin)
        clusters.append((first, last, leave_at, rejoin_at))
    return clusters
