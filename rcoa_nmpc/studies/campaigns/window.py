"""A window in a wall across the x axis, and whether a flight went through it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.sim.trace import Trace
from rcoa_nmpc.studies.campaigns.campaign import Document


@dataclass(frozen=True)
class Window:
    """The defaults are the paper's slit. All lengths are in metres."""

    width: float = 0.25
    height: float = 2.0
    depth: float = 1.1
    tilt_deg: float = 0.0  #: about the x axis, from upright
    center: tuple[float, float, float] = (0.45, 1.125, 2.0)
    side_walls: float = 5.0  #: the width of each
    wall_height: float = 8.0

    @property
    def rotation(self) -> Array:
        """From the window's frame to the world."""
        cos, sin = math.cos(math.radians(self.tilt_deg)), math.sin(math.radians(self.tilt_deg))
        return np.array([[1.0, 0.0, 0.0], [0.0, cos, -sin], [0.0, sin, cos]])

    def point(self, along: float, across: float = 0.0, up: float = 0.0) -> Array:
        """A point given in the window's frame, in the world."""
        return np.array(self.center + self.rotation @ [along, across, up])

    def walls(self, faces: bool) -> list[Document]:
        """The four boxes round the opening, with or without the face by which to pass each."""
        sill = (self.wall_height - self.height) / 2
        across, up = (self.width + self.side_walls) / 2, (self.height + sill) / 2
        side, middle = (self.depth, self.side_walls, self.wall_height), (self.depth, self.width, sill)
        return [
            {"name": name, "center": self.point(0.0, *offset), "size": size}
            | ({"rpy_deg": (self.tilt_deg, 0, 0)} if self.tilt_deg else {})
            | ({"pass": [face]} if faces else {})
            for name, offset, size, face in (
                ("right", (-across, 0.0), side, "+y"),
                ("left", (across, 0.0), side, "-y"),
                ("sill", (0.0, -up), middle, "+z"),
                ("lintel", (0.0, up), middle, "-z"),
            )
        ]

    def entry_speed(self, trace: Trace) -> float | None:
        """The speed along x on reaching the wall; None if the flight did not get there or went round it."""
        along, across, up = ((trace.positions - self.center) @ self.rotation).T
        reached, halfway = np.argmax(along >= -self.depth / 2), np.argmax(along >= 0)
        inside = abs(across[halfway]) < self.width / 2 and abs(up[halfway]) < self.height / 2
        return float(trace.velocities[reached, 0]) if along[halfway] >= 0 and inside else None

    def nose_swing_deg(self, trace: Trace) -> float:
        """The largest angle between the vehicle's nose and the x axis, until it reaches the wall."""
        reached = np.argmax(trace.positions[:, 0] >= self.center[0] - self.depth / 2)
        _, _, y, z = trace.quaternions[: reached + 1].T
        return math.degrees(math.acos(max(float((1 - 2 * (y * y + z * z)).min()), -1.0)))
