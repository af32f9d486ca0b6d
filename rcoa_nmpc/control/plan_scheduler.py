"""Decide when to ask the planner and when to take up its answer, and what to fly without one."""

from __future__ import annotations

import dataclasses
import math
from enum import Enum, auto
from functools import cache

import casadi as ca
import numpy as np

from rcoa_nmpc.control.margin_growth import MarginGrowth
from rcoa_nmpc.control.nearby import NearbyObstacles
from rcoa_nmpc.control.order_clock import OrderClock
from rcoa_nmpc.control.records import record
from rcoa_nmpc.control.scan_queue import ScanQueue
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.dynamics import RotorSet
from rcoa_nmpc.model.state import POSITION, QUATERNION, VELOCITY
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.horizon import PLANNER_STEP, Horizon
from rcoa_nmpc.ocp.problem import TARGET
from rcoa_nmpc.planning.plan import LATENCY, PERIOD, Plan, Request
from rcoa_nmpc.planning.planner import Planner
from rcoa_nmpc.planning.planner_link import InlineLink, ProcessLink
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.solvers.chain import chain
from rcoa_nmpc.solvers.kernel import Kernel
from rcoa_nmpc.world.map import Map
from rcoa_nmpc.world.obstacles import Obstacles
from rcoa_nmpc.world.order import Order
from rcoa_nmpc.world.path import Path
from rcoa_nmpc.world.settings import ControllerSettings
from rcoa_nmpc.world.stick import Stick

#: Seconds between plans when something has changed, or the tick foresees trouble.
SHORTEST_PERIOD = 0.1
#: A plan that is this many seconds late is reported: the vehicle has come to the stop in its last one.
OVERDUE = 0.5
#: Once it is this late, the vehicle brakes if its old plan runs into a box, and the late one no longer fits.
STALE = 0.1
#: A settled plan stands until the vehicle is this many metres from its point.
DISPLACED = 0.5
#: A first plan is waited for until it is finished, or has been asked for this often.
FIRST_ROUNDS = 20


class Source(Enum):
    """Where the plan being followed comes from."""

    PLANNER = auto()
    LAST_PLAN = auto()  #: the planner is dead or overdue, so its last plan is flown to its stop
    STAND_IN = (
        auto()
    )  #: there is no such plan, or it has ended or become obstructed, so the tick brakes by itself


class PlanScheduler:
    """Holds the mission and the obstacles."""

    def __init__(
        self, data: ProblemData, settings: ControllerSettings, realtime: bool, scans: ScanQueue
    ) -> None:
        self._data, self._realtime, self._limits = data, realtime, VehicleLimits.of(data.vehicle, settings)
        self._settings, self._prediction = settings, np.zeros(len(data.start))
        self._predict = chain(
            _prediction_kernel(data.rotors, data.horizon).bind(
                [data.start, data.states.reshape(-1)], [self._prediction]
            )
        )
        self.link = (ProcessLink if realtime else InlineLink)(data.vehicle, settings)
        # Geometry alone, among the nearby boxes, and only ever asked to stop: quick enough for a tick.
        self._stand_in = Planner(data.vehicle, dataclasses.replace(settings, planner=False))
        self._nearby = NearbyObstacles()
        self.path: Order | None = None  #: what is to be followed; None is a hover
        self._clock, self._lateness = OrderClock(), 0.0
        self.obstacles, self.scans = Obstacles.gather([]), scans
        self.map: Map | None = None
        # With the hull's radius on each side, no gap is left that takes a roll or a turn.
        self.growth = MarginGrowth(settings.margin_deviations, when_lost=self._limits.radius)
        self.wants_points = False  #: whether the next plan is to bring the local map's points
        self.points: Array | None = None  #: the last that one brought
        self._mission = self._restarts = self._stops = 0
        self._asked: Request | None = None
        self._plan: Plan | None = None
        self._surroundings: Array | None = None
        self._source, self._plan_mission = Source.PLANNER, -1
        self._last_asked = self._next_look = -math.inf
        #: A cell. Before this time `attend` has nothing to do, unless the planner has died.
        self.due = np.array([-math.inf])
        self._period, self._asked_twice = PERIOD, False

    @property
    def is_current(self) -> bool:
        """Whether the plan being followed is for the latest path."""
        return self._plan_mission == self._mission

    @property
    def stopping(self) -> bool:
        """Whether the vehicle is being stopped for want of a plan."""
        return self._source is not Source.PLANNER

    def set_path(self, path: Order | None, epoch: float = math.nan) -> None:
        """A new mission; None is a hover. A plan that is under way is left to finish, or none ever might."""
        streamed = type(path) is type(self.path) and not isinstance(path, Path | None)
        self.path, self._mission = path, self._mission + 1
        self._clock.restart(epoch)
        if self._asked is None and not streamed:
            self._last_asked = -math.inf
        self.hurry()

    def renew(self) -> None:
        """The same stick has come again."""
        self._clock.restart()

    def keep_time(self, stamp: float, lateness: float) -> None:
        """Hear of each state while a stick or a trajectory is followed, and how late the commands act."""
        self._clock.note(stamp)
        self._lateness = lateness
        if isinstance(self.path, Stick) and self._clock.has_timed_out:
            self.set_path(None)

    def set_obstacles(self, obstacles: Obstacles) -> None:
        """The boxes and the fence."""
        self.obstacles = obstacles
        self.hurry()

    def hurry(self) -> None:
        """Plan again as soon as is reasonable."""
        self._period, self.due[0] = min(self._period, SHORTEST_PERIOD), -math.inf

    def first_plan(self, time: float, wait: bool) -> Plan:
        """Begin afresh from the problem's start. Unless it may `wait`, a child's plan comes later."""
        self._restarts += 1
        self._asked, self._source, self._plan, self._next_look = None, Source.PLANNER, None, -math.inf
        for _ in range(FIRST_ROUNDS if wait or not self._realtime else 0):
            self._ask(self._request(time, self._data.start), time)
            if not ((answer := self.link.collect(wait=True)) and self._take(*answer).unfinished):
                break
        if self._plan is not None:
            return self._plan
        self._last_asked = -math.inf
        self.hurry()
        return self._stop(time)

    def attend(self, time: float) -> Plan | None:
        """Ask or collect, as is due. Returns a plan to follow from now on, if there is a new one."""
        late = -math.inf if self._asked is None else time - self._asked.time + 1e-6
        if self._asked is None:
            self._ask_if_due(time)
        elif late >= 0:
            answer = self.link.collect()
            # The second answer comes sooner, with the route already found; if not, it must do.
            if answer and (self._asked_twice or not (self._source is Source.STAND_IN and late > STALE)):
                return self._take(*answer)
            if answer or not self.link.alive:
                self._asked, self._asked_twice = None, bool(answer)
                self.hurry()
        plan = self._without_planner(time, late)
        if self.stopping:
            self.due[0] = -math.inf
        return plan

    def _next_ask(self) -> float:
        return self._last_asked + self._period - 1e-6

    def _ask_if_due(self, time: float) -> None:
        assert self._plan is not None
        self.due[0] = due = self._next_ask()
        if time >= due and (self._period < PERIOD or not self._plan.settled or self._displaced()):
            self._predict()
            self._ask(self._request(time + LATENCY, self._prediction), time)
        elif time >= due:
            self._last_asked = time

    def _without_planner(self, time: float, late: float) -> Plan | None:
        plan = self._plan
        assert plan is not None
        if self._source is Source.STAND_IN:
            return self._stop(time) if time >= plan.start + PERIOD else None
        if self._source is Source.PLANNER and (late > OVERDUE or not self.link.alive):
            self._source = Source.LAST_PLAN
            if (
                not self.link.alive
                and self.is_current
                and isinstance(self.path, Path)
                and len(self.path.waypoints) > 1
            ):
                # The next planner will not know how far along the path the vehicle has come.
                self.path = dataclasses.replace(
                    self.path, waypoints=np.vstack([plan.positions[0], plan.remaining])
                )
        if (late > STALE or self.stopping) and (time > plan.end or self._is_obstructed(plan, time)):
            return self._stop(time)
        return None

    def _is_obstructed(self, plan: Plan, time: float) -> bool:
        """Whether the rest of the plan runs into a box, or into a grown margin that is still ahead."""
        if time < self._next_look:
            return False
        self._next_look = time + SHORTEST_PERIOD
        track = plan.positions[max(int((time - plan.start) / PLANNER_STEP), 0) :]
        ahead, limits = np.linalg.norm(track - track[0], axis=1), self._limits
        self._nearby.cover(self.obstacles, track[0], float(ahead.max()) + 1.0)
        times = time - self.obstacles.time + PLANNER_STEP * np.arange(len(track))
        wanted = limits.thin + self.growth.metres
        room = self._nearby.space.distances(track[:-1], track[1:], wanted, (times[:-1], times[1:]))
        if self.growth.metres > plan.growth and (room < wanted).any():
            speed = float(np.linalg.norm(self._data.start[VELOCITY]))
            if ahead[np.argmax(room < wanted)] > limits.stopping_distance(speed, hard=True):
                return True
        return bool((room < limits.thin - limits.margin).any())

    def _displaced(self) -> bool:
        goal = self._data.targets[0, TARGET.state]
        return bool(np.linalg.norm(self._data.start[POSITION] - goal[POSITION]) > DISPLACED)

    def _request(self, time: float, state: Array) -> Request:
        order = self.path
        path, guidance = (order, None) if isinstance(order, Path) else (None, order)
        return record(
            Request,
            time=time,
            state=state.copy(),
            disturbance=self._data.disturbance.copy(),
            obstacles=self.obstacles,
            path=path,
            mission=self._mission,
            restarts=self._restarts,
            map=self.map,
            scans=self.scans.take(),
            wants_points=self.wants_points,
            lost_rotors=self._data.lost_rotors,
            guidance=guidance,
            epoch=self._clock.epoch,
            lateness=self._lateness,
            growth=self.growth.metres,
        )

    def _ask(self, request: Request, time: float) -> None:
        self._asked, self._last_asked, self._period, self.due[0] = request, time, PERIOD, request.time - 1e-6
        self.link.submit(request)

    def _take(self, request: Request, plan: Plan) -> Plan:
        self._asked, self._plan, self._plan_mission = None, plan, request.mission
        self._source, self._asked_twice = Source.PLANNER, False
        if plan.seen is not None:
            self.points, self.wants_points = plan.seen, False
        self._surroundings = plan.surroundings
        self._period = 0.0 if plan.unfinished else self._period
        self.due[0] = self._next_ask()
        return plan

    def _stop(self, time: float) -> Plan:
        self._limits.update(self._data.vehicle, self._settings, self._data.lost_rotors)
        start = self._data.start.copy()
        self._stops += self._source is not Source.STAND_IN
        reach = (
            self._limits.stopping_distance(float(np.linalg.norm(start[VELOCITY]))) + 2 * self._limits.roomy
        )
        self._nearby.cover(self.obstacles, start[POSITION], reach, self._surroundings)
        request = Request(
            time,
            start,
            self._data.disturbance.copy(),
            self._nearby.obstacles,
            None,
            0,
            self._stops,
            lost_rotors=self._data.lost_rotors,
        )
        self._plan = dataclasses.replace(self._stand_in.plan(request), settled=False)
        self._source, self._plan_mission = Source.STAND_IN, -1
        return self._plan


@cache
def _prediction_kernel(rotors: RotorSet, horizon: Horizon) -> Kernel:
    """The state after `LATENCY`: the iterate's, which has just been shifted, plus the latest surprise."""
    start, states = rotors.state("start"), ca.SX.sym("states", rotors.state_size, len(horizon) + 1)
    later, now = horizon.state_weights(np.array([LATENCY, 0.0]))
    state = start + states @ ca.DM(later - now)
    state[QUATERNION] = algebra.unit(state[QUATERNION])
    return Kernel("prediction", [start, ca.vec(states)], [state], single=True)
