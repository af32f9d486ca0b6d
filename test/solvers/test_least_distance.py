"""The hand-written active-set method against DAQP, on the rows that such a method finds hardest."""

import numpy as np
from hypothesis import assume, example, given
from hypothesis import strategies as st
from random_qps import NODES, random_qp

from rcoa_nmpc.solvers.qp import StepStatus
from rcoa_nmpc.solvers.stagewise_qp import StagewiseQp

ROTORS = 7


def twins(faces):
    faces.values[:, 1], faces.jacobians[:, 1] = faces.values[:, 0], faces.jacobians[:, 0]
    faces.values[..., 1], faces.jacobians[..., 1, :] = faces.values[..., 0], faces.jacobians[..., 0, :]


def opposed(faces):
    faces.values[:, 1], faces.jacobians[:, 1] = -1 - faces.values[:, 0], -faces.jacobians[:, 0]


def out_of_reach(faces):
    faces.jacobians[:2] *= np.array([0.0, 1e-7])[:, None, None, None]


def all_but_hard(faces):
    faces.penalty[...] = 5e3, 2e5


@given(
    st.integers(0, 10_000),
    st.floats(0, 4),
    st.lists(st.sampled_from([twins, opposed, out_of_reach, all_but_hard]), max_size=3),
    st.integers(0, 2),
)
@example(237, 4.0, [out_of_reach, out_of_reach, all_but_hard], 2)
def test_it_agrees_with_daqp_from_any_earlier_active_set(seed, crowding, changes, shift):
    answers = []
    for compiled in (True, False):
        data, linear, qp = random_qp(ROTORS, seed, compiled, crowding)
        linear.faces.values[:, 2:] += 30  # so that there is room for every slack
        linear.limits.values[:, 1:] += 30
        for change in changes:
            change(linear.faces)
        if compiled:
            data.start *= -3
            qp.step()
            qp.shift(shift)
            data.start /= -3
            data.states[...] = data.commands[...] = 0.0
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
        data.states[...] = data.commands[...] = 0.0
        statuses.append(piecewise.step())
    assert (statuses[0], statuses[-1]) == (StepStatus.OUT_OF_WORK, StepStatus.SOLVED)
    np.testing.assert_allclose(data.commands, answer, atol=1e-5)


def test_a_binding_row_that_is_no_number_fails_the_step():
    data, linear, qp = random_qp(ROTORS, 0, compiled=True, crowding=1.0)
    qp.step()
    before, linear.faces.values[...] = data.commands.copy(), np.nan
    assert qp.step() == StepStatus.FAILED
    np.testing.assert_array_equal(data.commands, before)
