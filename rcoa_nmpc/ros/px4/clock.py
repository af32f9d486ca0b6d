"""PX4's stamps: how far they can be believed, and how they relate to the node's clock."""

from __future__ import annotations

from collections import deque

#: s: how much more a stamp may advance than the time that passed here, since delivery jitters.
_JITTER = 0.05
#: s: how late a message can have been, for the next one to make up.
_LARGEST_BACKLOG = 0.5
_SMALLEST_STEP = 1e-3  # s
#: s: stamps that come this near to the node's clock are on it. It is more than a link or a `/clock` is late.
_SAME_CLOCK = 0.025
_COMPARED = 20  # messages


class Px4Clock:
    """Turns stamps into a time that starts at the first stamp and only ever advances.

    Stamps give the true spacing of samples, also when a simulation runs slow or is paused. But PX4's time
    synchronisation steps them by seconds, and now and then by decades. A step that the time between two
    arrivals cannot explain is replaced by that time.
    """

    def __init__(self) -> None:
        self.jumps = 0  #: how many steps were not believed
        self._time: float | None = None
        self._stamp_us = 0
        self._arrival = 0.0
        self._backlog = 0.0

    def advance(self, stamp_us: int, arrival: float) -> float | None:
        """The time in seconds of a sample that came at `arrival` on a monotonic clock; None for a repeat."""
        step, waited = (stamp_us - self._stamp_us) * 1e-6, arrival - self._arrival
        if self._time is None:
            self._time = stamp_us * 1e-6
        elif step == 0 and stamp_us != 0:
            return None
        else:
            if not 0 < step <= waited + self._backlog + _JITTER:
                step = max(waited, _SMALLEST_STEP)
                self.jumps += 1
            self._backlog = min(max(self._backlog + waited - step, 0.0), _LARGEST_BACKLOG)
            self._time += step
        self._stamp_us, self._arrival = stamp_us, arrival
        return self._time


class ClockOffset:
    """How far the node's clock is ahead of PX4's stamps. One thread notes them while others read.

    It is zero when PX4 synchronises its stamps, or when both follow one simulation. Otherwise the message
    that was quickest of late gives it, too large by the time which that one took.
    """

    def __init__(self) -> None:
        self.seconds: float | None = None  #: None before the first message
        self._lags: deque[float] = deque(maxlen=_COMPARED)

    def note(self, stamp: float, arrival: float) -> None:
        """Take a stamp of PX4's, and the time on the node's clock at which it came."""
        lag = arrival - stamp
        if self._lags and abs(lag - self._lags[-1]) > _LARGEST_BACKLOG:
            self._lags.clear()
        self._lags.append(lag)
        self.seconds = 0.0 if min(map(abs, self._lags)) <= _SAME_CLOCK else min(self._lags)
