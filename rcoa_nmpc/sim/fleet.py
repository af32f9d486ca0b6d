"""Several vehicles in lockstep, each with its own controller, that see each other as moving boxes."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.model.hull import hull_radius
from rcoa_nmpc.sim.closed_loop import ClosedLoop
from rcoa_nmpc.sim.flight import Flight
from rcoa_nmpc.sim.obstacle_sensor import ObstacleMessage
from rcoa_nmpc.sim.referee import REST_SPEED, Outcome
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.sim.separation import least_separation
from rcoa_nmpc.world.box import Box

#: s between the messages about the others. Each is also this late.
MESSAGE_PERIOD = 0.1


def simulate_fleet(
    scenarios: Sequence[Scenario],
    seed: int = 0,
    *,
    controllers: Sequence[Any] | None = None,
    slowdown: float = 0.0,
) -> list[FlightResult]:
    """Fly until all have arrived at once, or any flight ends. A vehicle that touched another has `collided`.

    Each is told of the others as cubes that hold their hulls at any attitude. `controllers`
    are as in `simulate`.
    """
    first = scenarios[0]
    alike = all((s.vehicle, s.controller.rate) == (first.vehicle, first.controller.rate) for s in scenarios)
    if not alike or any(s.obstacles or s.map or s.sensors for s in scenarios):
        raise InputError(
            "a fleet's scenarios must have the same vehicle and rate, and no obstacles, maps or sensors"
        )
    flights = [Flight(each, seed + index, whole_duration=True) for index, each in enumerate(scenarios)]
    tracker = _Tracker(flights)
    with contextlib.ExitStack() as stack:
        if controllers is None:
            controllers = [stack.enter_context(Controller(s.vehicle, s.controller)) for s in scenarios]
        loops = [
            stack.enter_context(ClosedLoop(flight, controller, slowdown=slowdown, obstacles=inbox.take))
            for flight, controller, inbox in zip(flights, controllers, tracker.inboxes, strict=True)
        ]
        for loop in loops:
            loop.prepare()
        while all(flight.outcome is None for flight in flights):
            if tracker.publish() and _all_arrived(flights):
                break
            for loop in loops:
                loop.advance()
        return _with_separations([loop.result() for loop in loops])


class _Inbox:
    def __init__(self) -> None:
        self.message: ObstacleMessage | None = None

    def take(self) -> ObstacleMessage | None:
        message, self.message = self.message, None
        return message


class _Tracker:
    """Sights every vehicle once a period, and sends that on when the next period begins."""

    def __init__(self, flights: Sequence[Flight]) -> None:
        self._flights, self._size = flights, np.full(3, 2 * hull_radius(flights[0].scenario.vehicle))
        self.inboxes = [_Inbox() for _ in flights]
        self._sent, self._time = 0, -MESSAGE_PERIOD
        self._boxes = [box.after(self._time) for box in self._sight()]
        self.publish()

    def publish(self) -> bool:
        """Send the messages if they are due, and say whether they were."""
        now = self._flights[0].time
        if now < self._sent * MESSAGE_PERIOD - 1e-6:
            return False
        for index, inbox in enumerate(self.inboxes):
            inbox.message = ObstacleMessage(self._boxes[:index] + self._boxes[index + 1 :], self._time)
        self._boxes, self._time, self._sent = self._sight(), now, self._sent + 1
        return True

    def _sight(self) -> list[Box]:
        states = [flight.state for flight in self._flights]
        return [Box(state.position, self._size, velocity=state.velocity) for state in states]


def _all_arrived(flights: Sequence[Flight]) -> bool:
    still = all(math.hypot(*flight.state.velocity) < REST_SPEED for flight in flights)
    return still and all(flight.result().outcome is Outcome.ARRIVED for flight in flights)


def _with_separations(results: list[FlightResult]) -> list[FlightResult]:
    for pair in itertools.combinations(range(len(results)), 2):
        approach = least_separation(results[0].scenario.vehicle, *(results[index].trace for index in pair))
        for index in pair:
            if approach.distance < results[index].min_clearance:
                outcome = Outcome.COLLIDED if approach.distance <= 0 else results[index].outcome
                results[index] = dataclasses.replace(results[index], closest=approach, outcome=outcome)
    return results
