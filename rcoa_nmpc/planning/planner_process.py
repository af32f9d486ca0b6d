"""The planner's own process. It ends when its parent closes the socket, or dies."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
import os
import sys
from multiprocessing.connection import Connection

from rcoa_nmpc.planning.planner import Planner

NICENESS = 5


def main() -> None:
    """Take the vehicle and settings, and then answer requests."""
    os.nice(NICENESS)
    # The parent has already said whatever there is to say about compiling.
    logging.getLogger("rcoa_nmpc").setLevel(logging.ERROR)
    with Connection(int(sys.argv[1])) as connection, contextlib.suppress(EOFError, ConnectionError):
        planner = Planner(*connection.recv())
        connection.send(None)
        held = None
        while True:
            request, map_is_new = connection.recv()
            held = request.map if map_is_new else held
            connection.send(planner.plan(dataclasses.replace(request, map=held)))


if __name__ == "__main__":
    main()
