"""Guess how a trajectory goes on that comes one point at a time, as trajectory samplers send it."""

from __future__ import annotations

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import GRAVITY
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.curve import Curve
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.polyline import norms
from rcoa_nmpc.world.stick import STICK_TIMEOUT
from rcoa_nmpc.world.trajectory import Trajectory

#: The acceleration is taken to swing at this many rad/s, which keeps the guess bounded.
SWING = 2.0
SAMPLES = 12


class Stream:
    """Keeps the last lone point, from which it learns the derivative that the next one lacks."""

    def __init__(self, limits: VehicleLimits) -> None:
        self._limits = limits
        self._last: tuple[float, Array] | None = None  # its time, velocity and acceleration

    def curve(self, given: Trajectory, epoch: float) -> Curve:
        """A lone point is carried on until the next is overdue, and for a stop. Any other is left alone."""
        last, self._last = self._last, None
        if len(given.times) > 1:
            return Curve.of(given, epoch)
        limits, time = self._limits, epoch + float(given.times[0])
        motion = np.array(
            [np.zeros(3) if each is None else each[0] for each in (given.velocities, given.accelerations)]
        )
        (velocity, acceleration), jerk, self._last = motion, np.zeros(3), (time, motion)
        if motion.any() and last is not None and PLANNER_STEP / 2 < time - last[0] < STICK_TIMEOUT:
            changes = (motion - last[1]) / (time - last[0])
            if acceleration.any() and norms(changes[1]) < limits.tilt_rate * GRAVITY:
                jerk = changes[1]
            elif not acceleration.any() and norms(changes[0]) < limits.hard_braking:
                acceleration = changes[0]
        speed = min(float(norms(velocity + STICK_TIMEOUT * acceleration)), limits.max_speed)
        duration = STICK_TIMEOUT + speed / (2 * limits.acceleration) if motion.any() else PLANNER_STEP
        ahead = np.linspace(0.0, duration, SAMPLES)[:, None]
        once, twice = np.sin(SWING * ahead) / SWING, (1 - np.cos(SWING * ahead)) / SWING**2
        return Curve(
            time,
            ahead[:, 0],
            given.positions[0] + ahead * velocity + twice * acceleration + (ahead - once) / SWING**2 * jerk,
            velocity + once * acceleration + twice * jerk,
            headings=None if given.headings is None else given.headings.repeat(SAMPLES),
        )
