"""The hand-written active-set method against DAQP, on the rows that such a method finds hardest."""

from operator import attrgetter

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from random_qps import NODES, begin_again, lines_of, random_qp

from rcoa_nmpc.solvers.qp import StepStatus
from rcoa_nmpc.solvers.stagewise_qp import StagewiseQp

ROTORS = 7


def twins(lines, _):
    lines[:, 1] = lines[:, 0]
    lines[:, :, 1] = lines[:, :, 0]


def opposed(lines, _):
    lines[:, 1] = -lines[:, 0]
    lines[:, 1, :, 0] -= 1


def out_of_reach(lines, _):
    lines[:2, ..., 1:] *= np.array([0.0, 1e-7])[:, None, None, None]


def all_but_hard(_, penalty):
    penalty[...] = 5e3, 2e5


@given(
    st.integers(0, 10_000),
    st.floats(0, 4),
    st.lists(st.sampled_from([twins, opposed, out_of_reach, all_but_hard]), max_size=3),
    st.integers(0, 2),
)
def test_it_agrees_with_daqp_from_any_earlier_active_set(seed, crowding, changes, shift):
    answers = []
    for compiled in (True, False):
        data, linear, qp = random_qp(ROTORS, seed, compiled, crowding)
        with lines_of(linear.faces) as faces, lines_of(linear.limits) as limits:
            faces[:, 2:, :, 0] += 30  # so that there is room for every slack
            limits[:, 1:, :, 0] += 30
            for change in changes:
                change(faces, linear.faces.penalty)
        if compiled:
            data.start *= -3
            qp.step()
            qp.shift(shift)
            data.start /= -3
            begin_again(data)
        status = qp.step()
        assert status != StepStatus.FAILED or not compiled
        assume(status == StepStatus.SOLVED)
        answers.append(np.append(data.commands, qp.worst_slack))
    np.testing.assert_allclose(*answers, atol=1e-3)


def test_steps_that_run_out_of_work_go_on_to_the_same_answer():
    data, linear, whole = random_qp(ROTORS, 0, compiled=True, crowding=1.0)
    assert whole.step() == StepStatus.SOLVED
    answer, piecewise = data.commands.copy(), StagewiseQp(data, linear, 20, whole.operations / 2)
    statuses = []
    for _ in range(2 * NODES):
        begin_again(data)
        statuses.append(piecewise.step())
    assert (statuses[0], statuses[-1]) == (StepStatus.OUT_OF_WORK, StepStatus.SOLVED)
    np.testing.assert_allclose(data.commands, answer, atol=1e-5)


@pytest.mark.parametrize("part", ["faces.packed.numbers", "transitions", "quadratics.numbers"])
def test_numbers_that_are_none_fail_the_step_and_leave_no_trace_in_the_next(part):
    data, linear, qp = random_qp(ROTORS, 0, compiled=True, crowding=1.0)
    qp.step()
    answer, numbers = data.commands.copy(), attrgetter(part)(linear)
    good, numbers[...] = numbers.copy(), np.nan
    assert (qp.step(), qp.step_size) == (StepStatus.FAILED, np.inf)
    np.testing.assert_array_equal(data.commands, answer)
    numbers[...] = good
    begin_again(data)
    assert qp.step() == StepStatus.SOLVED
    np.testing.assert_allclose(data.commands, answer, atol=1e-9)
