"""Steps between states, whose attitude has three numbers."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_qps import random_qp

from rcoa_nmpc.model.state import QUATERNION
from rcoa_nmpc.solvers.steps import STEP, moved, step_between


@given(st.integers(0, 2**32).map(np.random.default_rng), st.sampled_from([1.0, -1.0]))
def test_a_step_is_found_again_whatever_the_sign_of_the_quaternion(random, sign):
    state, step = random.normal(size=17), random.uniform(-0.9, 0.9, 16)
    state[QUATERNION] /= np.linalg.norm(state[QUATERNION])
    after = moved(ca.SX(state), ca.SX(step))
    after[QUATERNION] *= sign
    np.testing.assert_allclose(ca.evalf(step_between(ca.SX(state), after)).full().ravel(), step, atol=1e-12)


def test_half_a_turn_is_a_step_of_bounded_length():
    level, upside_down = np.zeros((2, 17))
    level[QUATERNION], upside_down[QUATERNION] = (1, 0, 0, 0), (0, 1, 0, 0)
    step = ca.evalf(step_between(ca.SX(level), ca.SX(upside_down))).full().ravel()
    assert step[STEP.turn].tolist() == [2, 0, 0]


@pytest.mark.parametrize("compiled", [True, False])
def test_a_solution_can_be_interpolated_whatever_the_signs_of_its_guess(compiled):
    data, _, qp = random_qp(7, 0, compiled)
    data.states[::2, QUATERNION] *= -0.8
    qp.step()
    attitudes = data.states[:, QUATERNION]
    np.testing.assert_array_equal(data.states[0], data.start)
    np.testing.assert_allclose(np.linalg.norm(attitudes[1:], axis=1), 1.0)
    assert (attitudes[1:] * attitudes[:-1]).sum(axis=1).min() > 0
