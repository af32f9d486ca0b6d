"""Choose how to pass the boxes that move: a speed, and an offset from the route.

Another vehicle may be choosing too, so there is a rule of right of way that needs no messages: give way to
the right. Two that meet then part, and many that meet circle the same way round.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.frames import upness
from rcoa_nmpc.model.state import POSITION, QUATERNION, VELOCITY
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.budget import Budget
from rcoa_nmpc.planning.plan import Request
from rcoa_nmpc.planning.space import Space, Tree
from rcoa_nmpc.planning.space_interpreted import PLANE
from rcoa_nmpc.planning.speed_profile import Reference
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.planning.world_model import WorldModel
from rcoa_nmpc.world.obstacles import BOX
from rcoa_nmpc.world.polyline import norms, right_and_up

SPEED_SHARES = (1.0, 0.55, 0.0)
_ASIDE = np.array([*range(1, 13), 14, 17, 20, 25, 32])
#: To the right and upwards, in radii of the hull.
OFFSETS = np.array(
    [(0, 0), *((side * n, 0) for side in (1, -1) for n in _ASIDE)]
    + [(right, up) for right in (-3, 0, 3, 6) for up in (-8, -4, -2, 2, 4, 8)],
    dtype=float,
)
#: The metres of extra room for a box that may change its course: its acceleration is seen some 0.3 s late.
BERTH = 0.9
#: A vehicle at its goal asks for less, or neighbours would drive each other from their places without end.
RESTING_BERTH = 0.6
#: Costs, tuned against the campaigns `moving_boxes` and `swap`, in metres of offset to the right.
LEFT, VERTICAL, SLOWING, CHANGE, CLOSE, CONTACT = 4.0, 1.5, 4.0, 0.5, 4.0, 40.0
#: No merge is quicker than this, in seconds.
QUICKEST = 0.6
#: A level one takes so many times longer again when upside down. Tuned against the campaign `recovery`.
RIGHTING = 4.0
#: The seconds lost by which `SLOWING` has doubled.
PATIENCE = 0.3
#: A peer may also brake, to this share of its speed; and may stray sideways at this many m/s.
BRAKED, STRAYING = 0.5, 1.0
#: Or it may keep its acceleration, until its velocity has changed by so many seconds of that.
TURNING_TIME = 0.2
#: A crowd is looked for over so many times the room that two vehicles keep between them.
CROWD_PITCHES = 4.0
#: With so many peers within so many of those, none can be foreseen for long. It then keeps to the speed at
#: which it covers its berth in so many seconds, along its route and aside.
CROWD, CLOSE_PITCHES, CROWD_TIME = 4, 2.5, 0.5
EVERY = 4  # rows
AT_ONCE = 16  # offsets
WORK_PER_SPEED = 1.5
#: A cubic that dies away from an offset and a rate, and its two derivatives: by power of the time's share.
_HERMITE = np.array(
    [
        [(1, 0), (0, 1), (-3, -2), (2, 1)],
        [(0, 1), (-6, -4), (6, 3), (0, 0)],
        [(-6, -4), (12, 6), (0, 0), (0, 0)],
    ],
    dtype=float,
)


class _Way(NamedTuple):
    cost: float
    reference: Reference
    offset: Array
    share: float


def merged(
    reference: Reference, state: Array, offset: Array, limits: VehicleLimits, top: float = math.inf
) -> Reference:
    """The reference, from where the vehicle is and how it moves, to `offset` beside itself at `top` m/s."""
    start, rate, (durations,) = _merge(reference, state, offset[None], limits, top)
    share = np.minimum(PLANNER_STEP / durations[:, None] * np.arange(len(reference.positions)), 1.0)
    powers = np.array([share < math.inf, share, share * share, share * share * share]).swapaxes(0, 1)
    ends = np.array([start - offset, rate * durations])
    positions, velocities, accelerations = ((_HERMITE @ ends).transpose(2, 0, 1) @ powers).transpose(1, 2, 0)
    accelerations[share.T == 1] = 0.0
    return Reference(
        reference.distances,
        reference.positions + offset + positions,
        reference.velocities + velocities / durations,
        reference.accelerations + accelerations / durations**2,
    )


def _merge(
    reference: Reference, state: Array, offsets: Array, limits: VehicleLimits, top: float
) -> tuple[Array, Array, Array]:
    """The vehicle's offset, its rate, and by axis the seconds from there to each of `offsets`."""
    start, rate = state[POSITION] - reference.positions[0], state[VELOCITY] - reference.velocities[0]
    scale = np.array([limits.acceleration, limits.acceleration, limits.climb_acceleration])
    moving = np.maximum(np.sqrt(5 * norms((offsets - start) / scale)), 1.5 * norms(offsets - start) / top)
    seconds = max(QUICKEST, 2 * math.hypot(*rate) / limits.hard_braking)
    # Upside down, thrust that brakes also throws the vehicle down. So it is in no hurry, but for its height.
    level = seconds * (1 + RIGHTING * max(-upness(state[QUATERNION]), 0.0))
    return start, rate, np.maximum(moving[:, None], (level, level, seconds))


class TrafficRule:
    """Keeps its last choice in mind, so that it does not swap sides."""

    def __init__(self, limits: VehicleLimits) -> None:
        self._limits, self._offset = limits, np.zeros(3)
        self._traffic, self._berth, self._top = Space(), BERTH, math.inf
        self._pitch = 2 * (limits.radius + limits.preferred_margin) + BERTH  # between two vehicles
        self._time, self._share, self._lost = math.inf, 1.0, 0.0

    def choose(
        self,
        reference: Reference,
        slower: Callable[[float], Reference] | None,
        request: Request,
        world: WorldModel,
        budget: Budget,
    ) -> Reference:
        """From the reference along the route. `slower` gives that at a share of the speed, if it may."""
        # Waiting solves nothing for ever, so it costs more with the time that it has lost.
        elapsed, self._time = max(request.time - self._time, 0.0), request.time
        self._lost = max(self._lost + elapsed * (0.8 - self._share), 0.0)
        state, best = request.state, _Way(math.inf, reference, np.zeros(3), 1.0)
        if not world.traffic.trees:
            self._offset, self._share = best.offset, best.share
            return merged(reference, state, best.offset, self._limits)
        travelling = math.dist(reference.positions[0], reference.positions[-1]) > self._pitch
        self._traffic = Space(*world.traffic.trees, _other_courses(world, turning=travelling))
        self._berth = BERTH if travelling else RESTING_BERTH
        close = norms(world.peers[:, BOX.center] - state[POSITION]) < CLOSE_PITCHES * self._pitch
        crowded = close.sum() >= CROWD
        self._top, lane = BERTH / CROWD_TIME if crowded else math.inf, self._lane(reference, world.peers)
        if lane or crowded or self._risks(self._tracks(reference, state, best.offset[None]))[0]:
            offsets, efforts = self._offsets(reference, lane, world)
            fastest = self._fastest(reference, lane) if slower else 1.0
            for share in SPEED_SHARES if slower else (1.0,):
                costs = efforts + SLOWING * (1 + self._lost / PATIENCE) * (1 - share)
                if costs[0] < best.cost:
                    reference = slower(share * fastest) if slower and share * fastest < 1 else reference
                    way = _Way(best.cost, reference, best.offset, share)
                    way = self._best(way, offsets, costs, state, world)
                    best = way if way.cost < best.cost else best
                    budget.spend(WORK_PER_SPEED)
        self._offset, self._share = best.offset, best.share
        return merged(best.reference, state, best.offset, self._limits, self._top)

    def _best(self, way: _Way, offsets: Array, costs: Array, state: Array, world: WorldModel) -> _Way:
        """The way at its best offset, if that costs less than it does. The `costs` so far must rise."""
        near = self._limits.radius + self._limits.preferred_margin
        for first in range(0, len(offsets), AT_ONCE):
            if costs[first] >= way.cost:
                break
            tracks = self._tracks(way.reference, state, offsets[first : first + AT_ONCE])
            totals = costs[first : first + AT_ONCE] + self._risks(tracks)
            if len(hopeful := np.flatnonzero(totals < way.cost)):
                starts, ends = tracks[hopeful, :-1].reshape(-1, 3), tracks[hopeful, 1:].reshape(-1, 3)
                lacking = np.minimum(near - world.still.distances(starts, ends, near), near)
                totals[hopeful] += _discounted(2 * CONTACT * lacking.reshape(len(hopeful), -1) ** 2 / near)
            if totals.min() < way.cost:
                way = way._replace(cost=totals.min(), offset=offsets[first + totals.argmin()])
        return way

    def _lane(self, reference: Reference, peers: Array) -> float:
        """How far to the right to keep: the radius of a roundabout that holds all who are to be met."""
        track, pitch = reference.positions[::EVERY], self._pitch
        # A slow reference ends before the crowd does, so it is carried straight on.
        step = track[-1] - track[-2]
        lacking = max(CROWD_PITCHES * pitch - float(norms(track[-1] - track[0])), 0.0)
        more = min(int(lacking / max(float(norms(step)), 1e-9)), len(track)) if norms(step) > 0.1 else 0
        track = np.vstack([track, track[-1] + np.outer(np.arange(1, more + 1), step)])
        times = PLANNER_STEP * EVERY * np.arange(len(track))[:, None, None]
        apart = norms(peers[:, BOX.center] + times * peers[:, BOX.velocity] - track[:, None])
        met = int(
            (np.less(apart, pitch + STRAYING * times[..., 0]) & (apart < apart[0] - self._limits.radius))
            .any(axis=0)
            .sum()
        )
        under_way = norms(track[-1] - track[0]) > 2 * pitch
        return pitch * max(0.5, (met + 1) / math.tau) if met and under_way else 0.0

    def _fastest(self, reference: Reference, lane: float) -> float:
        """The share of its speed that suits a crowd, and leaves half of the acceleration on a roundabout."""
        circling = math.sqrt(self._limits.acceleration * lane / 2) if lane > self._pitch / 2 else math.inf
        return min(min(circling, self._top) / max(float(norms(reference.velocities).max()), 1e-9), 1.0)

    def _offsets(self, reference: Reference, lane: float, world: WorldModel) -> tuple[Array, Array]:
        """The offsets to try, in the world, and what each costs by itself; the cheapest first."""
        axes, radius = self._axes(reference, world), self._limits.radius
        last = axes @ self._offset
        steps = np.vstack([radius * OFFSETS, last + radius * np.array([[0, 0], [-0.4, 0], [0.4, 0]])])
        aside = steps[:, 0] - lane
        efforts = np.hypot(aside * np.where(aside < 0, LEFT, 1.0), VERTICAL * steps[:, 1])
        efforts += CHANGE * norms(steps - last)
        order = np.argsort(efforts, kind="stable")
        return steps[order] @ axes, efforts[order]

    def _axes(self, reference: Reference, world: WorldModel) -> Array:
        """To the right of the way ahead, and up from it. In a hover, ahead is towards the nearest box."""
        ahead = reference.positions[len(reference.positions) // 2] - reference.positions[0]
        if norms(ahead) < 2 * self._limits.roomy:
            seconds = PLANNER_STEP * len(reference.positions)
            plane = world.traffic.half_spaces(
                reference.positions[0], None, math.inf, 1, times=(0.0, seconds)
            )[0, 0]
            ahead = -world.traffic.boxes(plane[PLANE.box])[0, BOX.velocity]
        return right_and_up(ahead)

    def _tracks(self, reference: Reference, state: Array, offsets: Array) -> Array:
        """For each offset, the positions that `merged` would give, at `EVERY` row."""
        times = PLANNER_STEP * np.arange(0, len(reference.positions), EVERY)
        start, rate, durations = _merge(reference, state, offsets, self._limits, self._top)
        share = np.minimum(times[:, None] / durations[:, None], 1.0)
        moved = share**2 * (3 - 2 * share) * (offsets - start)[:, None]
        carried = share * (1 - share) ** 2 * durations[:, None] * rate
        return np.asarray(reference.positions[::EVERY] + start + moved + carried)

    def _risks(self, tracks: Array) -> Array:
        """What each track costs in coming near to what moves."""
        near = self._limits.radius + self._limits.preferred_margin
        times = np.tile(PLANNER_STEP * EVERY * np.arange(tracks.shape[1] - 1), len(tracks))
        starts, ends = tracks[:, :-1].reshape(-1, 3), tracks[:, 1:].reshape(-1, 3)
        spans = times, times + PLANNER_STEP * EVERY
        room = self._traffic.distances(starts, ends, near + self._berth, spans)
        room = room.reshape(len(tracks), -1)
        close = np.clip(1 - (room - near) / self._berth, 0.0, 1.0).round(9)
        return _discounted(CLOSE * close**2 + CONTACT * np.clip(near - room, 0.0, near))


def _other_courses(world: WorldModel, turning: bool) -> Tree:
    """The peers as they would move if they braked, and if they went on `turning`."""
    braked, turned = world.peers, world.peers
    braked[:, BOX.velocity] *= BRAKED
    turned[:, BOX.velocity] += TURNING_TIME * world.peer_accelerations
    return Tree(np.vstack([braked, turned]) if turning else braked)


def _discounted(costs: Array) -> Array:
    """The sum along each track, in which what comes soon counts for more."""
    return np.asarray(costs @ (1 / (0.5 + PLANNER_STEP * EVERY * np.arange(1, costs.shape[1] + 1))))
