"""Turn the uncertainty that the states carry into a growth of the margin, steady enough to plan with."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

#: m. The growth is a multiple of the first, and at most the second.
STEP, MOST = 0.005, 5.0
#: It rises by this ratio more than it must, so that a deviation which creeps up asks for few plans.
HEADROOM = 1.1
#: It falls once this share of it would have done, for this many seconds.
ENOUGH, PATIENCE = 0.8, 1.0


class MarginGrowth:
    """It rises at once, and falls only after a while. A flickering deviation so counts by its peaks.

    A source that has stated a deviation and then states nonsense may be lost. It gets at least `when_lost`.
    """

    def __init__(self, deviations: float, when_lost: float) -> None:
        self._deviations, self._when_lost = deviations, when_lost
        self.forget()

    def forget(self) -> None:
        """As if no state had come."""
        self.metres = 0.0
        self.fault = ""  #: what is wrong with the last deviation
        self._peak, self._since, self._stated = 0.0, -math.inf, False

    def note(self, deviation: Any, stamp: float) -> bool:
        """Hear of a state's `position_deviation`. Returns whether `metres` has changed."""
        if not self._deviations or (type(deviation) is float and not (deviation or self.metres)):
            self.fault = ""
            return False
        before, wanted = self.metres, self._wanted(deviation)
        self._peak = max(self._peak, wanted)
        if wanted > before + STEP / 2:
            self.metres, self._peak, self._since = _stepped(wanted), wanted, stamp
        elif abs(stamp - self._since) > PATIENCE:
            if (lower := _stepped(self._peak)) < ENOUGH * before:
                self.metres = lower
            self._peak, self._since = wanted, stamp
        return self.metres != before

    def _wanted(self, deviation: Any) -> float:
        is_number = isinstance(deviation, (float, Real))
        if not (is_number and deviation >= 0):
            self.fault = "the position's stated uncertainty is negative or not a number"
            return max(self.metres / HEADROOM, self._when_lost) if self._stated else 0.0
        self._stated |= bool(deviation)
        if deviation <= MOST / self._deviations:
            self.fault = ""
            return self._deviations * float(deviation)
        self.fault = f"the position's stated uncertainty asks for more than the largest margin, {MOST:g} m"
        return MOST


def _stepped(wanted: float) -> float:
    return min(STEP * round(HEADROOM * wanted / STEP), MOST)
