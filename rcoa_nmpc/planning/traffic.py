"""Choose how to pass the boxes that move: a speed, and an offset from the route.

Another vehicle may be choosing too, so there is a rule of right of way that needs no messages: give way to
the right. Two that meet then part, and many that meet circle the same way round.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import POSITION, VELOCITY
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.space_interpreted import PLANE
from rcoa_nmpc.planning.speed_profile import Reference
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.planning.world_model import WorldModel
from rcoa_nmpc.world.obstacles import BOX
from rcoa_nmpc.world.polyline import norms

SPEED_SHARES = (1.0, 0.65, 0.3, 0.0)
_ASIDE = np.array([*range(1, 13), 14, 17, 20, 25, 32])
#: To the right and upwards, in radii of the hull.
OFFSETS = np.array(
    [(0, 0), *((side * n, 0) for side in (1, -1) for n in _ASIDE)]
    + [(right, up) for right in (-3, 0, 3, 6) for up in (-8, -4, -2, 2, 4, 8)],
    dtype=float,
)
#: The metres of extra room for a box that may change its course: its acceleration is seen some 0.3 s late.
BERTH = 0.6
#: Costs, tuned against the campaigns `moving_boxes` and `swaps`, in metres of offset to the right.
LEFT, VERTICAL, SLOWING, CHANGE, CLOSE, CONTACT = 2.0, 1.5, 4.0, 0.5, 4.0, 40.0
#: No merge is quicker than this, in seconds.
QUICKEST = 0.6
PATIENCE = 0.3  # s
EVERY = 3  # rows


def merged(reference: Reference, state: Array, offset: Array, limits: VehicleLimits) -> Reference:
    """The reference, from where the vehicle is and how it moves, to `offset` beside itself."""
    times = PLANNER_STEP * np.arange(len(reference.positions))
    start, rate, (duration,) = _merge(reference, state, offset[None], limits)
    share = np.minimum(times / duration, 1.0)[:, None]
    cubic = 2 * (start - offset) + rate * duration
    square = -3 * (start - offset) - 2 * rate * duration
    return Reference(
        reference.distances,
        reference.positions + start + share * (rate * duration + share * (square + share * cubic)),
        reference.velocities + rate + share * (2 * square + 3 * share * cubic) / duration,
        reference.accelerations + (share < 1) * (2 * square + 6 * share * cubic) / duration**2,
    )


def _merge(
    reference: Reference, state: Array, offsets: Array, limits: VehicleLimits
) -> tuple[Array, Array, Array]:
    """The vehicle's offset, its rate, and the seconds that it takes from there to each of `offsets`."""
    start, rate = state[POSITION] - reference.positions[0], state[VELOCITY] - reference.velocities[0]
    scale = np.array([limits.acceleration, limits.acceleration, limits.climb_acceleration])
    moving = np.sqrt(5 * norms((offsets - start) / scale))
    return start, rate, np.maximum(moving, max(QUICKEST, 2 * float(norms(rate)) / limits.hard_braking))


class TrafficRule:
    """Keeps its last choice in mind, so that it does not swap sides."""

    def __init__(self, limits: VehicleLimits) -> None:
        self._limits, self._offset = limits, np.zeros(3)
        self._time, self._share, self._lost = math.inf, 1.0, 0.0

    def choose(
        self, profile: Callable[[float], Reference], state: Array, time: float, world: WorldModel
    ) -> Reference:
        """`profile` gives the reference along the route at a share of the speed."""
        reference, limits = profile(1.0), self._limits
        best = (math.inf, reference, np.zeros(3), 1.0)
        # Waiting solves nothing for ever, so it costs more with the time that it has lost.
        elapsed, self._time = max(time - self._time, 0.0), time
        self._lost = max(self._lost + elapsed * (0.8 - self._share), 0.0)
        slowing = SLOWING * (1 + self._lost / PATIENCE)
        if world.traffic.trees and self._risks(reference, state, best[2][None], world)[0] > 0:
            right, up = self._axes(reference, world)
            last = np.array([[self._offset @ right, self._offset @ up]])
            steps = np.vstack(
                [limits.radius * OFFSETS, last + limits.radius * np.array([[0, 0], [-0.4, 0], [0.4, 0]])]
            )
            offsets = steps @ np.array([right, up])
            effort = np.hypot(steps[:, 0] * np.where(steps[:, 0] < 0, LEFT, 1.0), VERTICAL * steps[:, 1])
            effort += CHANGE * norms(steps - last)
            for share in SPEED_SHARES:
                worthwhile = np.flatnonzero(effort + slowing * (1 - share) < best[0])
                if len(worthwhile):
                    reference = reference if share == 1 else profile(share)
                    costs = effort[worthwhile] + slowing * (1 - share)
                    costs += self._risks(reference, state, offsets[worthwhile], world)
                    if costs.min() < best[0]:
                        best = (costs.min(), reference, offsets[worthwhile[costs.argmin()]], share)
        self._offset, self._share = best[2:]
        return merged(best[1], state, best[2], limits)

    def _axes(self, reference: Reference, world: WorldModel) -> tuple[Array, Array]:
        """To the right of the way ahead, and up from it. In a hover, ahead is towards the nearest box."""
        ahead = reference.positions[len(reference.positions) // 2] - reference.positions[0]
        if norms(ahead) < 2 * self._limits.roomy:
            seconds = PLANNER_STEP * len(reference.positions)
            plane = world.traffic.half_spaces(
                reference.positions[0], None, math.inf, 1, times=(0.0, seconds)
            )[0, 0]
            ahead = -world.traffic.box(int(plane[PLANE.box.start]))[BOX.velocity]
        right = np.array([ahead[1], -ahead[0] - 1e-9, 0.0])
        up = np.cross(right, ahead)
        return right / norms(right), up / max(float(norms(up)), 1e-18)

    def _risks(self, reference: Reference, state: Array, offsets: Array, world: WorldModel) -> Array:
        """What each offset costs in coming near to things; the sooner, the more."""
        limits = self._limits
        times = PLANNER_STEP * np.arange(0, len(reference.positions), EVERY)
        start, rate, durations = _merge(reference, state, offsets, limits)
        share = np.minimum(times / durations[:, None], 1.0)[..., None]
        tracks = (
            reference.positions[::EVERY] + start + share**2 * (3 - 2 * share) * (offsets - start)[:, None]
        )
        tracks += share * (1 - share) ** 2 * durations[:, None, None] * rate
        starts, ends = tracks[:, :-1].reshape(-1, 3), tracks[:, 1:].reshape(-1, 3)
        spans = (np.tile(times[:-1], len(offsets)), np.tile(times[1:], len(offsets)))
        near = limits.radius + limits.preferred_margin
        room = world.traffic.distances(starts, ends, near + BERTH, spans).reshape(len(offsets), -1)
        risks = CLOSE * (1 - (room - near) / BERTH).clip(0, 1) ** 2 + CONTACT * np.clip(near - room, 0, near)
        if len(offsets) > 1:
            room = world.still.distances(starts, ends, near).reshape(len(offsets), -1)
            risks += 2 * CONTACT * np.clip(near - room, 0, near) ** 2 / near
        return np.asarray(risks @ (1 / (0.5 + times[1:])))
