"""Obey a given `pass`, by growing the box over every other way round it."""

from __future__ import annotations

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.world.box import NO_FACE
from rcoa_nmpc.world.obstacles import BOX
from rcoa_nmpc.world.polyline import Polyline

FAR = 1000.0


def forbidden_regions(table: Array, faces: Array, path: Polyline, position: Array) -> Array:
    """For each given face, the `BOX` that RNCOA forbids: alongside the box, and not beyond that face.

    The conditional axis is the free one that the path runs along. Where the path comes alongside again, as
    on the way back, the region ends half-way to there. A vehicle that is already in a region could obey only
    by going through the box, so that one is left out. So is that of a box which the path does not pass.
    """
    regions = []
    for box, pair in zip(table, faces.astype(int).tolist(), strict=True) if path.length else ():
        axes, center = box[BOX.axes].reshape(3, 3), box[BOX.center]
        given, local = [face for face in pair if face != NO_FACE], axes @ (position - center)
        points = (path.points - center) @ axes.T
        alignment = np.abs(axes @ path.directions[path.project(center)[1].argmin()])
        alignment[[face // 2 for face in given]] = -1.0
        along = int(alignment.argmax())
        slab = _alongside(box[BOX.half], points, along)
        for face in given:
            low, high = np.array(slab)
            (low if face % 2 else high)[face // 2] = (-1) ** face * box[BOX.half][face // 2]
            inside = ((low < local) & (local < high)).all()
            if not inside and _passes(box[BOX.half], points, along, 3 - along - face // 2):
                regions.append([*center + (low + high) / 2 @ axes, *(high - low) / 2, *box[BOX.axes.start :]])
    return np.array(regions).reshape(-1, BOX.size)


def _passes(half: Array, points: Array, along: int, edgewise: int) -> bool:
    """Whether a path, in the box's frame, passes a face. `edgewise` is the face's other axis.

    A path that is off the face's edge must run from end to end of the box, and for longer than it is off.
    The region has no end that way, and would otherwise wall in a climb or a side step far from the box.
    """
    low, high = points.min(axis=0), points.max(axis=0)
    off = max(low[edgewise], -high[edgewise]) - half[edgewise]
    spans = low[along] < -half[along] and half[along] < high[along]
    return bool(off <= 0 or (spans and off < high[along] - low[along]))


def _alongside(half: Array, points: Array, along: int) -> tuple[Array, Array]:
    """The corners of the slab across the conditional axis, in the box's frame, as a path's points are."""
    low, high = -half - FAR, half + FAR
    low[along], high[along] = -half[along], half[along]

    behind = points[:, along] < 0
    legs = np.flatnonzero(behind[:-1] != behind[1:])
    share = points[legs, along] / (points[legs, along] - points[legs + 1, along])
    passes = points[legs] + share[:, None] * (points[legs + 1] - points[legs])
    passes = np.vstack([passes, points[np.abs(points[:, along]) < half[along] + 1.0]])
    passes[:, along] = 0.0
    outside = np.abs(passes) - half
    for other in np.argsort(outside.max(axis=1))[1:]:
        side = int(outside[other].argmax())
        if outside[other, side] > outside.max(axis=1).min() + 1.0:
            limit = half[side] + max(outside[other, side], 0.0) / 2
            if passes[other, side] > 0:
                high[side] = min(high[side], limit)
            else:
                low[side] = max(low[side], -limit)
    return low, high
