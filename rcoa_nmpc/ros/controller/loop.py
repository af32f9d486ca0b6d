"""When the controller is called, and from which thread. It needs no ROS.

Three threads meet here. The tick thread brings states and steps the controller. The watchdog thread commands
in its place when a step is stuck or the odometry is late. Any other thread only leaves requests, which run
between ticks.
"""

from __future__ import annotations

import dataclasses
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from rcoa_nmpc.control.command import Command, Prediction, Status
from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.control.odometry_check import checked_body
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.controller.odometry_rate import OdometryRate
from rcoa_nmpc.ros.controller.options import ControllerOptions
from rcoa_nmpc.ros.controller.pending_inputs import PendingInputs
from rcoa_nmpc.ros.controller.pose_history import PoseHistory
from rcoa_nmpc.ros.controller.transform import frames_agree
from rcoa_nmpc.ros.controller.watchdog import NEVER, PATIENCE, Instant, Watchdog
from rcoa_nmpc.ros.events import ERROR, Events
from rcoa_nmpc.world.order import Order

#: Periods between steps, on average, when states come faster than the rate. Under one, so that a source
#: whose clock runs a little fast loses none.
THINNED = 0.95
CLOSEST = 0.2  #: periods between any two steps
OLDEST = 0.2  #: s; a stamp farther than this from now is on another clock
REORDERING = 0.1  #: s; a stamp that goes back by less was overtaken on the way, and is no new clock
IDLE_AFTER = 0.5  #: s without a command
LATE = 1.5  #: intervals of slow odometry, after which the next state is overdue


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The controller's view after one tick, for other threads to draw and report."""

    frame: str
    state: State
    command: Command
    status: Status
    prediction: Prediction


class Link(Protocol):
    """What the loop needs of its node."""

    def seconds(self) -> float:
        """The time on the node's clock."""

    def send(self, command: Command) -> None:
        """Hand a command to the vehicle."""

    def poll_state(self) -> None:
        """Call `fly` on this thread, if a state is waiting."""

    def ticked(self, command: Command, step_seconds: float) -> None:
        """Hear that a state has been answered."""

    def show(self) -> None:
        """Hear that there is a new snapshot."""


class ControlLoop:
    """Drives one controller from one stream of states."""

    def __init__(
        self, controller: Controller, rate: float, options: ControllerOptions, link: Link, events: Events
    ) -> None:
        self.frame = options.frame
        self.knows_frame = False  #: whether a state has settled `frame`, which may still be empty
        self.on_frame: Callable[[], None] = lambda: None  #: called then, before that state is answered
        self.body_frame = "base_link"  #: the name that tf knows the vehicle by
        self.poses = PoseHistory()
        #: Called for each new pose: in lockstep before its state is answered, and in real time afterwards.
        self.on_pose: Callable[[], None] = lambda: None
        self.on_command: Callable[[Command, float], None] = lambda command, age: None  #: after it is sent
        self.state: State | None = None  #: the last valid state
        self.command: Command | None = None  #: the last one sent, by either thread
        self.snapshot: Snapshot | None = None
        self.pending = PendingInputs(options.obstacle_timeout, events)
        self.stopped = False
        self.ticks = 0
        self.missed_deadlines = 0
        self.age = 0.0  #: s, of the last state when it was stepped
        self.step_seconds: deque[float] = deque(maxlen=1000)
        self._controller, self._options, self._link, self._events = controller, options, link, events
        self._period, self._odometry = 1.0 / rate, OdometryRate(rate, events)
        self._requests: deque[Callable[[Controller], None]] = deque()
        self._controlling = threading.Lock()
        self._sending = threading.RLock()
        self._stepping = self._relieved = False
        self._restart = True
        self._next_due = -math.inf
        self._answered: tuple[State, Command] | None = None
        self._heard_at = NEVER
        # Armed from the first command until `disengage`: for as long as the vehicle is ours.
        self._watchdog = Watchdog(self._period, self._instant, self._sending, self._relieve)

    # For any thread.

    def request(self, action: Callable[[Controller], None]) -> None:
        """Run `action` between ticks. An `InputError` from it becomes an event."""
        self._requests.append(action)

    def set_target(self, path: Order | None, frame: str = "") -> None:
        """Follow `path`, or hover for None."""
        self.request(lambda _: self.pending.aim(path, frame))

    def reset(self) -> None:
        """Start afresh at the next state, with the same target and obstacles."""
        self._restart = True

    def forget_frame(self) -> None:
        """Take the world frame from the next state, unless it is a parameter."""
        self.frame, self.knows_frame = self._options.frame, False

    def disengage(self) -> None:
        """Command nothing until the next state, and start afresh then."""
        with self._sending:
            self._watchdog.armed, self._restart = False, True

    @property
    def relieving(self) -> bool:
        """Whether the caller is the watchdog."""
        return self._watchdog.is_caller

    @property
    def silence(self) -> float:
        """Seconds since the last valid state."""
        return self._instant().since(self._heard_at) if self.state is not None else math.inf

    @property
    def idle(self) -> bool:
        """Whether the controller has been left alone for a while."""
        return time.monotonic() - self._watchdog.fed_at.wall > IDLE_AFTER

    @property
    def now(self) -> float:
        """The time that obstacles age by. In lockstep it is the flight's, so that flights repeat."""
        if self._options.realtime:
            return self._link.seconds()
        return self.state.time if self.state is not None else 0.0

    def serve_if_idle(self) -> None:
        """Keep requests from piling up while no states come."""
        if self.idle and self._controlling.acquire(blocking=False):
            try:
                self._serve_requests()
                if self._options.realtime:
                    self.pending.drop_stick()  # it would be stale by the next state
            finally:
                self._controlling.release()

    def start(self) -> None:
        if self._options.realtime:
            self._watchdog.start()

    def stop(self) -> None:
        self.stopped = True
        self._watchdog.stop()

    # The tick thread.

    def fly(self, state: State, frame: str = "", age: float | None = None) -> None:
        """Answer a state with a command. Without `age`, it is measured from the state's stamp.

        With it, the state's time may be on a clock other than the sensors'.
        """
        arrived = self._instant()
        stamp = state.time if age is None else arrived.node - age
        if not frames_agree(frame, self.frame):
            text = f"odometry in frame {frame} is ignored: the world is {self.frame}"
            cure = "leave the parameter frame empty" if self._options.frame else "call reset to change it"
            self._events.report("frame", f"{text}; {cure}", ERROR)
        elif fault := _fault_of(state):
            self._refuse(state, fault)
        elif self.relieving:
            self.state, self._heard_at = state, arrived
            self.poses.note(stamp, state)
        else:
            with self._controlling:
                self._adopt(frame)
                self.poses.note(stamp, state)
                if not self._options.realtime:
                    self.on_pose()
                before = self._odometry.too_slow, self._odometry.in_doubt
                self._odometry.note(state.time)
                if (self._odometry.too_slow, self._odometry.in_doubt) != before:
                    self._restart = True  # neither the plan nor the estimates hold
                if self._is_due(state):
                    self._tick(state, arrived, age)
                if self._options.realtime:
                    self.on_pose()

    def observe(self, state: State, frame: str = "") -> None:
        """Note a state without answering it, as on the ground."""
        if frames_agree(frame, self.frame) and not _fault_of(state):
            self.state, self._heard_at = state, self._instant()
            self._odometry.note(state.time)
            self._adopt(frame)
            self.poses.note(self._heard_at.node, state)
            self.on_pose()

    def _adopt(self, frame: str) -> None:
        if not self.knows_frame or (frame and not self.frame):
            self.frame, self.knows_frame = self.frame or frame, True
            self.on_frame()

    def _refuse(self, state: State, fault: str) -> None:
        self._events.report("bad_odometry", f"odometry is refused: {fault}", ERROR)
        # In real time the watchdog covers for it. In lockstep the simulator is waiting for an answer.
        if self._watchdog.armed and not self._options.realtime and math.isfinite(state.time):
            command = self._controller.fallback(state.time)
            self._send(command)
            self._link.ticked(command, 0.0)

    def _is_due(self, state: State) -> bool:
        if self._answered is None or self._restart:
            return True
        last, command = self._answered
        interval = state.time - last.time
        if interval < (-REORDERING if self._options.realtime else 0.0):
            self._events.report("clock", f"time went back by {-interval:.3f} s: starting afresh")
            self._restart = True
        elif interval == 0 and (not self._options.realtime or self.silence < self._period):
            # A simulator that waits asks again when a message was lost. If time moves on, the stamp is stuck.
            self._send(command)
            self._link.ticked(command, 0.0)
        if self._restart or not self._options.realtime:
            return self._restart or interval > 0
        # Against a schedule, and not the last step: a state that follows a late one closely is still due.
        return interval >= CLOSEST * self._period and state.time >= self._next_due

    def _tick(self, state: State, arrived: Instant, age: float | None) -> None:
        restart, self._restart = self._restart, False
        # In real time the command goes first, and whatever can wait does.
        brief_first = restart or not self._options.realtime
        if brief_first:
            self._serve_requests()
        self.state, self._heard_at = state, arrived
        self._stepping, self._relieved = True, False
        if restart:
            self._controller.reset()
        if brief_first:
            self._brief(state, afresh=restart)
        if restart:
            self._controller.prepare(state)
        self.age = self._age_of(state, arrived) if age is None else age
        began = time.perf_counter()
        brakes = self._odometry.too_slow and self._options.realtime
        command = self._brake(state) if brakes else self._controller.step(state, self.age)
        step_seconds = time.perf_counter() - began
        if command.time != state.time:  # a failed step guesses the time, but it answers this state
            command = dataclasses.replace(command, time=state.time)
        status = None
        if self._odometry.interval > PATIENCE * self._period and not self._options.realtime:
            status, command = self._controller.status(), self._odometry.held(self._controller, command)
        with self._sending:
            self._stepping = False
            if self._restart and not self._watchdog.armed:  # disengaged meanwhile
                return
            if not self._relieved:  # or else the watchdog has since sent a newer one
                self._send(command)
            if not self._watchdog.armed:  # the first plan may take long, and the vehicle was not ours then
                self._watchdog.armed, self._heard_at = True, self._watchdog.fed_at
        self._answered = state, command
        self._next_due = state.time if restart else max(self._next_due + THINNED * self._period, state.time)
        self._record(command, step_seconds, late=not restart and self._is_late(arrived))
        if self._options.realtime:
            self._serve_requests()
            self._brief(state)
        else:
            self._controller.plan()
        self._take_snapshot(state, command, status)
        self._watchdog.period = self._odometry.command_period

    def _brake(self, state: State) -> Command:
        """The simple controller, which the watchdog keeps running between states, needs fewer of them."""
        return dataclasses.replace(self._controller.fallback(state.time, state), fault="odometry is too slow")

    def _age_of(self, state: State, arrived: Instant) -> float:
        if not self._options.realtime or not arrived.node:
            return 0.0
        age = arrived.node - state.time
        if abs(age) <= OLDEST:
            return max(age, 0.0)
        text = (
            f"odometry stamps are {age:+.3f} s off the node's clock, and taken as fresh: check use_sim_time"
        )
        self._events.report("stamps", text)
        return 0.0

    def _is_late(self, arrived: Instant) -> bool:
        waited = self.age + time.monotonic() - arrived.wall
        return self._options.realtime and (self._relieved or waited > self._period)

    def _record(self, command: Command, step_seconds: float, late: bool) -> None:
        self._link.ticked(command, step_seconds)
        self.ticks += 1
        self.step_seconds.append(step_seconds)
        if late:
            self.missed_deadlines += 1
            self._events.report(
                "deadline", f"a command was late; {self.missed_deadlines} in {self.ticks} so far"
            )
        if command.fault:
            self._events.report("fault", f"{command.mode.value}: {command.fault}")

    def _serve_requests(self) -> None:
        for _ in range(len(self._requests)):
            try:
                self._requests.popleft()(self._controller)
            except InputError as error:
                self._events.report("bad_input", str(error), ERROR)

    def _brief(self, state: State, afresh: bool = False) -> None:
        self.pending.held = self._odometry.in_doubt or self._odometry.too_slow
        self.pending.deliver(self._controller, self.frame, self.now, state, self.age, afresh)

    def _take_snapshot(self, state: State, command: Command, status: Status | None) -> None:
        last = self.snapshot
        if (
            last is None
            or last.command.mode is not command.mode
            or abs(state.time - last.state.time) >= 1.0 / self._options.display_rate - self._period / 2
        ):
            status, prediction = status or self._controller.status(), self._controller.prediction()
            self.snapshot = Snapshot(self.frame, state, command, status, prediction)
            self._link.show()

    def _send(self, command: Command) -> None:
        with self._sending:
            self.command = command
            self._watchdog.feed()
            self._link.send(command)
            self.on_command(command, self.age)

    def _instant(self) -> Instant:
        return Instant(self._link.seconds(), time.monotonic())

    # The watchdog thread.

    def _relieve(self) -> None:
        before = self.state
        # The tick thread cannot be listening meanwhile: it must pass `_sending` to leave its step.
        if self._stepping:
            self._link.poll_state()
        state = self.state
        if state is None or self.silence > self._options.odometry_timeout:
            self.disengage()
            return
        expected = not self._stepping and self.silence < LATE * self._odometry.interval
        if self._stepping:
            self._relieved = True
            self._events.report("stuck", "a step is stuck: the watchdog commands in its place", ERROR)
        elif not expected:
            self._events.report("odometry", "odometry is late: following the last plan")
        fresh = state is not before
        elapsed = min(max(self._link.seconds() - self._heard_at.node, 0.0), self._options.odometry_timeout)
        command = self._controller.fallback(state.time + elapsed, state if fresh else None)
        if expected and self._answered is not None:  # between slow states, following the plan is no fault
            command = dataclasses.replace(command, mode=self._answered[1].mode, fault=self._answered[1].fault)
        self._send(command)


def _fault_of(state: State) -> str:
    """Why the controller would refuse a state; empty for a good one."""
    try:
        checked_body(state)
    except InputError as error:
        return str(error)
    return ""
