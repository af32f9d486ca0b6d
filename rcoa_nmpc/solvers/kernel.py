"""A CasADi function of one item, applied to whole arrays of items in one call to generated C.

Generating code for one node, not for the horizon, keeps compiling short. Binding the arrays beforehand keeps
conversions out of the tick.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.solvers import c_source, calls
from rcoa_nmpc.solvers.c_source import Width
from rcoa_nmpc.solvers.cache import CompileError, load_library, warn_interpreted
from rcoa_nmpc.solvers.calls import Call
from rcoa_nmpc.solvers.packed import Choice, Packed

#: Straight-line code gains little from -O2, which takes several times as long. These fuse multiply and add.
OPTIONS = ("-O1", "-fexpensive-optimizations", "-ffp-contract=fast", "-w")


class Offset(NamedTuple):
    """An input of a rough kernel that is the difference of two arrays. Positions would not keep as floats."""

    place: Array
    origin: Array


Input = Array | Offset


class Kernel:
    """Compiled where there is a compiler, and interpreted by CasADi where there is none.

    Give `single` for one that is applied to one item at a time, since vector lanes would then be wasted. A
    `rough` one works in single precision, and fills arrays of that.
    """

    def __init__(
        self,
        name: str,
        inputs: Sequence[ca.SX],
        outputs: Sequence[ca.SX],
        single: bool = False,
        rough: bool = False,
    ) -> None:
        self.function = function = ca.Function(
            name, list(inputs), [ca.vec(x) for x in outputs], {"cse": True}
        )
        self._width = width = Width.ONE_ITEM if single else Width.FLOATS if rough else Width.DOUBLES
        self._output_type = np.float32 if width is Width.FLOATS else np.float64
        self._evaluate, self._runner = 0, calls.library()
        generator = calls.PACK_HEADER + Path(c_source.__file__).read_text()
        recipe = f"{function.serialize()} {width} {ca.CasadiMeta.version()} {generator}"
        try:
            library = load_library(name, recipe, OPTIONS, partial(c_source.source_of, function, width))
        except CompileError as error:
            warn_interpreted(error)
        else:
            self._evaluate, self._runs = calls.address_of(library.evaluate), c_source.runs_of(function)

    @property
    def compiled(self) -> bool:
        """Whether calls go to generated C."""
        return bool(self._evaluate and self._runner)

    def bind(self, inputs: Sequence[Input], outputs: Sequence[Array]) -> Call:
        """A call that reads and writes these very arrays. An item may overwrite its own input, but no other.

        The last axis of each is one item. The outputs may have up to two axes before it, to which the inputs
        are broadcast. They are zeroed here, since elements that are always zero may never be written.
        """
        batch, function = outputs[0].shape[:-1], self.function
        if 0 in batch:
            return lambda: None
        self._check(outputs, list(map(function.numel_out, range(function.n_out()))), self._output_type)
        if len(batch) > 2 or any(output.shape[:-1] != batch for output in outputs):
            raise ValueError(f"the outputs of {function.name()} must share up to two leading axes")
        for output in outputs:
            output[...] = 0.0
        spread = self._spread(inputs, batch)
        if not self.compiled:
            return partial(_interpret, _mapped(function, math.prod(batch)), spread, outputs)
        return self._job([*spread, *outputs], Choice(*(1, 1, *batch)[-2:]))

    def bind_packed(self, inputs: Sequence[Input], packed: Packed) -> Call:
        """The same for a rough function of one dense output, and the items that are chosen at the time."""
        function, grid, size = self.function, packed.choice.shape, packed.numbers.shape[1]
        if self._width is not Width.FLOATS or not function.nnz_out() == function.numel_out() == size:
            raise ValueError(f"{function.name()} does not fill packed items of {size} numbers")
        spread = self._spread(inputs, grid)
        if self._evaluate and self._runner and self._runner.lanes() == packed.lanes:
            return self._job(spread, packed.choice, packed.numbers)
        mapped, whole = _mapped(function, math.prod(grid)), np.zeros((*grid, size))

        def interpret() -> None:
            _interpret(mapped, spread, [whole])
            packed.set_items(whole[packed.choice.indices])

        return interpret

    def _check(self, arrays: Sequence[Array], sizes: Sequence[int], kind: type = np.float64) -> None:
        for array, size in zip(arrays, sizes, strict=True):
            is_adjacent = size <= 1 or array.strides[-1] == array.itemsize
            if array.dtype != kind or array.shape[-1] != size or not is_adjacent:
                name = self.function.name()
                raise ValueError(f"{name} needs rows of {size} adjacent floats, not {array.shape}")

    def _spread(self, inputs: Sequence[Input], batch: tuple[int, ...]) -> list[Input]:
        def spread(given: Input, size: int) -> Input:
            if not isinstance(given, Offset):
                self._check([given], [size])
                return np.broadcast_to(given, (*batch, size))
            if self._width is not Width.FLOATS:
                raise ValueError(f"{self.function.name()} is not rough, and takes no offset")
            self._check(given, [size, size])
            return Offset(*(np.broadcast_to(array, (*batch, size)) for array in given))

        sizes = map(self.function.numel_in, range(self.function.n_in()))
        return [spread(*each) for each in zip(inputs, sizes, strict=True)]

    def _job(self, arrays: Sequence[Input], choice: Choice, packed: Array | None = None) -> Call:
        assert self._runner
        read, written = self._runs
        if self._width is Width.ONE_ITEM:
            inputs, outputs = arrays[: len(read)], arrays[len(read) :]
            read = [[(0, np.shape(x)[-1])] * any(np.may_share_memory(x, y) for y in outputs) for x in inputs]
            written = [[]] * len(outputs)
        job = [self._evaluate, choice.struct.ctypes.data, 0 if packed is None else packed.ctypes.data]
        job += [self._width, len(read), len(arrays) - len(read)]
        job += [sum(length for runs in side for _, length in runs) for side in (read, written)]
        for array, runs in zip(arrays, read + written, strict=False):
            grids = (
                [*_grid(array.place), *_grid(array.origin)]
                if isinstance(array, Offset)
                else [*_grid(array), 0, 0, 0]
            )
            job += [*grids, len(runs), *sum(runs, ())]
        return calls.bound(self._runner.batch, job, arrays, choice, packed)

    def __call__(self, *inputs: Array) -> list[Array]:
        """Apply it once, to new outputs. For work outside the tick."""
        arrays = [np.ascontiguousarray(array, dtype=float) for array in inputs]
        batch = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
        sizes = map(self.function.numel_out, range(self.function.n_out()))
        outputs: list[Array] = [np.empty((*batch, size), self._output_type) for size in sizes]
        self.bind(arrays, outputs)()
        return outputs


def _grid(array: Array) -> tuple[int, ...]:
    return array.ctypes.data, *(0, 0, *array.strides[:-1])[-2:]


@cache
def _mapped(function: ca.Function, count: int) -> ca.Function:
    inputs = function.sx_in()
    return ca.Function("dense", inputs, [ca.densify(x) for x in function.call(inputs)]).map(count)


def _interpret(function: ca.Function, inputs: Sequence[Input], outputs: Sequence[Array]) -> None:
    buffer, evaluate = function.buffer()
    arguments = [
        np.array(x.place - x.origin if isinstance(x, Offset) else x, order="C").reshape(-1) for x in inputs
    ]
    results = [np.empty(output.size) for output in outputs]
    for index, argument in enumerate(arguments):
        buffer.set_arg(index, argument.data)  # type: ignore[call-arg]
    for index, result in enumerate(results):
        buffer.set_res(index, result.data)  # type: ignore[call-arg]
    evaluate()
    for output, result in zip(outputs, results, strict=True):
        output[...] = result.reshape(output.shape)
