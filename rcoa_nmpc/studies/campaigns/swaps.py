"""The campaign in which vehicles swap places across a circle."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.hull import hull_radius
from rcoa_nmpc.studies.campaigns.campaign import Campaign, Case, Document, Setup, no_wreck, passes

COUNTS = range(2, 11)
RADII, SPEEDS = (4.0, 7.0), (2.0, 5.0)  # m, m/s
HEIGHT, FENCE = 4.0, 4.0  # m, of the ceiling and beyond the circle
SCATTER, SPEED_SCATTER = 0.3, 0.2  # m on each axis, and a share of the speed


def _swap(case: Case, seed: int, random: np.random.Generator) -> Setup:
    """The seeds go through the counts in turn. Even ones are exactly symmetric, all facing the middle."""
    count, scatter = COUNTS[seed % len(COUNTS)], seed % 2
    # Neighbours start at least twice their width apart.
    least = 2 * hull_radius(load_vehicle(case.vehicle)) / math.sin(math.pi / count)
    radius, speed = max(random.uniform(*RADII), least), random.uniform(*SPEEDS)
    documents: list[Document] = []
    for bearing in scatter * random.uniform(0, 360) + np.arange(count) * 360 / count:
        outward = radius * np.round([math.cos(math.radians(bearing)), math.sin(math.radians(bearing)), 0], 12)
        ends = np.array([outward, -outward]) + scatter * random.uniform(-SCATTER, SCATTER, (2, 3))
        ends[:, 2] += HEIGHT / 2
        own_speed = speed * (1 + scatter * random.uniform(-SPEED_SCATTER, SPEED_SCATTER))
        yaw = bearing + 180 + scatter * random.uniform(-180, 180)
        fence = radius + FENCE
        documents.append(
            {
                "vehicle": case.vehicle,
                "start": {"position": ends[0], "rpy_deg": (0, 0, math.remainder(yaw, 360))},
                "path": {"waypoints": [ends[1]], "speed": own_speed},
                "duration": round(30 + 6 * radius / speed),
                "bounds": {"min": (-fence, -fence, 0), "max": (fence, fence, HEIGHT)},
            }
        )
    return Setup(documents[0], others=tuple(documents[1:]))


CAMPAIGNS = (
    Campaign(
        name="swap",
        summary="Two to ten vehicles swap places across a circle, each seeing the others 100 ms late.",
        axes={"vehicle": ("kingfisher", "x500")},
        runs=100,
        generate=_swap,
        criterion="no contact, and in 99% of all swaps every vehicle arrives",
        meets=lambda case, runs: no_wreck(runs),
        meets_overall=partial(passes, least=0.99),
    ),
)
