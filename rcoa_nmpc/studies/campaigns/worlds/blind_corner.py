"""A street that turns round the corner of a building, behind which something stands."""

from __future__ import annotations

import numpy as np

from rcoa_nmpc.studies.campaigns.campaign import Document

HEIGHT = 4.0  # m, of the ceiling; all that stands is a metre taller
RUN_UP = 25.0  # m
SIDE_STREET = 12.0  # m long
WIDTHS = (3.0, 5.0)  # m
BEHIND = (0.3, 1.5)  # m from the corner to the hidden obstacle
THICKNESS = 0.4  # m


def blind_corner(random: np.random.Generator, speed: float, *, closed: bool) -> Document:
    """The corner is at the origin, and turns left or right. The last obstacle is the hidden one.

    It stands against the inner wall, where the shortest way runs, and bars half the street or all of it.
    """
    side, width = random.choice([-1.0, 1.0]), round(random.uniform(*WIDTHS), 2)
    behind, barred = round(random.uniform(*BEHIND), 2), width + 1.0 if closed else width / 2
    middle, tall = (HEIGHT + 1.0) / 2, HEIGHT + 1.0
    long, deep = RUN_UP + 4.0, SIDE_STREET + 4.0
    across = sorted([-side * width, side * (SIDE_STREET + 3.0)])
    return {
        "start": {"position": (-RUN_UP, -side * random.uniform(0.6, width / 2), HEIGHT / 2)},
        "path": {"waypoints": [(0.8, side * SIDE_STREET, HEIGHT / 2)], "speed": speed},
        "duration": 60,
        "bounds": {"min": (-RUN_UP - 3.0, across[0], 0), "max": (width, across[1], HEIGHT)},
        "obstacles": [
            {"name": "building", "center": (-long / 2, side * deep / 2, middle), "size": (long, deep, tall)},
            {
                "name": "hidden",
                "center": (barred / 2, side * (behind + THICKNESS / 2), middle),
                "size": (barred, THICKNESS, tall),
            },
        ],
    }
