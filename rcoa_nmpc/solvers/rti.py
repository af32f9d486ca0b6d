"""Real-time iteration: one linearisation and one QP for each call, from the last solution."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.horizon import Horizon
from rcoa_nmpc.solvers.cache import CompileError, warn_interpreted
from rcoa_nmpc.solvers.dense_qp import DenseQp
from rcoa_nmpc.solvers.linearisation import Linearisation
from rcoa_nmpc.solvers.stagewise_qp import StagewiseQp, StepStatus

DAMPING, MOST_DAMPING = 1.0, 100.0
#: A step that is larger than this has left the region where the linear model means anything.
WILD_STEP = 15.0
#: How often one step may find more violated rows and solve again. This bounds the work of a tick.
MAX_ROUNDS = 8


class RealTimeIteration:
    """Improves the iterate in a `ProblemData`, in place."""

    def __init__(
        self,
        data: ProblemData,
        damping: float = DAMPING,
        max_rounds: int = MAX_ROUNDS,
        max_operations: float = math.inf,
    ) -> None:
        self.data = data
        self._shift_weights = lru_cache(maxsize=256)(partial(_shift_weights, data.horizon))
        self.linear = Linearisation(data, damping)
        self.qp: StagewiseQp | DenseQp
        try:
            self.qp = StagewiseQp(data, self.linear, max_rounds, max_operations)
        except CompileError as error:
            warn_interpreted(error)
            self.qp = DenseQp(data, self.linear, max_rounds)

    def shift(self, seconds: float) -> None:
        """Move the iterate on in time, to the nearest millisecond."""
        if milliseconds := round(seconds * 1000):
            data = self.data
            for_states, for_commands = self._shift_weights(milliseconds)
            data.states[...] = for_states.dot(data.states)
            data.commands[...] = for_commands.dot(data.commands)

    def iterate(self) -> bool:
        """One step. Returns whether it worked; if not, the iterate is as it was."""
        self.linear.update()
        return self.qp.step() != StepStatus.FAILED

    def converge(self, max_steps: int, tolerance: float) -> bool:
        """Step until the iterate moves by less than `tolerance`. Returns whether it came to that."""
        return any(itertools.islice(self.steps(tolerance), max_steps))

    def steps(self, tolerance: float) -> Iterator[bool | None]:
        """Step for as long as it is asked to. Yields None after each, but at the end whether it converged.

        Steps that do not shrink are swinging across the solution, so they raise the damping.
        """
        damping, last = self.linear.damping, math.inf
        usual = raised = damping.item()
        while True:
            damping[0] = raised
            worked = self.iterate() and self.qp.step_size <= WILD_STEP
            damping[0], size = usual, self.qp.step_size
            if not worked or size < tolerance:
                yield worked
                return
            yield None
            raised, last = min(max(raised * (2.0 if size > 0.9 * last else 0.8), usual), MOST_DAMPING), size


def _shift_weights(horizon: Horizon, milliseconds: int) -> tuple[Array, Array]:
    times = horizon.times + milliseconds / 1000
    for_states = horizon.state_weights(times)
    # The last state is carried on along its last step, so that it keeps pace with the reference.
    beyond = np.clip(times[-1] - horizon.duration, 0.0, horizon.steps[-1]) / horizon.steps[-1]
    for_states[-1, -2:] += (-beyond, beyond)
    return for_states, horizon.input_weights(times[:-1], times[1:])
