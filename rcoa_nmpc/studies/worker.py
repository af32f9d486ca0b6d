"""An object kept in a child process, because a FATROP call that hangs can only be ended with its process."""

from __future__ import annotations

import contextlib
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from rcoa_nmpc.errors import RcoaError
from rcoa_nmpc.threads import ONE_THREAD

TIME_LIMIT = "time limit"
CRASHED = "crashed"


class WorkerEnded(RcoaError):
    """A call never returned. `status` is `TIME_LIMIT` or `CRASHED`."""

    def __init__(self, status: str) -> None:
        super().__init__(f"the solver's process ended: {status}")
        self.status = status


class Worker:
    """Holds `factory(*arguments)` in a child. After a `WorkerEnded`, the next call starts a new one."""

    def __init__(self, factory: Callable[..., Any], *arguments: Any) -> None:
        self._recipe = (factory, arguments)
        self._child: tuple[subprocess.Popen[bytes], Connection] | None = None

    def __enter__(self) -> Worker:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(self, method: str, *arguments: Any, cpu_limit: float = 600.0) -> Any:
        """The method's result. The limit is in seconds of the child's CPU, so load does not count."""
        process, connection = self._child or self._start()
        try:
            connection.send((method, arguments, cpu_limit))
            result = connection.recv()
        except (EOFError, ConnectionError):
            timed_out = process.wait() == -signal.SIGPROF
            self.close()
            raise WorkerEnded(TIME_LIMIT if timed_out else CRASHED) from None
        if isinstance(result, Exception):
            raise result
        return result

    def close(self) -> None:
        """End the child and any compiler that it runs."""
        if self._child is not None:
            (process, connection), self._child = self._child, None
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            connection.close()

    def _start(self) -> tuple[subprocess.Popen[bytes], Connection]:
        # Not multiprocessing: forking is unsafe beside threads, and spawning runs the user's script again.
        ours, theirs = socket.socketpair()
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-c", f"from {__name__} import serve; serve({theirs.fileno()})"],
                env={**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        self._child = (process, Connection(ours.detach()))
        self._child[1].send(self._recipe)
        return self._child


def serve(descriptor: int) -> None:
    """The child: answer calls until the parent is gone."""
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    with Connection(descriptor) as connection, contextlib.suppress(EOFError, ConnectionError):
        factory, recipe = connection.recv()
        held = None
        while True:
            method, arguments, cpu_limit = connection.recv()
            try:
                held = factory(*recipe) if held is None else held
                # The kernel ends the process when this runs out, whatever the solver is doing.
                signal.setitimer(signal.ITIMER_PROF, cpu_limit)
                result = getattr(held, method)(*arguments)
            except Exception as error:
                result = error
            signal.setitimer(signal.ITIMER_PROF, 0.0)
            connection.send(result)
