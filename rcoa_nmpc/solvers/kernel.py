"""A CasADi function of one item, applied to whole arrays of items in one call to generated C.

Generating code for one node, not for the horizon, keeps compiling short. Binding the arrays beforehand keeps
conversions out of the tick.
"""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import casadi as ca
import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.solvers.cache import CompileError, load_library, warn_interpreted

Call = Callable[[], object]

# The C library's fmin and fmax are calls; these are one instruction.
PRELUDE = """
#include <math.h>
#define fmin(a, b) ((a) < (b) ? (a) : (b))
#define fmax(a, b) ((a) > (b) ? (a) : (b))
"""
# A job is the two counts, and then each array's address and two strides in bytes.
BATCH = """
void batch(const long long* job) {{
  const double* in[{arguments}];
  double *out[{results}], work[{work}];
  for (long long i = 0; i < job[0]; ++i)
    for (long long j = 0; j < job[1]; ++j) {{
      const long long* array = job + 2;
      for (int k = 0; k < {inputs}; ++k, array += 3)
        in[k] = (const double*)(intptr_t)(array[0] + i * array[1] + j * array[2]);
      for (int k = 0; k < {outputs}; ++k, array += 3)
        out[k] = (double*)(intptr_t)(array[0] + i * array[1] + j * array[2]);
      {name}(in, out, 0, work, 0);
    }}
}}
"""


class Kernel:
    """Compiled where there is a compiler, and interpreted by CasADi where there is none."""

    def __init__(self, name: str, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> None:
        flat = [ca.densify(ca.vec(output)) for output in outputs]
        self.function = ca.Function(f"rcoa_{name}", list(inputs), flat, {"cse": True})
        self._batch: Callable[..., object] | None = None
        try:
            self._batch = load_library(name, self.source(), ("-O1", "-fexpensive-optimizations")).batch
            self._batch.restype = None
        except CompileError as error:
            warn_interpreted(error)

    @property
    def compiled(self) -> bool:
        """Whether calls go to generated C."""
        return self._batch is not None

    def source(self) -> str:
        """The C code."""
        generator = ca.CodeGenerator("kernel.c")
        generator.add(self.function)
        # No argument is ever null, and testing for it would split the arithmetic into many small blocks.
        body = generator.dump()
        for index in range(self.function.n_in()):
            body = body.replace(f"=arg[{index}]? ", "=1? ")
        for index in range(self.function.n_out()):
            body = body.replace(f"if (res[{index}]!=0) ", "")
        return (
            "#include <stdint.h>"
            + PRELUDE
            + body
            + BATCH.format(
                name=self.function.name(),
                arguments=self.function.sz_arg(),
                results=self.function.sz_res(),
                work=self.function.sz_w() + 1,
                inputs=self.function.n_in(),
                outputs=self.function.n_out(),
            )
        )

    def bind(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> Call:
        """A call that reads and writes these very arrays, which must not overlap.

        The last axis of each is one item. The outputs may have up to two axes before it, to which the inputs
        are broadcast.
        """
        batch = outputs[0].shape[:-1]
        function = self.function
        if 0 in batch:
            return lambda: None
        sizes = [
            *map(function.nnz_in, range(function.n_in())),
            *map(function.nnz_out, range(function.n_out())),
        ]
        for array, size in zip([*inputs, *outputs], sizes, strict=True):
            if array.dtype != np.float64 or array.shape[-1] != size or (size > 1 and array.strides[-1] != 8):
                raise ValueError(f"{function.name()} needs rows of {size} adjacent floats, not {array.shape}")
        if len(batch) > 2 or any(output.shape[:-1] != batch for output in outputs):
            raise ValueError(f"the outputs of {function.name()} must share up to two leading axes")
        spread = [np.broadcast_to(array, (*batch, array.shape[-1])) for array in inputs]
        if self._batch is None:
            return partial(_interpret, _mapped(function, math.prod(batch)), spread, outputs)
        missing = 2 - len(batch)
        job = [1] * missing + list(batch)
        for array in [*spread, *outputs]:
            job += [array.ctypes.data, *[0] * missing, *array.strides[:-1]]
        call = partial(self._batch, (ctypes.c_longlong * len(job))(*job))
        call.arrays = (spread, outputs)  # type: ignore[attr-defined]  # alive for as long as their addresses
        return call

    def __call__(self, *inputs: Array) -> list[Array]:
        """Apply it once, to new outputs. For work outside the tick."""
        arrays = [np.ascontiguousarray(array, dtype=float) for array in inputs]
        batch = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
        outputs = [np.empty((*batch, self.function.nnz_out(i))) for i in range(self.function.n_out())]
        self.bind(arrays, outputs)()
        return outputs


@cache
def _mapped(function: ca.Function, count: int) -> ca.Function:
    return function.map(count)


def _interpret(function: ca.Function, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
    buffer, evaluate = function.buffer()
    arguments = [np.array(array, order="C").reshape(-1) for array in inputs]
    results = [np.empty(output.size) for output in outputs]
    for index, argument in enumerate(arguments):
        buffer.set_arg(index, argument.data)
    for index, result in enumerate(results):
        buffer.set_res(index, result.data)
    evaluate()
    for output, result in zip(outputs, results, strict=True):
        output[...] = result.reshape(output.shape)
