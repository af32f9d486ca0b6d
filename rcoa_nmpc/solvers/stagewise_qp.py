"""The binding to `stagewise_qp.c`, which condenses the QP, and `least_distance.c`, which solves it."""

from __future__ import annotations

import ctypes
from functools import cache
from pathlib import Path

from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.solvers import calls
from rcoa_nmpc.solvers.cache import load_library
from rcoa_nmpc.solvers.qp import Qp
from rcoa_nmpc.solvers.stages import SoftRows, Stages, aligned_zeros

SOURCES = ("pack.h", "least_distance.c", "stagewise_qp.c")
#: The sums are ordered so that each addition fuses with its multiplication.
OPTIONS = ("-O2", "-fno-associative-math", "-ffp-contract=fast")


class _Block(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("values", "jacobians", "penalty")),
        *((name, ctypes.c_int) for name in ("groups", "rows", "first_state")),
    )


class _Problem(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("transitions", "quadratics", "start", "states", "inputs")),
        ("blocks", _Block * 2),
        ("input_range", ctypes.c_void_p),
        *((name, ctypes.c_int) for name in ("max_rounds", "max_iterations")),
        ("memory", ctypes.c_void_p),
        ("max_operations", ctypes.c_double),
        ("result", ctypes.c_void_p),
    )


class StagewiseQp(Qp):
    """It keeps its active set from one step to the next."""

    def __init__(self, data: ProblemData, linear: Stages, max_rounds: int, max_operations: float) -> None:
        self._library = qp_library(len(data.horizon), data.rotors.number)
        memory = aligned_zeros(self._library.memory_size() // 8 + 1)
        arrays = (linear.transitions, linear.quadratics, data.start, data.states, data.commands)
        problem = _Problem(
            *(array.ctypes.data for array in arrays),
            (_block(linear.faces), _block(linear.limits)),
            data.thrust_range.ctypes.data,
            max_rounds,
            15 * data.commands.size // 4,
            memory.ctypes.data,
            max_operations,
        )
        self._address = ctypes.byref(problem)
        kept = (problem, data, linear, memory, self)
        super().__init__(
            calls.bound(self._library.finish, *kept), calls.bound(self._library.factorise, *kept)
        )
        problem.result = self.result.ctypes.data

    def shift(self, nodes: int) -> None:
        self._library.shift(self._address, nodes)

    def forget(self) -> None:
        self._library.forget(self._address)


def _block(rows: SoftRows) -> _Block:
    addresses = (array.ctypes.data for array in (rows.values, rows.by_state, rows.penalty))
    return _Block(*addresses, *rows.values.shape[1:], rows.first_state)


@cache
def qp_library(nodes: int, inputs: int) -> ctypes.CDLL:
    """For so many steps and rotors."""
    source = "".join(Path(__file__).with_name(name).read_text() for name in SOURCES)
    library = load_library(f"qp{nodes}", source, (*OPTIONS, f"-DNODES={nodes}", f"-DINPUTS={inputs}"))
    library.memory_size.restype = ctypes.c_size_t
    return library
