"""What a real-time iteration asks of whatever solves its QP."""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.solvers.calls import Call, floats

#: Of the last step. `stagewise_qp.c` mirrors it.
RESULT = Layout(status=1, step_size=1, worst_slack=1, operations=1)


class StepStatus(IntEnum):
    """How a step ended. After `FAILED` the iterate is as it was."""

    SOLVED = 0
    OUT_OF_WORK = 1  #: usable, but some linearised constraint may be violated
    FAILED = 2


class Qp:
    """Solves the `Stages` and moves the iterate."""

    def __init__(self, finish: Call, factorise: Call = lambda: None, result: Array | None = None) -> None:
        #: All of a step that needs no start, and the rest. Only the start may change between the two.
        self.factorise, self.finish = factorise, finish
        self.result = np.zeros(RESULT.size) if result is None else result
        self._result = floats(self.result)

    def step(self) -> int:
        """Returns a `StepStatus`."""
        self.factorise()
        self.finish()
        return int(self._result[RESULT.status.start])

    def shift(self, nodes: int) -> None:
        """Move the rows that bound last time with a horizon that has gone on by so many nodes."""

    def forget(self) -> None:
        """Drop those rows."""

    @property
    def step_size(self) -> float:
        """The root mean square, over the nodes, of the step in the rigid body's state; infinite if none."""
        return self._result[RESULT.step_size.start]

    @property
    def worst_slack(self) -> float:
        """By how many metres the last solution leaves a funnel, in the linear model."""
        return self._result[RESULT.worst_slack.start]

    @property
    def operations(self) -> float:
        """A rough count of the last step's multiplications, which every machine agrees on."""
        return self._result[RESULT.operations.start]

    def _end(self, status: StepStatus, step_size: float = math.inf, worst_slack: float = 0.0) -> None:
        self.result[...] = RESULT.pack(status=status, step_size=step_size, worst_slack=worst_slack)
