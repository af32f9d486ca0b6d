"""The oracle's two answers. Each is a proof when it is given; a world may get neither."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from rcoa_nmpc.declare import Array
from rcoa_nmpc.studies.campaigns.oracle.roadmap import Roadmap
from rcoa_nmpc.studies.campaigns.oracle.solids import Solids
from rcoa_nmpc.studies.campaigns.oracle.taut import pull_taut, resampled

#: m between the points at which a path is checked. A distance changes by at most half of it in between.
CHECK_SPACING = 0.004
_MOST_SEARCHES = 6
#: m between the band's points, at first and at last. The last sags by under a millimetre round the ball.
_COARSE, _FINE = 0.15, 0.04


def shortest_way(solids: Solids, start: Array, goal: Array, radius: float) -> Array | None:
    """The shortest path found on which the ball touches nothing. None does not prove that there is none."""
    ends = np.array([start, goal])
    if (ends < solids.low).any() or (ends > solids.high).any() or len(_contacts(solids, ends, radius)):
        return None
    roadmap, kept = Roadmap(solids, start, goal, radius), radius + CHECK_SPACING
    for _ in range(_MOST_SEARCHES):
        if (rough := roadmap.shortest()) is None:
            break
        path = pull_taut(solids, pull_taut(solids, rough, kept, _COARSE), kept, _FINE)
        contacts = _contacts(solids, resampled(path, CHECK_SPACING), radius + CHECK_SPACING / 2)
        if not len(contacts):
            return path
        # The band may have slid away from the gap that it could not pass.
        for contact in contacts[:: round(_FINE / CHECK_SPACING)]:
            roadmap.close(contact)
            roadmap.close(rough[np.linalg.norm(rough - contact, axis=1).argmin()])
    return None


def is_sealed(solids: Solids, start: Array, goal: Array, radius: float) -> bool:
    """True proves that a ball of this radius cannot get from the start to the goal.

    Wherever the ball is clear, the middle of the cell that it is in is clear by the radius less half the
    cell's diagonal. So any way would show as a chain of such cells, face to face.
    """
    side = radius
    axes = [np.arange(low, high, side) + side / 2 for low, high in zip(solids.low, solids.high, strict=True)]
    least = radius - side * math.sqrt(3) / 2
    regions, _ = ndimage.label(solids.on_grid(axes, 2 * least) >= least - 1e-5)
    here, there = (regions[tuple(((end - solids.low) / side).astype(int))] for end in (start, goal))
    return bool(here != there)


def _contacts(solids: Solids, points: Array, radius: float) -> Array:
    return points[solids.nearest(points, radius)[0] < radius]
