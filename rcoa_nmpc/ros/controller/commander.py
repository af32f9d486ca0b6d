"""Keep the commands going out: the tick thread's, or else the watchdog's in their place. It needs no ROS."""

from __future__ import annotations

import dataclasses
import math
import threading
import time
from collections.abc import Callable

from rcoa_nmpc.control.command import Command
from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.controller.link import Link
from rcoa_nmpc.ros.controller.odometry_rate import OdometryRate
from rcoa_nmpc.ros.controller.tick_schedule import TickSchedule
from rcoa_nmpc.ros.controller.watchdog import NEVER, Instant, Watchdog
from rcoa_nmpc.ros.events import ERROR, Events

IDLE_AFTER = 0.5  #: s without a command
LATE = 1.5  #: intervals of slow odometry, after which the next state is overdue


class Commander:
    """Its watchdog is armed from the first command until `disengage`: for as long as the vehicle is ours.

    It gives up after `timeout` seconds without a state, and calls `sent` after each command.
    """

    def __init__(
        self,
        controller: Controller,
        link: Link,
        events: Events,
        schedule: TickSchedule,
        odometry: OdometryRate,
        timeout: float,
        sent: Callable[[Command], None],
    ) -> None:
        self._controller, self._link, self._events = controller, link, events
        self._schedule, self._odometry, self._timeout, self._sent = schedule, odometry, timeout, sent
        self._sending = threading.RLock()
        self._stepping, self._heard_at = False, NEVER
        self.state: State | None = None
        self.command: Command | None = None
        self.relieved = False  #: whether the watchdog has commanded during the latest step
        self.watchdog = Watchdog(odometry.command_period, self.instant, self._sending, self.relieve)

    @property
    def silence(self) -> float:
        """Seconds since the last valid state."""
        return self.instant().since(self._heard_at) if self.state is not None else math.inf

    @property
    def idle(self) -> bool:
        """Whether no command has gone out for a while."""
        return time.monotonic() - self.watchdog.fed_at.wall > IDLE_AFTER

    def instant(self) -> Instant:
        """The present."""
        return Instant(self._link.seconds(), time.monotonic())

    def hear(self, state: State, arrived: Instant) -> None:
        """A valid state has come."""
        self.state, self._heard_at = state, arrived

    def begin_step(self) -> None:
        """From now until `end_step`, silence means that the step is stuck."""
        self._stepping, self.relieved = True, False

    def end_step(self, command: Command) -> bool:
        """Send the step's command. Returns whether the vehicle is still ours."""
        with self._sending:
            self._stepping = False
            if self._schedule.restart and not self.watchdog.armed:  # disengaged meanwhile
                return False
            if not self.relieved:  # or else the watchdog has since sent a newer one
                self.send(command)
            if not self.watchdog.armed:  # the first plan may take long, and the vehicle was not ours then
                self.watchdog.armed, self._heard_at = True, self.watchdog.fed_at
        return True

    def send(self, command: Command) -> None:
        """From either thread."""
        with self._sending:
            self.command = command
            self._link.send(command)
            self.watchdog.feed()
            self._sent(command)

    def disengage(self) -> None:
        """Command nothing until the next state, and start afresh then."""
        with self._sending:
            self.watchdog.armed, self._schedule.restart = False, True

    def relieve(self) -> None:
        """On the watchdog's thread: command without the optimiser."""
        before = self.state
        # The tick thread cannot be listening meanwhile: it must pass `_sending` to leave its step.
        if self._stepping:
            self._link.poll_state()
        state = self.state
        if state is None or self.silence > self._timeout:
            self.disengage()
            return
        expected = not self._stepping and self.silence < LATE * self._odometry.interval
        if self._stepping:
            self.relieved = True
            self._events.report("stuck", "a step is stuck: the watchdog commands in its place", ERROR)
        elif not expected:
            self._events.report("odometry", "odometry is late: following the last plan")
        fresh = state is not before
        elapsed = min(max(self._link.seconds() - self._heard_at.node, 0.0), self._timeout)
        command = self._controller.fallback(state.time + elapsed, state if fresh else None)
        if expected and (answered := self._schedule.answered) is not None:
            # Between slow states, following the plan is no fault.
            command = dataclasses.replace(command, mode=answered[1].mode, fault=answered[1].fault)
        self.send(command)
