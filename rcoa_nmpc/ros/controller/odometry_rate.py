"""How often states really come, and what to command when that is seldom. It needs no ROS."""

from __future__ import annotations

import dataclasses
import math
import statistics
from collections import deque

import numpy as np

from rcoa_nmpc.control.command import Command
from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.control.tick_clock import LONGEST_GAP
from rcoa_nmpc.ros.events import ERROR, Events

SLOW = 1.5  #: periods between states
#: Hz. Under it the vehicle only brakes. `paper` and `x500` fly round a pillar at 8 Hz, but not at 5.
LEAST_RATE = 7.5
INTERVALS = 5
MOST_BETWEEN = 20  #: commands between two slow states; the estimator must remember them all


class OdometryRate:
    """Odometry is slow only if all its last intervals are long, so that lost messages do not count."""

    def __init__(self, rate: float, events: Events) -> None:
        self._rate, self._events = rate, events
        self._intervals: deque[float] = deque(maxlen=INTERVALS)
        self._last = math.inf
        self.interval = 0.0  #: s that the next state will take at least; 0 unless odometry is slow
        self.too_slow = False
        self.in_doubt = False  #: the only interval so far is too long, but may have been a pause

    @property
    def command_period(self) -> float:
        """s between the commands that follow the plan from one state to the next."""
        return max(1 / self._rate, min(self.interval, LONGEST_GAP) / MOST_BETWEEN)

    def held(self, controller: Controller, command: Command) -> Command:
        """For lockstep, where a command acts until the next state: the mean of it and of those to follow."""
        count = round(min(self.interval, LONGEST_GAP) / self.command_period)
        later = [controller.fallback(command.time + k * self.command_period) for k in range(1, count)]
        return dataclasses.replace(command, thrusts=np.mean([c.thrusts for c in (command, *later)], axis=0))

    def note(self, time: float) -> None:
        """A state has come with this stamp."""
        interval, self._last = time - self._last, time
        if interval <= 0:
            return
        self._intervals.append(interval)
        self.in_doubt = len(self._intervals) == 1 and interval * LEAST_RATE > 1
        if self.in_doubt:
            return
        least, is_sure = min(self._intervals), len(self._intervals) > INTERVALS // 2
        self.interval = least if least * self._rate > SLOW else 0.0
        self.too_slow = self.interval * LEAST_RATE > 1
        if not (self.interval and is_sure):
            return
        text = f"odometry comes at {1 / statistics.median(self._intervals):.3g} Hz"
        if self.too_slow:
            self._events.report(
                "slow_odometry", f"holding: {text}, and a flight needs {LEAST_RATE:g} Hz", ERROR
            )
        else:
            text += f", but rate is {self._rate:g} Hz: the model stands in between, so publish it faster"
            self._events.report("slow_odometry", text)
