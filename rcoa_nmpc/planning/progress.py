"""Notice a vehicle that paces to and fro, as it does when each turn makes its map forget the last wall."""

from __future__ import annotations

import numpy as np

from rcoa_nmpc.declare import Array

#: It is pacing once it has turned back this often within this many metres of one place.
TURNS, SAME_PLACE = 4, 1.5


class ProgressCheck:
    """For one mission."""

    reason = (
        "it makes no progress: each way that it takes turns out to be shut. Does the map forget obstacles?"
    )

    def __init__(self) -> None:
        self._turns: list[Array] = []
        self.is_pacing = False

    def note(self, position: Array, turns_back: bool) -> None:
        """A new route has been taken. Turns that follow each other at one place count once."""
        self.is_pacing = False
        if turns_back and not (self._turns and np.linalg.norm(self._turns[-1] - position) < SAME_PLACE):
            self._turns.append(position)
            near = np.linalg.norm(np.array(self._turns) - position, axis=1) < SAME_PLACE
            self.is_pacing = int(near.sum()) >= TURNS
