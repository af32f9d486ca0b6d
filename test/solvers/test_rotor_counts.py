"""The hand-written QP, for sizes that leave each remainder in its vector registers."""

import pytest
from random_qps import random_qp

from rcoa_nmpc.solvers.qp import StepStatus


@pytest.mark.usually("7")
@pytest.mark.parametrize("count", range(4, 13))
def test_it_takes_the_same_step_as_numpy(count):
    for seed in range(3):
        (ours, _, compiled), (theirs, _, dense) = (random_qp(count, seed, kind) for kind in (True, False))
        assert compiled.step() == dense.step() == StepStatus.SOLVED
        assert ours.commands == pytest.approx(theirs.commands, abs=1e-5)
        assert ours.states == pytest.approx(theirs.states, abs=1e-5)
        assert abs(ours.commands).max() == pytest.approx(0.5)
