"""Whether a vertical descent is free of boxes."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.world.box import Box

#: m: a box that rises less than this above the ground is taken for the ground, whose height is an estimate.
_GROUND_DOUBT = 0.3


def box_below(boxes: Iterable[Box], position: Array, ground: float, radius: float) -> Box | None:
    """A box that a ball of `radius` may touch on its way straight down from `position` to `ground`."""
    drop = np.array([0.0, 0.0, min(ground - position[2], 0.0)])
    for box in boxes:
        top = box.center[2] + np.abs(box.rotation[2]) @ box.size / 2
        start, step = (position - box.center) @ box.rotation, drop @ box.rotation
        if top > ground + _GROUND_DOUBT and _crosses(start, step, box.size / 2 + radius):
            return box
    return None


def _crosses(start: Array, step: Array, half_size: Array) -> bool:
    """Whether the segment from `start` to `start + step` meets a box that is centred on the origin."""
    step = np.where(np.abs(step) < 1e-12, 1e-12, step)
    near, far = np.sort([(-half_size - start) / step, (half_size - start) / step], axis=0)
    return bool(max(near.max(), 0.0) <= min(far.min(), 1.0))
