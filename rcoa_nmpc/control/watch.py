"""Keep the collision check among the boxes that the horizon can reach."""

from __future__ import annotations

import math
from functools import cache

import casadi as ca
import numpy as np

from rcoa_nmpc.control.nearby import NearbyObstacles
from rcoa_nmpc.control.odometry_check import MAX_SPEED
from rcoa_nmpc.control.plan_scheduler import PlanScheduler
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.hull import hull_radius
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.model.state import POSITION, VELOCITY
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.planning.collision_check import NEAR, CollisionCheck
from rcoa_nmpc.planning.reference_tracker import ReferenceTracker
from rcoa_nmpc.solvers.calls import Call, floats, writer
from rcoa_nmpc.solvers.chain import cells, chain, if_less
from rcoa_nmpc.solvers.kernel import Kernel

#: The collision check covers this many seconds of each solution. The planner has checked what lies beyond.
CHECKED_TIME, CHECKED_SWEEPS = 0.4, 16
#: A tick asks only whether the hull touches, so it measures no clearance beyond this many metres.
TOUCHING = 1e-3

#: The ball within which `nearby` holds every box, and the time at which they are at their centres.
_HELD = Layout(center=3, reach=1, time=1)


class Watch:
    """`call` checks the iterate, for a horizon that begins at the time in a cell."""

    def __init__(
        self, data: ProblemData, time: Array, scheduler: PlanScheduler, tracker: ReferenceTracker
    ) -> None:
        self._data, self._time, self._scheduler, self._tracker = data, time, scheduler, tracker
        self._nearby = NearbyObstacles()
        vehicle, horizon, rehearsed = data.vehicle, data.horizon, np.zeros(data.states.shape)
        self.check, self._report = (
            CollisionCheck(vehicle, horizon, data.states, CHECKED_TIME, CHECKED_SWEEPS) for _ in range(2)
        )
        self._rehearsal = CollisionCheck(vehicle, horizon, rehearsed, math.inf, 2 * CHECKED_SWEEPS)
        held, (self._reach, beyond) = np.zeros(_HELD.size), cells(2)
        self._write_held, self._held = writer(held), floats(held)
        sizes = np.array([horizon.duration, hull_radius(vehicle) + NEAR])
        look_round = _kernel(*data.states.shape).bind(
            [data.states.reshape(-1), data.start, time, held, sizes],
            [self._reach, beyond, self.check.sweep.clock],
        )
        choose = if_less(beyond, 0.0, otherwise=chain(self._choose, look_round))
        self.call: Call = chain(look_round, choose, self.check.call)
        self.renew()

    def renew(self) -> None:
        """The boxes have changed, or the rows that the plan brings of the maps."""
        self._held[_HELD.reach.start] = -math.inf

    def clearance(self, time: float) -> float:
        """That of the iterate, if its horizon begins at `time`."""
        return self._report.measure(self._nearby.space, time - self._nearby.obstacles.time)[0]

    def shortfall_of(self, states: Array) -> float:
        """How deep another trajectory goes into a box, over the whole horizon."""
        self._rehearsal.states[...] = states
        return self._rehearsal.measure(self._nearby.space, self._time.item() - self._nearby.obstacles.time)[1]

    def _choose(self) -> None:
        nearby, mapped = self._nearby, self._tracker.plan.surroundings
        nearby.cover(self._scheduler.obstacles, self._data.start[POSITION], self._reach.item(), mapped)
        self._write_held(*nearby.center, nearby.reach, nearby.obstacles.time)
        self.check.look_at(nearby.space, TOUCHING)


@cache
def _kernel(nodes: int, size: int) -> Kernel:
    states, start, time = ca.SX.sym("states", size, nodes), ca.SX.sym("start", size), ca.SX.sym("time")
    held, sizes = _HELD.symbol("held"), ca.SX.sym("sizes", 2)
    speed = ca.fmin(ca.sqrt(ca.mmax(ca.sum1(states[VELOCITY, :] ** 2))), MAX_SPEED)
    reach = speed * sizes[0] + sizes[1]
    beyond = ca.norm_2(start[POSITION] - held[_HELD.center]) + reach - held[_HELD.reach]
    inputs = [ca.vec(states), start, time, held, sizes]
    return Kernel("watch", inputs, [reach, beyond, time - held[_HELD.time]], single=True)
