"""The user's path as it is to be flown, and how far along it the vehicle has come."""

from __future__ import annotations

import math
from enum import Enum, auto

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.frames import heading_of
from rcoa_nmpc.model.state import POSITION, QUATERNION, VELOCITY
from rcoa_nmpc.planning.plan import Request
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.planning.world_model import WorldModel
from rcoa_nmpc.world.obstacles import BOX, Mask, extents
from rcoa_nmpc.world.path import FORWARD, Path
from rcoa_nmpc.world.polyline import Polyline, norms

#: A vehicle within this many metres of a path may join it there.
ON_PATH = 1.0
#: Waypoints that differ by less than this many metres are the same.
SAME_PLACE = 0.01
#: Shorter legs than this, in metres, are the steps of a grid or of a curve, and no corners to be visited.
SHORT_LEG = 0.3
#: A path is flown again only if it comes after a pause of this many seconds, to a vehicle at rest at its end.
REPEAT_PAUSE, AT_REST = 2.0, 0.5
NOWHERE = Polyline(np.zeros(3))


class Change(Enum):
    """What a request means for the route."""

    NONE = auto()
    PATH = auto()  #: it must be laid out anew
    NUDGE = auto()  #: likewise, but what has been learnt on the way stands
    END = auto()  #: only the path's end has moved
    HOVER = auto()  #: it must end as soon as the vehicle can stop


class Guided(Enum):
    """Who has the heading while a guide lays the path."""

    FACING = auto()  #: the guide
    LOOKING = auto()  #: the route, if the sensors need that


class Mission:
    """A goal is a path of no length."""

    def __init__(self, limits: VehicleLimits, default_speed: float) -> None:
        self._limits, self.default_speed = limits, default_speed
        self._number = self._restarts = -1
        self._asked_at = -math.inf
        self._asked: Path | None = None
        self._guided: Guided | None = None
        self._original: Path | None = None  # before any small changes
        self._paused: tuple[Polyline, float] | None = None
        self._whole = NOWHERE
        self._release = -math.inf  # m along `laid_out`
        self.path = NOWHERE  #: to its end, or with `after_obstacles` to where braking ends
        self.laid_out = NOWHERE  #: the whole path, or the line to a goal; of no length in a hover
        self.along = 0.0  #: m along `path`; the router keeps it up to date
        self.speed, self.heading = default_speed, 0.0
        self.gate: tuple[Array, Array] | None = None  #: a point and a direction, past which it hovers

    @property
    def hovering(self) -> bool:
        """Whether there is nowhere to go."""
        return self._asked is None and self._guided is None

    def looks_ahead(self, must_look: bool) -> bool:
        """Whether the heading follows the route."""
        if self._guided is not None:
            return must_look and self._guided is Guided.LOOKING
        asked = None if self._asked is None else self._asked.heading
        return asked == FORWARD or (asked is None and must_look and not self.hovering)

    @property
    def remaining(self) -> Array:
        """The waypoints that are still to come."""
        return self._whole.between(self.along, self._whole.length)[1:]

    def update(self, request: Request, world: WorldModel, searching: bool = False) -> Change:
        """Take up the request's path, if it is new. A nudge waits for a search, or that might never end."""
        change, restarted = Change.NONE, request.restarts != self._restarts
        if restarted:
            self.heading = heading_of(request.state[QUATERNION])
        if restarted or (
            request.mission != self._number and not (searching and self._can_wait(request.path))
        ):
            change = self._begin(request, restarted)
            self._number, self._restarts = request.mission, request.restarts
        if change is Change.PATH:
            world.forget()
        if (
            self._asked
            and self._asked.stop == "after_obstacles"
            and (world.is_new or change is not Change.NONE)
        ):
            moved = self._end_after_obstacles(request.state, world)
            change = Change.END if moved and change is Change.NONE else change
        return change

    def hand_over(self, request: Request, may_look: bool) -> None:
        """In place of `update`, while a guide lays the path. A path that it interrupts can be resumed."""
        if request.restarts != self._restarts:
            self.heading = heading_of(request.state[QUATERNION])
        if self._asked is not None:
            self._paused = (self._whole, self.along) if self._whole.length else None
        self._asked, self._whole, self.gate = None, NOWHERE, None
        self._number, self._restarts = request.mission, request.restarts
        self._guided = Guided.LOOKING if may_look else Guided.FACING

    def follow(self, path: Polyline, speed: float | None) -> None:
        """Take a guide's path, from its start."""
        self.path = self.laid_out = path
        self.along, self.speed = (
            0.0,
            min(self.default_speed, self._limits.max_speed) if speed is None else speed,
        )

    def hold(self, point: Array) -> None:
        """Make this the place of the hover."""
        self.path = self._whole = Polyline(point)
        self.along = 0.0

    def is_past_gate(self, points: Array, along: Array | float) -> Mask:
        """For places on the route, with their distances along the path."""
        if self.gate is None:
            return np.zeros(np.shape(along), dtype=bool)
        reached = along >= min(self._release, self.path.length) - 1e-6
        return np.asarray(reached & ((points - self.gate[0]) @ self.gate[1] >= 0))

    def _is_nudge(self, path: Path) -> bool:
        return self._original is not None and _same_way(path, self._original, SHORT_LEG)

    def _can_wait(self, path: Path | None) -> bool:
        if path is None or self._asked is None:
            return False
        return (path.speed, path.heading) == (self._asked.speed, self._asked.heading) and self._is_nudge(path)

    def _begin(self, request: Request, restarted: bool) -> Change:
        path, earlier, position = request.path, self._asked, request.state[POSITION]
        same_request, self._asked = request.mission == self._number, path
        self._guided = None
        arrived = (
            math.dist(position, self.path.points[-1]) < ON_PATH and self.along > self.path.length - ON_PATH
        )
        pause, self._asked_at = abs(request.time - self._asked_at), request.time
        done = arrived and (restarted or (pause > REPEAT_PAUSE and norms(request.state[VELOCITY]) < AT_REST))
        if earlier is not None:
            self._paused = None if done or not self._whole.length else (self._whole, self.along)
        if path is None:
            self.laid_out, self.gate = NOWHERE, None
            return Change.HOVER
        self.speed = min(path.speed or self.default_speed, self._limits.max_speed)
        self.heading = path.heading if isinstance(path.heading, float) else self.heading
        if earlier is not None and _same_way(path, earlier):
            repeated = (path.heading, path.speed) == (earlier.heading, earlier.speed)
            if not restarted and not (done and self._whole.length and repeated):
                self._asked = Path(earlier.waypoints, path.speed, path.stop, path.heading)
                return Change.NONE
            if same_request and arrived:
                return Change.PATH
        self._whole, self.along = _join(
            _without_steps(path.waypoints), request.state, self.speed, self._paused
        )
        self.path, self.gate, self._release = self._whole, None, -math.inf
        self.laid_out = self._whole if self._whole.length else Polyline([position, path.waypoints[0]])
        if earlier is not None and not (restarted or done) and self._is_nudge(path):
            return Change.NUDGE
        self._original = path
        return Change.PATH

    def _end_after_obstacles(self, state: Array, world: WorldModel) -> bool:
        """End the path by braking from where the hull is past the boxes. Returns whether the end has moved.

        A box that turns up while it brakes puts that off. The brake may run on beyond the last waypoint.
        """
        line, limits, speed = self.laid_out, self._limits, float(norms(state[VELOCITY]))
        if (
            self.gate is not None
            and self.is_past_gate(state[POSITION], self.along)
            and speed < 0.1 * self.speed
        ):
            return False
        release = _past(world.boxes.table, line.simplified(SHORT_LEG), line.length) + limits.tight
        if release < self._release + limits.radius:
            return False
        self._release, self.path, self.gate = release, self._whole, None
        if 0 < release < line.length:
            come = line.nearest(state[POSITION])[0]
            reached = math.sqrt(speed**2 + 2 * limits.acceleration * max(release - come, 0.0))
            end = max(release, come) + limits.stopping_distance(min(max(speed, self.speed), reached))
            beyond = line.points[-1] + np.outer(
                np.linspace(0, max(end - line.length, 0), 32), line.directions[-1]
            )
            free = np.logical_and.accumulate(
                world.still.distances(beyond, limit=limits.roomy) >= limits.roomy
            )
            points = np.vstack(
                [line.between(0.0, min(end, line.length)), beyond[free][-1:][: end > line.length]]
            )
            self.path = Polyline(points if self._whole.length else points[-1])
            self.gate = line.at(release), line.directions[line.leg_at(release)]
        return True


def _same_way(path: Path, other: Path, within: float = SAME_PLACE) -> bool:
    alike = path.stop == other.stop and path.waypoints.shape == other.waypoints.shape
    return alike and bool(np.abs(path.waypoints - other.waypoints).max() < within)


def _without_steps(waypoints: Array) -> Polyline:
    """Each short leg gives way to its middle, which straightens a grid's stairs and keeps a curve."""
    line = Polyline(waypoints)
    for _ in range(4 if len(line.lengths) > 2 else 0):
        short = line.lengths < SHORT_LEG
        places = np.column_stack([line.distances[:-1], line.distances[:-1] + line.lengths / 2])
        kept = np.column_stack([np.append(True, ~short[1:] & ~short[:-1]), short])
        line = Polyline(line.at(np.append(places[kept], line.length)))
    return line


def _join(
    line: Polyline, state: Array, speed: float, paused: tuple[Polyline, float] | None
) -> tuple[Polyline, float]:
    """The path to fly, and the distance along it at which to go on."""
    position = state[POSITION]
    if paused is not None and line.length:
        # It is the same path again if it passes the same place in the same direction.
        old, come = paused
        aside = math.dist(position, old.at(come))  # in a detour, `come` is ahead of the vehicle
        along, off = old.project(position, min(come, old.length) - aside, come + ON_PATH + aside)
        against = np.clip(-old.directions @ state[VELOCITY], 0.0, SHORT_LEG)
        come = float(along[np.argmin(off + against + 0.01 * np.abs(along - come))])
        along, off = line.project(old.at(come))
        alike = (off < ON_PATH) & (line.directions @ old.directions[old.leg_at(come)] > 0.5)
        shift = np.minimum(np.abs(along - come), np.abs(line.length - along - old.length + come))
        best = int(np.argmin(np.where(alike, shift + off, np.inf)))
        if alike[best] and shift[best] < 2 * ON_PATH:
            return line, float(along[best])
    along, off = line.project(position)
    flying_along = line.directions @ state[VELOCITY] > speed / 3
    at_its_start = along < 2 * ON_PATH
    at_its_start[0] |= along[0] < line.lengths[0] - 2 * ON_PATH
    if (joinable := (off < ON_PATH) & (flying_along | at_its_start)).any():
        first = float(along[joinable.argmax()])
        return line, line.nearest(position, first, first + 2 * ON_PATH)[0] if line.lengths[
            0
        ] < SHORT_LEG else first
    if line.length == 0 or flying_along[0]:
        return line, float(along[0])
    return Polyline([position, *line.points]), 0.0


def _past(table: Array, line: Polyline, length: float) -> float:
    """The distance along the line at which it is past every box that begins before its end."""
    centers = table[:, BOX.center]
    middles, nearest, legs = np.zeros(len(table)), np.full(len(table), np.inf), np.zeros(len(table), int)
    for leg, (start, direction) in enumerate(zip(line.points[:-1], line.directions, strict=True)):
        along = (centers - start) @ direction
        off = norms(centers - start - np.outer(np.clip(along, 0.0, line.lengths[leg]), direction))
        nearer = off < nearest
        middles[nearer], nearest[nearer], legs[nearer] = line.distances[leg] + along[nearer], off[nearer], leg
    middles *= length / max(line.length, 1e-9)
    halves = extents(table, line.directions[legs])
    return float((middles + halves)[middles - halves < length].max(initial=-np.inf))
