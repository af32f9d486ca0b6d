"""Keep a route, and the vehicle's place on it, from one plan to the next.

A route is searched anew only when it has become wrong, so the vehicle does not dither between equal ways.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.frames import heading_of
from rcoa_nmpc.model.state import POSITION, QUATERNION, VELOCITY
from rcoa_nmpc.planning.gaps import Gap
from rcoa_nmpc.planning.given_faces import with_given_faces
from rcoa_nmpc.planning.plan import Request
from rcoa_nmpc.planning.route import Route, find_route, stopping_after, stopping_route
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.obstacles import MOVING, Obstacles
from rcoa_nmpc.world.path import Path
from rcoa_nmpc.world.polyline import Polyline

PATH_TOLERANCE = 0.03  # m
#: A vehicle this near to a new path joins it there, if that is on its first leg or it is flying along it.
#: Another makes for the first waypoint, so that a path which ends here is still flown.
ON_PATH = 1.0  # m
STRAYED = 2.0  # m
#: A vehicle has stalled if it makes less than this share of its speed for this many seconds.
STALL_SHARE, STALL_TIME = 0.25, 2.0
#: A box that has moved less than this is the box that the route was made for.
SAME_PLACE = 0.01  # m
#: The course of a hover that has not yet chosen its place.
NOWHERE = Polyline(np.zeros(3))


class Navigator:
    """After `update`, its attributes describe the way on from the request's state."""

    def __init__(self, limits: VehicleLimits, default_speed: float) -> None:
        self._limits, self._default_speed = limits, default_speed
        self._mission = self._restarts = -1
        self._base: Route | None = None
        self._course = self._laid_out = NOWHERE  # the second is a line to a lone goal, for the given faces
        self._along = 0.0  # m along the course
        self._closed: list[Gap] = []
        self._moving_above, self._last_headway = MOVING, (0.0, np.zeros(3))
        self.obstacles = self._fixed = self._made_for = Obstacles.gather([])
        self.forbidden = self.obstacles  #: what the route and the corridors must keep out of
        self.route = Route(NOWHERE)
        self.progress = 0.0  #: m along the route
        self.heading = 0.0
        self.speed = default_speed
        self.done = False  #: whether all that is left is to hover
        self.is_new = True  #: whether the route differs from the last plan's

    @property
    def remaining(self) -> Array:
        """The waypoints that are still to come; once done, the place to stay."""
        return self._course.between(self._along, self._course.length)[1:]

    def update(self, request: Request, expected_progress: float) -> None:
        """`expected_progress` is where the last plan put the vehicle; it decides where legs overlap."""
        position = request.state[POSITION]
        self.is_new, strayed = False, False
        if request.restarts != self._restarts:
            self._base, self.heading = None, heading_of(request.state[QUATERNION])
        if self._base is not None:
            before, expected = self.progress, max(expected_progress, self.progress)
            self.progress, off = _locate(self.route.line, position, before, expected)
            travelled = max(self.progress - before, 0.0)
            self._along = _locate(self._course, position, self._along, self._along + travelled)[0]
            strayed = off > STRAYED and all(gap.distance(position) > STRAYED for gap in self.route.gaps)
        if (request.mission, request.restarts) != (self._mission, self._restarts):
            self._begin(request)
        elif self.route.release is not None and self.progress >= self.route.release:
            self._hold(self.route)
        self._notice_a_stall(request)
        self.obstacles = dataclasses.replace(
            request.obstacles.at(request.time), moving_above=self._moving_above
        )
        self.forbidden = (
            self.obstacles if self.done else with_given_faces(self.obstacles, self._laid_out, position)
        )
        self._fixed = self.forbidden[~self.forbidden.moving]
        if self._base is None or strayed or not self._still_holds(self._base):
            self.take(self.search(request))
        self._finish(request)

    def search(self, request: Request, closing: Gap | None = None) -> Route:
        """A new route from the request's state, which would also avoid the gap `closing`."""
        position, velocity = request.state[POSITION], request.state[VELOCITY]
        if request.path is None and self._course is NOWHERE:
            return stopping_route(position, velocity, self._fixed, self._limits)
        course, on_path = self._course, self._course.length > 0
        leg = course.leg_at(self._along)
        offset = course.at(self._along) - position
        behind = float(offset @ course.directions[leg])
        aside = float(np.linalg.norm(offset - behind * course.directions[leg]))
        merging = max(0.5 * self.speed, 3 * aside) - behind
        joined = self._along + np.clip(merging, 0.0, 0.7 * (course.distances[leg + 1] - self._along))
        wanted = Polyline([position, *course.between(joined, course.length)])
        closed = [*self._closed, *([closing] if closing else [])]
        route = find_route(wanted, velocity, self.speed, self._fixed, self._limits, closed, on_path)
        if route.blocked and self.done:
            return stopping_route(position, velocity, self._fixed, self._limits)
        return route

    def take(self, route: Route, closing: Gap | None = None) -> None:
        """Follow a route that `search` has just found."""
        self._base = self.route = route
        self.progress, self.is_new, self._made_for = 0.0, True, self._fixed
        self._closed += [closing] if closing else []
        if self._course is NOWHERE:
            self._hold(route)

    def _begin(self, request: Request) -> None:
        path, position = request.path, request.state[POSITION]
        resumed = request.mission == self._mission and not self.done
        self._mission, self._restarts, self._closed = request.mission, request.restarts, []
        self._moving_above, self._last_headway = MOVING, (request.time, position)
        if path is None:
            self._course, self._along, self.done = NOWHERE, 0.0, True
            if self._base is not None:
                speed = float(np.linalg.norm(request.state[VELOCITY]))
                end = self.progress + self._limits.stopping_distance(speed)
                self._hold(dataclasses.replace(self.route.ending_at(end), blocked=""))
            return
        self._base, self.done = None, False
        self.speed = min(path.speed or self._default_speed, self._limits.max_speed)
        if resumed:
            leg = self._course.leg_at(self._along)
            self._along = self._course.nearest(position, *self._course.distances[leg : leg + 2])[0]
        else:
            self._course, self._along = _join(path, request.state, self.speed)
        self._laid_out = self._course if self._course.length else Polyline([position, path.waypoints[0]])
        self.heading = self.heading if path.heading is None else path.heading

    def _notice_a_stall(self, request: Request) -> None:
        """A wide box that creeps is never worth dodging at any one moment, so it must be routed round."""
        since, place = self._last_headway
        position = request.state[POSITION]
        if (
            self.done
            or self.route.blocked
            or math.dist(position, place) > STALL_SHARE * self.speed * STALL_TIME
        ):
            self._last_headway = (request.time, position)
        elif (
            request.time - since > STALL_TIME and self._moving_above == MOVING and self.obstacles.moving.any()
        ):
            if self.route.line.length - self.progress > STRAYED:
                self._moving_above, self._base = max(min(1.0, self.speed / 3), 1.01 * MOVING), None
            self._last_headway = (request.time, position)

    def _hold(self, route: Route) -> None:
        """From here on the route's end is the place to stay, whatever else comes."""
        self._base = self.route = dataclasses.replace(route, release=None)
        self._course, self._along, self.done = Polyline(route.line.points[-1]), 0.0, True
        self._moving_above = MOVING

    def _finish(self, request: Request) -> None:
        assert self._base is not None
        self.route = self._base
        if request.path is not None and request.path.stop == "after_obstacles" and not self.done:
            speeds = (float(np.linalg.norm(request.state[VELOCITY])), self.speed)
            passed = self.obstacles[~self.obstacles.fence]
            self.route = stopping_after(self._base, self.progress, passed, speeds, self._fixed, self._limits)

    def _still_holds(self, route: Route) -> bool:
        """Whether each box that the route comes close to was there when it was made."""
        fixed, made_for = self._fixed, self._made_for
        if made_for.foresees(dataclasses.replace(fixed, time=made_for.time), SAME_PLACE):
            return True
        if route.blocked:
            return False
        ahead = route.line.between(self.progress, route.line.length)
        enter, leave = fixed.crossings(ahead[:-1], ahead[1:], self._limits.tight)
        return all(_holds(made_for, row) for row in fixed.table[(enter < leave).any(axis=0)])


def _join(path: Path, state: Array, speed: float) -> tuple[Polyline, float]:
    """The course to fly, and the distance along it at which the vehicle is."""
    course, position = Polyline(path.waypoints).simplified(PATH_TOLERANCE), state[POSITION]
    along, off = course.project(position)
    flying_along = course.directions @ state[VELOCITY] > speed / 3
    at_its_start = along < 2 * ON_PATH
    at_its_start[0] |= along[0] < course.lengths[0] - 2 * ON_PATH
    if (joinable := (off < ON_PATH) & (flying_along | at_its_start)).any():
        return course, float(along[joinable.argmax()])
    if course.length == 0 or flying_along[0]:
        return course, float(along[0])
    return Polyline([position, *course.points]), 0.0


def _holds(obstacles: Obstacles, row: Array) -> bool:
    return bool((np.abs(obstacles.table - row).max(axis=1) < SAME_PLACE).any())


def _locate(line: Polyline, position: Array, before: float, expected: float) -> tuple[float, float]:
    """The distance along the line, and off it."""
    along, off = line.project(position, min(before - 1.0, line.length), expected + 3.0)
    best = int((off + 0.3 * np.abs(along - expected)).argmin())
    return float(along[best]), float(off[best])
