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
from rcoa_nmpc.model.dynamics import DISTURBANCE, MODEL, advance
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.model.state import (
    POSITION,
    QUATERNION,
    RIGID_BODY,
    ROTOR_COUNT,
    ROTOR_THRUSTS,
    STATE_SIZE,
    VELOCITY,
)
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.ocp.problem import ERROR_SIZE
from rcoa_nmpc.ocp.reference import ROW
from rcoa_nmpc.ocp.regulator import hover_regulator
from rcoa_nmpc.planning.plan import Plan
from rcoa_nmpc.solvers.kernel import Kernel
from rcoa_nmpc.world.settings import ControllerSettings

#: The vehicle when its latest command takes effect, that command, and the point that it would hold.
FLIGHT = Layout(state=STATE_SIZE, command=ROTOR_COUNT, anchor=3)
#: The plan at that moment, if `valid`, and the time that has passed since the command before. Its attitude,
#: rates and command count only if it is `solved`.
CUE = Layout(state=STATE_SIZE, command=ROTOR_COUNT, acceleration=3, valid=1, solved=1, seconds=1)
#: A solution is let go once the vehicle is this far from it, in m and in rad; its track, at four times that.
STRAY_DISTANCE, STRAY_ANGLE = 0.5, 0.7
#: Below this speed, in m/s, the vehicle holds its place and no longer only brakes.
HOLDING_SPEED = 0.5
#: Without odometry, the model stands in for it over at most this many seconds at a time.
LONGEST_GUESS = 0.5


class Fallback:
    """Its methods may be called from a watchdog's thread while the tick is stuck in another."""

    def __init__(self, data: ProblemData, settings: ControllerSettings) -> None:
        self._data, self._delay, self._lock = data, settings.delay, threading.Lock()
        self._flight, self._next = np.zeros(FLIGHT.size), np.zeros(FLIGHT.size)
        self._cue, self._disturbance = np.zeros(CUE.size), np.zeros(DISTURBANCE.size)
        gains = [
            hover_regulator(data.vehicle, settings).gain,
            simple_control.cascade_gains(data.vehicle, settings),
        ]
        self._tilt_time = 1 / gains[1][GAINS.attitude].item()
        self._step = _kernel().bind(
            [self._flight, self._cue, *gains, data.model, self._disturbance], [self._next]
        )
        self.forget()

    def forget(self) -> None:
        """Drop all that is known of the flight."""
        self._plan: tuple[float, Array, Array, Plan, float] | None = None
        self._latest: tuple[float, Array, Array, Array] | None = None
        self._anchor: Array | None = None

    def keep(self, time: float, thrusts: Array, plan: Plan, place: float) -> None:
        """The iterate is good from `time` on, at `place` in the plan. Its first command is being sent."""
        data = self._data
        states = data.states.copy()
        self._plan, self._anchor = (time, states, data.commands.copy(), plan, place), None
        self._latest = (time, states[0], thrusts, data.disturbance.copy())

    def note(self, time: float, thrusts: Array) -> None:
        """These thrusts take effect at `time`, when the vehicle is at the problem's start."""
        self._latest = (time, self._data.start.copy(), thrusts, self._data.disturbance.copy())

    def command(self, time: float, body: list[float] | None = None) -> Array:
        """The thrusts to take effect at `time`. `body` is the state one delay earlier, if it is known."""
        with self._lock:
            latest, hover = self._latest, self._data.vehicle.hover_thrusts
            if latest is None:
                if body is None:
                    return hover
                latest = (time, np.append(body, hover), hover, np.zeros(DISTURBANCE.size))
            self._load(*latest[1:])
            gap = min(max(time - latest[0], 0.0), LONGEST_GUESS)
            if body is not None:
                self._flight[FLIGHT.state][RIGID_BODY], gap = body, self._delay
            count = max(math.ceil(gap / STEP - 1e-6), 1)
            for left in reversed(range(count)):
                # The vehicle has had the same command all this while.
                self._flight[FLIGHT.command] = latest[2]
                self._fly(time - left * gap / count, gap / count)
            if not np.isfinite(self._flight).all():
                self.forget()
                return hover
            flight = self._flight.copy()
            self._latest = (time, flight[FLIGHT.state], flight[FLIGHT.command], latest[3])
            self._anchor = flight[FLIGHT.anchor]
            return flight[FLIGHT.command]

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
        track = np.zeros((len(times), STATE_SIZE))
        with self._lock:
            self._load(data.start, data.commands[0], data.disturbance)
            for index, offset in enumerate(times.tolist()):
                self._fly(time + offset if with_plan else math.inf, STEP if index else 0.0)
                track[index] = self._flight[FLIGHT.state]
        return np.column_stack([np.interp(data.horizon.times, times, column) for column in track.T])

    def _load(self, state: Array, thrusts: Array, disturbance: Array) -> None:
        anchor = self._anchor
        self._flight[...] = np.concatenate([state, thrusts, state[POSITION] if anchor is None else anchor])
        self._disturbance[...] = disturbance

    def _fly(self, time: float, seconds: float) -> None:
        """Move `_flight` on to `time`, and choose its command there."""
        kept, cue, horizon = self._plan, self._cue, self._data.horizon
        cue[...] = CUE.pack(state=self._flight[FLIGHT.state], seconds=seconds)
        if kept is not None and self.has_plan(time):
            offset, states, commands, plan, place = time - kept[0], *kept[1:]
            # The cascade takes a moment to tilt, so it is told the acceleration early.
            coming = _row_at(plan, place + offset + self._tilt_time)
            cue[CUE.acceleration] = coming[ROW.acceleration]
            if offset < horizon.duration:
                step = min(int(horizon.times.searchsorted(offset + 1e-9, "right")), len(horizon)) - 1
                share = (offset - horizon.times[step]) / horizon.steps[step]
                state, command, solved = (
                    states[step] + share * (states[step + 1] - states[step]),
                    commands[step],
                    1.0,
                )
            else:
                row = _row_at(plan, place + offset)
                state, command, solved = (
                    row[ROW.state],
                    row[ROW.state][ROTOR_THRUSTS],
                    coming[ROW.solved.start] // 1,
                )
            cue[CUE.state], cue[CUE.command], cue[CUE.solved], cue[CUE.valid] = state, command, solved, 1.0
            if not solved:
                cue[CUE.state][QUATERNION] = self._flight[FLIGHT.state][QUATERNION]
        self._step()
        self._flight[...] = self._next


def _row_at(plan: Plan, place: float) -> Array:
    index, share = divmod(min(place / PLANNER_STEP, len(plan.rows) - 1.000001), 1.0)
    row, following = plan.rows[int(index) : int(index) + 2]
    return np.asarray(row + share * (following - row))


@cache
def _kernel() -> Kernel:
    flight, cue, model = FLIGHT.symbol("flight"), CUE.symbol("cue"), MODEL.symbol("model")
    gain, gains = ca.SX.sym("gain", ROTOR_COUNT * ERROR_SIZE), GAINS.symbol("gains")
    disturbance, planned = DISTURBANCE.symbol("disturbance"), cue[CUE.state]
    state = advance(flight[FLIGHT.state], flight[FLIGHT.command], cue[CUE.seconds], model, disturbance)
    off = ca.norm_2(state[POSITION] - planned[POSITION])
    on_plan = cue[CUE.valid] * (off < 4 * STRAY_DISTANCE)
    on_solution = (
        cue[CUE.solved]
        * (off < STRAY_DISTANCE)
        * (ca.norm_2(algebra.attitude_error(state[QUATERNION], planned[QUATERNION])) < STRAY_ANGLE)
    )
    adrift = ca.logic_or(on_plan, ca.norm_2(state[VELOCITY]) > HOLDING_SPEED)
    adrift = ca.logic_or(adrift, ca.norm_2(state[POSITION] - flight[FLIGHT.anchor]) > 2 * STRAY_DISTANCE)
    anchor = ca.if_else(adrift, state[POSITION], flight[FLIGHT.anchor])
    setpoint = ca.if_else(
        on_plan,
        SETPOINT.stack(
            position=planned[POSITION], velocity=planned[VELOCITY], acceleration=cue[CUE.acceleration]
        ),
        ca.vertcat(anchor, ca.SX.zeros(SETPOINT.size - 3)),
    )
    command = ca.if_else(
        on_solution,
        simple_control.follow(state, planned, cue[CUE.command], gain),
        simple_control.track(state, setpoint, gains, model, disturbance, gentle=on_plan),
    )
    command = algebra.clip(command, model[MODEL.thrust_min], model[MODEL.thrust_max])
    after = FLIGHT.stack(state=state, command=command, anchor=anchor)
    return Kernel("fallback", [flight, cue, gain, gains, model, disturbance], [after], single=True)
