"""Narrow gaps that only the sensors know: from afar they look shut, and from the front they look shallow."""

from __future__ import annotations

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.gaps import ROLL_TIMES, Gap
from rcoa_nmpc.planning.sight import Sight
from rcoa_nmpc.planning.space import Space
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.polyline import norms

#: A way past an obstruction is looked for so many metres to each side, and a share of its distance beyond it.
WAYS_PAST, BEYOND = np.linspace(-3.0, 3.0, 25), 0.2
#: A slit of unknown depth is held for this many seconds, which a roll can always last.
HIDDEN_TIME = 0.9 * ROLL_TIMES[0]


def wants_closer_look(point: Array, sight: Sight, limits: VehicleLimits) -> bool:
    """Whether an obstruction may hold a gap that does not show from here, and no way past it is in view.

    Unseen space counts as free, so a search would send the vehicle along a wall with a way through.
    """
    if sight.limiting or not sight.is_blurred(point, limits.roomy):
        return False
    ahead = point - sight.position
    right = np.array([ahead[1], -ahead[0] - 1e-9, 0.0])
    axes = np.array([right, np.cross(right, ahead)])
    aside = np.multiply.outer(WAYS_PAST, axes / norms(axes)[:, None]).reshape(-1, 3)
    beyond = point + BEYOND * ahead + aside
    room = Space(*sight.trees).distances(sight.position, beyond, limits.tight)
    return not (sight.seen(beyond) & (room >= limits.tight)).any()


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
