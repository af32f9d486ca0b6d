"""Work on arrays that is bound once, and then costs one call into C. Without a compiler NumPy does it.

In a tick, a NumPy call takes longer to begin than its arithmetic does.
"""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.declare import Array
from rcoa_nmpc.solvers.cache import CompileError, compiler_name, load_library, warn_interpreted

Call = Callable[[], object]


def _text_of(*names: str) -> str:
    return "".join(Path(__file__).with_name(name).read_text() for name in names)


PACK_HEADER = _text_of("pack.h", "floats.h")
#: It keeps the interpreter's lock, which another thread could otherwise hold for longer than the call takes.
_FUNCTION = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)


def library() -> ctypes.CDLL | None:
    """That of `batch.c` and `calls.c`; None without a compiler."""
    return _library_from(compiler_name())


@cache
def _library_from(compiler: str) -> ctypes.CDLL | None:
    """A kernel needs the one whose vectors are as wide as its own."""
    try:
        return load_library("calls", PACK_HEADER + _text_of("batch.c", "calls.c"), ("-O2",))
    except CompileError as error:
        warn_interpreted(error)
        return None


def floats(array: Array) -> Any:
    """A flat view of it whose elements are read and set several times quicker than an array's."""
    return array.data.cast("B").cast("d")


def writer(array: Array) -> Callable[..., None]:
    """A function that fills it from its arguments, likewise."""
    return partial(struct.Struct(f"{array.size}d").pack_into, array.data.cast("B"), 0)


def address_of(function: Any) -> int:
    """Of a function in a compiled library."""
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _start_of(array: Array) -> int:
    """Its address, several times quicker than the array would tell it."""
    return (
        ctypes.addressof(ctypes.c_char.from_buffer(array.data))
        if array.flags.writeable
        else array.ctypes.data
    )


def bound(function: Any, job: Sequence[int] | NDArray[np.int64] | ctypes.Structure, *kept: object) -> Call:
    """A call of a C function on a job. All that the job points to must be `kept`, so that it stays alive."""
    if isinstance(job, ctypes.Structure):
        address = ctypes.addressof(job)
    else:
        address = (job := np.asarray(job, dtype=np.int64)).ctypes.data
    call = partial(_FUNCTION(address_of(function)), ctypes.c_void_p(address))
    vars(call).update(addresses=(address_of(function), address), kept=(job, kept))
    return call


def product(out: Array, weights: Array, source: Array, add: bool = False) -> Call:
    """Sets `out` to `weights @ source`, or adds that, where most weights are zero. `source` may be `out`."""
    if (compiled := library()) is None:
        return lambda: np.copyto(out, weights @ source + (out if add else 0.0))
    fits = weights.shape == (len(out), len(source)) and out.shape[1] == source.shape[1]
    if not fits or (out.shape[1] > 1 and {out.strides[1], source.strides[1]} != {8}):
        raise ValueError(f"a product of {weights.shape} and {source.shape} does not fit in {out.shape}")
    # Where a row would be overwritten before it is read, the sums are made elsewhere and then copied.
    apart = np.may_share_memory(out, source) and _reads_what_it_wrote(out, weights, source)
    sums, zeros = np.zeros(out.shape) if apart else out, np.zeros((1, out.shape[1]))
    pairs = _pairs(sums, weights, source, zeros, add and not apart)
    pairs += _pairs(out, np.eye(len(out)), sums, zeros, add) if apart else []
    return bound(compiled.product, np.append([out.shape[1], len(pairs)], pairs), out, source, sums, zeros)


def _reads_what_it_wrote(out: Array, weights: Array, source: Array) -> bool:
    is_same = (out.ctypes.data, out.strides, out.shape) == (source.ctypes.data, source.strides, source.shape)
    return not is_same or bool(np.tril(weights, -1).any())


def _pairs(out: Array, weights: Array, source: Array, zeros: Array, add: bool) -> list[list[int]]:
    """As `calls.c` has them. A row's own term, if it has one, comes first."""
    pairs = []
    for row, own in zip(out, weights, strict=True):
        terms = [
            (source[column].ctypes.data, int(own.view(np.int64)[column])) for column in np.flatnonzero(own)
        ]
        terms += [(zeros.ctypes.data, 0)] * (len(terms) % 2 if terms else 2)
        for at in range(0, len(terms), 2):
            (first, first_weight), (second, second_weight) = terms[at : at + 2]
            pairs.append([row.ctypes.data, first, second, first_weight, second_weight, add or at > 0])
    return pairs


class Lookup:
    """Its `call` fills each `out[k]` with a table's rows from `offsets[k] + place` on, rounded down.

    Beyond the table's ends, its first and last rows stand in. Rows that it has put there already are not
    copied again, so whoever else writes to `out` must `use` the table anew.
    """

    def __init__(self, offsets: Array, place: Array, out: Array) -> None:
        self._offsets, self._place, self._out = np.ascontiguousarray(offsets).reshape(-1, 1), place, out
        self._held = np.zeros(len(out), np.int64)
        addresses = (array.ctypes.data for array in (self._offsets, place, out, self._held))
        self._job = np.array([0, 0, 1, out[0, 0].nbytes, *out.shape[:2], *addresses], dtype=np.int64)
        self._fields, self._row_shape = self._job.data, out.shape[2:]
        self.use(np.zeros((1, *out.shape[2:])))
        compiled = library()
        self.call: Call = bound(compiled.look_up, self._job, self) if compiled else self._interpret

    def use(self, table: Array) -> None:
        """From now on."""
        if table.shape[1:] != self._row_shape or not len(table):
            raise ValueError(f"a table of shape {table.shape} cannot fill an array of {self._out.shape}")
        self._table = table = np.ascontiguousarray(table, dtype=float)
        self._fields[0], self._fields[1], self._fields[2] = _start_of(table), len(table), 1

    def _interpret(self) -> None:
        first = np.maximum(self._offsets + self._place, 0.0).astype(np.intp)
        self._table.take(first + np.arange(self._out.shape[1]), 0, self._out, "clip")


class History:
    """Its `note` keeps a copy of what `source` holds, up to `length` of them."""

    def __init__(self, source: Array, length: int) -> None:
        if source.dtype != np.float64 or source.strides != (8,):
            raise ValueError("a history is kept of adjacent floats")
        self._source, self._table = source, np.zeros((length, len(source)))
        self._job = np.array(
            [self._table.ctypes.data, length, source.nbytes, source.ctypes.data, 0], np.int64
        )
        compiled = library()
        self.note: Call = bound(compiled.note, self._job, self) if compiled else self._interpret

    def rows(self) -> Array:
        """Oldest first."""
        count, table = self._job[-1], self._table
        return table[:count].copy() if count <= len(table) else np.roll(table, -count, axis=0)

    def clear(self) -> None:
        """Drop all."""
        self._job[-1] = 0

    def _interpret(self) -> None:
        self._table[self._job[-1] % len(self._table)] = self._source
        self._job[-1] += 1
