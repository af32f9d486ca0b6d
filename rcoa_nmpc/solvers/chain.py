"""Calls in sequence, with branches, that stay in C until one of them is Python's.

Between the solver's kernels the interpreter runs from cold caches, and would take as long as they do. So
work that is done in every tick is compiled, and Python is called back for what happens now and then.
"""

from __future__ import annotations

import inspect
import weakref
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.solvers import interpreter
from rcoa_nmpc.solvers.calls import Call

#: The fields of a link in `interpreter.c`.
FUNCTION, JOB, VALUE, BOUND, SKIPPED = range(5)


class _Test(NamedTuple):
    """So many links are skipped, unless the value is less than the bound."""

    value: Array
    bound: Array
    skipped: int


_Link = Call | _Test


def cells(count: int) -> Array:
    """So many arrays of one number, for compiled calls to read and write."""
    return np.zeros((count, 1))


def chain(*steps: Call) -> Call:
    """One after the other. It does not keep a method's object alive, so that the object may own the chain."""
    return _joined(list(_links(*steps)))


def if_less(
    value: Array | float, bound: Array | float, then: Call | None = None, otherwise: Call | None = None
) -> Call:
    """Compares what the two cells hold at the time. NaN is not less."""
    first, second = list(_links(then)), list(_links(otherwise))
    if second:
        first.append(_Test(np.zeros(1), np.zeros(1), len(second)))
    value, bound = (x if isinstance(x, np.ndarray) else np.array([float(x)]) for x in (value, bound))
    if any(cell.dtype != np.float64 or cell.size != 1 for cell in (value, bound)):
        raise ValueError("only single floats can be compared")
    return _joined([_Test(value, bound, len(first)), *first, *second])


def _links(*steps: Call | None) -> Iterator[_Link]:
    for step in filter(None, steps):
        yield from [_weak(step)] if inspect.ismethod(step) else getattr(step, "links", [step])


def _weak(method: Call) -> Call:
    function, owner = method.__func__, weakref.ref(method.__self__)  # type: ignore[attr-defined]
    return lambda: function(owner())


def _joined(links: list[_Link]) -> Call:
    call = _compiled(links) if interpreter.library() else lambda: _interpret(links)
    vars(call).update(links=links)
    return call


def _compiled(links: list[_Link]) -> Call:
    table = np.zeros((len(links) + 1, SKIPPED + 1), np.int64)
    for row, link in zip(table, links, strict=False):
        if isinstance(link, _Test):
            row[VALUE:] = link.value.ctypes.data, link.bound.ctypes.data, link.skipped
        else:
            row[:VALUE] = getattr(link, "addresses", (0, id(link)))
    return interpreter.builtin("chain", table, links)


def _interpret(links: list[_Link]) -> None:
    place = 0
    while place < len(links):
        link, place = links[place], place + 1
        if not isinstance(link, _Test):
            link()
        elif not link.value.item() < link.bound.item():
            place += link.skipped
