"""Fly without the optimiser: the rest of the last good plan, and then brake to a hover."""

from __future__ import annotations

import math
import threading
from functools import cache

import casadi as ca
import numpy as np

from rcoa_nmpc.control import simple_control
from rcoa_nmpc.control.simple_control import GAINS, STEP
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.dynamics import DISTURBANCE, MODEL, advance
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.model.state import POSITION, QUATERNION, RIGID_BODY, ROTOR_COUNT, STATE_SIZE, VELOCITY
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.problem import ERROR_SIZE
from rcoa_nmpc.ocp.regulator import hover_regulator
from rcoa_nmpc.solvers.kernel import Kernel
from rcoa_nmpc.world.settings import ControllerSettings

#: The vehicle when its latest command takes effect, that command, and the point that it would hold.
FLIGHT = Layout(state=STATE_SIZE, command=ROTOR_COUNT, anchor=3)
#: The plan at that moment, if `valid`; and the time that has passed since the command before.
CUE = Layout(state=STATE_SIZE, command=ROTOR_COUNT, valid=1, seconds=1)
#: A plan is let go once the vehicle is this far from it, in m and in rad.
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
        self._step = _kernel().bind(
            [self._flight, self._cue, *gains, data.model, self._disturbance], [self._next]
        )
        self.forget()

    def forget(self) -> None:
        """Drop all that is known of the flight."""
        self._plan: tuple[float, Array, Array] | None = None
        self._latest: tuple[float, Array, Array, Array] | None = None
        self._anchor: Array | None = None

    def keep(self, time: float, thrusts: Array) -> None:
        """The problem's iterate is a good plan from `time` on, and its first command is being sent."""
        data = self._data
        states = data.states.copy()
        self._plan, self._anchor = (time, states, data.commands.copy()), None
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
        """Whether any of the last good plan is left."""
        plan = self._plan
        return plan is not None and 0.0 <= time - plan[0] < self._data.horizon.duration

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
        plan, cue, horizon = self._plan, self._cue, self._data.horizon
        cue[CUE.seconds], cue[CUE.valid] = seconds, 0.0
        if plan is None or not self.has_plan(time):
            cue[CUE.state] = self._flight[FLIGHT.state]
        else:
            offset, states, commands = time - plan[0], *plan[1:]
            step = int(horizon.times.searchsorted(offset + 1e-9, "right")) - 1
            step = min(step, len(horizon) - 1)
            share = (offset - horizon.times[step]) / horizon.steps[step]
            cue[CUE.state] = states[step] + share * (states[step + 1] - states[step])
            cue[CUE.command], cue[CUE.valid] = commands[step], 1.0
        self._step()
        self._flight[...] = self._next


@cache
def _kernel() -> Kernel:
    flight, cue, model = FLIGHT.symbol("flight"), CUE.symbol("cue"), MODEL.symbol("model")
    gain, gains = ca.SX.sym("gain", ROTOR_COUNT * ERROR_SIZE), GAINS.symbol("gains")
    disturbance, planned = DISTURBANCE.symbol("disturbance"), cue[CUE.state]
    state = advance(flight[FLIGHT.state], flight[FLIGHT.command], cue[CUE.seconds], model, disturbance)
    on_plan = (
        cue[CUE.valid]
        * (ca.norm_2(state[POSITION] - planned[POSITION]) < STRAY_DISTANCE)
        * (ca.norm_2(algebra.attitude_error(state[QUATERNION], planned[QUATERNION])) < STRAY_ANGLE)
    )
    adrift = ca.logic_or(on_plan, ca.norm_2(state[VELOCITY]) > HOLDING_SPEED)
    adrift = ca.logic_or(adrift, ca.norm_2(state[POSITION] - flight[FLIGHT.anchor]) > 2 * STRAY_DISTANCE)
    anchor = ca.if_else(adrift, state[POSITION], flight[FLIGHT.anchor])
    command = ca.if_else(
        on_plan,
        simple_control.follow(state, planned, cue[CUE.command], gain),
        simple_control.hold(state, anchor, gains, model, disturbance),
    )
    command = algebra.clip(command, model[MODEL.thrust_min], model[MODEL.thrust_max])
    after = FLIGHT.stack(state=state, command=command, anchor=anchor)
    return Kernel("fallback", [flight, cue, gain, gains, model, disturbance], [after], single=True)
