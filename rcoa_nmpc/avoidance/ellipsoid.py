"""The obstacle of EOA and EEOA."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from rcoa_nmpc.declare import Array, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.frames import rotation_body_to_world
from rcoa_nmpc.world.box import Box

#: The mean of the ellipsoid inside a box (1) and the one through its corners (√3), as the paper sizes them.
PAPER_SCALE = (1.0 + math.sqrt(3.0)) / 2


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The points p with (p - center)ᵀ·B·(p - center) ≤ 1."""

    center: Array  #: m, world frame
    semi_axes: Array  #: m, along its own axes
    quaternion: Array = field(default_factory=lambda: np.array([1.0, 0, 0, 0]))

    def __post_init__(self) -> None:
        for key, length in (("center", 3), ("semi_axes", 3), ("quaternion", 4)):
            object.__setattr__(self, key, vector(key, getattr(self, key), length))
        if self.semi_axes.min() <= 0:
            raise InputError(f"semi_axes must be positive, not {self.semi_axes.tolist()}")

    @classmethod
    def from_box(cls, box: Box, scale: float = PAPER_SCALE) -> Ellipsoid:
        """The box's half-lengths times `scale`. Below √3, the box's corners stick out of it."""
        return cls(box.center, scale * box.size / 2, box.quaternion)

    @property
    def matrix(self) -> Array:
        """B, in the world frame."""
        axes = rotation_body_to_world(self.quaternion)
        return axes @ np.diag(self.semi_axes**-2) @ axes.T
