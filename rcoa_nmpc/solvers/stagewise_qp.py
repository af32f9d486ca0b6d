"""The binding to `stagewise_qp.c`, which condenses the QP, and `least_distance.c`, which solves it."""

from __future__ import annotations

import ctypes
from enum import IntEnum
from functools import cache
from pathlib import Path

import numpy as np

from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.solvers.cache import load_library
from rcoa_nmpc.solvers.linearisation import Linearisation, SoftRows

SOURCES = ("least_distance.c", "stagewise_qp.c")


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
        *((name, ctypes.c_void_p) for name in ("dynamics", "defects", "hessians", "gradients")),
        *((name, ctypes.c_void_p) for name in ("start", "states", "inputs")),
        ("blocks", _Block * 2),
        ("input_range", ctypes.c_void_p),
        *((name, ctypes.c_int) for name in ("max_rounds", "max_iterations")),
        ("memory", ctypes.c_void_p),
        *((name, ctypes.c_double) for name in ("max_operations", "step_size", "worst_slack", "operations")),
    )


class StagewiseQp:
    """Solves a `Linearisation` and moves the iterate. It keeps its active set from one step to the next."""

    def __init__(
        self, data: ProblemData, linear: Linearisation, max_rounds: int, max_operations: float
    ) -> None:
        self._library = qp_library(len(data.horizon), data.rotors.number)
        self._memory = np.zeros(self._library.memory_size() // 8 + 9)
        self._arrays = (linear.dynamics, linear.defects, linear.hessians, linear.gradients)
        self._arrays += (data.start, data.states, data.commands)  # type: ignore[assignment]
        self._owners = (data, linear)
        self._problem = _Problem(
            *(array.ctypes.data for array in self._arrays),
            (_block(linear.faces), _block(linear.limits)),
            data.thrust_range.ctypes.data,
            max_rounds,
            15 * data.commands.size // 4,
            -(-self._memory.ctypes.data // 64) * 64,  # whole cache lines
            max_operations,
        )
        self._address = ctypes.byref(self._problem)

    def step(self) -> int:
        """Returns a `StepStatus`."""
        return self._library.step(self._address)  # type: ignore[no-any-return]

    def shift(self, nodes: int) -> None:
        """Move the active set with a horizon that has gone on by so many nodes."""
        self._library.shift(self._address, nodes)

    def forget(self) -> None:
        """Drop the active set."""
        self._library.forget(self._address)

    @property
    def step_size(self) -> float:
        """The root mean square, over the nodes, of the last step in the rigid body's state."""
        return float(self._problem.step_size)

    @property
    def operations(self) -> float:
        """A rough count of the last step's multiplications, which every machine agrees on."""
        return float(self._problem.operations)

    @property
    def worst_slack(self) -> float:
        """By how many metres the last solution leaves a funnel, in the linear model."""
        return float(self._problem.worst_slack)


def _block(rows: SoftRows) -> _Block:
    addresses = (array.ctypes.data for array in (rows.values, rows.jacobians, rows.penalty))
    return _Block(*addresses, *rows.values.shape[1:], rows.first_state)


@cache
def qp_library(nodes: int, inputs: int) -> ctypes.CDLL:
    """For so many steps and rotors."""
    source = "".join(Path(__file__).with_name(name).read_text() for name in SOURCES)
    library = load_library(f"qp{nodes}", source, ("-O3", f"-DNODES={nodes}", f"-DINPUTS={inputs}"))
    library.memory_size.restype = ctypes.c_size_t
    return library
