"""The bound array operations against NumPy, compiled and not."""

from unittest import mock

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcoa_nmpc.solvers import calls
from rcoa_nmpc.solvers.kernel import Kernel

randoms, sizes = st.integers(0, 2**32).map(np.random.default_rng), st.integers(1, 20)


def built(compiled):
    assert calls.library() is not None
    return mock.patch.object(calls, "library", calls.library if compiled else lambda: None)


@given(randoms, sizes, sizes, st.booleans(), st.booleans(), st.booleans())
def test_a_product_fills_its_own_columns_and_may_overwrite_its_source(
    random, rows, width, add, in_place, compiled
):
    whole, weights = random.normal(size=(rows, width + 2)), random.normal(size=(rows, rows))
    weights *= random.uniform(size=weights.shape) < 0.3
    source = whole[:, 1:-1] if in_place else random.normal(size=(rows, width))
    expected = whole.copy()
    expected[:, 1:-1] = weights @ source + add * whole[:, 1:-1]
    with built(compiled):
        calls.chain(calls.product(whole[:, 1:-1], weights, source, add))()
    np.testing.assert_allclose(whole, expected, atol=1e-12)


@given(randoms, sizes, st.floats(-30, 30), st.booleans())
def test_a_lookup_keeps_within_its_table(random, rows, place, compiled):
    table, offsets, out = random.normal(size=(rows, 3)), random.uniform(0, 10, 5), np.zeros((5, 2, 3))
    with built(compiled):
        lookup = calls.Lookup(offsets, np.array([place]), out)
    lookup.use(table)
    lookup.call()
    first = np.floor(offsets + place).astype(int).clip(0, rows - 1)
    np.testing.assert_array_equal(out, table[np.column_stack([first, (first + 1).clip(max=rows - 1)])])


def test_arrays_that_do_not_fit_are_refused_before_c_sees_them():
    with pytest.raises(ValueError, match="cannot fill"):
        calls.Lookup(np.zeros(2), np.zeros(1), np.zeros((2, 1, 3))).use(np.zeros((4, 2)))
    for out, weights in ((np.zeros((3, 2)), np.eye(2)), (np.zeros((2, 2)), np.ones((2, 3)))):
        with pytest.raises(ValueError, match="does not fit"):
            calls.product(out, weights, np.zeros((2, 2)))


def test_a_chain_keeps_its_order_with_python_between_compiled_calls():
    values = np.ones((1, 1))
    double = calls.product(values, np.array([[2.0]]), values)
    calls.chain(calls.chain(double, double), lambda: np.add(values, 1, out=values), double)()
    assert values.item() == 10


@pytest.mark.parametrize("single", [False, True])
def test_a_kernel_moves_runs_of_every_length_and_zeroes_the_holes_in_them(single):
    x, shared = ca.SX.sym("x", 70), ca.SX.sym("shared", 12)
    used = [0, 5, 6, 8, *range(14, 22), *range(27, 36), 37, *range(45, 70)]
    y = ca.SX(70, 1)
    for place, other in zip(used, used[::-1], strict=True):
        y[place] = x[other] * shared[place % 11 + 1]
    kernel, random = Kernel("runs", [x, shared], [y], single), np.random.default_rng(0)
    items, factors, guarded = random.normal(size=(19, 70)), random.normal(size=12), np.full((20, 72), 7.0)
    call = kernel.bind([items, factors], [guarded[:-1, 1:-1]])
    guarded[:, 8] = 7.0
    call()
    np.testing.assert_array_equal(guarded[:-1, 1:-1], np.array(kernel.function(items.T, factors)).T)
    assert {*guarded[-1], *guarded[:, 0], *guarded[:, -1]} == {7.0}


@given(randoms)
def test_items_that_are_skipped_get_what_the_function_would_give_them(random):
    x, weights = ca.SX.sym("x", 9), ca.SX.sym("weights", 2)
    kernel = Kernel("skipping", [x, weights], [5 + weights[0] * x + weights[1], weights[0] * x[:3]])
    items, factors = random.normal(size=(5, 1, 9)), np.zeros((5, 4, 2))
    outputs = [np.zeros((5, 4, 9)), np.zeros((5, 4, 3))]
    call = kernel.bind([items, factors], outputs, where=factors, filler=5.0)
    for share in (0.5, 0.0, 0.3, 0.3):
        factors[...] = random.normal(size=factors.shape) * (random.uniform(size=factors.shape) < share)
        call()
        for ours, whole in zip(outputs, kernel(items, factors), strict=True):
            np.testing.assert_array_equal(ours, whole)
