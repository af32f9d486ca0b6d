"""Times, and taking turns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from time import thread_time
from typing import Any, Protocol

import numpy as np

#: Ticks that one solver is given before it is the next one's turn.
TURN = 10


@dataclass
class Times:
    """Seconds of one thread's CPU, so that waiting for a busy machine does not count."""

    seconds: list[float] = field(default_factory=list)

    def of(self, call: Any, *arguments: Any) -> Any:
        """Time one call, and return its result."""
        began = thread_time()
        result = call(*arguments)
        self.seconds.append(thread_time() - began)
        return result

    def figures(self) -> dict[str, Any]:
        """As plain values for JSON."""
        values = (1e3 * np.percentile(self.seconds, [50, 99, 100])).tolist() if self.seconds else [None] * 3
        return {
            "count": len(self.seconds),
            **dict(zip(("median_ms", "p99_ms", "max_ms"), values, strict=True)),
        }


class Contestant(Protocol):
    """Something that works through a recording, and keeps its own times."""

    def restart(self) -> None:
        """Go back to before the first tick."""

    def take_turn(self, ticks: range) -> None:
        """Answer these ticks."""


def interleave(contestants: Sequence[Contestant], tick_count: int, rounds: int) -> None:
    """Take them through the recording together, so that a change in the machine's pace falls on all alike."""
    for _ in range(rounds):
        for contestant in contestants:
            contestant.restart()
        for first in range(0, tick_count, TURN):
            for contestant in contestants:
                contestant.take_turn(range(first, min(first + TURN, tick_count)))
