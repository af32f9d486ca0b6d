"""Where a stick leads: a point that takes up the velocity asked for, less what would carry it into things."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.space import Space
from rcoa_nmpc.planning.space_interpreted import PLANE
from rcoa_nmpc.planning.speed_profile import ESCAPE_SPEED
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits

#: The seconds in a step, and how many such steps there are. Later ones are twice as long.
STEP, SHORT_STEPS = 0.1, 10
#: The velocity follows the stick with a lag of this many times the vehicle's time to tilt.
RESPONSE = 3.0
#: It means to slow for an obstacle with this share of the usual acceleration, and begins so many lags early.
GENTLE, LEAD = 0.6, 2.0
#: A way is looked along in so many pieces, and turned aside so many times, by so many planes each time.
PIECES, DEFLECTIONS, PLANES = 8, 3, 3
ROUNDS = 6
#: A way of fewer metres than this is not looked along.
NEGLIGIBLE = 0.005
_SHARES = np.linspace(0.0, 1.0, PIECES + 1)[:, None]

Bound = tuple[Sequence[float], float]  #: a normal, and the least that a vector may have along it


def step_times(duration: float) -> Array:
    """From zero, until at least `duration`."""
    later = np.arange(SHORT_STEPS, duration / STEP + 2, 2)
    return np.asarray(STEP * np.append(np.arange(SHORT_STEPS), later))


class Slider:
    """Nothing here is a promise: the plan that is made from it is checked like any other."""

    def __init__(self, space: Space, limits: VehicleLimits) -> None:
        self._space, self._limits = space, limits
        self.lag = RESPONSE * max(limits.tilt_time, STEP)  #: s by which the velocity trails the stick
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
        aim = _at_most(stick, math.hypot(*velocity.tolist()) + limits.acceleration)
        if planes := self._obstructions(position, aim, self._room):
            escape = sum((np.multiply(normal, -left) for normal, left in planes if left < 0), np.zeros(3))
            aim = _projected(aim, self._bounds(planes)) + _at_most(escape / (LEAD * lag), ESCAPE_SPEED)
        push = _at_most((aim - velocity) / lag / self._scale, 1.0) * self._scale
        if not (planes := planes + self._obstructions(position, velocity, self._grazing)):
            return push
        # Braking for what is ahead comes first, and may be harder than the stick's own acceleration.
        x, y, z = velocity.tolist()
        needs: list[Bound] = [
            ((a, b, c), min((least - a * x - b * y - c * z) / lag, limits.hard_braking))
            for (a, b, c), least in self._bounds(planes)
        ]
        push = _at_most(_projected(push, needs), limits.hard_braking)
        push[2] = max(push[2], -limits.climb_acceleration)
        return push

    def _obstructions(self, position: Array, velocity: Array, room: float) -> list[Bound]:
        """What comes within `room` of a stop from this velocity, and then of one along that, and so on.

        Each is a normal, and the metres that are left before the room to keep.
        """
        found: list[Bound] = []
        way = velocity
        for _ in range(DEFLECTIONS):
            seconds = LEAD * self.lag + math.hypot(*(way / self._scale).tolist()) / (2 * GENTLE)
            if (length := seconds * math.hypot(*way.tolist())) < NEGLIGIBLE:
                break
            points = position + (seconds * _SHARES) * way
            rooms = self._space.distances(points[:-1], points[1:], room).tolist()
            first = next((piece for piece, each in enumerate(rooms) if each < room), None)
            if first is None:
                break
            planes = self._space.half_spaces(points[first], None, 2 * room + length / PIECES, PLANES)[0]
            outs = planes[:, PLANE.normal] @ position - planes[:, PLANE.face.start]
            for plane, out in zip(planes.tolist(), outs.tolist(), strict=True):
                # A plane from farther on may run behind the vehicle, and then says nothing about it.
                if plane[PLANE.box.start] >= 0 and (not first or out > self._limits.radius):
                    found.append((plane[PLANE.normal], out - self._room))
            way, room = _projected(velocity, [(normal, 0.0) for normal, _ in found]), self._grazing
        return found

    def _bounds(self, planes: list[Bound]) -> list[Bound]:
        """On a velocity from which it can stop before each plane."""
        level, _, climb = self._scale.tolist()
        bounds: list[Bound] = []
        for (a, b, c), left in planes:
            braking = GENTLE / math.hypot(a / level, b / level, c / climb)
            lead = LEAD * self.lag * braking
            bounds.append(((a, b, c), lead - math.sqrt(lead**2 + 2 * braking * max(left, 0.0))))
        return bounds


def _at_most(vector: Array, length: float) -> Array:
    size = math.hypot(*vector.tolist())
    return vector if size <= length else vector * (length / size)


def _projected(vector: Array, bounds: list[Bound]) -> Array:
    """The nearest one that has at least each bound along its normal, by Hildreth's method."""
    (x, y, z), pushes = vector.tolist(), [0.0] * len(bounds)
    for _ in range(ROUNDS):
        moved = 0.0
        for index, ((a, b, c), bound) in enumerate(bounds):
            if change := max(bound - a * x - b * y - c * z, -pushes[index]):
                x, y, z, moved = x + change * a, y + change * b, z + change * c, moved + abs(change)
                pushes[index] += change
        if moved < 1e-3:
            return np.array([x, y, z])
    # In a sharp corner that is slow to settle, so what is left is taken off the length if that helps.
    share = 1.0
    if all(bound <= 0 for _, bound in bounds):
        for (a, b, c), bound in bounds:
            if (along := a * x + b * y + c * z) < bound - 1e-2:
                share = min(share, bound / along)
    return share * np.array([x, y, z])
