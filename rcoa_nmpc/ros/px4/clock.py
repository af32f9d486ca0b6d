"""A time line that follows PX4's stamps only as far as they can be believed."""

from __future__ import annotations

#: s: how much more a stamp may advance than the time that passed here, since delivery jitters.
_JITTER = 0.05
#: s: how late a message can have been, for the next one to make up.
_LARGEST_BACKLOG = 0.5
_SMALLEST_STEP = 1e-3  # s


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
