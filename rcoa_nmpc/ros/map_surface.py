"""A map as a cloud: points on the faces of its boxes. It needs no ROS."""

from __future__ import annotations

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.world.map import THINNEST, Map
from rcoa_nmpc.world.obstacles import BOX
from rcoa_nmpc.world.sensors import MAX_POINTS

SPACING = 0.1  #: m between points, at the most


def surface_points(given: Map) -> Array | None:
    """N by 3, with each corner and edge once. None if they would be too many for one message."""
    half = given.table[:, BOX.half]
    counts = np.where(half > THINNEST, np.ceil(2 * half / SPACING) + 1, 1)
    inner = np.maximum(counts - 2, 0)
    if (counts.prod(axis=1) - inner.prod(axis=1)).sum() > MAX_POINTS:
        return None
    parts = []
    for axis in range(3):
        # The two faces across this axis, without the rims that belong to the faces before them.
        shape = np.column_stack([inner[:, :axis], np.minimum(counts[:, axis], 2), counts[:, axis + 1 :]])
        sizes = shape.prod(axis=1).astype(int)
        box = np.repeat(np.arange(len(sizes)), sizes)
        rest = np.arange(len(box)) - (sizes.cumsum() - sizes)[box]
        steps, last = np.empty((len(box), 3)), counts[box] - 1
        for along in range(3):
            rest, steps[:, along] = np.divmod(rest, shape[box, along])
        steps[:, :axis] += 1
        steps[:, axis] *= last[:, axis]
        offsets = (2 * steps - last) / np.maximum(last, 1) * half[box]
        axes = given.table[:, BOX.axes].reshape(-1, 3, 3)
        parts.append(given.table[box, BOX.center] + sum(offsets[:, [i]] * axes[box, i] for i in range(3)))
    return np.vstack(parts)
