"""A fenced strip of leaning trunks, to be crossed from end to end."""

from __future__ import annotations

import numpy as np

from rcoa_nmpc.model.frames import quaternion_from_rpy, rotation_body_to_world
from rcoa_nmpc.studies.campaigns.campaign import Document

CEILING = 4.0  # m
FLYING_HEIGHT = 2.0  # m
DIAMETERS = (0.2, 0.6)  # m
MAX_LEAN_DEG = 15.0
#: m. At any lean a trunk reaches from under the ground to above the ceiling.
TRUNK_LENGTH = 7.0
GLADE = 3.0  # m from the start and the goal to the strip


def woods(random: np.random.Generator, size: tuple[float, float], count: int, speed: float) -> Document:
    """The trunks are placed uniformly, with no least gap, so some cross."""
    length, width = size
    trunks = []
    for x, y in sorted(random.uniform((0, -width / 2), (length, width / 2), (count, 2)).tolist()):
        diameter = round(random.uniform(*DIAMETERS), 2)
        lean = (0, round(random.uniform(0, MAX_LEAN_DEG)), round(random.uniform(-180, 180)))
        axis = rotation_body_to_world(quaternion_from_rpy(np.radians(lean)))[:, 2]
        center = np.add((x, y, FLYING_HEIGHT), axis).round(2)
        trunks.append(
            {
                "shape": "cylinder",
                "center": center,
                "size": (diameter, diameter, TRUNK_LENGTH),
                "rpy_deg": lean,
            }
        )
    return {
        "start": {"position": (-GLADE, 0, FLYING_HEIGHT)},
        "path": {"waypoints": [(length + GLADE, 0, FLYING_HEIGHT)], "speed": speed},
        "duration": round(15 + length * max(2 / speed, 1.0)),
        "bounds": {"min": (-GLADE - 4, -width / 2, 0), "max": (length + GLADE + 8, width / 2, CEILING)},
        "obstacles": trunks,
    }
