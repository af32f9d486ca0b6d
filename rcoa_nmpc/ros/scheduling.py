"""Keeping the interpreter and other programs out of the tick's way."""

from __future__ import annotations

import gc
import itertools
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

#: s that another thread may keep the interpreter once the tick wants it. Python's default is 5 ms.
SWITCH_INTERVAL = 1e-4
#: A full collection takes longer the more boxes there are, and cannot be interrupted, so it is rare.
FULL_COLLECTION_EVERY = 200
#: Real-time, and below the 50 of the kernel's interrupt threads, which bring the messages.
PRIORITY = 10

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


def take_priority(priority: int) -> bool:
    """Give this process a real-time priority, unless it has one. Returns whether it has one now.

    All threads need it, since the tick waits for whichever holds the interpreter. Only what the calling
    thread starts inherits it.
    """
    if sys.platform != "linux":
        return False
    if not os.sched_getparam(0).sched_priority:
        for thread in map(int, os.listdir("/proc/self/task")):
            reset = 0 if thread == threading.get_native_id() else os.SCHED_RESET_ON_FORK
            with suppress(OSError):  # it is not allowed, or the thread has ended
                os.sched_setscheduler(thread, os.SCHED_RR | reset, os.sched_param(priority))
    return os.sched_getparam(0).sched_priority > 0
