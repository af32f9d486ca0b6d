"""The time grids of the tick and of the planner."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rcoa_nmpc.declare import Array


@dataclass(frozen=True)
class Horizon:
    """The length of each step, in seconds."""

    steps: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.steps)

    @cached_property
    def times(self) -> Array:
        """Of every node, from 0."""
        return np.append(0.0, np.cumsum(self.steps))

    @property
    def duration(self) -> float:
        """The time of the last node."""
        return float(self.times[-1])

    def state_weights(self, times: Array) -> Array:
        """The matrix that takes the nodes to `times` by linear interpolation, holding the ends."""
        return np.column_stack([np.interp(times, self.times, node) for node in np.eye(len(self) + 1)])

    def input_weights(self, starts: Array, ends: Array) -> Array:
        """The matrix that takes the steps' inputs to their means over other spans, holding the ends."""
        edges = np.concatenate([[-np.inf], self.times[1:-1], [np.inf]])
        overlap = np.minimum(ends[:, None], edges[1:]) - np.maximum(starts[:, None], edges[:-1])
        return np.maximum(overlap, 0.0) / (ends - starts)[:, None]


def _milliseconds(*steps: int) -> Horizon:
    return Horizon(tuple(step / 1000 for step in steps))


HORIZONS = {
    "default": _milliseconds(20, 20, 30, 40, 50, 50, 60, 70, 80, 80, 100, 100),
    "paper": Horizon((0.25 / 9,) * 9),
}
PLANNER_STEP = 0.05
PLANNER_HORIZON = Horizon((PLANNER_STEP,) * 40)
