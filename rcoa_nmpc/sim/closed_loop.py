"""One controller and one flight, a period at a time."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from time import perf_counter, thread_time
from typing import Any

from rcoa_nmpc.control.command import Command, Prediction
from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.state import State
from rcoa_nmpc.planning.planner_link import InlineLink
from rcoa_nmpc.sim.flight import Flight
from rcoa_nmpc.sim.flight_computer import FlightComputer
from rcoa_nmpc.sim.obstacle_sensor import ObstacleMessage, ObstacleSensor
from rcoa_nmpc.sim.range_sensors import RangeSensors
from rcoa_nmpc.sim.referee import Outcome
from rcoa_nmpc.sim.result import FlightResult, Tick
from rcoa_nmpc.sim.sightings import Sightings
from rcoa_nmpc.world.sensors import Scan

_INSTANT = 1e-6  # s; no wait is shorter


class ClosedLoop:
    """Leaving it as a context takes the controller's planner off the flight's clock, and undoes a kill.

    `obstacles` gives the message that is due, if one is; by default it is the scenario's sensor. For the
    other arguments, see `simulate`.
    """

    def __init__(
        self,
        flight: Flight,
        controller: Any,
        *,
        slowdown: float = 0.0,
        obstacles: Callable[[], ObstacleMessage | None] | None = None,
        prediction_every: int = 0,
        on_tick: Callable[[Flight, State, Command], None] | None = None,
    ) -> None:
        self.flight, self._controller = flight, controller
        self._computer = FlightComputer(flight.scenario.plant, slowdown)
        self._sensors = RangeSensors(flight.scenario, flight.seed) if flight.scenario.sensors else None
        self._sightings = Sightings(flight.scenario.bounds) if self._sensors and prediction_every else None
        self._poll_obstacles = obstacles or ((lambda: None) if self._sensors else ObstacleSensor(flight).poll)
        self._prediction_every, self._on_tick = prediction_every, on_tick
        self._kill_at = flight.scenario.plant.kill_planner_at or math.inf
        self._link = self._inline_link()
        self._ticks: list[Tick] = []
        self._predictions: list[Prediction] = []
        self._periods, self._busy_until = 0, 0.0
        # The newest of each kind of input, while it waits for the tick's core.
        self._state: State | None = None
        self._message: ObstacleMessage | None = None
        self._scans: dict[int, Scan] = {}
        self._unsent: tuple[State, Command] | None = None

    def __enter__(self) -> ClosedLoop:
        return self

    def __exit__(self, *_: object) -> None:
        if self._link:
            self._link.attach(None)

    @property
    def planner_killed(self) -> bool:
        """Whether the scenario's `kill_planner_at` has come."""
        return self.flight.time >= self._kill_at - _INSTANT

    def prepare(self) -> None:
        """Give the controller the scenario and let it make its first plan, at no cost in time."""
        flight = self.flight
        if self._link:
            self._link.attach(self._computer)
        self._call("reset")
        self._call("set_bounds", flight.scenario.bounds)
        first = self._poll_obstacles() or ObstacleMessage((), flight.time)
        self._call("set_obstacles", first.boxes, first.time)
        self._call("set_map", None if self._sensors else flight.scenario.map)
        # The sensors were running before the start, so their first scans are there already.
        self._poll_sensors(at_once=True)
        self._hand_over_scans()
        self._call("set_path", flight.scenario.path)
        self._call("prepare", flight.sense() or flight.state)

    def advance(self) -> None:
        """Take this period's measurements, and fly until the next are due."""
        flight, computer = self.flight, self._computer
        if self._link and self.planner_killed:
            self._link.kill()
        self._message = self._poll_obstacles() or self._message
        self._state = flight.sense() or self._state
        self._poll_sensors()
        self._periods += 1
        end = self._periods * (1.0 / flight.scenario.controller.rate)
        while self._wait_for_core(end):
            if self._unsent:
                self._send(*self._unsent)
            elif self._state or self._message or self._scans:
                self._work()
            else:
                break
        computer.now = flight.time
        if computer.done_at(flight.time) == flight.time:
            self._call("plan")
        flight.advance(end - flight.time)

    def result(self) -> FlightResult:
        """The flight so far, with what the controller did in it."""
        result, every = self.flight.result(), self._prediction_every
        status = self._call("status") if result.outcome is Outcome.BLOCKED else None
        # A collision is noticed a little late, and what the controller did after it is of no interest.
        flown = tuple(tick for tick in self._ticks if tick.time <= result.duration)
        return dataclasses.replace(
            result,
            ticks=flown,
            predictions=tuple(self._predictions[: -(-len(flown) // every)] if every else ()),
            reason=status.reason if status else "",
            plan_seconds=tuple(self._computer.plan_seconds),
            sightings=self._sightings.rows() if self._sightings else None,
        )

    def _poll_sensors(self, at_once: bool = False) -> None:
        for reading in self._sensors.poll(self.flight.state, at_once=at_once) if self._sensors else ():
            self._scans[reading.index] = reading.scan
            if self._sightings:
                self._sightings.add(reading.scan)

    def _hand_over_scans(self) -> None:
        for scan in self._scans.values():
            self._call("add_scan", scan)
        self._scans.clear()

    def _wait_for_core(self, end: float) -> bool:
        """Fly on until the tick's core is free. False if that is not before `end`, or the flight is over."""
        flight = self.flight
        free = self._computer.done_at(max(self._busy_until, flight.time))
        if free > end - _INSTANT:
            return False
        if free > flight.time + _INSTANT:
            flight.advance(free - flight.time)
        return flight.outcome is None

    def _work(self) -> None:
        """Hand over the boxes, scans and state that are waiting, and charge for the time that it takes."""
        computer, state, message = self._computer, self._state, self._message
        self._state = self._message = None
        computer.now, plans, began = self.flight.time, len(computer.plan_seconds), thread_time()
        if message:
            self._call("set_obstacles", message.boxes, message.time)
        self._hand_over_scans()
        if state:
            self._unsent = state, self._step(state)
        # A plan that was made inside the call belongs to the planner's core.
        cpu_seconds = thread_time() - began - sum(computer.plan_seconds[plans:])
        self._busy_until = computer.done_at(computer.now, cpu_seconds)
        if state and self._prediction_every and (len(self._ticks) - 1) % self._prediction_every == 0:
            self._predictions.append(self._controller.prediction())

    def _step(self, state: State) -> Command:
        age, began = self.flight.time - state.time, perf_counter()
        if age > 0 and isinstance(self._controller, Controller):
            command = self._controller.step(state, age)
        else:
            command = self._controller.step(state)
        self._ticks.append(
            Tick(state.time, perf_counter() - began, command.thrusts, command.mode, command.fault)
        )
        return command

    def _send(self, state: State, command: Command) -> None:
        self._unsent = None
        self.flight.command(command.thrusts, command.mode)
        if self._on_tick is not None:
            self._on_tick(self.flight, state, command)

    def _inline_link(self) -> InlineLink | None:
        link = self._controller._tick.scheduler.link if isinstance(self._controller, Controller) else None
        if isinstance(link, InlineLink):
            return link
        if self._kill_at < math.inf:
            raise InputError("plant.kill_planner_at needs a Controller without realtime")
        if link is not None and self._computer.slowdown:
            raise InputError("slowdown cannot time a planner in another process; leave realtime off")
        return None

    def _call(self, method: str, *args: Any) -> Any:
        return getattr(self._controller, method)(*args) if hasattr(self._controller, method) else None
