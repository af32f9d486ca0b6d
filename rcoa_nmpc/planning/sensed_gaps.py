"""Narrow gaps that only the sensors know: from afar they look shut, and from the front they look shallow."""

from __future__ import annotations

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.gaps import ROLL_TIMES, Gap, Pinch
from rcoa_nmpc.planning.sight import Sight
from rcoa_nmpc.planning.space import Space
from rcoa_nmpc.planning.space_interpreted import PLANE
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.polyline import norms, right_and_up

#: A way past an obstruction is looked for so many metres to each side, and a share of its distance beyond it.
WAYS_PAST, BEYOND = np.linspace(-3.0, 3.0, 25), 0.2
#: Where the wall round a pinch is sampled, across and along it, in radii of the ball.
PROBES = np.array([(across, along) for across in (-4, -3, -2, 2, 3, 4) for along in (-2, -1, 0, 1, 2)], float)
#: It is flat if it is at most this thick for its extent.
FLATNESS = 0.25
#: A slit of unknown depth is held for this many seconds, which a roll can always last.
HIDDEN_TIME = 0.9 * ROLL_TIMES[0]


def wants_closer_look(point: Array, sight: Sight, limits: VehicleLimits) -> bool:
    """Whether an obstruction may hold a gap that does not show from here, and no way past it is in view.

    Unseen space counts as free, so a search would send the vehicle along a wall with a way through.
    """
    if sight.limiting or not sight.is_blurred(point, limits.roomy):
        return False
    ahead = point - sight.position
    aside = np.multiply.outer(WAYS_PAST, right_and_up(ahead)).reshape(-1, 3)
    beyond = point + BEYOND * ahead + aside
    room = sight.space.distances(sight.position, beyond, limits.tight)
    return not (sight.seen(beyond) & (room >= limits.tight)).any()


def squared(pinch: Pinch, sight: Sight, limits: VehicleLimits) -> Pinch | None:
    """The way through a sensed slit, taken square to its wall; None if it lies in no flat wall.

    Its two edges alone are too noisy, and too near each other, to give a direction. They may be mere noise.
    """
    if not (sight.trees and pinch.width < 2 * limits.slim and sight.is_sensed(pinch.center, pinch.width)):
        return pinch
    # Probes that are laid out askew reach into the wall, and leave the first fit some degrees off.
    return _fitted(_fitted(pinch, sight, limits) or pinch, sight, limits)


def _fitted(pinch: Pinch, sight: Sight, limits: VehicleLimits) -> Pinch | None:
    center, normal, direction, width = pinch
    front = center + np.copysign(limits.tight, (sight.position - center) @ direction) * direction
    probes = front + limits.tight * PROBES @ np.array([normal, np.cross(direction, normal)])
    planes = sight.space.half_spaces(probes, None, 4 * limits.tight, 1)[:, 0]
    feet = probes - planes[:, PLANE.distance] * planes[:, PLANE.normal]
    if (planes[:, PLANE.box] < 0).any():
        return None
    _, spreads, axes = np.linalg.svd(feet - feet.mean(axis=0), full_matrices=False)
    facing = float(axes[2] @ direction)
    if spreads[2] > FLATNESS * spreads[1] or abs(facing) < 0.5:
        return None
    square = np.sign(facing) * axes[2]
    across = normal - (normal @ square) * square
    return Pinch(center, across / norms(across), square, width)


def with_hidden_depth(gap: Gap, speed: float, sight: Sight, space: Space, limits: VehicleLimits) -> Gap:
    """A slit whose back is unseen, made deeper. Its inner walls show too late to stay rolled for them."""
    if not (sight.trees and gap.needs_roll(limits) and sight.is_sensed(gap.center, gap.width)):
        return gap
    deeper = gap.deepened(HIDDEN_TIME * speed, sight.position)
    ends = np.array([deeper.entry, deeper.exit])
    fits = space.distances(ends, limit=limits.tight).min() >= limits.tight
    fits = fits and space.distances(ends[0], ends[1], limits.thin)[0] >= limits.thin
    beside = np.array([gap.entry, gap.exit])[:, None] + np.outer([-1, 1], limits.tight * gap.normal)
    return deeper if fits and not sight.seen(beside).all() else gap
