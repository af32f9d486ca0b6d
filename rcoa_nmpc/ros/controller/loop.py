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

from rcoa_nmpc.control.command import Command, Status
from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.control.odometry_check import checked_body
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.controller.commander import Commander
from rcoa_nmpc.ros.controller.link import Link
from rcoa_nmpc.ros.controller.odometry_rate import OdometryRate
from rcoa_nmpc.ros.controller.options import ControllerOptions
from rcoa_nmpc.ros.controller.pending_inputs import PendingInputs
from rcoa_nmpc.ros.controller.pose_history import PoseHistory
from rcoa_nmpc.ros.controller.tick_log import Snapshot, TickLog
from rcoa_nmpc.ros.controller.tick_schedule import TickSchedule
from rcoa_nmpc.ros.controller.transform import frames_agree
from rcoa_nmpc.ros.controller.watchdog import PATIENCE, Instant
from rcoa_nmpc.ros.events import ERROR, Events
from rcoa_nmpc.world.order import Order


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
        self.pending = PendingInputs(options.obstacle_timeout, events)
        self.stopped = False
        self.age = 0.0  #: s, of the last state when it was stepped
        self._controller, self._options, self._link, self._events = controller, options, link, events
        self._period, self._odometry = 1.0 / rate, OdometryRate(rate, events)
        self.log = TickLog(1.0 / options.display_rate - self._period / 2, events)
        self._requests: deque[Callable[[Controller], None]] = deque()
        self._controlling = threading.Lock()
        self._schedule = TickSchedule(self._period, options.realtime, events)
        self._commander = Commander(
            controller,
            link,
            events,
            self._schedule,
            self._odometry,
            options.odometry_timeout,
            sent=lambda command: self.on_command(command, self.age),
        )
        self._watchdog = self._commander.watchdog

    # For any thread.

    def request(self, action: Callable[[Controller], None]) -> None:
        """Run `action` between ticks. An `InputError` from it becomes an event."""
        self._requests.append(action)

    def set_target(self, path: Order | None, frame: str = "") -> None:
        """Follow `path`, or hover for None."""
        self.request(lambda _: self.pending.aim(path, frame))

    def reset(self) -> None:
        """Start afresh at the next state, with the same target and obstacles."""
        self._schedule.restart = True

    def forget_frame(self) -> None:
        """Take the world frame from the next state, unless it is a parameter."""
        self.frame, self.knows_frame = self._options.frame, False

    def disengage(self) -> None:
        """Command nothing until the next state, and start afresh then."""
        self._commander.disengage()

    @property
    def state(self) -> State | None:
        """The last valid state."""
        return self._commander.state

    @property
    def command(self) -> Command | None:
        """The last one sent, by either thread."""
        return self._commander.command

    @property
    def snapshot(self) -> Snapshot | None:
        """The latest."""
        return self.log.snapshot

    @property
    def ticks(self) -> int:
        """How many states have been answered."""
        return self.log.ticks

    @property
    def relieving(self) -> bool:
        """Whether the caller is the watchdog."""
        return self._watchdog.is_caller

    @property
    def silence(self) -> float:
        """Seconds since the last valid state."""
        return self._commander.silence

    @property
    def idle(self) -> bool:
        """Whether the controller has been left alone for a while."""
        return self._commander.idle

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
        arrived = self._commander.instant()
        stamp = state.time if age is None else arrived.node - age
        if not frames_agree(frame, self.frame):
            text = f"odometry in frame {frame} is ignored: the world is {self.frame}"
            cure = "leave the parameter frame empty" if self._options.frame else "call reset to change it"
            self._events.report("frame", f"{text}; {cure}", ERROR)
        elif fault := _fault_of(state):
            self._refuse(state, fault)
        elif self.relieving:
            self._commander.hear(state, arrived)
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
                    self._schedule.restart = True  # neither the plan nor the estimates hold
                if self._schedule.is_due(state):
                    self._tick(state, arrived, age)
                elif (command := self._schedule.answer_again(state, self.silence)) is not None:
                    self._answer(command)
                if self._options.realtime:
                    self.on_pose()

    def observe(self, state: State, frame: str = "") -> None:
        """Note a state without answering it, as on the ground."""
        if frames_agree(frame, self.frame) and not _fault_of(state):
            self._commander.hear(state, arrived := self._commander.instant())
            self._odometry.note(state.time)
            self._adopt(frame)
            self.poses.note(arrived.node, state)
            self.on_pose()

    def _adopt(self, frame: str) -> None:
        if not self.knows_frame or (frame and not self.frame):
            self.frame, self.knows_frame = self.frame or frame, True
            self.on_frame()

    def _refuse(self, state: State, fault: str) -> None:
        self._events.report("bad_odometry", f"odometry is refused: {fault}", ERROR)
        # In real time the watchdog covers for it. In lockstep the simulator is waiting for an answer.
        if self._watchdog.armed and not self._options.realtime and math.isfinite(state.time):
            self._answer(self._controller.fallback(state.time))

    def _answer(self, command: Command) -> None:
        """Answer without a step."""
        self._commander.send(command)
        self._link.ticked(command, 0.0)

    def _tick(self, state: State, arrived: Instant, age: float | None) -> None:
        restart, self._schedule.restart = self._schedule.restart, False
        # In real time the command goes first, and whatever can wait does.
        brief_first = restart or not self._options.realtime
        if brief_first:
            self._serve_requests()
        self._commander.hear(state, arrived)
        self._commander.begin_step()
        if restart:
            self._controller.reset()
        if brief_first:
            self._brief(state, afresh=restart)
        if restart:
            self._controller.prepare(state)
        self.age = self._schedule.age_of(state, arrived) if age is None else age
        began = time.perf_counter()
        brakes = self._odometry.too_slow and self._options.realtime
        command = self._brake(state) if brakes else self._controller.step(state, self.age)
        step_seconds = time.perf_counter() - began
        if command.time != state.time:  # a failed step guesses the time, but it answers this state
            command = dataclasses.replace(command, time=state.time)
        status = None
        if self._odometry.interval > PATIENCE * self._period and not self._options.realtime:
            status, command = self._controller.status(), self._odometry.held(self._controller, command)
        if not self._commander.end_step(command):
            return
        self._schedule.note(state, command, restart)
        late = not restart and self._is_late(arrived)
        self._link.ticked(command, step_seconds)
        self.log.record(command, step_seconds, late)
        if self._options.realtime:
            self._serve_requests()
            self._brief(state)
        else:
            self._controller.plan()
        self._take_snapshot(state, command, status)
        self._watchdog.period = self._odometry.command_period
        if self._options.realtime and not self._odometry.interval:
            self._controller.anticipate()

    def _brake(self, state: State) -> Command:
        """The simple controller, which the watchdog keeps running between states, needs fewer of them."""
        return dataclasses.replace(self._controller.fallback(state.time, state), fault="odometry is too slow")

    def _is_late(self, arrived: Instant) -> bool:
        waited = self.age + time.monotonic() - arrived.wall
        return self._options.realtime and (self._commander.relieved or waited > self._period)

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
        if self.log.wants_snapshot(state, command):
            status, prediction = status or self._controller.status(), self._controller.prediction()
            self.log.snapshot = Snapshot(self.frame, state, command, status, prediction)
            self._link.show()


def _fault_of(state: State) -> str:
    """Why the controller would refuse a state; empty for a good one."""
    try:
        checked_body(state)
    except InputError as error:
        return str(error)
    return ""
