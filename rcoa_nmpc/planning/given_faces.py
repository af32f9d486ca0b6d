"""Obey a given `pass`, by growing the box over every other way round it."""

from __future__ import annotations

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.world.obstacles import BOX, NO_FACE, Obstacles
from rcoa_nmpc.world.polyline import Polyline

FAR = 1000.0


def face_axis_and_sign(face: int) -> tuple[int, float]:
    """Of an index into `FACES`."""
    return face // 2, -1.0 if face % 2 else 1.0


def with_given_faces(obstacles: Obstacles, path: Polyline, position: Array) -> Obstacles:
    """For each given face, the region that RNCOA forbids: alongside the box, and not beyond that face.

    The conditional axis is the free one that the path runs along. Where the path comes alongside again, as
    on the way back, the region ends half-way to there. A vehicle that is already in the region could obey
    only by going through the box, so for it the box stays as it is.
    """
    given = np.flatnonzero(obstacles.faces[:, 0] != NO_FACE).tolist()
    if not given or path.length == 0:
        return obstacles
    sources = [(box, face) for box in given for face in obstacles.faces[box] if face != NO_FACE]
    plain = np.flatnonzero(obstacles.faces[:, 0] == NO_FACE)
    grown = obstacles[plain.tolist() + [box for box, _ in sources]]
    for row, (box, face) in enumerate(sources, start=len(plain)):
        low, high = _forbidden(obstacles[[box]], face, path)
        local = obstacles.axes[box] @ (position - obstacles.centers[box])
        if ((low < local) & (local < high)).all():
            grown.faces[row] = NO_FACE
            continue
        grown.table[row, BOX.center] += (low + high) / 2 @ obstacles.axes[box]
        grown.table[row, BOX.half] = (high - low) / 2
        grown.faces[row] = (face, NO_FACE)
    return grown


def _forbidden(box: Obstacles, face: int, path: Polyline) -> tuple[Array, Array]:
    """The region's corners, in the box's frame."""
    half, points = box.halves[0], box.local(path.points)[:, 0]
    nearest_leg = int(path.project(box.centers[0])[1].argmin())
    alignment = np.abs(box.axes[0] @ path.directions[nearest_leg])
    alignment[[taken // 2 for taken in box.faces[0] if taken != NO_FACE]] = -1.0
    along = int(alignment.argmax())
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

    axis, sign = face_axis_and_sign(face)
    (high if sign > 0 else low)[axis] = sign * half[axis]
    return low, high
