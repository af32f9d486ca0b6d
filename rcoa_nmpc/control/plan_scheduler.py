"""Decide when to ask the planner and when to take up its answer, and stop the vehicle if it dies."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import POSITION, QUATERNION
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.problem import TARGET
from rcoa_nmpc.ocp.reference import ROW
from rcoa_nmpc.planning.plan import Plan, Request
from rcoa_nmpc.planning.planner import Planner
from rcoa_nmpc.planning.planner_link import InlineLink, ProcessLink
from rcoa_nmpc.world.obstacles import Obstacles
from rcoa_nmpc.world.path import Path
from rcoa_nmpc.world.settings import ControllerSettings

#: Seconds between plans: usually, and when something has changed or the tick foresees trouble.
PERIOD, SHORTEST_PERIOD = 0.3, 0.1
#: A plan is made for this many seconds ahead, and is taken up then. In simulation that is its whole cost.
LATENCY = 0.05
#: A plan that is this many seconds late counts as a dead planner: the vehicle is outrunning what was checked.
OVERDUE = 0.5
#: Once it is this late, the vehicle brakes if its old plan runs into a box, and the late one no longer fits.
STALE = 0.1
#: A box that is this many metres from where it was expected calls for a new plan.
SURPRISE = 0.02
#: A settled plan stands until the vehicle is this many metres from its point.
DISPLACED = 0.5


class PlanScheduler:
    """Holds the mission and the obstacles."""

    def __init__(self, data: ProblemData, settings: ControllerSettings, realtime: bool) -> None:
        self._data, self._realtime = data, realtime
        self.link = (ProcessLink if realtime else InlineLink)(data.vehicle, settings)
        # Geometry alone, and only ever asked to stop: quick enough to run inside a tick.
        self._stand_in = Planner(data.vehicle, dataclasses.replace(settings, planner=False))
        self.path: Path | None = None
        self._mission = self._restarts = self._stops = 0
        self.obstacles = self._planned_for = Obstacles.gather([])
        self._asked: Request | None = None
        self._looked_at: Request | None = None
        self._plan: Plan | None = None
        self._plan_mission = -1
        self._last_asked = self._due = -math.inf
        self._urgent = self._asked_twice = self.standing_in = False

    @property
    def is_current(self) -> bool:
        """Whether the plan being followed is for the latest path."""
        return self._plan_mission == self._mission

    def set_path(self, path: Path | None) -> None:
        """A new mission; None is a hover. A plan that is under way is left to finish, or none ever might."""
        self.path, self._mission = path, self._mission + 1
        if self._asked is None:
            self._last_asked = -math.inf
        self.hurry()

    def set_obstacles(self, obstacles: Obstacles) -> None:
        """The boxes and the fence."""
        self.obstacles = obstacles
        if not self._planned_for.foresees(obstacles, SURPRISE):
            self.hurry()

    def hurry(self) -> None:
        """Plan again as soon as is reasonable."""
        self._urgent, self._due = True, -math.inf

    def first_plan(self, time: float, wait: bool) -> Plan:
        """Begin afresh from the problem's start. Unless it may `wait`, a child's plan comes later."""
        self._restarts += 1
        self._asked, self.standing_in, self._plan = None, False, None
        request = self._request(time, self._data.start.copy())
        if wait or not self._realtime:
            self._ask(request, time)
            if answer := self.link.collect(wait=True):
                return self._take(*answer)
        self._last_asked = -math.inf
        self.hurry()
        return self._stop(time)

    def attend(self, time: float) -> Plan | None:
        """Ask or collect, as is due. Returns a plan to follow from now on, if there is a new one."""
        if time < self._due and self.link.alive:
            return None
        asked, plan = self._asked, self._plan
        assert plan is not None
        late = -math.inf if asked is None else time - asked.time + 1e-6
        if late >= 0:
            answer = self.link.collect()
            # The second answer comes sooner, with the route already found; if not, it must do.
            if answer and (self._asked_twice or not (self.standing_in and late > STALE)):
                return self._take(*answer)
            if answer or not self.link.alive:
                self._asked, self._urgent, self._asked_twice = None, True, bool(answer)
        elif asked is None:
            self._due = self._last_asked + (SHORTEST_PERIOD if self._urgent else PERIOD) - 1e-6
            if time >= self._due and (self._urgent or not plan.settled or self._displaced()):
                self._ask(self._request(time + LATENCY, self._predicted(LATENCY)), time)
            elif time >= self._due:
                self._last_asked = time
        if self.standing_in:
            return self._stop(time) if time >= plan.start + PERIOD else None
        lost = not self.link.alive or late > OVERDUE
        if (lost and time >= plan.start + plan.committed) or (late > STALE and self._is_obstructed(plan)):
            if not self.link.alive and self.is_current and self.path is not None:
                # The next planner will not know how far along the path the vehicle has come.
                left = (
                    [self._data.start[POSITION], *plan.remaining]
                    if len(self.path.waypoints) > 1
                    else plan.remaining
                )
                self.path = dataclasses.replace(self.path, waypoints=np.array(left))
            return self._stop(time)
        return None

    def _is_obstructed(self, plan: Plan) -> bool:
        """Whether the plan being followed runs into a box. Only one look is taken at each request."""
        if self._looked_at is self._asked:
            return False
        self._looked_at = self._asked
        track = plan.rows[:, ROW.state][:, POSITION]
        boxes = self.obstacles.at(plan.start)
        boxes = boxes[~boxes.fence & (boxes.room(track[::10]).min(axis=0) < 10.0)]
        return bool(np.less(*boxes.crossings(track[:-4:4], track[4::4], 0.0)).any())

    def _displaced(self) -> bool:
        goal = self._data.targets[0, TARGET.state]
        return bool(np.linalg.norm(self._data.start[POSITION] - goal[POSITION]) > DISPLACED)

    def _predicted(self, seconds: float) -> Array:
        """From the iterate, which the tick has just shifted, and corrected by the latest estimate."""
        data = self._data
        times = data.horizon.times
        node = int(times.searchsorted(seconds))
        share = (seconds - times[node - 1]) / (times[node] - times[node - 1])
        state = data.start - data.states[0] + (1 - share) * data.states[node - 1] + share * data.states[node]
        state[QUATERNION] /= max(np.linalg.norm(state[QUATERNION]), 1e-9)
        return np.asarray(state)

    def _request(self, time: float, state: Array) -> Request:
        disturbance = self._data.disturbance.copy()
        return Request(time, state, disturbance, self.obstacles, self.path, self._mission, self._restarts)

    def _ask(self, request: Request, time: float) -> None:
        self._asked, self._last_asked, self._urgent = request, time, False
        self._planned_for, self._due = request.obstacles, request.time - 1e-6
        self.link.submit(request)

    def _take(self, request: Request, plan: Plan) -> Plan:
        self._asked, self._plan, self._plan_mission = None, plan, request.mission
        self.standing_in, self._asked_twice, self._due = False, False, -math.inf
        return plan

    def _stop(self, time: float) -> Plan:
        if not self.standing_in:
            self._stops += 1
        request = dataclasses.replace(
            self._request(time, self._data.start.copy()), path=None, restarts=self._stops
        )
        self._plan = dataclasses.replace(self._stand_in.plan(request), settled=False)
        self.standing_in, self._plan_mission = True, -1
        return self._plan
