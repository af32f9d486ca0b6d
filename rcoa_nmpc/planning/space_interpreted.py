"""What `space.c` computes, in NumPy and against every box, for machines without a C compiler."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.world.obstacles import BOX, extents

#: Obstacles keep `normal`·x ≤ `face` + `rate`·time. `box` is the one that it touches, or -1 for no plane.
PLANE = Layout(normal=3, face=1, rate=1, distance=1, box=1)
#: The metres by which a box may stand out of a plane that still covers it.
FLUSH = 0.005
PAIRS_AT_ONCE = 100_000


def distances(table: Array, segments: Array, limit: float) -> Array:
    """See `Space.distances`."""
    parts = np.array_split(segments, 1 + len(segments) * len(table) // PAIRS_AT_ONCE)
    return np.concatenate([_separations(table, part)[0].min(axis=1, initial=limit) for part in parts])


def half_spaces(
    table: Array, segments: Array, slabs: Array | None, limit: float, ample: float, most: int
) -> Array:
    """See `Space.half_spaces`."""
    out = np.tile(PLANE.pack(distance=limit, box=-1), (len(segments), most, 1))
    centers, velocities = table[:, BOX.center], table[:, BOX.velocity]
    for row, (left, normals) in enumerate(zip(*_separations(table, segments), strict=True)):
        if slabs is not None and slabs[row, 3] < slabs[row, 4]:
            middles, reach = centers @ slabs[row, :3], extents(table, slabs[row, :3])
            left[(middles - reach >= slabs[row, 3]) & (middles + reach <= slabs[row, 4])] = np.inf
        for slot in range(most):
            if left.min(initial=limit) >= limit:
                break
            box = left.argmin()
            supports, rates = centers @ normals[box] + extents(table, normals[box]), velocities @ normals[box]
            forward = max((left[box] - ample) / 4, 0.0)
            out[row, slot] = *normals[box], supports[box] + forward, rates[box], left[box] - forward, box
            closing = np.outer(segments[row, 3::4], rates - rates[box]).max(axis=0)
            left[supports + closing <= supports[box] + forward + FLUSH] = np.inf
    return out


def sweep(
    table: Array, poses: Array, clock: float, shape: tuple[Array, float, float], limit: float, sinking: float
) -> tuple[float, float]:
    """See `HullSweep.measure`. The shape is the hull's vertices, their rounding and its radius."""
    vertices, rounding, radius = shape
    track = poses[:, [0, 1, 2, 7]] + (0.0, 0.0, 0.0, clock)
    gaps, normals = _separations(table, np.hstack([track[:-1], track[1:]]))
    gaps -= radius
    step, box = np.nonzero(gaps < limit)
    if not len(step):
        return limit, 0.0
    boxes = table[box]
    own = boxes[:, BOX.axes].reshape(-1, 3, 3)
    start, end = (
        each[:, :3] - boxes[:, BOX.center] - each[:, 3:] * boxes[:, BOX.velocity]
        for each in (track[step], track[step + 1])
    )
    axes = np.concatenate([normals[step, box, None], own, np.cross(own, (end - start)[:, None])], axis=1)
    sizes = np.linalg.norm(axes, axis=2, keepdims=True)
    axes = np.where(sizes > 1e-9, axes / np.maximum(sizes, 1e-9), axes[:, :1])
    attitudes = Rotation.from_quat((poses[step] + poses[step + 1])[:, [4, 5, 6, 3]] + 1e-30).as_matrix()
    along, ends = axes @ attitudes @ vertices.T, axes @ np.stack([start, end], axis=2)
    apart = np.maximum(along.min(axis=2) + ends.min(axis=2), -along.max(axis=2) - ends.max(axis=2))
    apart -= (np.abs(axes @ own.transpose(0, 2, 1)) @ boxes[:, BOX.half, None])[..., 0] + rounding
    gaps[step, box] = np.maximum(gaps[step, box], apart.max(axis=1))
    allowed = np.where(gaps[0] < 0, gaps[0] - sinking, 0.0)
    return float(gaps.min(initial=limit)), float((allowed - gaps).max(initial=0.0))


def _separations(table: Array, segments: Array) -> tuple[Array, Array]:
    """By segment and box: the signed distance, and the unit direction away from the box."""
    axes, half = table[:, BOX.axes].reshape(-1, 3, 3), table[:, BOX.half]
    point, end = (
        np.einsum(
            "bij,sbj->sbi", axes, x[..., :3] - table[:, BOX.center] - x[..., 3:] * table[:, BOX.velocity]
        )
        for x in (segments[:, None, :4], segments[:, None, 4:])
    )
    if (step := end - point).any():
        point = point + _nearest_shares(point, step, half)[..., None] * step
    beyond = np.abs(point) - half
    away = np.maximum(beyond, 0.0)
    outside = np.linalg.norm(away, axis=2, keepdims=True)
    away = np.where(outside > 1e-9, away / np.maximum(outside, 1e-9), np.eye(3)[beyond.argmax(axis=2)])
    signed = np.where(outside[..., 0] > 1e-9, outside[..., 0], beyond.max(axis=2))
    return signed, np.einsum("sbi,bij->sbj", np.copysign(away, point), axes)


def _nearest_shares(start: Array, step: Array, half: Array) -> Array:
    """The middle of the stretch on which the squared distance is least, by bisection on its slope."""
    shares, flat = np.full((2, *start.shape[:2]), 0.5), np.array([-1e-11, 1e-11])[:, None, None]
    for halving in range(2, 26):
        points = start + shares[..., None] * step
        slopes = (step * (points - np.clip(points, -half, half))).sum(axis=-1)
        shares += np.where(slopes < flat, 1.0, -1.0) / 2**halving
    return np.asarray(shares.mean(axis=0))
