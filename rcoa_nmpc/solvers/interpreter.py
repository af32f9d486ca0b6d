"""The binding to `interpreter.c`: a tick's way into C, and that of the state which it is given."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.declare import Array
from rcoa_nmpc.solvers.cache import CompileError, compiler_name, load_library, warn_interpreted
from rcoa_nmpc.solvers.calls import address_of

#: In the order of `python` in the C file.
_BORROWED = (
    "PyLong_AsVoidPtr",
    "PyObject_CallNoArgs",
    "PyObject_GetAttr",
    "PyFloat_AsDouble",
    "PyBool_FromLong",
    "Py_DecRef",
    "PyErr_Clear",
)
_COMPARED = (float, np.float64, np.ndarray, np.dtype(float))


def library() -> ctypes.CDLL | None:
    """None without a compiler."""
    return _library_from(compiler_name())


@cache
def _library_from(compiler: str) -> ctypes.CDLL | None:
    try:
        loaded = load_library("interpreter", Path(__file__).with_suffix(".c").read_text(), ("-O2",))
    except CompileError as error:
        warn_interpreted(error)
        return None
    functions = (address_of(ctypes.pythonapi[name]) for name in _BORROWED)
    values: list[Any] = [*functions, *map(id, _COMPARED), object.__basicsize__]
    (ctypes.c_int64 * len(values)).in_dll(loaded, "python")[:] = values
    return loaded


def builtin(name: str, table: NDArray[np.int64], *kept: object) -> Callable[..., Any]:
    """A `Method` of the library, on this table. All that the table points to must be `kept`."""
    compiled, pointer = library(), ctypes.c_void_p
    assert compiled
    make = ctypes.PYFUNCTYPE(ctypes.py_object, pointer, ctypes.py_object, pointer)(
        ("PyCFunction_NewEx", ctypes.pythonapi)
    )
    call = partial(make(ctypes.addressof(ctypes.c_char.in_dll(compiled, name)), table.ctypes.data, None))
    vars(call).update(kept=(table, kept))
    return call


def field_reader(**targets: Array) -> Callable[[object], bool]:
    """A function that copies an object's attributes into these arrays, and a float into one without an axis.

    It returns False, with only some copied, if one has another type or shape; always without a compiler.
    """
    if any(target.dtype != np.float64 or target.strides not in ((), (8,)) for target in targets.values()):
        raise ValueError("fields are read into adjacent floats")
    if library() is None:
        return lambda _: False
    names = list(map(sys.intern, targets))
    rows = [(id(name), targets[name].ctypes.data, sum(targets[name].shape)) for name in names]
    return builtin("reader", np.array([*rows, (0, 0, 0)], np.int64), names, targets)
