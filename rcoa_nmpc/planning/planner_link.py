"""Two ways to run the planner: in this process, repeatably, or in a child, so that it never delays a tick."""

from __future__ import annotations

import dataclasses
import gc
import logging
import math
import os
import queue
import socket
import subprocess
import sys
import threading
from multiprocessing.connection import Connection
from time import thread_time
from typing import Any, Protocol

from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.planning.plan import Plan, Request
from rcoa_nmpc.planning.planner import Planner
from rcoa_nmpc.threads import ONE_THREAD
from rcoa_nmpc.world.settings import ControllerSettings

LOG = logging.getLogger("rcoa_nmpc")

#: A child that is silent for this many seconds is taken for dead: while it starts, and over one plan.
START_TIMEOUT, PLAN_TIMEOUT = 180.0, 10.0
#: After this many deaths with no plan between them, no more children are started.
MAX_DEATHS = 3
#: These parts of a request may be large, so the child is sent them only when they change.
BULKY = ("map", "guidance")
LEFT_OUT: Any = None
#: Ctrl-C must not reach the child. But Linux shares the processor out by session, so in a session of its own
#: its niceness would count for nothing.
_OWN_GROUP: dict[str, Any] = (
    {"process_group": 0} if sys.version_info >= (3, 11) else {"start_new_session": True}
)


class PlanClock(Protocol):
    """The time of a simulation, in which plans may be charged for."""

    now: float  #: s

    def charge_plan(self, start: float, cpu_seconds: float) -> float:
        """When a plan that was begun at `start`, and took this much CPU time, is ready."""


class InlineLink:
    """Plans when `work` is called, or at the latest when the plan is collected.

    With a `clock` it acts as if on a core of its own: it makes one plan at a time, and holds each until the
    clock says that it is ready.
    """

    def __init__(self, vehicle: Vehicle, settings: ControllerSettings) -> None:
        self._arguments = (vehicle, settings)
        self._planner = Planner(vehicle, settings)
        self._request: Request | None = None
        self._answer: tuple[Request, Plan] | None = None
        self.alive = True
        self.attach(None)

    def attach(self, clock: PlanClock | None) -> None:
        """Go by this clock from now on, or by none. It undoes `kill`."""
        self._clock, self._killed = clock, False
        self._asked_at = self._busy_until = -math.inf

    def kill(self) -> None:
        """Give no more answers, like a child that cannot be started again."""
        self._request, self._answer, self._killed, self.alive = None, None, True, False

    def submit(self, request: Request) -> None:
        """Ask for a plan, in place of any that is awaited."""
        if not self._killed:
            self._request, self._answer = request, None
            self._asked_at = self._clock.now if self._clock else -math.inf

    def work(self) -> None:
        """Make the plan now."""
        if (request := self._request) is None or self._is_busy():
            return
        self._request, began, collecting = None, thread_time(), gc.isenabled()
        gc.disable()  # a full collection of the program's garbage takes longer than a plan, and can wait
        try:
            self._answer, self.alive = (request, self._planner.plan(request)), True
        except Exception:
            if self.alive:
                LOG.exception("the planner failed")
            self._planner, self.alive = Planner(*self._arguments), False
        finally:
            seconds = thread_time() - began
            if collecting:
                gc.enable()
        if self._clock:
            start = max(self._asked_at, self._busy_until)
            self._busy_until = self._clock.charge_plan(start, seconds)

    def collect(self, wait: bool = False) -> tuple[Request, Plan] | None:
        """The answer, once. None while it is held, even with `wait`: no simulated time passes in a call."""
        self.work()
        if self._is_busy():
            return None
        answer, self._answer = self._answer, None
        return answer

    def close(self) -> None:
        """There is nothing to end."""

    def _is_busy(self) -> bool:
        return self._clock is not None and self._clock.now < self._busy_until


class ProcessLink:
    """A thread talks to the child, and starts another if it dies or hangs."""

    def __init__(self, vehicle: Vehicle, settings: ControllerSettings) -> None:
        self._arguments = (vehicle, settings)
        self._requests: queue.SimpleQueue[Request | None] = queue.SimpleQueue()
        self._changed = threading.Condition()
        self._latest: Request | None = None
        self._answer: tuple[Request, Plan] | None = None
        self._closing = self._given_up = False
        self.child: subprocess.Popen[bytes] | None = None
        self.alive = False
        self._thread = threading.Thread(target=self._serve, name="planner-link", daemon=True)
        self._thread.start()
        try:
            with self._changed:
                self._changed.wait_for(lambda: self.alive or self._given_up)
        except BaseException:
            self.close()
            raise

    def submit(self, request: Request) -> None:
        """Ask for a plan, in place of any that is awaited."""
        self._latest = request
        if self.alive:
            self._requests.put(request)

    def work(self) -> None:
        """The child does it."""

    def collect(self, wait: bool = False) -> tuple[Request, Plan] | None:
        """The answer to the latest request, if it has come."""
        if wait:
            with self._changed:
                self._changed.wait_for(lambda: self.collect() or not self.alive)
        answer = self._answer
        return answer if answer is not None and answer[0] is self._latest else None

    def close(self) -> None:
        """End the child and the thread."""
        self._closing = True
        self._requests.put(None)
        while self._thread.is_alive():
            if (child := self.child) is not None:
                child.kill()
            self._thread.join(0.05)

    def _serve(self) -> None:
        deaths = 0
        while deaths < MAX_DEATHS and not self._closing:
            answered = self._answer
            try:
                self._run_child()
            except (EOFError, OSError) as error:
                if not self._closing:
                    LOG.error("the planner's process died (%s)", error or "it closed its end")
            deaths = 1 if self._answer is not answered else deaths + 1
            self._announce(alive=False)
        self._given_up = True
        self._announce(alive=False)

    def _run_child(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs, Connection(ours.detach()) as connection:
            self.child = child = subprocess.Popen(
                [sys.executable, "-m", "rcoa_nmpc.planning.planner_process", str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                env={
                    **os.environ,
                    **ONE_THREAD,
                    "PYTHONPATH": os.pathsep.join(filter(None, [*sys.path, os.getcwd()])),
                },
                **_OWN_GROUP,
            )
            theirs.close()
            try:
                _exchange(connection, self._arguments, START_TIMEOUT)
                self._announce(alive=True)
                held: dict[str, object] = {}
                while (request := self._next_request(child)) is not None:
                    same = [name for name in held if getattr(request, name) is held[name]]
                    held = {name: getattr(request, name) for name in BULKY}
                    message = (dataclasses.replace(request, **dict.fromkeys(same, LEFT_OUT)), same)
                    self._answer = (request, _exchange(connection, message, PLAN_TIMEOUT))
                    self._announce(alive=True)
            finally:
                child.kill()
                child.wait()

    def _next_request(self, child: subprocess.Popen[bytes]) -> Request | None:
        while child.poll() is None:
            try:
                request = self._requests.get(timeout=0.05)
            except queue.Empty:
                continue
            if request is None or request is self._latest:
                return request
        raise EOFError(f"exit status {child.returncode}")

    def _announce(self, alive: bool) -> None:
        with self._changed:
            self.alive = alive
            self._changed.notify_all()


def _exchange(connection: Connection, message: object, timeout: float) -> Plan:
    connection.send(message)
    if not connection.poll(timeout):
        raise TimeoutError(f"no answer in {timeout:g} s")
    return connection.recv()  # type: ignore[no-any-return]
