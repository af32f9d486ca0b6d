"""The map's compiled core."""

from __future__ import annotations

import ctypes
from functools import cache
from pathlib import Path

from rcoa_nmpc.errors import RcoaError
from rcoa_nmpc.solvers.cache import CompileError, load_library

POINTER, COUNT, NUMBER = ctypes.c_void_p, ctypes.c_int64, ctypes.c_double
SOURCES = ("range_image.c", "grid.c", "insertion.c", "clearing.c", "free_space.c", "boxes.c")

_SIGNATURES = {
    "map_new": (POINTER, POINTER),
    "map_free": (None, POINTER),
    "map_bytes": (COUNT, POINTER),
    "take_scan": (None, POINTER, POINTER),
    "insert_returns": (None, POINTER, POINTER),
    "clear_seen_through": (None, POINTER),
    "remember_free": (None, POINTER),
    "mark_flown": (None, POINTER, POINTER),
    "seen_free": (None, POINTER, COUNT, POINTER, ctypes.c_int, POINTER),
    "occupied_points": (COUNT, POINTER, POINTER),
    "update_tables": (ctypes.c_int, POINTER, POINTER),
    "write_table": (None, POINTER, ctypes.c_int, POINTER),
}


class SizesStruct(ctypes.Structure):
    _fields_ = (
        *((name, NUMBER) for name in ("radius", "cell", "thinnest", "door")),
        *((f"{name}_reach", NUMBER) for name in ("free", "finest", "fine", "middle", "memory")),
    )


class ScanStruct(ctypes.Structure):
    _fields_ = (
        ("points", POINTER),
        *((name, COUNT) for name in ("count", "is_camera", "no_return_is_free")),
        ("position", NUMBER * 3),
        ("rotation", NUMBER * 9),
        ("vehicle", NUMBER * 3),
        ("time", NUMBER),
        ("range", NUMBER),
        ("low", NUMBER * 2),
        ("high", NUMBER * 2),
        ("spacing", NUMBER),
        ("noise", NUMBER),
    )


@cache
def library() -> ctypes.CDLL:
    """Raises `RcoaError` without a compiler: nothing interpreted would keep up with a sensor."""
    source = "".join(Path(__file__).with_name(name).read_text() for name in SOURCES)
    try:
        compiled = load_library("mapping", source, ("-O3",))
    except CompileError as error:
        raise RcoaError(f"mapping from scans needs compiled code: {error}. Install gcc or set CC.") from None
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(compiled, name)
        function.restype, function.argtypes = result, arguments
    return compiled
