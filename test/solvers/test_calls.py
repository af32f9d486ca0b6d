"""The bound array operations against NumPy, compiled and not."""

from unittest import mock

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcoa_nmpc.solvers import calls, interpreter
from rcoa_nmpc.solvers.chain import cells, chain, if_less
from rcoa_nmpc.solvers.kernel import Kernel, Offset
from rcoa_nmpc.solvers.packed import Packed

randoms, sizes = st.integers(0, 2**32).map(np.random.default_rng), st.integers(1, 20)


def built(compiled, owner=calls):
    assert owner.library() is not None
    return mock.patch.object(owner, "library", owner.library if compiled else lambda: None)


@given(randoms, sizes, sizes, st.booleans(), st.booleans(), st.booleans())
def test_a_product_fills_its_own_columns_and_may_overwrite_its_source(
    random, rows, width, add, in_place, compiled
):
    whole, weights = random.normal(size=(rows, width + 2)), random.normal(size=(rows, rows))
    weights *= random.uniform(size=weights.shape) < 0.3
    weights = np.triu(weights) if random.uniform() < 0.5 else weights  # which needs no copy
    source = whole[:, 1:-1] if in_place else random.normal(size=(rows, width))
    expected = whole.copy()
    expected[:, 1:-1] = weights @ source + add * whole[:, 1:-1]
    with built(compiled):
        calls.product(whole[:, 1:-1], weights, source, add)()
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


@given(randoms, st.lists(st.floats(-3, 12), min_size=2, max_size=6))
def test_a_lookup_that_skips_rows_it_holds_gives_what_a_fresh_one_does(random, places):
    offsets, place, (out, fresh) = random.uniform(0, 5, 4), np.zeros(1), np.zeros((2, 4, 2, 3))
    lookup = calls.Lookup(offsets, place, out)
    for table in random.normal(size=(2, 9, 3)):
        lookup.use(table)
        for place[0] in [*places, places[0]]:
            other = calls.Lookup(offsets, place, fresh)
            other.use(table)
            chain(lookup.call, other.call)()
            np.testing.assert_array_equal(out, fresh)


@given(st.integers(0, 12), st.booleans())
def test_a_history_keeps_the_last_rows_in_order(count, compiled):
    source = np.zeros(2)
    with built(compiled):
        history = calls.History(source, 5)
    for source[...] in range(count):
        history.note()
    assert history.rows()[:, 1].tolist() == list(range(count))[-5:]
    history.clear()
    assert len(history.rows()) == 0


#: A program is a digit to append (in C if it is even), a list of programs, or a test with two of them.
numbers = st.sampled_from([0.0, 1.0, np.nan])
programs = st.recursive(
    st.integers(1, 4),
    lambda inner: st.lists(inner, max_size=3) | st.tuples(numbers, numbers, inner, inner),
    max_leaves=10,
)


@given(programs, st.booleans())
def test_a_chain_takes_the_branches_that_python_would(program, compiled):
    digits = np.array([[0.0], [1.0]])

    def expected(part):
        if isinstance(part, tuple):
            return expected(part[2] if part[0] < part[1] else part[3])
        return "".join(map(expected, part)) if isinstance(part, list) else str(part)

    def made(part):
        if isinstance(part, tuple):
            value = cells(1)[0]
            call = if_less(value, part[1], *map(made, part[2:]))
            value[0] = part[0]
            return call
        if isinstance(part, list):
            return chain(*map(made, part))
        append = calls.product(digits[:1], np.array([[10.0, part]]), digits)
        return (lambda: append()) if part % 2 else append

    with built(compiled, interpreter):
        chain(made(program))()
    assert digits[0, 0] == int(expected(program) or 0)


def test_a_chain_begins_afresh_after_an_exception():
    values, divisors = np.ones((1, 1)), [1, 0]
    double = calls.product(values, np.array([[2.0]]), values)
    run = chain(double, lambda: 1 / divisors.pop(), double)
    with pytest.raises(ZeroDivisionError):
        run()
    run()
    assert values.item() == 8


@pytest.mark.parametrize("kind", [{}, {"single": True}, {"rough": True}])
def test_a_kernel_moves_runs_of_every_length_and_zeroes_the_holes_in_them(kind):
    x, shared = ca.SX.sym("x", 70), ca.SX.sym("shared", 12)
    used = [0, 5, 6, 8, *range(14, 22), *range(27, 36), 37, *range(45, 70)]
    y = ca.SX(70, 1)
    for place, other in zip(used, used[::-1], strict=True):
        y[place] = x[other] * shared[place % 11 + 1]
    kernel, random = Kernel("runs", [x, shared], [y], **kind), np.random.default_rng(0)
    items, factors = (random.integers(-999, 999, size) / 8 for size in ((19, 70), 12))
    guarded = np.full((20, 72), 7.0, np.float32 if "rough" in kind else float)
    call = kernel.bind([items, factors], [guarded[:-1, 1:-1]])
    guarded[:, 8] = 7.0
    call()
    np.testing.assert_array_equal(guarded[:-1, 1:-1], np.array(kernel.function(items.T, factors)).T)
    assert {*guarded[-1], *guarded[:, 0], *guarded[:, -1]} == {7.0}


@given(randoms)
def test_an_offset_keeps_its_precision_far_from_the_origin(random):
    x = ca.SX.sym("x", 3)
    origins, near, out = (
        random.normal(0, 1e6, (9, 1, 3)),
        random.normal(size=(9, 2, 3)),
        np.zeros((9, 2, 3), "f4"),
    )
    Kernel("offsets", [x], [2 * x], rough=True).bind([Offset(origins + near, origins)], [out])()
    np.testing.assert_allclose(out, 2 * near, atol=1e-6)


@given(randoms)
def test_packed_items_are_those_chosen_at_the_time(random):
    x, weights = ca.SX.sym("x", 9), ca.SX.sym("weights", 3)
    kernel, packed = (
        Kernel("choosing", [x, weights], [5 + weights[0] * x + weights[1]], rough=True),
        Packed(5, 3, 9),
    )
    items, factors = random.normal(size=(5, 1, 9)), np.zeros((5, 3, 3))
    call = chain(packed.choice.chooser(factors), kernel.bind_packed([items, factors], packed))
    for share in (0.5, 0.0, 1.0, 0.3):
        factors[...] = random.normal(size=factors.shape) * (random.uniform(size=factors.shape) < share)
        call()
        np.testing.assert_array_equal(packed.choice.indices, np.nonzero(factors.any(axis=2)))
        np.testing.assert_array_equal(packed.items(), kernel(items, factors)[0][packed.choice.indices])
