"""The binding to `stagewise_qp.c`: `riccati.c` condenses the QP, and `least_distance.c` solves it."""

from __future__ import annotations

import ctypes
from functools import cache
from pathlib import Path

from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.solvers import calls
from rcoa_nmpc.solvers.cache import CompileError, compiler_name, load_library
from rcoa_nmpc.solvers.packed import aligned_zeros
from rcoa_nmpc.solvers.qp import RESULT, Qp
from rcoa_nmpc.solvers.stages import SoftRows, Stages

SOURCES = ("least_distance.c", "riccati.c", "stagewise_qp.c")
#: The sums are ordered so that each addition fuses with its multiplication.
OPTIONS = ("-O2", "-fno-associative-math", "-ffp-contract=fast")


class _Block(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("items", "choice", "penalty")),
        *((name, ctypes.c_int) for name in ("groups", "rows", "first_state")),
    )


class _Problem(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("transitions", "quadratics", "places")),
        ("entries", ctypes.c_int64),
        *((name, ctypes.c_void_p) for name in ("terminal", "start", "states", "inputs")),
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
        self._library = library = qp_library(len(data.horizon), data.rotors.number)
        if calls.library() is None:
            raise CompileError("the stages are not packed for a compiled QP")
        memory, result = aligned_zeros(library.memory_size() // 8 + 1), aligned_zeros(RESULT.size)
        stages = (linear.transitions, linear.quadratics.numbers, linear.quadratic_places)
        problem = _Problem(
            *(array.ctypes.data for array in stages),
            len(linear.quadratic_places),
            *(array.ctypes.data for array in (linear.terminal, data.start, data.states, data.commands)),
            (_block(linear.faces), _block(linear.limits)),
            data.thrust_range.ctypes.data,
            max_rounds,
            15 * data.commands.size // 4,
            memory.ctypes.data,
            max_operations,
            result.ctypes.data,
        )
        self._address = ctypes.byref(problem)
        job = (problem, data, linear, memory, result)
        super().__init__(calls.bound(library.finish, *job), calls.bound(library.factorise, *job), result)

    def shift(self, nodes: int) -> None:
        self._library.shift(self._address, nodes)

    def forget(self) -> None:
        self._library.forget(self._address)


def _block(rows: SoftRows) -> _Block:
    addresses = (
        array.ctypes.data for array in (rows.packed.numbers, rows.packed.choice.struct, rows.penalty)
    )
    return _Block(*addresses, *rows.shape[2:], rows.first_state)


def qp_library(nodes: int, inputs: int) -> ctypes.CDLL:
    """For so many steps and rotors."""
    return _library_from(compiler_name(), nodes, inputs)


@cache
def _library_from(compiler: str, nodes: int, inputs: int) -> ctypes.CDLL:
    """Packed stages need the one whose vectors are as wide as their own."""
    source = calls.PACK_HEADER + "".join(Path(__file__).with_name(name).read_text() for name in SOURCES)
    library = load_library(f"qp{nodes}", source, (*OPTIONS, f"-DNODES={nodes}", f"-DINPUTS={inputs}"))
    library.memory_size.restype = ctypes.c_size_t
    return library
