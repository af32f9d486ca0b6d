"""The result of a flight in Gazebo, from its true states. It needs no ROS."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.external_scenario import lasting_boxes, launch_site
from rcoa_nmpc.ros.gazebo.world import GROUND_SIZE
from rcoa_nmpc.sim.clearance import Approach, Clearance
from rcoa_nmpc.sim.ground import TOUCHING, Ground
from rcoa_nmpc.sim.referee import Outcome, Referee
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.sim.trace import Trace, join_traces
from rcoa_nmpc.world.box import Box

_STEP = 0.001  # s between the poses that are checked


class Judge:
    """The simulator's own referee and clearance, for a vehicle that starts on the ground of the SDF world."""

    def __init__(self, scenario: Scenario, start: State) -> None:
        boxes, site = lasting_boxes(scenario), launch_site(scenario)
        self._scenario = scenario = dataclasses.replace(scenario, obstacles=tuple(boxes), start=start)
        self.outcome: Outcome | None = None  #: None while flying
        self._referee = Referee(scenario, rests_level=not scenario.vehicle.tilted)
        self._ground, self._airborne = Ground(scenario, site[2]), False
        self._clearance = Clearance(scenario.vehicle, boxes, None, scenario.map)
        slab = Box(site - [0, 0, 0.5], np.array([GROUND_SIZE, GROUND_SIZE, 1.0]), name="ground")
        self._limits = Clearance(scenario.vehicle, [slab], scenario.bounds)
        self._closest = Approach()
        self._traces = [_trace_of([start], "")]

    def add(self, states: Sequence[State], mode: str) -> None:
        """Judge further states, in order and on the scenario's clock. `mode` is the controller's."""
        # Gazebo's body rates leap by 628 rad/s whenever its quaternion changes sign, so they do not count.
        states = [dataclasses.replace(state, body_rates=np.zeros(3)) for state in states]
        trace = join_traces([self._traces[-1][-1:], _trace_of(states, mode)])
        self._traces.append(trace[1:])
        first, last = float(trace.times[0]), float(trace.times[-1])
        times = np.linspace(first, last, math.ceil((last - first) / _STEP) + 1)
        positions = np.column_stack([np.interp(times, trace.times, axis) for axis in trace.positions.T])
        turns = Slerp(trace.times, Rotation.from_quat(np.roll(trace.quaternions, -1, axis=1)))(times)
        quaternions = np.roll(turns.as_quat(), 1, axis=1)
        self._closest = self._clearance.closest(times, positions, quaternions, self._closest)
        for state in states:
            self._referee.watch(state.time, state.as_vector().tolist(), mode)
        time, body = states[-1].time, states[-1].as_vector().tolist()
        if self._airborne:
            # Only contact counts here, or every flight's least clearance would be that of its take-off.
            limit = self._limits.closest(times, positions, quaternions, Approach(TOUCHING))
            self._closest = limit if limit.obstacle else self._closest
        self._airborne = self._airborne or self._ground.is_left(body)
        # Gazebo's contacts are rigid, so a vehicle that hits something does not get into it.
        if self._closest.distance < TOUCHING:
            self.outcome = Outcome.COLLIDED
        elif self._referee.has_diverged(body):
            self.outcome = Outcome.DIVERGED
        elif time >= self._scenario.duration:
            self.outcome = self._referee.final_verdict(time, body)
        else:
            self.outcome = self._referee.early_verdict(time, body)

    def result(self) -> FlightResult:
        """The flight so far. Its trace has no thrusts."""
        outcome = self.outcome or Outcome.TIMEOUT
        return FlightResult(self._scenario, 0, outcome, self._closest, join_traces(self._traces))


def _trace_of(states: Sequence[State], mode: str) -> Trace:
    vectors = np.array([state.as_vector() for state in states])
    return Trace(np.array([state.time for state in states]), vectors, np.full(len(states), mode))
