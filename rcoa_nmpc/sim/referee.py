"""Decides from the true state whether a flight has arrived, is blocked or has diverged."""

from __future__ import annotations

import math
from enum import Enum

import numpy as np

from rcoa_nmpc.control.command import Mode
from rcoa_nmpc.declare import Array
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.model.frames import rotation_body_to_world, tilt_of
from rcoa_nmpc.model.state import BODY_RATES, POSITION, QUATERNION, VELOCITY
from rcoa_nmpc.sim.airframe import Airframe
from rcoa_nmpc.world.box import Box
from rcoa_nmpc.world.timed_box import lifetime

REST_SPEED = 0.1  # m/s
REST_TILT = math.radians(3.0)  # not in a wind, nor with tilted rotors: either can make a vehicle lean
REST_TIME = 0.5  # s
REACTION_TIME = 1.5  # s that a controller gets to answer a box that has appeared or vanished
GOAL_RADIUS = 0.15  # m
THREAT_DISTANCE = 1.0  # m beyond the vehicle's reach, within which a box to come could still matter
DIVERGED_SPEED = 200.0  # m/s
DIVERGED_RATE = 500.0  # rad/s
DIVERGED_DISTANCE = 1000.0  # m outside the box round the start and the waypoints


class Outcome(str, Enum):
    """Why a flight ended."""

    ARRIVED = "arrived"
    BLOCKED = "blocked"  #: it stopped safely short of something that it cannot pass
    COLLIDED = "collided"
    TIMEOUT = "timeout"
    DIVERGED = "diverged"


class Referee:
    """Watches one flight. It takes the controller's word for the mode, and for nothing else."""

    def __init__(self, scenario: Scenario, rests_level: bool) -> None:
        self._scenario = scenario
        self._rests_level = rests_level
        self._airframe = Airframe(scenario.vehicle)
        waypoints = scenario.path.waypoints
        with_start = np.vstack([scenario.start.position, waypoints])
        self._middle = ((with_start.min(axis=0) + with_start.max(axis=0)) / 2).tolist()
        self._range = float(np.linalg.norm(np.ptp(with_start, axis=0))) / 2 + DIVERGED_DISTANCE
        self._along_path = _PathCoordinates(waypoints if np.ptp(waypoints, axis=0).any() else with_start)
        self._changing = [
            box for box in scenario.obstacles if box.velocity.any() or lifetime(box) != (0.0, math.inf)
        ]
        self._mode = ""
        self._resting_since = math.inf
        self._next_look = 0.0

    def has_diverged(self, body: list[float]) -> bool:
        """Whether the motion has left all reason."""
        return not (
            math.hypot(*body[VELOCITY]) < DIVERGED_SPEED
            and math.hypot(*body[BODY_RATES]) < DIVERGED_RATE
            and math.dist(body[POSITION], self._middle) < self._range
        )

    def watch(self, time: float, body: list[float], mode: str) -> None:
        """Note for how long the vehicle has been at rest in its present mode."""
        at_rest = math.hypot(*body[VELOCITY]) < REST_SPEED and (
            not self._rests_level or tilt_of(body[QUATERNION]) < REST_TILT
        )
        if not at_rest or mode != self._mode:
            self._resting_since, self._mode = math.inf, mode
        if at_rest:
            self._resting_since = min(self._resting_since, time)

    def early_verdict(self, time: float, body: list[float]) -> Outcome | None:
        """The outcome, if nothing that is still to happen could change it."""
        if time < max(self._resting_since + REST_TIME, self._next_look):
            return None
        self._next_look = time + 0.1  # a vehicle may rest for long, and the checks below are slow
        outcome = self.final_verdict(time, body)
        if outcome is Outcome.ARRIVED:
            position = np.array(body[POSITION])
            return None if any(self._threatens(box, time, position) for box in self._changing) else outcome
        if outcome is Outcome.BLOCKED:
            return None if any(self._will_change(box, time) for box in self._changing) else outcome
        return None

    def final_verdict(self, time: float, body: list[float]) -> Outcome:
        """The outcome of a flight that ends now without contact."""
        if time >= self._resting_since + REST_TIME:
            if self._mode == Mode.BLOCKED:
                return Outcome.BLOCKED
            if self._mode == Mode.HOVER and self._is_there(time, body):
                return Outcome.ARRIVED
        return Outcome.TIMEOUT

    def _is_there(self, time: float, body: list[float]) -> bool:
        path = self._scenario.path
        if math.dist(body[POSITION], path.waypoints[-1]) < GOAL_RADIUS:
            return True
        if path.stop != "after_obstacles" or not self._along_path.length:
            return False
        progress, direction = self._along_path.locate(np.array(body[POSITION]))
        tail = progress - self._airframe.reach_along(-direction @ rotation_body_to_world(body[QUATERNION]))
        for box in self._scenario.obstacles:
            appear, vanish = lifetime(box)
            if appear <= time < vanish:
                middle, direction = self._along_path.locate(box.after(time).center)
                half = np.abs(direction @ box.rotation) @ box.size / 2
                if middle - half < self._along_path.length and middle + half > tail:
                    return False
        return True

    def _will_change(self, box: Box, time: float) -> bool:
        appear, vanish = lifetime(box)
        moves = box.velocity.any() and time < vanish
        events = [event for event in (appear, vanish) if 0 < event < self._scenario.duration]
        return bool(moves or any(time < event + REACTION_TIME for event in events))

    def _threatens(self, box: Box, time: float, position: Array) -> bool:
        """Whether the box will yet appear near the position, or move near it, before the flight ends."""
        appear, vanish = lifetime(box)
        first, last = max(appear, time), min(vanish, self._scenario.duration)
        is_news = appear > 0 and time < appear + REACTION_TIME
        if first >= last or not (is_news or box.velocity.any()):
            return False
        # Seen from the box, the position moves along a line: clip that to the box grown by the distance.
        grown = box.size / 2 + self._scenario.vehicle.reach + THREAT_DISTANCE
        offsets, rates = (position - box.center) @ box.rotation, -box.velocity @ box.rotation
        for offset, rate, half in zip(offsets.tolist(), rates.tolist(), grown.tolist(), strict=True):
            if rate:
                enter, leave = sorted([(-half - offset) / rate, (half - offset) / rate])
                first, last = max(first, enter), min(last, leave)
            elif abs(offset) > half:
                return False
        return first <= last


class _PathCoordinates:
    """Distance along a path whose first and last legs go on for ever."""

    def __init__(self, points: Array) -> None:
        legs = np.diff(points, axis=0)
        lengths = np.linalg.norm(legs, axis=1)
        real = lengths > 1e-9
        self._starts, self._lengths = points[:-1][real], lengths[real]
        self._directions = legs[real] / self._lengths[:, None]
        self.length = float(self._lengths.sum())

    def locate(self, point: Array) -> tuple[float, Array]:
        """How far along the path a point lies, and the path's direction there."""
        along = ((point - self._starts) * self._directions).sum(axis=1)
        feet = self._starts + np.clip(along, 0.0, self._lengths)[:, None] * self._directions
        leg = int(np.linalg.norm(point - feet, axis=1).argmin())
        low = -math.inf if leg == 0 else 0.0
        high = math.inf if leg == len(along) - 1 else self._lengths[leg]
        return float(self._lengths[:leg].sum() + np.clip(along[leg], low, high)), self._directions[leg]
