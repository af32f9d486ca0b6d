"""Reading an object's fields in C, which must take only what it can copy exactly."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcoa_nmpc.solvers.chain import chain
from rcoa_nmpc.solvers.interpreter import field_reader


def read(**fields):
    guarded = np.full(6, 7.0)
    is_read = field_reader(vector=guarded[1:4], number=guarded[4:5].reshape(()))(SimpleNamespace(**fields))
    assert guarded[0] == guarded[5] == 7.0
    return guarded[1:5] if is_read else None


@given(st.lists(st.floats(), min_size=10, max_size=10), st.sampled_from([1, 3, -2]), st.booleans())
def test_floats_are_copied_at_any_stride(values, stride, of_numpy):
    vector, number = np.array(values)[::stride][:3], (np.float64 if of_numpy else float)(values[0])
    np.testing.assert_array_equal(read(vector=vector, number=number), [*vector, number])


@pytest.mark.parametrize(
    "vector",
    [
        *(np.ones(3, kind) for kind in (np.float32, np.int64, ">f8", complex, object)),
        *map(np.ones, (2, 4, (3, 1), ())),
        np.ma.ones(3),
        [1.0, 1.0, 1.0],
        "abc",
        None,
    ],
    ids=repr,
)
def test_any_other_vector_is_left_to_python(vector):
    assert read(vector=vector, number=1.0) is None


@pytest.mark.parametrize("fields", [{"number": 1}, {"number": "1"}, {"number": np.ones(1)}, {}], ids=str)
def test_so_is_any_other_number(fields):
    assert read(vector=np.ones(3), **fields) is None


def test_no_reference_is_kept_or_lost():
    good, bad, reader = np.ones(3), np.ones(2), field_reader(vector=np.zeros(3))
    run = chain(lambda: good)
    before = sys.getrefcount(good), sys.getrefcount(bad)
    for _ in range(10):
        assert reader(SimpleNamespace(vector=good))
        assert not reader(SimpleNamespace(vector=bad))
        run()
    assert (sys.getrefcount(good), sys.getrefcount(bad)) == before
