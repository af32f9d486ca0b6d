"""Things that went wrong lately, kept for `/diagnostics` and for a throttled log. It needs no ROS."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from logging import ERROR, INFO
from logging import WARNING as WARN

__all__ = ["ERROR", "INFO", "WARN", "Event", "Events"]

SHOWN_FOR = 2.0  #: s that an event stays in the diagnostics after its last report
LOG_PERIOD = 5.0  #: s between log lines of one kind


@dataclass(frozen=True)
class Event:
    key: str  #: the kind of event
    text: str
    level: int
    time: float


class Events:
    """Any thread may report, at next to no cost. Another thread does the slow logging later."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._shown: dict[str, Event] = {}
        self._unlogged: list[Event] = []
        self._logged_at: dict[tuple[str, int], float] = {}

    def report(self, key: str, text: str, level: int = WARN) -> None:
        """Note an event. Report a lasting condition again and again."""
        event = Event(key, text, level, self._clock())
        with self._lock:
            self._shown[key] = event
            if event.time - self._logged_at.get((key, level), -LOG_PERIOD) >= LOG_PERIOD:
                self._logged_at[key, level] = event.time
                self._unlogged.append(event)

    def take_unlogged(self) -> list[Event]:
        """The events that are due a log line."""
        with self._lock:
            events, self._unlogged = self._unlogged, []
        return events

    def take_current(self) -> list[Event]:
        """The events to show, the gravest first. Each is returned at least once, however late the call."""
        now = self._clock()
        with self._lock:
            events = list(self._shown.values())
            self._shown = {event.key: event for event in events if now - event.time < SHOWN_FOR}
        return sorted(events, key=lambda event: -event.level)
