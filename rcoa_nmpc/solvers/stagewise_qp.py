"""The binding to `stagewise_qp.c`, which condenses the QP, and `least_distance.c`, which solves it."""

from __future__ import annotations

import ctypes
from enum import IntEnum
from functools import cache
from pathlib import Path

import numpy as np

from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.solvers import calls
from rcoa_nmpc.solvers.cache import load_library
from rcoa_nmpc.solvers.stages import SoftRows, Stages, aligned_zeros

SOURCES = ("pack.h", "least_distance.c", "stagewise_qp.c")
#: The sums are ordered so that each addition fuses with its multiplication.
OPTIONS = ("-O2", "-fno-associative-math", "-ffp-contract=fast")


class StepStatus(IntEnum):
    """How a step ended. After `FAILED` the iterate is as it was."""

    SOLVED = 0
    OUT_OF_WORK = 1  #: usable, but some linearised constraint may be violated
    FAILED = 2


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


class StagewiseQp:
    """Solves the `Stages` and moves the iterate. It keeps its active set from one step to the next."""

    def __init__(self, data: ProblemData, linear: Stages, max_rounds: int, max_operations: float) -> None:
        self._library = qp_library(len(data.horizon), data.rotors.number)
        memory, result = aligned_zeros(self._library.memory_size() // 8 + 1), np.zeros(4)
        arrays = (linear.transitions, linear.quadratics, data.start, data.states, data.commands)
        problem = _Problem(
            *(array.ctypes.data for array in arrays),
            (_block(linear.faces), _block(linear.limits)),
            data.thrust_range.ctypes.data,
            max_rounds,
            15 * data.commands.size // 4,
            memory.ctypes.data,
            max_operations,
            result.ctypes.data,
        )
        self._address, self._result = ctypes.byref(problem), calls.floats(result)
        #: Does all of a step that needs no start.
        self.factorise = calls.bound(self._library.factorise, problem, data, linear, memory, result)
        self._finish = calls.bound(self._library.finish, problem)

    def step(self) -> int:
        """Returns a `StepStatus`."""
        self.factorise()
        return self.finish()

    def finish(self) -> int:
        """The rest of a step, after `factorise`."""
        self._finish()
        return int(self._result[0])

    def shift(self, nodes: int) -> None:
        """Move the active set with a horizon that has gone on by so many nodes."""
        self._library.shift(self._address, nodes)

    def forget(self) -> None:
        """Drop the active set."""
        self._library.forget(self._address)

    @property
    def step_size(self) -> float:
        """The root mean square, over the nodes, of the last step in the rigid body's state."""
        return self._result[1]

    @property
    def operations(self) -> float:
        """A rough count of the last step's multiplications, which every machine agrees on."""
        return self._result[3]

    @property
    def worst_slack(self) -> float:
        """By how many metres the last solution leaves a funnel, in the linear model."""
        return self._result[2]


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
