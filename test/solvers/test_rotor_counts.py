"""The hand-written QP, for sizes that leave each remainder in its vector registers."""

import pytest
from random_qps import assert_it_takes_the_same_step_as_numpy


@pytest.mark.usually("7")
@pytest.mark.parametrize("count", range(4, 13))
def test_it_takes_the_same_step_as_numpy(count):
    for seed in range(3):
        assert_it_takes_the_same_step_as_numpy(count, seed)
