"""Where a stick leads: a point that takes up the velocity asked for, less what would carry it into things."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.space import Space
from rcoa_nmpc.planning.space_interpreted import PLANE
from rcoa_nmpc.planning.speed_profile import ESCAPE_SPEED
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.polyline import norms

#: The seconds in a step, and how many such steps there are. Later ones are twice as long.
STEP, SHORT_STEPS = 0.1, 10
#: The velocity follows the stick with a lag of this many times the vehicle's time to tilt.
RESPONSE = 3.0
#: It means to slow for an obstacle with this share of the usual acceleration, and begins so many lags early.
GENTLE, LEAD = 0.6, 2.0
#: A way is looked along in so many pieces, and turned aside so many times, by so many planes each time.
PIECES, DEFLECTIONS, PLANES = 8, 3, 3
ROUNDS = 6
_SHARES = np.linspace(0.0, 1.0, PIECES + 1)[:, None]

Bound = tuple[Array, float]  #: a normal, and the least that a vector may have along it


def step_times(duration: float) -> Array:
    """From zero, until at least `duration`."""
    later = np.arange(SHORT_STEPS, duration / STEP + 2, 2)
    return np.asarray(STEP * np.append(np.arange(SHORT_STEPS), later))


class Slider:
    """Nothing here is a promise: the plan that is made from it is checked like any other."""

    def __init__(self, space: Space, limits: VehicleLimits) -> None:
        self._space, self._limits = space, limits
        self.lag = RESPONSE * max(limits.tilt_time, STEP)
        self._room = limits.radius + limits.preferred_margin
        # What it slides along is at `_room`, and must not hide what comes next.
        self._grazing = (self._room + limits.tight) / 2
        self._scale = np.array([limits.acceleration, limits.acceleration, limits.climb_acceleration])

    def slide(self, motion: Array, times: Array, sticks: Array) -> tuple[Array, Array]:
        """The positions and velocities at `times`, from a position, velocity and acceleration at the first.

        `sticks` holds the velocity that is asked for in each step.
        """
        position, velocity, acceleration = motion
        positions, velocities = [position], [velocity]
        for step, stick in zip(np.diff(times).tolist(), sticks, strict=True):
            push, earlier = self._push(position, velocity, stick), acceleration
            acceleration = earlier + (push - earlier) * (1.5 * step / self.lag)
            position = position + step * velocity + step**2 / 6 * (2 * earlier + acceleration)
            velocity = velocity + step / 2 * (earlier + acceleration)
            positions.append(position)
            velocities.append(velocity)
        return np.array(positions), np.array(velocities)

    def _push(self, position: Array, velocity: Array, stick: Array) -> Array:
        """The acceleration towards the stick's velocity, as far as that is free."""
        limits, lag = self._limits, self.lag
        # Far more than it could soon reach would only swamp the directions that are free.
        aim = _at_most(stick, math.hypot(*velocity) + limits.acceleration)
        normals, left = self._obstructions(position, aim, self._room)
        if bounds := self._bounds(normals, left):
            escape = np.maximum(-left, 0.0) @ normals / (LEAD * lag)
            aim = _projected(aim, bounds) + _at_most(escape, ESCAPE_SPEED)
        push = _at_most((aim - velocity) / lag / self._scale, 1.0) * self._scale
        bounds += self._bounds(*self._obstructions(position, velocity, self._grazing))
        if not bounds:
            return push
        # Braking for what is ahead comes first, and may be harder than the stick's own acceleration.
        needs = [(normal, (least - float(normal @ velocity)) / lag) for normal, least in bounds]
        push = _projected(push, [(normal, min(need, limits.hard_braking)) for normal, need in needs])
        push = _at_most(push, limits.hard_braking)
        return np.maximum(push, (-math.inf, -math.inf, -limits.climb_acceleration))

    def _obstructions(self, position: Array, velocity: Array, room: float) -> tuple[Array, Array]:
        """What comes within `room` of a stop from this velocity, and then of one along that, and so on.

        Returns the normals, and the metres that are left before the room to keep.
        """
        normals, left, way = np.zeros((0, 3)), np.zeros(0), velocity
        for _ in range(DEFLECTIONS):
            way = way * (LEAD * self.lag + math.hypot(*way / self._scale) / (2 * GENTLE))
            points, reach = position + _SHARES * way, 2 * room + math.hypot(*way) / PIECES
            lacking = (self._space.distances(points[:-1], points[1:], room) < room).tolist()
            if not any(lacking):
                break
            first = lacking.index(True)
            planes = self._space.half_spaces(points[first], None, reach, PLANES)[0]
            out = planes[:, PLANE.normal] @ position - planes[:, PLANE.face.start]
            # A plane from farther on may run behind the vehicle, and then says nothing about it.
            kept = (planes[:, PLANE.box.start] >= 0) & (out > (self._limits.radius if first else -math.inf))
            normals, left = (
                np.vstack([normals, planes[kept, PLANE.normal]]),
                np.append(left, out[kept] - self._room),
            )
            way, room = _projected(velocity, [(normal, 0.0) for normal in normals]), self._grazing
            if not way.any():
                break
        return normals, left

    def _bounds(self, normals: Array, left: Array) -> list[Bound]:
        """On a velocity from which it can stop before each plane."""
        if not len(left):
            return []
        braking = GENTLE / norms(normals / self._scale)
        lead = LEAD * self.lag * braking
        least = lead - np.sqrt(lead**2 + 2 * braking * np.maximum(left, 0.0))
        return list(zip(normals, least.tolist(), strict=True))


def _at_most(vector: Array, length: float) -> Array:
    size = math.hypot(*vector)
    return vector if size <= length else vector * (length / size)


def _projected(vector: Array, bounds: list[Bound]) -> Array:
    """The nearest one that has at least each bound along its normal, by Hildreth's method."""
    pushes = [0.0] * len(bounds)
    for _ in range(ROUNDS):
        moved = 0.0
        for index, (normal, bound) in enumerate(bounds):
            if change := max(bound - float(normal @ vector), -pushes[index]):
                vector, moved = vector + change * normal, moved + abs(change)
                pushes[index] += change
        if moved < 1e-3:
            return vector
    # In a sharp corner that is slow to settle, so what is left is taken off the length if that helps.
    lacking = [(bound, along) for normal, bound in bounds if (along := float(normal @ vector)) < bound - 1e-2]
    if any(bound > 0 for _, bound in bounds):
        return vector
    return vector * min((bound / along for bound, along in lacking), default=1.0)
