"""End a plan in a stop, and check it. The stop keeps to the plan's own track, and only slows its clock."""

from __future__ import annotations

import dataclasses
import math
from functools import lru_cache

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.frames import thrust_of
from rcoa_nmpc.model.state import GRAVITY, POSE, POSITION, QUATERNION, VELOCITY
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.horizon import HORIZONS, PLANNER_HORIZON, PLANNER_STEP
from rcoa_nmpc.ocp.reference import ROW
from rcoa_nmpc.planning.plan import LATENCY, PERIOD, Plan
from rcoa_nmpc.planning.space import HullSweep, Space
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.polyline import norms

#: Braking begins in this row, which no tick's horizon reaches while plans come on time.
USUAL_ROW = round((HORIZONS["default"].duration + PERIOD + 2 * LATENCY) / PLANNER_STEP)
#: No stop takes fewer rows than this, since the vehicle must tilt; nor does a plan hold more.
FEWEST_ROWS, MOST_ROWS = 12, 1200
#: The share of a stop over which the braking builds up, and over which it dies away.
EASING = 0.25
#: After a gap, the vehicle gets so many rows to come upright.
LEVELLING_ROWS = 5
#: The time constant, in seconds, with which the tick brings a vehicle back to its plan.
RETURN_TIME = 0.2
#: So many lengths are tried for a stop that begins at once.
HALTS = 5
SWEEPS_PER_STEP = 4
_SHARES = np.arange(SWEEPS_PER_STEP)[:, None] / SWEEPS_PER_STEP


def rows_needed(speed: float, limits: VehicleLimits) -> int:
    """How long a reference must be for a stop that begins at the long horizon's end."""
    return len(PLANNER_HORIZON) + 8 + _braking_rows(speed, limits.acceleration) // 2


def _braking_rows(speed: float, braking: float) -> int:
    return min(max(math.ceil(speed / braking / PLANNER_STEP), FEWEST_ROWS), MOST_ROWS)


class Stopper:
    """For one vehicle."""

    def __init__(self, vehicle: Vehicle, limits: VehicleLimits) -> None:
        self._mass = vehicle.mass
        poses = SWEEPS_PER_STEP * (MOST_ROWS + 2 * len(PLANNER_HORIZON))
        self._limits, self._sweep = limits, HullSweep(vehicle, np.zeros((poses, POSE.stop + 1)))
        self._sweep.poses[:, -1] = PLANNER_STEP / SWEEPS_PER_STEP * np.arange(poses)

    def unchecked(self, plan: Plan) -> Plan:
        """With the usual stop, whatever it meets."""
        return _stopped(
            plan, USUAL_ROW, _braking_rows(self._speed(plan, USUAL_ROW), self._limits.acceleration)
        )

    def halted(self, plan: Plan, row: int, space: Space, state: Array) -> Plan | None:
        """With a stop from that row on, if one is clear. It is the gentlest that leaves room to overshoot."""
        speed = self._speed(plan, row)
        hard, gentle = self._hard_rows(speed), _braking_rows(speed, self._limits.acceleration)
        counts = np.geomspace(max(gentle, hard), hard, HALTS).round().astype(int).tolist()
        for longer, count in zip(counts, [*counts[1:], hard], strict=True):
            if self.shortfall(_stopped(plan, row, longer), row, space, state) == 0:
                return _stopped(plan, row, count)
        return None

    def checked(self, plan: Plan, space: Space, reach: int | None = None) -> Plan | None:
        """With a stop that is clear, and is over by the row `reach`; None if there is no such stop.

        It is best made where the ball round the hull fits, since the attitude then does not matter, and no
        earlier than usual. It may lie beyond a gap only if the plan has been solved through that.
        """
        positions, radius = plan.positions[:reach], self._limits.radius
        if len(positions) < 2:
            return None
        fits = space.distances(positions[:-1], positions[1:], radius) >= radius
        padded = np.concatenate(([False], fits, [False]))
        edges = (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2).tolist()
        options = [self._within(plan, first and first + LEVELLING_ROWS, last) for first, last in edges]
        options = [(row, count) for row, count in options if 0 < row < len(PLANNER_HORIZON)]
        if on_time := [(row, count) for row, count in options if row >= USUAL_ROW]:
            return _stopped(plan, *on_time[0])
        row, count = self._within(plan, 0, len(fits))
        if row > 0 and self.shortfall(stopped := _stopped(plan, row, count), row - 1, space) == 0:
            return stopped
        return _stopped(plan, *options[-1]) if options else None

    def shortfall(
        self, plan: Plan, first: int, space: Space, state: Array | None = None, room: float = 0.0
    ) -> float:
        """How deep the hull may go into a box, and the `room` round it, from a row on.

        From `state` it must first get back there.
        """
        rows = plan.rows[min(first, len(plan.rows) - 2) :]
        states, unsolved = rows[:, ROW.state].copy(), rows[:, ROW.solved.start] == 0
        if state is not None:
            states[:, POSITION] += _straying(states, state, self._overshoot(rows[0], state))
        attitudes = states[:, QUATERNION]
        attitudes[unsolved] = attitudes_for(
            rows[unsolved, ROW.acceleration], rows[unsolved, ROW.heading.start]
        )
        attitudes[1:] *= np.copysign(1.0, (attitudes[1:] * attitudes[:-1]).sum(axis=1)).cumprod()[:, None]
        changes, count = states[1:] - states[:-1], SWEEPS_PER_STEP * (len(rows) - 1)
        poses = states[:-1, None, POSE] + _SHARES * changes[:, None, POSE]
        poses[..., POSITION] -= _SHARES * (1 - _SHARES) * PLANNER_STEP / 2 * changes[:, None, VELOCITY]
        self._sweep.poses[:count, POSE], self._sweep.poses[count, POSE] = (
            poses.reshape(count, -1),
            states[-1, POSE],
        )
        clearance, shortfall = self._sweep.measure(space, count + 1, room)
        return shortfall + room - max(clearance, 0.0)

    def _overshoot(self, row: Array, state: Array) -> Array:
        """The m/s that a vehicle gains while its thrust swings round to where a bare reference has it."""
        if row[ROW.solved.start]:
            return np.zeros(3)
        thrust = thrust_of(state) / self._mass
        # It is twice the time to tilt, since a vehicle that brakes has little thrust left to undo it.
        return np.asarray(2 * self._limits.tilt_time * (thrust - row[ROW.acceleration] - (0, 0, GRAVITY)))

    def _speed(self, plan: Plan, row: int, earlier: int = 0) -> float:
        rows = slice(max(row - earlier, 0), row + FEWEST_ROWS)
        return max(norms(plan.rows[rows, ROW.state][:, VELOCITY]).tolist())

    def _hard_rows(self, speed: float) -> int:
        return _braking_rows(speed, (1 - EASING) * self._limits.hard_braking)

    def _within(self, plan: Plan, first: int, last: int) -> tuple[int, int]:
        """The row at which to brake between two, or 0 if there is no room; and for how many rows."""
        row = max(first, USUAL_ROW)
        speed = self._speed(plan, min(row, last), FEWEST_ROWS)
        hard = self._hard_rows(speed)
        row = min(row, last - 1 - hard // 2)
        count = min(_braking_rows(speed, self._limits.acceleration), 2 * (last - 1 - row))
        return row if row >= first else 0, max(count, hard)


def _straying(states: Array, state: Array, overshoot: Array) -> Array:
    """By row, how far aside a vehicle is that returns to these from `state`, critically damped.

    `overshoot` adds to its velocity.
    """
    errors = np.array([state[part] - states[0, part] for part in (POSITION, VELOCITY)])
    errors[1] += overshoot
    forward = states[0, VELOCITY] / math.sqrt(states[0, VELOCITY] @ states[0, VELOCITY] + 1e-2)
    offset, drift = errors - np.outer(errors @ forward, forward)
    times = PLANNER_STEP * np.arange(len(states))[:, None]
    return np.asarray((offset + (drift + offset / RETURN_TIME) * times) * np.exp(-times / RETURN_TIME))


@lru_cache(maxsize=256)
def _slowing_clock(count: int) -> tuple[Array, Array, Array]:
    """In each row of a stop: the rows that the clock has gone on, its rate, and how fast that falls."""
    share = np.arange(1, count + 2).clip(max=count) / count
    braking = np.minimum(np.minimum(share, 1 - share) / EASING, 1.0)
    rate = 1 - np.cumsum(braking) / braking.sum()
    return np.cumsum(rate), rate[:, None], braking[:, None] / (braking.sum() * PLANNER_STEP)


def _stopped(plan: Plan, row: int, count: int) -> Plan:
    """From `row` on, the plan's clock slows to a halt over `count` rows."""
    gone, rate, slowing = _slowing_clock(count)
    clock = np.minimum(row + gone, len(plan.rows) - 1.001)
    index = clock.astype(int)
    earlier = plan.rows.take(index, 0)
    changes = plan.rows.take(index + 1, 0) - earlier
    mixed, tail = earlier + (clock - index)[:, None] * changes, np.zeros(earlier.shape)
    velocities, turning = mixed[:, ROW.state][:, VELOCITY], changes[:, ROW.state][:, VELOCITY]
    tail[:, ROW.state][:, POSITION] = mixed[:, ROW.state][:, POSITION]
    tail[:, ROW.state][:, VELOCITY] = rate * velocities
    tail[:, ROW.acceleration] = rate * rate / PLANNER_STEP * turning - slowing * velocities
    tail[:, ROW.heading], tail[:, ROW.hover] = (
        mixed[:, ROW.heading],
        np.maximum(mixed[:, ROW.hover], 1 - rate),
    )
    return dataclasses.replace(
        plan,
        rows=np.concatenate([plan.rows[: row + 1], tail]),
        slots=plan.slots.take(np.concatenate([np.arange(row + 1), index]), 0),
        hover_after=plan.hover_after if plan.hover_after <= row * PLANNER_STEP else math.inf,
    )


def attitudes_for(accelerations: Array, headings: Array) -> Array:
    """Quaternions whose thrust gives these accelerations."""
    up = accelerations + np.array([0.0, 0.0, GRAVITY])
    up[:, 2] = np.maximum(up[:, 2], 0.2 * GRAVITY)
    w, x, y = norms(up) + up[:, 2], -up[:, 1], up[:, 0]
    cos, sin = np.cos(headings / 2), np.sin(headings / 2)
    quaternions = np.column_stack([w * cos, x * cos + y * sin, y * cos - x * sin, w * sin])
    return np.asarray(quaternions / norms(quaternions)[:, None])
