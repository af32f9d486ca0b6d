"""The planner's compiled core, `space.c` and `search.c`."""

from __future__ import annotations

import ctypes
from functools import cache
from pathlib import Path

from rcoa_nmpc.solvers.cache import CompileError, load_library, warn_interpreted

POINTER, COUNT, NUMBER = ctypes.c_void_p, ctypes.c_int64, ctypes.c_double
SOURCES = ("space.c", "search.c")

_SIGNATURES = {
    "build": (None, POINTER),
    "distances": (None, POINTER, COUNT, POINTER, NUMBER, POINTER),
    "half_spaces": (None, POINTER, COUNT, POINTER, POINTER, NUMBER, NUMBER, COUNT, POINTER),
    "search_new": (POINTER, POINTER),
    "search_free": (None, POINTER),
    "search_run": (ctypes.c_int, POINTER),
    "search_add_gap": (None, POINTER, POINTER, POINTER, ctypes.c_int, NUMBER),
    "search_route": (COUNT, POINTER, COUNT, POINTER),
}


@cache
def library() -> ctypes.CDLL | None:
    """None without a compiler. The files named `*_interpreted.py` then stand in."""
    source = "".join(Path(__file__).with_name(name).read_text() for name in SOURCES)
    try:
        compiled = load_library("planning", source, ("-O2",))
    except CompileError as error:
        warn_interpreted(error)
        return None
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(compiled, name)
        function.restype, function.argtypes = result, arguments
    return compiled
