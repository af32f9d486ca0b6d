"""One flight's world, without a controller. The in-process loop and the ROS simulator both drive it."""

from __future__ import annotations

import bisect
import logging
import math

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.control.command import Mode
from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.model.state import BODY_RATES, POSITION, QUATERNION, VELOCITY, State
from rcoa_nmpc.sim.clearance import Approach, Clearance
from rcoa_nmpc.sim.ground import Ground
from rcoa_nmpc.sim.link import CommandQueue, Sensor
from rcoa_nmpc.sim.plant import LONGEST_STEP, Plant
from rcoa_nmpc.sim.referee import Outcome, Referee
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.sim.trace import Trace, join_traces
from rcoa_nmpc.sim.wind import Wind
from rcoa_nmpc.world.box import Box
from rcoa_nmpc.world.timed_box import lifetime

#: s of flight that are checked for contact at once. A collision is noticed up to this much later.
CHECK_PERIOD = 0.25
_INSTANT = 1e-7  # s; times closer than this are the same

logger = logging.getLogger(__name__)


class Flight:
    """The plant, its sensors and delays, the trace and the referee.

    With `whole_duration`, arriving or being blocked does not end the flight before the scenario's duration.
    """

    def __init__(self, scenario: Scenario, seed: int = 0, *, whole_duration: bool = False) -> None:
        if seed < 0:
            raise InputError(f"seed must not be negative, not {seed}")
        self.scenario, self.seed = scenario, seed
        self.outcome: Outcome | None = None  #: None while flying
        self._whole_duration = whole_duration
        self._wrecked = False
        # A stream for each effect, so that turning one on does not change the others.
        weather, sensor, link = (np.random.default_rng(s) for s in np.random.SeedSequence(seed).spawn(3))
        self._plant = Plant(scenario.vehicle, scenario.plant, scenario.start)
        self._wind = Wind(scenario.plant, weather)
        self._sensor = Sensor(scenario.plant, sensor)
        self._commands = CommandQueue(scenario.plant, link)
        self._ground = Ground.under_start(scenario)
        if self._ground is not None:
            self._plant.place(self._ground.resting)
        boxes, bounds = (
            self._ground.other_obstacles if self._ground else (scenario.obstacles, scenario.bounds)
        )
        self._clearance = Clearance(scenario.vehicle, boxes, bounds, scenario.map)
        windy = any(scenario.plant.wind) or scenario.plant.gust > 0
        if windy and not self._plant.has_drag:
            logger.warning("The wind has no effect, since the vehicle has no drag; set plant.drag.")
        leans = (windy and self._plant.has_drag) or scenario.vehicle.tilted
        self._referee = Referee(scenario, rests_level=not leans)

        self._mode_times, self._modes = [0.0], [Mode.AVOID.value]
        self._closest = Approach()
        self._traces: list[Trace] = []
        self._checked_until = 0.0
        self._box_events = sorted({time for box in scenario.obstacles for time in lifetime(box)})
        #: The places in the scenario's list of the boxes that exist now. It is replaced only when it changes.
        self.present: tuple[int, ...] = ()
        self._update_present()
        self._judge(np.zeros(1), np.array([self._plant.body + self._plant.thrusts]))

    @property
    def time(self) -> float:
        """s since the start."""
        return self._plant.time

    @property
    def state(self) -> State:
        """The true state."""
        body = np.array(self._plant.body)
        quaternion = body[QUATERNION] / math.hypot(*self._plant.body[QUATERNION])
        return State(self.time, body[POSITION], body[VELOCITY], quaternion, body[BODY_RATES])

    @property
    def thrusts(self) -> list[float]:
        """Each rotor's actual thrust, in newtons."""
        return list(self._plant.thrusts)

    def sense(self) -> State | None:
        """The state as measured, or None if this message is lost."""
        return self._sensor.measure(self.state)

    def boxes(self) -> tuple[Box, ...]:
        """The boxes of `present`, where they are now."""
        return tuple(self.scenario.obstacles[index].after(self.time) for index in self.present)

    def command(self, thrusts: ArrayLike, mode: Mode | str | None = None) -> None:
        """Send thrusts, which reach the rotors after the delay. Any that is not finite ends the flight."""
        values = np.asarray(thrusts, dtype=float).ravel().tolist()
        if len(values) != (count := len(self._plant.thrusts)):
            raise InputError(f"a command must hold {count} thrusts, not {len(values)}")
        if mode is not None and mode != self._modes[-1]:
            self._modes.append(Mode(mode).value)
            self._mode_times.append(self.time)
        if all(map(math.isfinite, values)):
            self._commands.send(self.time, values)
        else:
            self._end(Outcome.DIVERGED)

    def advance(self, dt: float) -> None:
        """Let `dt` seconds pass, or fewer if the flight ends in them.

        After its end a flight can go on, neither judged nor recorded, unless it has collided or diverged.
        """
        plant, judged = self._plant, self.outcome is None
        target = min(plant.time + dt, self.scenario.duration if judged else math.inf)
        while plant.time < target - _INSTANT and not self._wrecked:
            while self._commands.next_arrival <= plant.time + _INSTANT:
                plant.command(self._commands.receive())
            if plant.next_failure <= plant.time + _INSTANT:
                plant.fail()
            until = min(self._commands.next_arrival, plant.next_failure, plant.time + LONGEST_STEP)
            plant.advance(target if until > target - _INSTANT else until, self._wind.velocity(plant.time))
            if self._ground is not None:
                self._take_off(self._ground)
            self._referee.watch(plant.time, plant.body, self._modes[-1])
            if self._referee.has_diverged(plant.body):
                self._end(Outcome.DIVERGED)
            elif plant.time >= self._checked_until + CHECK_PERIOD:
                self._check()
        if self._box_events and self._box_events[0] <= plant.time + _INSTANT:
            self._update_present()
        if self.outcome is not None:
            return
        if plant.time >= self.scenario.duration - _INSTANT:
            self._end(self._referee.final_verdict(plant.time, plant.body))
        elif not self._whole_duration and (verdict := self._referee.early_verdict(plant.time, plant.body)):
            self._end(verdict)

    def result(self) -> FlightResult:
        """The flight so far. If it has not ended, it is judged as though its time had run out."""
        self._check()
        outcome = self.outcome or self._referee.final_verdict(self.time, self._plant.body)
        trace = join_traces(self._traces)
        trace.modes[0] = trace.modes[min(1, len(trace) - 1)]  # the first row precedes any command
        self._traces = [trace]
        return FlightResult(self.scenario, self.seed, outcome, self._closest, trace)

    def _take_off(self, ground: Ground) -> None:
        """The ground bears the vehicle until it has left it, and is an obstacle from then on."""
        if not ground.is_left(self._plant.body):
            self._plant.place(ground.bear(self._plant.body))
            return
        self._check()
        scenario, self._ground = self.scenario, None
        self._clearance = Clearance(scenario.vehicle, scenario.obstacles, scenario.bounds, scenario.map)

    def _end(self, outcome: Outcome) -> None:
        self._check()
        self.outcome = self.outcome or outcome
        self._wrecked = self._wrecked or outcome is Outcome.DIVERGED

    def _check(self) -> None:
        if self.time > self._checked_until:
            self._checked_until = self.time
            samples = self._plant.take_samples()
            if self.outcome is None:
                self._judge(*samples)

    def _judge(self, times: Array, states: Array) -> None:
        """Add samples to the trace, as far as the first contact."""
        latest = np.searchsorted(self._mode_times, times - _INSTANT, side="left").clip(min=1) - 1
        modes = np.array(self._modes[latest[0] :], dtype="U8")[latest - latest[0]]
        finite = np.isfinite(states).all(axis=1)
        trace = Trace(times[finite], states[finite], modes[finite])

        def closest(count: int) -> Approach:
            part = trace[:count]
            return self._clearance.closest(part.times, part.positions, part.quaternions, self._closest)

        count, approach = len(trace), closest(len(trace))
        if approach.distance <= 0:
            count = bisect.bisect_left(range(count), True, key=lambda rows: closest(rows).distance <= 0)
            approach, self.outcome, self._wrecked = closest(count), Outcome.COLLIDED, True
        self._closest = approach
        self._traces.append(trace[:count])

    def _update_present(self) -> None:
        now = self.time + _INSTANT
        del self._box_events[: bisect.bisect_right(self._box_events, now)]
        lifetimes = map(lifetime, self.scenario.obstacles)
        self.present = tuple(i for i, (appear, vanish) in enumerate(lifetimes) if appear <= now < vanish)
