"""What the ticks leave for other threads to draw and report. It needs no ROS."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

from rcoa_nmpc.control.command import Command, Prediction, Status
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.events import Events


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The controller's view after one tick, for other threads to draw and report."""

    frame: str
    state: State
    command: Command
    status: Status
    prediction: Prediction


class TickLog:
    """Snapshots are `display_period` seconds apart, unless the mode changes."""

    def __init__(self, display_period: float, events: Events) -> None:
        self._display_period, self._events = display_period, events
        self.ticks = self.missed_deadlines = 0
        self.step_seconds: deque[float] = deque(maxlen=1000)
        self.snapshot: Snapshot | None = None

    def record(self, command: Command, step_seconds: float, late: bool) -> None:
        """Count a tick, and report what went wrong in it."""
        self.ticks += 1
        self.step_seconds.append(step_seconds)
        if late:
            self.missed_deadlines += 1
            self._events.report(
                "deadline", f"a command was late; {self.missed_deadlines} in {self.ticks} so far"
            )
        if command.fault:
            self._events.report("fault", f"{command.mode.value}: {command.fault}")

    def wants_snapshot(self, state: State, command: Command) -> bool:
        """Whether this tick is one to show."""
        last = self.snapshot
        return (
            last is None
            or last.command.mode is not command.mode
            or abs(state.time - last.state.time) >= self._display_period
        )
