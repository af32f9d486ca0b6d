"""Which states get a step, and how old they are. It needs no ROS."""

from __future__ import annotations

import math

from rcoa_nmpc.control.command import Command
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.controller.watchdog import Instant
from rcoa_nmpc.ros.events import Events

#: Periods between steps, on average, when states come faster than the rate. Under one, so that a source
#: whose clock runs a little fast loses none.
THINNED = 0.95
CLOSEST = 0.2  #: periods between any two steps
OLDEST = 0.2  #: s; a stamp farther than this from now is on another clock
REORDERING = 0.1  #: s; a stamp that goes back by less was overtaken on the way, and is no new clock


class TickSchedule:
    """In lockstep every new state is due. In real time they are thinned to the rate."""

    def __init__(self, period: float, realtime: bool, events: Events) -> None:
        self._period, self._realtime, self._events = period, realtime, events
        self._next_due = -math.inf
        self.restart = True  #: whether the next step starts afresh; any thread may set it
        self.answered: tuple[State, Command] | None = None  #: the last step

    def is_due(self, state: State) -> bool:
        """Whether to step. Time that has gone back asks for a restart."""
        if self.answered is None or self.restart:
            return True
        interval = state.time - self.answered[0].time
        if interval < (-REORDERING if self._realtime else 0.0):
            self._events.report("clock", f"time went back by {-interval:.3f} s: starting afresh")
            self.restart = True
        if self.restart or not self._realtime:
            return self.restart or interval > 0
        # Against a schedule, and not the last step: a state that follows a late one closely is still due.
        return interval >= CLOSEST * self._period and state.time >= self._next_due

    def answer_again(self, state: State, silence: float) -> Command | None:
        """The last answer, for a simulator that asks again. If time moves on, the stamp is merely stuck."""
        if self.answered is None or state.time != self.answered[0].time:
            return None
        return self.answered[1] if not self._realtime or silence < self._period else None

    def note(self, state: State, command: Command, restarted: bool) -> None:
        """A state has been answered."""
        self.answered = state, command
        self._next_due = state.time if restarted else max(self._next_due + THINNED * self._period, state.time)

    def age_of(self, state: State, arrived: Instant) -> float:
        """Seconds from the stamp until the state arrived."""
        if not self._realtime or not arrived.node:
            return 0.0
        age = arrived.node - state.time
        if abs(age) <= OLDEST:
            return max(age, 0.0)
        text = (
            f"odometry stamps are {age:+.3f} s off the node's clock, and taken as fresh: check use_sim_time"
        )
        self._events.report("stamps", text)
        return 0.0
