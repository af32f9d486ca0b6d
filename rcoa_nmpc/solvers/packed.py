"""Items that stay as a kernel computes them, one in each lane of a vector, which saves transposing them."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.declare import Array
from rcoa_nmpc.solvers import calls
from rcoa_nmpc.solvers.calls import Call

#: The bytes in a cache line, and the lanes of the widest vector.
LINE, MOST_LANES = 64, 8


def aligned_zeros(*shape: int, kind: type = np.float64) -> Array:
    """An array that begins with a cache line. Its pages are touched now, and not by a tick."""
    spare: Array = np.full(math.prod(shape) + LINE, 0, kind)
    return spare[-spare.ctypes.data % LINE // spare.itemsize :][: math.prod(shape)].reshape(shape)


class Choice:
    """Some items of a grid, in order; at first all. `pack.h` has its struct."""

    def __init__(self, rows: int, columns: int) -> None:
        self.shape, count = (rows, columns), rows * columns
        #: The row and the column of each, with the last repeated to fill a vector.
        self._indices = np.array(
            np.divmod(np.arange(count + MOST_LANES).clip(max=count - 1), columns), np.int32
        )
        self._places = np.arange(count, dtype=np.int32)
        addresses = (array.ctypes.data for array in (*self._indices, self._places))
        self.struct = np.array([count, rows, columns, *addresses], np.int64)

    def __len__(self) -> int:
        return int(self.struct[0])

    @property
    def indices(self) -> tuple[NDArray[np.int32], ...]:
        """Into the grid."""
        return tuple(self._indices[:, : len(self)])

    def chooser(self, where: Array) -> Call:
        """A call that chooses the items whose vector in `where` is not zero. Without a compiler all stay."""
        if where.shape != (*self.shape, 3) or where.strides[2:] != (8,):
            raise ValueError(f"an array of shape {where.shape} cannot choose among {self.shape}")
        if (compiled := calls.library()) is None:
            return lambda: None
        job = [self.struct.ctypes.data, where.ctypes.data, *where.strides[:2]]
        return calls.bound(compiled.choose, job, self, where)


class Packed:
    """The chosen items of a grid, each of `size` numbers in single precision."""

    def __init__(self, rows: int, columns: int, size: int) -> None:
        compiled = calls.library()
        self.choice, self.lanes = Choice(rows, columns), compiled.lanes() if compiled else 1
        self.numbers = aligned_zeros(
            math.ceil(rows * columns / self.lanes), size, self.lanes, kind=np.float32
        )

    def items(self, part: slice = slice(None)) -> Array:
        """A copy of that part of each, one a row."""
        used = self.numbers[: math.ceil(len(self.choice) / self.lanes), part]
        return np.array(used.swapaxes(1, 2), float).reshape(-1, used.shape[1])[: len(self.choice)]

    def set_items(self, items: Array) -> None:
        """The inverse of `items`."""
        rows = np.arange(math.ceil(len(items) / self.lanes) * self.lanes).clip(max=len(items) - 1)
        filled = items[rows].reshape(-1, self.lanes, self.numbers.shape[1]).swapaxes(1, 2)
        self.numbers[: len(filled)] = filled
