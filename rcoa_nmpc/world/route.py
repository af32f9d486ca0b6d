"""The route: the user's path, with detours round the boxes that stand in it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.world.envelope import Envelope
from rcoa_nmpc.world.gaps import Gap
from rcoa_nmpc.world.obstacles import Obstacles
from rcoa_nmpc.world.polyline import Polyline
from rcoa_nmpc.world.search import Search

#: A detour leaves the path this many seconds before a box, or this many metres if that is more.
DETOUR_TIME, DETOUR_DISTANCE = 1.5, 3.0
#: A waypoint where the path turns by less than this, in radians, need not be visited by a detour.
KEPT_TURN = math.radians(20.0)
#: How far short of an obstacle a blocked route ends, beyond the room for the hull, in metres.
STAND_OFF = 0.5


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
    envelope: Envelope,
    closed: Sequence[Gap] = (),
    keep_to_path: bool = True,
) -> Route:
    """Follow `wanted`, which starts at the vehicle. Unless `keep_to_path`, only its end counts."""
    lead = max(DETOUR_DISTANCE, DETOUR_TIME * speed) if keep_to_path else math.inf
    points, done = [wanted.points[:1]], 0.0
    gaps: list[Gap] = []
    for first, last, leave, rejoin in _obstructions(wanted, obstacles, envelope, lead):
        ends = (wanted.at(leave), wanted.at(rejoin))
        arriving = velocity if leave == 0 else speed * wanted.directions[wanted.leg_at(leave - 1e-6)]
        if last == wanted.length and obstacles.room(ends[1][None]).min() < envelope.thin - envelope.margin:
            found, reason = None, "the goal is inside an obstacle or outside the bounds"
        else:
            found, reason = Search(obstacles, ends, arriving, speed, envelope, closed).run(), ""
        if found is None:
            where = ", ".join(f"{x:.1f}" for x in wanted.at(first))
            reason = reason or f"no corridor leads past the obstacle at ({where})"
            if closed:
                reason += f"; a gap of {closed[-1].width:.2f} m cannot be flown at this speed"
            nearest = first - (envelope.roomy - envelope.tight) - STAND_OFF
            points.append(wanted.between(done, max(nearest, done)))
            return Route(Polyline(np.vstack(points)), tuple(gaps), reason)
        points += [wanted.between(done, leave), found[0]]
        gaps += found[1]
        done = rejoin
    line = Polyline(np.vstack([*points, wanted.between(done, wanted.length)]))
    return Route(line, tuple(gaps))


def free_length(
    start: Array, direction: Array, length: float, obstacles: Obstacles, envelope: Envelope
) -> float:
    """How much of a straight run can be flown, keeping off each box as far as the start does, or roomily."""
    growth = np.minimum(obstacles.room(start[None]) - 1e-3, envelope.roomy)
    enter, leave = obstacles.crossings(start[None], (start + length * direction)[None], growth)
    return length * float(enter[enter < leave].min(initial=1.0))


def stopping_route(position: Array, velocity: Array, obstacles: Obstacles, envelope: Envelope) -> Route:
    """Brake in a straight line, harder if a box is in the way."""
    speed = float(np.linalg.norm(velocity))
    direction = velocity / max(speed, 1e-9)
    length = free_length(position, direction, envelope.stopping_distance(speed), obstacles, envelope)
    return Route(Polyline([position, position + length * direction]))


def stopping_after(
    route: Route,
    progress: float,
    passed: Obstacles,
    speeds: tuple[float, float],
    obstacles: Obstacles,
    envelope: Envelope,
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
    passed_at = (middles + halves + envelope.tight)[middles - halves < line.length]
    release = float(passed_at.max(initial=0.0))
    if route.blocked or not len(passed_at) or release >= line.length:
        return route
    release = max(release, progress)
    speed = min(max(speeds), math.sqrt(speeds[0] ** 2 + 2 * envelope.acceleration * (release - progress)))
    needed = envelope.stopping_distance(speed)
    start, direction = line.at(release), line.directions[line.leg_at(release)]
    free = free_length(start, direction, needed, obstacles, envelope)
    if free < min(needed, line.length - release):
        return dataclasses.replace(route.ending_at(release + needed), release=release)
    straight = Polyline([*line.between(0.0, release)[:-1], start + free * direction])
    return dataclasses.replace(route, line=straight, release=release)


def _obstructions(
    wanted: Polyline, obstacles: Obstacles, envelope: Envelope, lead: float
) -> list[tuple[float, float, float, float]]:
    """For each cluster of boxes on the line: where it begins and ends, and where to leave and rejoin."""
    spans = []
    for leg in range(len(wanted.lengths)):
        enter, leave = obstacles.crossings(
            wanted.points[leg][None], wanted.points[leg + 1][None], envelope.tight
        )
        hit = enter < leave
        along = wanted.distances[leg] + wanted.lengths[leg] * np.column_stack([enter[hit], leave[hit]])
        spans += np.minimum(along, wanted.length).tolist()
    clusters: list[tuple[float, float, float, float]] = []
    for first, last in sorted(spans):
        # A detour keeps the waypoints on either side of it, unless they are too near to the box.
        corners = wanted.distances[np.r_[True, wanted.turn_cosines < math.cos(KEPT_TURN), True]]
        leave_at = max(first - lead, corners[corners <= first - DETOUR_DISTANCE / 3].max(initial=0.0))
        rejoin_at = min(
            last + lead, corners[corners >= last + DETOUR_DISTANCE / 3].min(initial=wanted.length)
        )
        if clusters and leave_at < clusters[-1][3]:
            first, earlier_last, leave_at, earlier_rejoin = clusters.pop()
            last, rejoin_at = max(last, earlier_last), max(rejoin_at, earlier_rejoin)
        clusters.append((first, last, leave_at, rejoin_at))
    return clusters
