"""The time of a stick or a trajectory, which counts from the state that follows it."""

from __future__ import annotations

import math

from rcoa_nmpc.world.stick import STICK_TIMEOUT

#: A longer silence than this, in seconds, is a jump of the states' clock.
LONGEST_SILENCE = 0.5


class OrderClock:
    """A jump in the states' time is no time at all to a trajectory, and is too long for a stick."""

    def __init__(self) -> None:
        self.epoch = math.nan  #: the stamp from which the order counts
        self._last, self._jumped = math.nan, False

    def restart(self, epoch: float = math.nan) -> None:
        """Count from `epoch`, or else from the next state."""
        self.epoch, self._last, self._jumped = epoch, math.nan, False

    def note(self, stamp: float) -> None:
        """Hear of a state."""
        if math.isnan(self.epoch):
            self.epoch = stamp
        elif stamp < self._last or stamp > self._last + LONGEST_SILENCE:
            self.epoch, self._jumped = self.epoch + stamp - self._last, True
        self._last = stamp

    @property
    def has_timed_out(self) -> bool:
        """Whether a stick would no longer hold."""
        return self._jumped or self._last - self.epoch > STICK_TIMEOUT + 1e-6
