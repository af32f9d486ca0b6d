"""When to be where on a curve: on time if that can be flown, and otherwise by a clock that runs slower.

It does for a stick or a trajectory what the speed profile does for a path.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import GRAVITY
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.curve import Curve
from rcoa_nmpc.planning.speed_profile import LATE_SHARE, ROUNDING, Reference
from rcoa_nmpc.planning.stop import rows_needed
from rcoa_nmpc.planning.vehicle_limits import THRUST_SHARE, VehicleLimits
from rcoa_nmpc.world.polyline import norms

#: A clock that is late runs faster by this much for each second that it has lost, up to this rate.
CATCH_UP, FASTEST = 1.5, 1.25
#: The share of the spare thrust and of the body rates that a trajectory may ask for.
AGILITY_SHARE = 0.75
#: A curve that begins or ends in motion is entered and left at this many m/s.
CREEP = 0.2
#: Below this many m/s, the clock's rate changes no more quickly.
SLOW = 1.0
#: Unless it must brake, the clock takes this many seconds to start or to stop.
TIME_TO_PACE = 0.4
_WINDOW = np.bartlett(2 * ROUNDING + 1) / ROUNDING
_PAST = PLANNER_STEP * np.arange(-ROUNDING, 1)


class Clock(NamedTuple):
    """The time on a curve."""

    readings: Array  #: at each of the last `ROUNDING` steps, and now
    rate: float

    @classmethod
    def steady(cls, reading: float, rate: float = 1.0) -> Clock:
        """One that has always run at this rate."""
        return cls(reading + rate * _PAST, rate)

    @property
    def reading(self) -> float:
        """Now."""
        return float(self.readings[-1])


@dataclass(frozen=True, eq=False)
class Run:
    """A reference, and the clock that made it."""

    reference: Reference
    start: float
    times: Array  #: on the curve, for each row
    readings: Array  #: those before they were rounded, from `ROUNDING` steps before the start
    rates: Array

    def clock_at(self, time: float) -> Clock:
        """As it will be then."""
        steps = PLANNER_STEP * np.arange(-ROUNDING, len(self.readings) - ROUNDING)
        since = time - self.start
        rate = np.interp(since, steps[ROUNDING:], self.rates)
        return Clock(np.interp(since + _PAST, steps, self.readings), float(rate))

    def motion_at(self, time: float) -> Array:
        """The position, velocity and acceleration then, a row each."""
        reference = self.reference
        rows = np.array([reference.positions, reference.velocities, reference.accelerations])
        row, share = divmod(min(max((time - self.start) / PLANNER_STEP, 0.0), rows.shape[1] - 1.001), 1.0)
        return np.asarray((1 - share) * rows[:, int(row)] + share * rows[:, int(row) + 1])


class TimeScaling:
    """The stretch of a curve that one plan can reach, from the `clock`'s reading at the plan's `start`.

    With `due`, the reading that the clock should have, it keeps to the vehicle's limits and makes up for
    lost time. Without it the curve was made to be flown, and the clock only slows to stop.
    """

    def __init__(
        self, curve: Curve, clock: Clock, start: float, limits: VehicleLimits, due: float | None = None
    ) -> None:
        self.curve, self._clock, self._start, self._limits, self._due = curve, clock, start, limits, due
        self.fastest = 1.0 if due is None else FASTEST  #: of the clock's rates
        self.possible = 1.0  #: the least share of the curve's own speed that the vehicle can fly it at
        self._sample(PLANNER_STEP)
        self._allowed = np.full(len(self.times), math.inf)
        if due is not None:
            possible = self._possible_rates()
            if (most := float(possible[self.times < curve.end][:-1].max(initial=0.0))) and most < 0.5:
                self._sample(2 * most * PLANNER_STEP)  # so fast a curve needs a closer look
                possible = self._possible_rates()
            self.possible = min(float(possible.min()), 1.0)
            self._allowed = self._braked_for(possible)
        #: m/s, the most that it will be flown at
        self.speed = min(float((self._speeds * np.minimum(self._allowed, 1.0)).max()), limits.max_speed)

    def run(self, end: float, share: float, count: int, provisional: bool) -> Run:
        """`count` rows at a share of the speed, which come to rest by the distance `end`."""
        limits, step = self._limits, self._step
        first, distances = self._clock.reading, self.distances.tolist()
        speeds, allowed = self._speeds.tolist(), np.minimum(self._allowed, self.fastest).tolist()
        rate, reading, last = self._clock.rate, 0.0, step * (len(distances) - 1.001)
        braking = math.inf
        if end < distances[-1] - 1e-6:
            index = bisect_right(distances, end := max(end, 0.0)) - 1
            last = step * (index + (end - distances[index]) / (distances[index + 1] - distances[index]))
            needed = (rate * speeds[0]) ** 2 / (2 * end + 1e-9)
            # The limit of sight will most likely move on, but a route's own end will not.
            braking = max(needed, LATE_SHARE * limits.hard_braking if provisional else limits.acceleration)
        late = 0.0 if self._due is None else self._due - first
        readings, rates = [], [rate]
        for row in range(1, count + ROUNDING):
            index = int(place := min(reading + rate * PLANNER_STEP, last) / step)
            speed, most, distance = (
                each[index] + (place - index) * (each[index + 1] - each[index])
                for each in (speeds, allowed, distances)
            )
            wanted = 1.0 if self._due is None else 1 + CATCH_UP * (late + (row - 1) * PLANNER_STEP - reading)
            wanted = min(wanted, share) if 0 < share < 1 else wanted
            change = PLANNER_STEP / max(speed, SLOW)
            usual = min(change * limits.acceleration, PLANNER_STEP / TIME_TO_PACE)
            new = min(max(wanted, rate - usual), rate + usual)
            new = min(new, max(most, rate - change * limits.hard_braking))
            if braking < math.inf:
                new = min(new, math.sqrt(2 * braking * max(end - distance, 0.0)) / max(speed, 1e-6))
            new = max(new, 0.0)
            reading = min(reading + PLANNER_STEP * (rate + new) / 2, last)
            rate = new if reading < last else 0.0
            readings.append(reading)
            rates.append(rate)
        return self._rounded(np.append(self._clock.readings - first, readings), np.array(rates))

    def _rounded(self, readings: Array, rates: Array) -> Run:
        """A clock that runs steadily is left as it is, and so is the curve."""
        first, smooth = self._clock.reading, np.convolve(readings, _WINDOW, "valid")
        times = first + smooth
        velocities = self.curve.velocities(times) * np.gradient(smooth, PLANNER_STEP)[:, None]
        reference = Reference(
            np.interp(times, self.times, self.distances),
            self.curve.positions(times),
            velocities,
            np.gradient(velocities, PLANNER_STEP, axis=0),
        )
        return Run(reference, self._start, times, first + readings, rates)

    def _sample(self, step: float) -> None:
        curve, limits, first = self.curve, self._limits, self._clock.reading
        top = min(float(norms(curve.velocities(first + np.arange(0.0, 3.0, 0.25))).max()), limits.max_speed)
        count = math.ceil(self.fastest * (rows_needed(self.fastest * top, limits) + ROUNDING))
        self._step, self.times = step, first + step * np.arange(count + 1)
        self.points = curve.positions(self.times)
        self._chords = np.diff(self.points, axis=0) / step
        lengths = norms(self._chords)
        self.distances = np.append(0.0, np.cumsum(lengths * step))
        self._speeds = np.append(
            norms(curve.velocities(first)), np.maximum(lengths, np.append(lengths[1:], 0))
        )

    def _possible_rates(self) -> Array:
        """At each sample, the clock's highest rate for the vehicle's thrust, body rates and speed."""
        limits, step, curve = self._limits, self._step, self.curve
        # The jump at either end of the curve is no part of what was asked for.
        within = (self.times[:-2] >= curve.start) & (self.times[2:] <= curve.end)
        possible = np.full(len(self.times), math.inf)
        if not within.any():
            return possible
        rows = np.clip(np.arange(len(self.times)) - 1, *np.flatnonzero(within)[[0, -1]])
        accelerations = (np.diff(self._chords, axis=0) / step)[rows]
        size, upward = np.maximum(norms(accelerations), 1e-9), accelerations[:, 2]
        thrust = GRAVITY + AGILITY_SHARE * max(limits.lift - GRAVITY, 1e-2)
        root = np.sqrt((GRAVITY * upward) ** 2 + size**2 * (thrust**2 - GRAVITY**2))
        squares = np.minimum(
            (root - GRAVITY * upward) / size**2, THRUST_SHARE * GRAVITY / np.maximum(-upward, 1e-9)
        )
        # The jerk is judged over a few steps, since the vehicle rounds off a step in the acceleration.
        padded = np.pad(accelerations, ((2, 2), (0, 0)), "edge")
        jerks = (padded[4:] - padded[:-4]) / (4 * step)
        up = np.minimum(squares, 1.0)[:, None] * accelerations + (0.0, 0.0, GRAVITY)
        tilting = norms(np.cross(jerks, up)) / norms(up) ** 2
        turning = np.abs(np.gradient(curve.headings(self.times), step))
        possible = np.min(
            [
                np.sqrt(squares),
                np.cbrt(AGILITY_SHARE * limits.tilt_rate / np.maximum(tilting, 1e-9)),
                limits.yaw_rate / THRUST_SHARE / np.maximum(turning, 1e-9),
                limits.max_speed / np.maximum(self._speeds, 1e-9),
            ],
            axis=0,
        )
        return np.where((self.times >= curve.start) & (self.times <= curve.end), possible, math.inf)

    def _braked_for(self, possible: Array) -> Array:
        """The highest rates from which the clock can slow in time for these, and for the curve's ends."""
        curve, rates = self.curve, np.minimum(possible, FASTEST)
        entering, leaving = CREEP / np.maximum(curve.end_speeds, 1e-9)
        rates[self.times >= curve.end] = min(leaving, FASTEST)
        if 0 < (first := int(self.times.searchsorted(curve.start))) < len(rates):
            rates[first] = min(entering, rates[first])
        gained = np.cumsum(2 * self._limits.acceleration * self._step / np.maximum(self._speeds, SLOW))
        return np.sqrt(np.maximum(np.minimum.accumulate((rates**2 + gained)[::-1])[::-1] - gained, 0.0))
