"""Keeping the interpreter out of the tick's way."""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

#: s that another thread may keep the interpreter once the tick wants it. Python's default is 5 ms.
SWITCH_INTERVAL = 1e-4


@contextmanager
def quiet_interpreter() -> Iterator[None]:
    """Garbage is collected only by calls to `gc.collect`, which are quick: they skip all that exists now."""
    interval = sys.getswitchinterval()
    gc.collect()
    gc.freeze()
    gc.disable()
    sys.setswitchinterval(SWITCH_INTERVAL)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        gc.enable()
        gc.unfreeze()
