"""Joins PX4's messages, the offboard state machine and the control loop."""

from __future__ import annotations

import dataclasses
import math
import threading
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from rcoa_nmpc.control.command import Command, Mode
from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.state import State
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ros.controller.loop import ControlLoop
from rcoa_nmpc.ros.events import ERROR, INFO, WARN, Events
from rcoa_nmpc.ros.external_scenario import WORLD_FRAME
from rcoa_nmpc.ros.px4.clock import ClockOffset
from rcoa_nmpc.ros.px4.landing_site import box_below
from rcoa_nmpc.ros.px4.odometry import OdometryReader, stamp_of
from rcoa_nmpc.ros.px4.offboard import ENTERING, IN_FLIGHT, SILENT, STARTING, Offboard, Phase, Request
from rcoa_nmpc.ros.px4.options import Px4Options
from rcoa_nmpc.ros.px4.report import Report
from rcoa_nmpc.ros.px4.setpoints import Setpoint, SetpointMaker
from rcoa_nmpc.world.box import Bounds
from rcoa_nmpc.world.order import Order
from rcoa_nmpc.world.path import Path

HEARTBEAT_PERIOD = 0.045  # s
#: s for which PX4 must have been ready before `auto_takeoff` acts; its estimator resets while it settles.
SETTLING_TIME = 2.0
FRESH_FOR = 0.5  # s; no flight starts from an older state
#: s without the optimiser, after which the controller counts as dead and PX4's own is the better one.
LONGEST_FALLBACK = 1.5
RATES_LIFE = 0.15  # s after the last state, for which the model's body rates are trusted
TAKEOFF_FLOOR_DROP = 10.0  # m, more than any hull and margin
SAME_HEIGHT = 0.1  # m
SAME_TIME = 0.002  # s


class Wire(Protocol):
    """The way out, to PX4 and to the user."""

    def heartbeat(self) -> None:
        """Tell PX4 that the controller lives."""

    def setpoint(self, setpoint: Setpoint) -> None:
        """Command the vehicle."""

    def request(self, request: Request, system_id: int) -> None:
        """Ask PX4 for a mode, or to arm or disarm."""

    def announce(self, phase: Phase) -> None:
        """Tell the user of a new phase."""


class Px4Adapter:
    """Everything that the PX4 node does, but for ROS. Any thread may call it.

    In the air the heartbeat has no timer. It leaves with a fresh command, so it stops when they do.
    Setpoints never reach an armed PX4 in another mode, where they would mix with its own.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        bounds: Bounds | None,
        options: Px4Options,
        loop: ControlLoop,
        wire: Wire,
        events: Events,
    ) -> None:
        self.odometry = OdometryReader(options.origin)
        self.clock_offset = ClockOffset()
        self.setpoints = SetpointMaker(vehicle)
        self.offboard = Offboard(options, self._ask, self._changed, self._obstacle_below)
        self._options, self._loop, self._wire, self._events = options, loop, wire, events
        self._reach, self._bounds = vehicle.reach, bounds
        # The loop holds a lock of its own round `send`, so no call that takes that one is made under this.
        self._lock = threading.RLock()
        self._waiting_target: tuple[Path | None, str] = (None, "")
        self._auto_takeoff = options.auto_takeoff
        self._unready_at = math.inf
        self._beat_at = -math.inf
        self._optimised_at: float | None = None

    # From the user. The first three raise `Refused`.

    def takeoff(self) -> None:
        """Arm, climb, and then fly to the target that is waiting, if one is."""
        self._serve(self.offboard.takeoff)

    def take_over(self) -> None:
        """Take control in the air."""
        self._serve(self.offboard.take_over)

    def land(self) -> None:
        """Stop, and have PX4 land."""
        self._serve(self.offboard.land)

    def aim(self, path: Order | None, frame: str = "") -> None:
        """Follow `path`, or hover for None. Before the take-off has ended, only a path waits."""
        with self._lock:
            if self.offboard.phase is Phase.FLYING:
                self._loop.set_target(path, frame)
            elif path is not None and not isinstance(path, Path):
                text = "a velocity command or a trajectory is ignored, because the vehicle is not flying"
                self._events.report("px4_target", text)
            elif self.offboard.phase in (Phase.STANDBY, *STARTING, Phase.CLIMBING):
                self._waiting_target = path and self._off_the_ground(path), frame
            elif path is not None:
                self._events.report("px4_target", "a path or goal is ignored, because the vehicle is landing")

    def close(self) -> None:
        """Hand the vehicle back, so that PX4 need not wait for the heartbeat to time out."""
        with self._lock:
            self._auto_takeoff = False
            self.offboard.give_up("the controller is shutting down")

    # From PX4.

    def on_report(self, update: Callable[[Report, Any], Report], message: Any) -> None:
        """Take a message of which `update`, a method of `Report`, knows."""
        with self._lock:
            self.offboard.hear(update(self.offboard.report, message))

    def on_odometry(self, message: Any, arrival: float, now: float, adrift: bool = False) -> State | None:
        """Take a `VehicleOdometry`, and give its state if it is good.

        It came at `arrival` on a monotonic clock, which is `now` on the node's. `adrift` says that PX4 has
        lost its outside source.
        """
        stamp = stamp_of(message) * 1e-6
        with self._lock:
            self.clock_offset.note(stamp, now)
            state = self._read(message, arrival)
            if state is None:
                return None
            if adrift:
                # PX4's variance takes seconds to grow, and would shut a gap only when it is too late to stop.
                deviation = max(state.position_deviation, self._reach / 2)
                state = dataclasses.replace(state, position_deviation=deviation)
            self.offboard.advance(state)
            # PX4 will soon come down blind and drifting, which is best not begun beside the next obstacle.
            unaided = (
                adrift
                and self.offboard.phase is Phase.FLYING
                and not self.offboard.report.has_global_position
            )
            self._loop.pending.position_fault = (
                "PX4 has neither its outside source nor GPS" if unaided else ""
            )
            self._take_off_if_due(state.time)
            commanding = self._commanding
            if not commanding and self.offboard.phase in STARTING:
                self._stand_by(state.time)
        frame = self._loop.frame or WORLD_FRAME
        if commanding:
            on_our_clock = self.clock_offset.seconds == 0 and abs(state.time - stamp) < SAME_TIME
            self._loop.fly(state, frame, age=None if on_our_clock else 0.0)
        else:
            self._loop.disengage()
            self._loop.observe(state, frame)
        return state

    def await_first_plan(self) -> None:
        """Keep PX4 idling on the ground while the climb is planned, which may outlast COM_OF_LOSS_T."""
        with self._lock:
            if self.offboard.phase is Phase.CLIMBING and self._optimised_at is None:
                self._wire.heartbeat()

    # From the control loop.

    def send(self, command: Command) -> None:
        """Pass a command on."""
        with self._lock:
            if command.mode is not Mode.FALLBACK or self._optimised_at is None:
                self._optimised_at = command.time
            elif command.time - self._optimised_at > LONGEST_FALLBACK:
                self.offboard.give_up(f"the optimiser has given no command for {LONGEST_FALLBACK:g} s")
            if self._commanding:
                self._wire.setpoint(self._setpoint(command))
                self._beat(command.time)

    # All that follows runs under the lock.

    @property
    def _commanding(self) -> bool:
        offboard = self.offboard
        entering_aloft = offboard.phase in ENTERING and offboard.taking_over
        return offboard.phase in IN_FLIGHT or (entering_aloft and offboard.report.obeys_setpoints)

    def _serve(self, action: Callable[[], None]) -> None:
        with self._lock:
            self._auto_takeoff = False
            if self._loop.silence > FRESH_FOR and self.offboard.phase in SILENT:
                self.offboard.state = None  # or the start would wait, and happen whenever odometry returned
            action()

    def _read(self, message: Any, arrival: float) -> State | None:
        jumps = self.odometry.clock.jumps
        try:
            sample = self.odometry.read(message, arrival)
        except InputError as error:
            self._events.report("bad_odometry", f"PX4's odometry is refused: {error}", ERROR)
            return None
        if self.odometry.clock.jumps != jumps:
            self._events.report("stamps", "PX4's stamps jumped; in a simulation, set UXRCE_DDS_SYNCT to 0")
        if sample is not None and sample.jump is not None:
            self._follow_reset(sample.jump)
        return None if sample is None else sample.state

    def _follow_reset(self, jump: Array) -> None:
        """The vehicle has not moved; it is the world that is not where it was thought to be."""
        self.offboard.liftoff_position = self.offboard.liftoff_position + jump
        if not self._commanding:
            return
        climbing = self.offboard.phase is Phase.CLIMBING
        self._set_level(None)
        self._loop.set_target(self._climb() if climbing else None)
        self._loop.request(lambda controller: None if climbing else controller.hover())
        self._waiting_target = (None, "")
        moved = float(np.linalg.norm(jump))
        text = (
            f"PX4's estimate was reset and moved {moved:.2f} m: the path is dropped; send it again to go on"
        )
        self._events.report("px4_reset", text, ERROR)

    def _take_off_if_due(self, now: float) -> None:
        if not self._auto_takeoff:
            return
        report = self.offboard.report
        fails_checks = report.has_global_position and not report.can_arm
        reason = self.offboard.not_ready() or ("PX4's preflight checks do not pass" if fails_checks else "")
        self._unready_at = now if reason else min(self._unready_at, now)
        if report.armed:
            self._auto_takeoff = False
            self._events.report("px4_start", "auto_takeoff is called off, because PX4 is armed already")
        elif reason and report.statuses:
            self._events.report("px4_wait", f"waiting to take off: {reason}", INFO)
        elif now - self._unready_at >= SETTLING_TIME:
            self._auto_takeoff = False
            self.offboard.takeoff()

    def _stand_by(self, now: float) -> None:
        report = self.offboard.report
        if not self.offboard.taking_over and (not report.armed or report.obeys_setpoints):
            self._wire.setpoint(self.setpoints.idle)
        self._beat(now)

    def _beat(self, now: float) -> None:
        if abs(now - self._beat_at) >= HEARTBEAT_PERIOD:
            self._beat_at = now
            self._wire.heartbeat()

    def _setpoint(self, command: Command) -> Setpoint:
        state = self.offboard.state
        if state is None or command.time - state.time > RATES_LIFE:
            return self.setpoints.damping(command.thrusts)  # stale rates would keep the vehicle turning
        return self.setpoints.of(command.thrusts, command.body_rates)

    def _set_floor(self, lowered: bool) -> None:
        """A vehicle on the ground is at or under the floor, and would be thrown off it at full thrust."""
        bounds = self._bounds
        if bounds is not None and lowered:
            bottom = min(bounds.min[2], self.offboard.liftoff_position[2]) - TAKEOFF_FLOOR_DROP
            bounds = Bounds(np.array([*bounds.min[:2], bottom]), bounds.max)
        self._loop.request(lambda controller: controller.set_bounds(bounds))

    def _set_level(self, height: float | None) -> None:
        self._loop.request(lambda _: self._loop.pending.set_level(height))

    def _off_the_ground(self, path: Path) -> Path:
        """A goal at the vehicle's own height, which before the take-off is that of the ground, is raised."""
        state, climbing = self.offboard.state, self.offboard.phase is Phase.CLIMBING
        if state is None or len(path.waypoints) > 1 or (self.offboard.report.airborne and not climbing):
            return path
        x, y, z = path.waypoints[0]
        if abs(z - state.position[2]) > SAME_HEIGHT:
            return path
        ground = self.offboard.liftoff_position[2] if climbing else z
        return dataclasses.replace(path, waypoints=np.array([[x, y, ground + self._options.takeoff_height]]))

    def _climb(self) -> Path:
        return Path(self.offboard.climb_goal[None], speed=self._options.takeoff_speed)

    def _ask(self, request: Request) -> None:
        self._wire.request(request, self.offboard.report.system_id)

    def _obstacle_below(self, state: State) -> str | None:
        ground = self._options.origin[2] if self.offboard.taking_over else self.offboard.liftoff_position[2]
        box = box_below(self._loop.pending.boxes, state.position, ground, self._reach)
        return None if box is None else f"obstacle {box.name}".strip()

    def _changed(self, before: Phase, trouble: str) -> None:
        phase, report = self.offboard.phase, self.offboard.report
        if phase in (Phase.CLIMBING, Phase.FLYING):
            self._set_floor(lowered=phase is Phase.CLIMBING)
        if phase is Phase.PRIMING:
            self._optimised_at = None
        elif phase is Phase.CLIMBING:
            self._loop.set_target(self._climb())
        elif phase is Phase.FLYING:
            self._set_level(float(self.offboard.climb_goal[2]) if before is Phase.CLIMBING else None)
            # With nothing waiting, a climb runs on to its end.
            if self._waiting_target[0] is not None:
                self._loop.set_target(*self._waiting_target)
            self._waiting_target = (None, "")
        elif phase not in STARTING:
            self._loop.set_target(None)
            self._waiting_target = (None, "")
        if phase is Phase.STANDBY and before in IN_FLIGHT and report.armed and report.offboard:
            # PX4 keeps to the last setpoint until it has changed mode.
            self._wire.setpoint(
                self.setpoints.idle if self.offboard.overturn.lies else self.setpoints.neutral
            )
        if trouble:
            self._events.report(f"px4_{before.value}", trouble, WARN)
        self._wire.announce(phase)
