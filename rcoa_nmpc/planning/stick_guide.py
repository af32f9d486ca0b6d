"""Fly a stick: the route is where it leads, laid anew in each plan."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.frames import heading_of
from rcoa_nmpc.model.state import POSITION, QUATERNION, VELOCITY
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.budget import Budget
from rcoa_nmpc.planning.curve import Curve
from rcoa_nmpc.planning.guide import Guide
from rcoa_nmpc.planning.mission import NOWHERE
from rcoa_nmpc.planning.plan import PERIOD, Request
from rcoa_nmpc.planning.sliding import Slider, step_times
from rcoa_nmpc.planning.speed_profile import ROUNDING
from rcoa_nmpc.planning.stop import rows_needed
from rcoa_nmpc.planning.time_scaling import Clock, Run, TimeScaling
from rcoa_nmpc.world.polyline import Polyline, norms
from rcoa_nmpc.world.stick import HEADING, Stick

#: The heading asked for keeps within this many radians of the vehicle's own.
HEADING_LEAD = 0.6
#: It is blocked when it is left with less than this share of the stick's speed, and this many m/s.
BLOCKED_SHARE, BLOCKED_SPEED = 0.1, 0.2
#: Below about this many m/s it keeps to its place along the way too.
CRAWL = 0.3
WORK_PER_STEP = 0.1


class StickGuide(Guide):
    """Each route begins on the last reference and not at the vehicle, so what is not asked for stays put."""

    _turn: tuple[float, float, float] | None = None  # a time, the heading then, and its rate

    def update(self, request: Request, restarted: bool, budget: Budget) -> None:
        stick, limits, mission, world = request.guidance, self._limits, self._mission, self._world
        assert isinstance(stick, Stick)
        state, asked = request.state, float(norms(stick.velocity))
        speed = min(asked, limits.max_speed)
        # A stick that turns with the vehicle would chase its own heading.
        mission.hand_over(request, may_look=stick.frame != HEADING and not stick.yaw_rate)
        world.arrange(NOWHERE, speed, state[POSITION])
        heading, yaw_rate = self._steer(request, stick)

        motion = self._start(request)
        rows = rows_needed(max(speed, float(norms(motion[1]))), limits) + 2 * ROUNDING
        times = step_times(rows * PLANNER_STEP)
        wanted = np.tile(stick.velocity * (speed / max(asked, 1e-9)), (len(times) - 1, 1))
        slider = Slider(world.routed, limits)
        if stick.frame == HEADING:
            level = (wanted[:, 0] + 1j * wanted[:, 1]) * np.exp(
                1j * (heading + yaw_rate * (times[:-1] + slider.lag))
            )
            wanted[:, 0], wanted[:, 1] = level.real, level.imag
        positions, velocities = slider.slide(motion, times, wanted)
        budget.spend(WORK_PER_STEP * len(times))

        curve = Curve(request.time, times, positions, velocities)
        self.scaling = scaling = TimeScaling(curve, Clock.steady(request.time), request.time, limits)
        mission.follow(Polyline(scaling.points), scaling.speed)
        self._router.follow(request.state[VELOCITY], self._clear_length(scaling))
        held = scaling.speed < min(BLOCKED_SHARE * speed, BLOCKED_SPEED)
        self.blocked = "an obstacle or the bounds are in the way of the velocity command" if held else ""

    def headings(self, run: Run) -> Array:
        assert self._turn is not None
        return self._turn[1] + self._turn[2] * PLANNER_STEP * np.arange(len(run.times))

    def _steer(self, request: Request, stick: Stick) -> tuple[float, float]:
        """The heading now, and its rate."""
        mission, own, most = self._mission, heading_of(request.state[QUATERNION]), self._limits.yaw_rate
        time, heading, rate = self._turn or (request.time, mission.heading, 0.0)
        heading = heading + rate * (request.time - time) if rate else mission.heading
        heading = own + min(max(math.remainder(heading - own, math.tau), -HEADING_LEAD), HEADING_LEAD)
        if rate and not stick.yaw_rate:
            heading += rate * self._limits.tilt_time  # or it would overshoot, and turn back
        rate = min(max(stick.yaw_rate, -most), most)
        self._turn = request.time, heading, rate
        mission.heading = heading + rate * PERIOD  # which it keeps if the stick is let go
        return heading, rate

    def _start(self, request: Request) -> Array:
        state = request.state
        own = np.array([state[POSITION], state[VELOCITY], np.zeros(3)])
        if self._run is None:
            return own
        motion = self._run.motion_at(request.time)
        motion[2] *= min(self._limits.hard_braking / max(float(norms(motion[2])), 1e-9), 1.0)
        if not self._follows(state, motion[0], motion[1]):
            return own
        # It is a velocity that is asked for, so a vehicle that trails its reference need not catch up.
        position, velocity, _ = motion
        motion[0] += velocity * ((own[0] - position) @ velocity) / (velocity @ velocity + CRAWL**2)
        return motion

    def _clear_length(self, scaling: TimeScaling) -> float:
        """How far the ball round the hull fits, or at least gets no nearer to anything than it is."""
        limits, points, space = self._limits, scaling.points, self._world.routed
        needed = min(limits.tight, space.distances(points[0], limit=limits.tight)[0]) - limits.tolerance
        lacking = space.distances(points[:-1], points[1:], limits.tight) < needed
        return float(scaling.distances[lacking.argmax() if lacking.any() else -1])
