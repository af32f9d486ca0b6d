"""Fly without the optimiser: the rest of the last good solution, and then its plan, to the checked stop.

A vehicle that has no such plan, or has strayed from it, brakes to a hover where it can.
"""

from __future__ import annotations

import math
import threading
from functools import cache

import casadi as ca
import numpy as np

from rcoa_nmpc.control import simple_control
from rcoa_nmpc.control.simple_control import GAINS, SETPOINT, STEP
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.dynamics import DISTURBANCE, MODEL, RotorSet, advance
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.model.state import (
    BODY_RATES,
    POSITION,
    QUATERNION,
    RIGID_BODY,
    ROTOR_THRUSTS,
    VELOCITY,
)
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.ocp.reference import ROW
from rcoa_nmpc.ocp.regulator import hover_regulator
from rcoa_nmpc.planning.plan import Plan
from rcoa_nmpc.solvers.kernel import Kernel
from rcoa_nmpc.world.settings import ControllerSettings

#: A solution is let go once the vehicle is this far from it, in m and in rad; its track, at four times that.
STRAY_DISTANCE, STRAY_ANGLE = 0.5, 0.7
#: Below this speed, in m/s, the vehicle holds its place and no longer only brakes.
HOLDING_SPEED = 0.5
#: Without odometry, the model stands in for it over at most this many seconds at a time.
LONGEST_GUESS = 0.5


@cache
def _layouts(rotors: RotorSet) -> tuple[Layout, Layout]:
    """The flight and its cue.

    The flight is the vehicle when its latest command takes effect, that command, and the point that it would
    hold. The cue is the plan at that moment, if `valid`, and the time that has passed since the command
    before. Its attitude, rates and command count only if it is `solved`.
    """
    vehicle = {"state": rotors.state_size, "command": rotors.number}
    return Layout(**vehicle, anchor=3), Layout(**vehicle, acceleration=3, valid=1, solved=1, seconds=1)


class Fallback:
    """Its methods may be called from a watchdog's thread while the tick is stuck in another."""

    def __init__(self, data: ProblemData, settings: ControllerSettings) -> None:
        self._data, self._settings, self._lock = data, settings, threading.Lock()
        flight, self._cue_layout = _layouts(data.rotors)
        self._flight, self._cue = np.zeros(flight.size), np.zeros(self._cue_layout.size)
        self._state, self._command, self._held = (
            self._flight[part] for part in (flight.state, flight.command, flight.anchor)
        )
        self._disturbance, self._gains = np.zeros(DISTURBANCE.size), np.zeros(GAINS.size)
        self._regulator = np.zeros(data.rotors.number * (data.rotors.state_size - 1))
        self._step = _kernel(data.rotors).bind(
            [self._flight, self._cue, self._regulator, self._gains, data.model, self._disturbance],
            [self._flight],
        )
        self.retune()

    def retune(self) -> None:
        """Suit the rotors that work. What is known of the flight was for others, and is dropped."""
        subject = self._data.vehicle, self._settings, self._data.lost_rotors
        with self._lock:
            self._regulator[...] = hover_regulator(*subject).gain
            self._gains[...] = simple_control.cascade_gains(*subject)
            self._tilt_time = 1 / self._gains[GAINS.attitude].item()
            self.forget()

    @property
    def body_rates(self) -> Array:
        """When the latest command takes effect."""
        latest = self._latest
        return np.zeros(3) if latest is None else np.frombuffer(latest[1])[BODY_RATES]

    def forget(self) -> None:
        """Drop all that is known of the flight."""
        # Each holds a time, and then the bytes of a problem's `motion`, or as much of one as it needs.
        self._plan: tuple[float, bytes, Plan, float] | None = None
        self._latest: tuple[float, bytes, Array] | None = None
        self._anchor: Array | None = None

    def keep(self, time: float, thrusts: Array, plan: Plan, place: float) -> None:
        """The iterate is good from `time` on, at `place` in the plan. Its first command is being sent."""
        motion = self._data.motion.tobytes()
        self._plan, self._latest, self._anchor = (time, motion, plan, place), (time, motion, thrusts), None

    def note(self, time: float, thrusts: Array) -> None:
        """These thrusts take effect at `time`, when the vehicle is at the problem's start."""
        self._latest = (time, self._data.motion.tobytes(), thrusts)

    def command(self, time: float, body: list[float] | None = None) -> Array:
        """The thrusts to take effect at `time`. `body` is the state one delay earlier, if it is known."""
        with self._lock:
            latest, hover = self._latest, self._data.allocation.hover.copy()
            if latest is None:
                if body is None:
                    return hover
                latest = (time, np.concatenate([body, hover, np.zeros(DISTURBANCE.size)]).tobytes(), hover)
            self._load(*latest[1:])
            gap = min(max(time - latest[0], 0.0), LONGEST_GUESS)
            if body is not None:
                self._state[RIGID_BODY], gap = body, self._settings.delay
            count = max(math.ceil(gap / STEP - 1e-6), 1)
            for left in reversed(range(count)):
                # The vehicle has had the same command all this while.
                self._command[...] = latest[2]
                self._fly(time - left * gap / count, gap / count)
            if not np.isfinite(self._flight).all():
                self.forget()
                return hover
            thrusts, self._anchor = self._command.copy(), self._held.copy()
            self._latest = (time, np.append(self._state, self._disturbance).tobytes(), thrusts)
            return thrusts

    def has_plan(self, time: float) -> bool:
        """Whether there is a good plan that has begun by then."""
        kept = self._plan
        return kept is not None and kept[0] <= time < math.inf

    def drop_plan(self) -> None:
        """Brake from now on."""
        self._plan = None

    def rehearse(self, time: float, with_plan: bool) -> Array:
        """The states at the horizon's nodes, if the fallback flew from the problem's start at `time`."""
        data = self._data
        times = STEP * np.arange(math.ceil(data.horizon.duration / STEP) + 1)
        track = np.zeros((len(times), len(self._state)))
        with self._lock:
            self._load(data.motion.tobytes(), data.commands[0])
            for index, offset in enumerate(times.tolist()):
                self._fly(time + offset if with_plan else math.inf, STEP if index else 0.0)
                track[index] = self._state
        return np.column_stack([np.interp(data.horizon.times, times, column) for column in track.T])

    def _load(self, motion: bytes, thrusts: Array) -> None:
        anchor, (state, disturbance, _, _) = self._anchor, self._data.parts_of(np.frombuffer(motion))
        self._flight[...] = np.concatenate([state, thrusts, state[POSITION] if anchor is None else anchor])
        self._disturbance[...] = disturbance

    def _fly(self, time: float, seconds: float) -> None:
        """Move `_flight` on to `time`, and choose its command there."""
        kept, cue, parts, horizon = self._plan, self._cue, self._cue_layout, self._data.horizon
        cue[...], parts_of = parts.pack(state=self._state, seconds=seconds), self._data.parts_of
        if kept is not None and self.has_plan(time):
            offset, (_, _, states, commands), plan, place = (
                time - kept[0],
                parts_of(np.frombuffer(kept[1])),
                *kept[2:],
            )
            # The cascade takes a moment to tilt, so it is told the acceleration early.
            coming = _row_at(plan, place + offset + self._tilt_time)
            cue[parts.acceleration] = coming[ROW.acceleration]
            if offset < horizon.duration:
                step = min(int(horizon.times.searchsorted(offset + 1e-9, "right")), len(horizon)) - 1
                share = (offset - horizon.times[step]) / horizon.steps[step]
                state, command, solved = (
                    states[step] + share * (states[step + 1] - states[step]),
                    commands[step],
                    1.0,
                )
            else:
                state = _row_at(plan, place + offset)[ROW.state][: len(self._state)]
                command, solved = state[ROTOR_THRUSTS], coming[ROW.solved.start] // 1
            cue[parts.state], cue[parts.command], cue[parts.solved], cue[parts.valid] = (
                state,
                command,
                solved,
                1.0,
            )
            if not solved:
                cue[parts.state][QUATERNION] = self._state[QUATERNION]
        self._step()


def _row_at(plan: Plan, place: float) -> Array:
    index, share = divmod(min(place / PLANNER_STEP, len(plan.rows) - 1.000001), 1.0)
    row, following = plan.rows[int(index) : int(index) + 2]
    return np.asarray(row + share * (following - row))


@cache
def _kernel(rotors: RotorSet) -> Kernel:
    own, parts = _layouts(rotors)
    flight, cue, model = own.symbol("flight"), parts.symbol("cue"), MODEL.symbol("model")
    gain, gains = ca.SX.sym("gain", rotors.number * (rotors.state_size - 1)), GAINS.symbol("gains")
    disturbance, planned = DISTURBANCE.symbol("disturbance"), cue[parts.state]
    state = advance(
        flight[own.state], flight[own.command], cue[parts.seconds], model, disturbance, rotors.tilted
    )
    off = ca.norm_2(state[POSITION] - planned[POSITION])
    on_plan = cue[parts.valid] * (off < 4 * STRAY_DISTANCE)
    on_solution = (
        cue[parts.solved]
        * (off < STRAY_DISTANCE)
        * (ca.norm_2(algebra.attitude_error(state[QUATERNION], planned[QUATERNION])) < STRAY_ANGLE)
    )
    adrift = ca.logic_or(on_plan, ca.norm_2(state[VELOCITY]) > HOLDING_SPEED)
    adrift = ca.logic_or(adrift, ca.norm_2(state[POSITION] - flight[own.anchor]) > 2 * STRAY_DISTANCE)
    anchor = ca.if_else(adrift, state[POSITION], flight[own.anchor])
    setpoint = ca.if_else(
        on_plan,
        SETPOINT.stack(
            position=planned[POSITION], velocity=planned[VELOCITY], acceleration=cue[parts.acceleration]
        ),
        ca.vertcat(anchor, ca.SX.zeros(SETPOINT.size - 3)),
    )
    command = ca.if_else(
        on_solution,
        simple_control.follow(state, planned, cue[parts.command], gain),
        simple_control.track(state, setpoint, gains, model, disturbance, rotors, gentle=on_plan),
    )
    command = algebra.clip(command, model[MODEL.thrust_min], model[MODEL.thrust_max])
    after = own.stack(state=state, command=command, anchor=anchor)
    return Kernel("fallback", [flight, cue, gain, gains, model, disturbance], [after], single=True)
