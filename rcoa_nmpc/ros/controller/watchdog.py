"""A thread that notices when no command has gone out for too long. It needs no ROS."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

#: Periods without a command before the watchdog steps in. Odometry with gaps of two periods is usual.
PATIENCE = 2.5


class Instant(NamedTuple):
    """One moment, in seconds, on the node's clock and on the wall's."""

    node: float
    wall: float

    def since(self, earlier: Instant) -> float:
        """Time has passed only if both clocks say so: a paused, slow or jumping clock raises no alarm."""
        return min(self.node - earlier.node, self.wall - earlier.wall)


NEVER = Instant(0.0, -math.inf)


class Watchdog:
    """While armed, calls `relieve` when a command is overdue, and then once a period until it is fed again.

    `relieve` runs under the lock `sending`. Hold that lock to call `feed` or to set `armed`.
    """

    def __init__(
        self,
        period: float,
        now: Callable[[], Instant],
        sending: AbstractContextManager[Any],
        relieve: Callable[[], None],
    ) -> None:
        self.armed = False
        self.fed_at = NEVER  #: when the last command went out, from either thread
        self.period, self._now, self._sending, self._relieve = period, now, sending, relieve
        self._covering = False  # the last command was its own
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="watchdog", daemon=True)

    @property
    def is_caller(self) -> bool:
        """Whether this is the watchdog's thread."""
        return threading.get_ident() == self._thread.ident

    def feed(self) -> None:
        """Note that a command goes out now."""
        self.fed_at, self._covering = self._now(), self.is_caller

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()

    def _watch(self) -> None:
        wait = self.period
        while not self._closing.wait(max(wait, self.period / 5)):
            with self._sending:
                patience = self.period * (1.0 if self._covering else PATIENCE)
                wait = min(patience - self._now().since(self.fed_at), patience)
                if not self.armed:
                    wait = PATIENCE * self.period
                elif wait <= 0:
                    self._relieve()
                    wait = self.period
