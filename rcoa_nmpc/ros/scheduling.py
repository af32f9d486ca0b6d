"""Keeping the interpreter out of the tick's way."""

from __future__ import annotations

import gc
import itertools
import sys
from collections.abc import Iterator
from contextlib import contextmanager

#: s that another thread may keep the interpreter once the tick wants it. Python's default is 5 ms.
SWITCH_INTERVAL = 1e-4
#: A full collection takes longer the more boxes there are, and cannot be interrupted, so it is rare.
FULL_COLLECTION_EVERY = 200

_collections = itertools.count(1)


@contextmanager
def quiet_interpreter() -> Iterator[None]:
    """Garbage is collected only by `collect_garbage`, which skips all that exists now."""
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


def collect_garbage() -> None:
    """Call it several times a second, at moments when no tick is near."""
    gc.collect(1 if next(_collections) % FULL_COLLECTION_EVERY else 2)
