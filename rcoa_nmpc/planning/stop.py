"""End a plan in a stop, and check it. The stop keeps to the plan's own track, and only slows its clock."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from rcoa_nmpc.declare import Array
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
        poses = SWEEPS_PER_STEP * (MOST_ROWS + 2 * len(PLANNER_HORIZON))
        self._limits, self._sweep = limits, HullSweep(vehicle, np.zeros((poses, POSE.stop + 1)))
        self._sweep.poses[:, -1] = PLANNER_STEP / SWEEPS_PER_STEP * np.arange(poses)

    def unchecked(self, plan: Plan) -> Plan:
        """With the usual stop, whatever it meets."""
        return _stopped(
            plan, USUAL_ROW, _braking_rows(self._speed(plan, USUAL_ROW), self._limits.acceleration)
        )

    def checked(self, plan: Plan, trusted: int, space: Space) -> Plan | None:
        """With the first stop that is clear, if any is. Only the first `trusted` rows can pass a gap."""
        positions, radius = plan.positions, self._limits.radius
        narrow = space.distances(positions[:-1], positions[1:], radius) < radius
        for row, count in self._options(plan, narrow, trusted):
            stopped = _stopped(plan, row, count)
            if self.shortfall(stopped, row - 1, space) == 0:
                return stopped
        return None

    def shortfall(self, plan: Plan, first: int, space: Space) -> float:
        """How deep the hull may go into a box from a row on."""
        rows = plan.rows[min(first, len(plan.rows) - 2) :]
        states, unsolved = rows[:, ROW.state].copy(), rows[:, ROW.solved.start] == 0
        attitudes = states[:, QUATERNION]
        attitudes[unsolved] = _attitudes(rows[unsolved, ROW.acceleration], rows.item(0, ROW.heading.start))
        attitudes[1:] *= np.copysign(1.0, (attitudes[1:] * attitudes[:-1]).sum(axis=1)).cumprod()[:, None]
        changes, count = states[1:] - states[:-1], SWEEPS_PER_STEP * (len(rows) - 1)
        poses = states[:-1, None, POSE] + _SHARES * changes[:, None, POSE]
        poses[..., POSITION] -= _SHARES * (1 - _SHARES) * PLANNER_STEP / 2 * changes[:, None, VELOCITY]
        self._sweep.poses[:count, POSE], self._sweep.poses[count, POSE] = (
            poses.reshape(count, -1),
            states[-1, POSE],
        )
        return self._sweep.measure(space, count + 1, 0.0)[1]

    def _speed(self, plan: Plan, row: int) -> float:
        return float(norms(plan.rows[row : row + FEWEST_ROWS, ROW.state][:, VELOCITY]).max())

    def _options(self, plan: Plan, narrow: Array, trusted: int) -> Iterator[tuple[int, int]]:
        """Rows at which to begin braking, and how many it takes: beyond a gap, as usual, or before a gap."""
        limits = self._limits
        gentle = _braking_rows(self._speed(plan, USUAL_ROW), limits.acceleration)
        passed = np.flatnonzero(narrow[:trusted])
        beyond = int(passed.max(initial=-FEWEST_ROWS)) + FEWEST_ROWS // 2
        for row in dict.fromkeys([beyond if USUAL_ROW < beyond < trusted else USUAL_ROW, USUAL_ROW]):
            speed = self._speed(plan, row)
            hard = _braking_rows(speed, limits.hard_braking / 1.3)
            ahead = np.flatnonzero(narrow[row:])
            room = 2 * (int(ahead[0]) - 2) if len(ahead) else gentle
            if room >= hard:
                yield row, min(room, gentle)
            elif trusted or not narrow[:row].any():
                yield row, gentle
        first = int(np.argmax(narrow[beyond if 0 < beyond < USUAL_ROW else 0 :])) + (
            beyond if 0 < beyond < USUAL_ROW else 0
        )
        hard = _braking_rows(self._speed(plan, 0), limits.hard_braking / 1.3)
        if (row := min(first - 2 - hard // 2, USUAL_ROW)) >= max(beyond if beyond < USUAL_ROW else 0, 1):
            yield row, hard


def _stopped(plan: Plan, row: int, count: int) -> Plan:
    """From `row` on, the plan's clock slows to a halt over `count` rows, with the braking eased in and out."""
    share = np.arange(1, count + 2).clip(max=count) / count
    ease = 0.25
    braking = np.minimum(np.minimum(share, 1 - share) / ease, 1.0)
    rate = 1 - np.cumsum(braking) / braking.sum()
    clock = np.minimum(row + np.cumsum(rate), len(plan.rows) - 1.001)
    index = clock.astype(int)
    mix = (clock - index)[:, None]
    earlier, later = plan.rows[index], plan.rows[index + 1]
    mixed = earlier + mix * (later - earlier)
    velocities = mixed[:, ROW.state][:, VELOCITY]
    turning = (later - earlier)[:, ROW.state][:, VELOCITY] / PLANNER_STEP
    tail = np.zeros_like(mixed)
    tail[:, ROW.state][:, POSITION] = mixed[:, ROW.state][:, POSITION]
    tail[:, ROW.state][:, VELOCITY] = rate[:, None] * velocities
    slowing = braking / (braking.sum() * PLANNER_STEP)
    tail[:, ROW.acceleration] = rate[:, None] ** 2 * turning - slowing[:, None] * velocities
    tail[:, ROW.heading], tail[:, ROW.hover.start] = (
        mixed[:, ROW.heading],
        np.maximum(mixed[:, ROW.hover.start], 1 - rate),
    )
    return dataclasses.replace(
        plan,
        rows=np.vstack([plan.rows[: row + 1], tail]),
        slots=plan.slots[np.append(np.arange(row + 1), index)],
        hover_after=plan.hover_after if plan.hover_after <= row * PLANNER_STEP else math.inf,
    )


def _attitudes(accelerations: Array, heading: float) -> Array:
    """Quaternions whose thrust gives these accelerations."""
    up = accelerations + np.array([0.0, 0.0, GRAVITY])
    up[:, 2] = np.maximum(up[:, 2], 0.2 * GRAVITY)
    w, x, y = norms(up) + up[:, 2], -up[:, 1], up[:, 0]
    cos, sin = math.cos(heading / 2), math.sin(heading / 2)
    quaternions = np.column_stack([w * cos, x * cos + y * sin, y * cos - x * sin, w * sin])
    return np.asarray(quaternions / norms(quaternions)[:, None])
