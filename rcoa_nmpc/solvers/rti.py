"""Real-time iteration: one linearisation and one QP for each call, from the last solution."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import QUATERNION
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.solvers.cache import CompileError, warn_interpreted
from rcoa_nmpc.solvers.calls import Call, product
from rcoa_nmpc.solvers.chain import chain
from rcoa_nmpc.solvers.dense_qp import DenseQp
from rcoa_nmpc.solvers.linearisation import Linearisation
from rcoa_nmpc.solvers.qp import Qp, StepStatus
from rcoa_nmpc.solvers.stagewise_qp import StagewiseQp

DAMPING, MOST_DAMPING = 1.0, 100.0
#: A step that is larger than this has left the region where the linear model means anything.
WILD_STEP = 15.0
#: The shares of a step that a line search tries, and its charge for each unit by which nodes do not meet.
STEP_SHARES, DEFECT_PENALTY = 0.5 ** np.arange(4), 30.0
#: How often one step may find more violated rows and solve again. This bounds the work of a tick.
MAX_ROUNDS = 8
FAILED = int(StepStatus.FAILED)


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
        #: The call that moves the iterate on by so many milliseconds.
        self.shifter = lru_cache(maxsize=256)(partial(_shifter, data))
        self.linear = Linearisation(data, damping)
        self.qp: Qp
        try:
            self.qp = StagewiseQp(data, self.linear, max_rounds, max_operations)
        except CompileError as error:
            warn_interpreted(error)
            self.qp = DenseQp(data, self.linear, max_rounds)

    def shift(self, seconds: float) -> None:
        """Move the iterate on in time, to the nearest millisecond."""
        if milliseconds := round(seconds * 1000):
            self.shifter(milliseconds)()

    def iterate(self) -> bool:
        """One step. Returns whether it worked; if not, the iterate is as it was."""
        self.linear.update()
        return self.qp.step() != FAILED

    def converge(self, max_steps: int, tolerance: float) -> bool:
        """Step until the iterate moves by no more than `tolerance`. Returns whether it came to that."""
        return any(itertools.islice(self.steps(tolerance), max_steps))

    def steps(self, tolerance: float) -> Iterator[bool | None]:
        """Step for as long as it is asked to. Yields None after each, but at the end whether it converged.

        A step that does not pay is cut short, and raises the damping.
        """
        data, damping = self.data, self.linear.damping
        usual = raised = damping.item()
        while True:
            data.states[0], damping[0] = data.start, raised
            merit, states, commands = self.merit(), data.states.copy(), data.commands.copy()
            worked, damping[0] = self.qp.step() != FAILED, usual
            if not worked or self.qp.step_size <= tolerance:
                yield worked
                return
            full = self._search_line(states, commands, merit)
            yield None
            raised = min(max(raised * (0.7 if full else 2.0), usual), MOST_DAMPING)

    def _search_line(self, states: Array, commands: Array, merit: float) -> bool:
        """Go back towards the iterate before the step, until that beats its `merit`. True if it need not."""
        data, longest = self.data, min(WILD_STEP / self.qp.step_size, 1.0)
        states[(states[:, QUATERNION] * data.states[:, QUATERNION]).sum(axis=1) < 0, QUATERNION] *= -1.0
        state_step, command_step = data.states - states, data.commands - commands
        for share in longest * STEP_SHARES:
            data.states[...] = states + share * state_step
            data.commands[...] = commands + share * command_step
            if self.merit() < merit:
                break
        return bool(share == 1)

    def merit(self) -> float:
        """The iterate's cost, with a charge for steps that do not meet. It linearises there."""
        self.linear.update()
        return self.linear.cost() + DEFECT_PENALTY * float(np.abs(self.linear.defects()).sum())


def _shifter(data: ProblemData, milliseconds: int) -> Call:
    horizon = data.horizon
    times = horizon.times + milliseconds / 1000
    for_states = horizon.state_weights(times)
    # The last state is carried on along its last step, so that it keeps pace with the reference.
    beyond = np.clip(times[-1] - horizon.duration, 0.0, horizon.steps[-1]) / horizon.steps[-1]
    for_states[-1, -2:] += (-beyond, beyond)
    for_commands = horizon.input_weights(times[:-1], times[1:])
    return chain(
        product(data.states, for_states, data.states), product(data.commands, for_commands, data.commands)
    )
