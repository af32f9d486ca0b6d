"""Fly a timed trajectory: track it while it is clear, and leave the way round the rest to the router."""

from __future__ import annotations

import math
from enum import Enum, auto

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import POSITION, VELOCITY
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.budget import Budget
from rcoa_nmpc.planning.curve import Curve
from rcoa_nmpc.planning.guide import FOLLOWING, Guide
from rcoa_nmpc.planning.mission import NOWHERE, ON_PATH, SHORT_LEG, Change, Mission
from rcoa_nmpc.planning.plan import Request
from rcoa_nmpc.planning.route import Leg
from rcoa_nmpc.planning.route_place import MERGE_TIME
from rcoa_nmpc.planning.router import Phase, Router
from rcoa_nmpc.planning.stop import rows_needed
from rcoa_nmpc.planning.stream import Stream
from rcoa_nmpc.planning.time_scaling import FASTEST, Clock, Run, TimeScaling
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.planning.world_model import WorldModel
from rcoa_nmpc.world.polyline import Polyline, norms
from rcoa_nmpc.world.trajectory import Trajectory

#: The router gets so many points of the curve at a time, this many metres apart.
PATH_POINTS, PATH_STEP = 2000, 0.1
#: A vehicle is looked for over this many seconds of a new curve's past. Each counts as this many metres off.
LOOK_BACK, LATENESS_COST = 10.0, 0.5
#: A trajectory is reported as slowed below this share of its speed.
SLOWED = 0.97
#: m/s. The router is asked for no less.
SLOWEST = 0.2
WORK_PER_SCALING = 0.5


class Stage(Enum):
    """How the trajectory is being flown."""

    TRACKING = auto()  #: the curve itself is the reference
    APPROACHING = auto()  #: it has not begun, and its first point is the goal
    REJOINING = auto()  #: it is obstructed or far off, and is flown as a path at a speed that keeps the time
    FINISHED = auto()  #: its last point is the goal


class TrajectoryGuide(Guide):
    """A new trajectory keeps the clock and the detour of the last, as far as the two agree."""

    def __init__(self, limits: VehicleLimits, mission: Mission, router: Router, world: WorldModel) -> None:
        super().__init__(limits, mission, router, world)
        self._number, self._revision, self._stage = -1, -1, Stage.TRACKING
        self._curve: Curve
        self._reached = math.inf  # the time on the curve
        self._path_times = self._path_distances = np.zeros(1)  # of the mission's path
        self._possible, self._stream = 1.0, Stream(limits)

    def update(self, request: Request, restarted: bool, budget: Budget) -> None:
        mission, router, due = self._mission, self._router, request.time + request.lateness
        # A search would never end if each point of a stream began it again.
        searching = router.phase is Phase.SEARCHING and self._stage is Stage.REJOINING
        is_new = request.mission != self._number and not searching
        if is_new:
            self._take(request, due)
        curve, before = self._curve, self._stage
        mission.hand_over(request, may_look=not curve.has_headings)
        self._world.arrange(NOWHERE, mission.speed, request.state[POSITION])
        if before is Stage.TRACKING and router.revision != self._revision and self._run is not None:
            before = Stage.REJOINING  # the route has been amended, so as to see the way

        self.scaling = None
        if before is not Stage.FINISHED or is_new:
            self._stage = self._next_stage(request, due, before)
            budget.spend(WORK_PER_SCALING)
        if curve.has_headings:
            mission.heading = float(curve.headings(self._reached))
        if self.scaling is not None:
            self._track(request, self.scaling)
        else:
            self._run = None
            router.update(request, self._lay_path(before, is_new, due), restarted, budget)
            mission.speed = self._speed_on_time(due) if self._stage is Stage.REJOINING else mission.speed
        self.is_finished = self._stage is Stage.FINISHED
        slowed = self._possible < SLOWED and not self.is_finished
        text = f"the trajectory is too fast for the vehicle: slowed to as little as {self._possible:.0%}"
        self.slowed = text if slowed else ""

    def headings(self, run: Run) -> Array:
        if not self._curve.has_headings:
            return np.full(len(run.times), self._mission.heading)
        return self._curve.headings(run.times)

    def _take(self, request: Request, due: float) -> None:
        assert isinstance(request.guidance, Trajectory)
        self._curve = self._stream.curve(request.guidance, request.epoch)
        self._number, self._possible = request.mission, 1.0
        self._reached = min(max(self._curve.start, min(self._reached, due - LOOK_BACK)), due)

    def _next_stage(self, request: Request, due: float, before: Stage) -> Stage:
        """For tracking, it also makes the time scaling."""
        curve, router, limits, state = self._curve, self._router, self._limits, request.state
        clock = self._clock(request, due, before)
        off = math.dist(curve.positions(clock.reading), state[POSITION])
        near = off < max(ON_PATH, MERGE_TIME * float(norms(state[VELOCITY])))
        if near:
            self._reached = clock.reading
        if self._reached >= curve.end - 1e-3 or (not near and due >= curve.end and before is Stage.FINISHED):
            self._reached = curve.end
            return Stage.FINISHED
        kind = router.route.legs["kind"][router.route.line.leg_at(router.progress)]
        committed = router.is_in_a_gap() or (before is Stage.REJOINING and kind == Leg.STRAIGHT)
        if near and not committed:
            scaling = TimeScaling(curve, clock, request.time, limits, due)
            # It takes a little more room to return to the curve than to stay on it.
            if self._is_clear(scaling, state, limits.tight - limits.tolerance * (before is Stage.TRACKING)):
                self.scaling = scaling
                return Stage.TRACKING
        return Stage.APPROACHING if due < curve.start and not near else Stage.REJOINING

    def _clock(self, request: Request, due: float, before: Stage) -> Clock:
        """The last plan's, if the vehicle keeps to it. Otherwise it is set by where the vehicle is."""
        curve, state, first, last = self._curve, request.state, self._reached, max(due, self._reached)
        if self._run is not None:
            clock = self._run.clock_at(request.time)
            position, velocity = curve.positions(clock.reading), clock.rate * curve.velocities(clock.reading)
            if clock.reading >= first:
                if self._follows(state, position, velocity):
                    return clock
                last = min(last, clock.reading + MERGE_TIME * clock.rate)
        elif before is Stage.REJOINING:
            ahead = np.interp(self._mission.along + ON_PATH, self._path_distances, self._path_times)
            last = max(float(ahead), min(first + LOOK_BACK, last))
        for _ in range(3):
            times = np.append(min(max(due, first), last), np.linspace(first, last, 64))
            costs = norms(curve.positions(times) - state[POSITION]) + LATENESS_COST * np.abs(times - due)
            reading, width = float(times[costs.argmin()]), (last - first) / 63
            first, last = max(reading - width, first), min(reading + width, last)
        velocity = curve.velocities(reading)
        if math.dist(velocity, state[VELOCITY]) < FOLLOWING[1] / 3:
            return Clock.steady(reading)
        rate = (velocity @ state[VELOCITY] + 0.1) / (velocity @ velocity + 0.1)
        return Clock.steady(reading, min(max(float(rate), 0.0), FASTEST))

    def _is_clear(self, scaling: TimeScaling, state: Array, room: float) -> bool:
        """Whether the ball round the hull fits along the curve, and on the way to it."""
        space, points = self._world.routed, scaling.points[: rows_needed(scaling.speed, self._limits)]
        if space.distances(points[:-1], points[1:], room).min() < room:
            return False
        if math.dist(points[0], state[POSITION]) < FOLLOWING[0]:
            return True
        merging = points[[0, round(MERGE_TIME / PLANNER_STEP)]]
        return bool(space.distances(state[POSITION], merging, room).min() >= room)

    def _track(self, request: Request, scaling: TimeScaling) -> None:
        self._possible = min(self._possible, scaling.possible)
        if self._possible < SLOWED:
            scaling.fastest = 1.0  # the time that is lost to the vehicle's limits is not made up for
        self._mission.follow(Polyline(scaling.points), scaling.speed)
        self._router.follow(request.state[VELOCITY], math.inf)
        self._path_times, self._path_distances = scaling.times, scaling.distances
        self._revision = self._router.revision

    def _lay_path(self, before: Stage, is_new: bool, due: float) -> Change:
        """Give the mission the path for this stage, unless the one that it has will do."""
        curve, mission, times = self._curve, self._mission, self._path_times
        if self._stage is before:
            ahead = times >= min(due, times[-1])
            points = mission.path.at(self._path_distances[ahead])
            moved = is_new and norms(curve.positions(times[ahead]) - points).max() > (
                SHORT_LEG if before is Stage.REJOINING else 0.0
            )
            runs_out = times[-1] < curve.end and mission.along > mission.path.length / 2
            if not (moved or runs_out) or (not moved and self._router.is_in_a_gap()):
                return Change.NONE
        if self._stage is Stage.REJOINING:
            times = _path_times(curve, self._reached)
        else:
            times = np.array([curve.end if self._stage is Stage.FINISHED else curve.start])
        points = curve.positions(times)
        self._path_times = times
        self._path_distances = np.append(0.0, np.cumsum(norms(np.diff(points, axis=0))))
        mission.follow(Polyline(points), None)
        return Change.NUDGE if self._stage is before else Change.PATH

    def _speed_on_time(self, due: float) -> float:
        """That which brings the vehicle to the curve ahead when it should be there."""
        mission, router, curve = self._mission, self._router, self._curve
        along = min(mission.along + ON_PATH, mission.path.length)
        time = float(np.interp(along, self._path_distances, self._path_times))
        own = float(norms(curve.velocities(np.linspace(self._reached, time, 16))).max())
        route = router.route
        left = (route.distance_of(along) if along < mission.path.length else route.length) - router.progress
        needed = max(left, ON_PATH) / max(time - due, 1e-6)
        return min(max(needed, SLOWEST), max(FASTEST * own, mission.default_speed), self._limits.max_speed)


def _path_times(curve: Curve, first: float) -> Array:
    """From `first` on, at about every `PATH_STEP`."""
    knots = curve.knots
    knots = np.append(first, knots[knots > first][: 10 * PATH_POINTS])
    pieces = np.ceil(norms(np.diff(curve.positions(knots), axis=0)) / PATH_STEP + np.diff(knots).clip(max=8))
    counts = np.append(0.0, np.cumsum(2 * pieces))
    times = np.interp(np.arange(min(counts[-1] + 1, 20 * PATH_POINTS)), counts, knots)
    distances = np.append(0.0, np.cumsum(norms(np.diff(curve.positions(times), axis=0))))
    kept = np.unique(np.floor(distances / PATH_STEP), return_index=True)[1]
    return np.asarray(times[np.union1d(kept, len(times) - 1)[:PATH_POINTS]])
