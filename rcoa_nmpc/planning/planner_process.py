"""The planner's own process. It ends when its parent closes the socket, or dies."""

from __future__ import annotations

import contextlib
import dataclasses
import gc
import logging
import os
import sys
from multiprocessing.connection import Connection

from rcoa_nmpc.planning.planner import Planner

NICENESS = 5


def main() -> None:
    """Take the vehicle and settings, and then answer requests."""
    _yield_to_the_tick()
    # The parent has already said whatever there is to say about compiling.
    logging.getLogger("rcoa_nmpc").setLevel(logging.ERROR)
    with Connection(int(sys.argv[1])) as connection, contextlib.suppress(EOFError, ConnectionError):
        planner = Planner(*connection.recv())
        gc.freeze()  # a full collection of all that was imported takes longer than a plan
        connection.send(None)
        last = None
        while True:
            request, same = connection.recv()
            last = dataclasses.replace(request, **{name: getattr(last, name) for name in same})
            connection.send(planner.plan(last))


def _yield_to_the_tick() -> None:
    """Under a real-time policy, which it inherits, niceness counts for nothing and the priority must fall."""
    os.nice(NICENESS)
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            if (policy := os.sched_getscheduler(0)) == os.SCHED_OTHER:
                policy = os.SCHED_BATCH  # the same share of the processor, but it displaces nothing on waking
            os.sched_setscheduler(0, policy, os.sched_param(os.sched_get_priority_min(policy)))


if __name__ == "__main__":
    main()
