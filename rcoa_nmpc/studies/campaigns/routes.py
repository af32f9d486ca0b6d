"""Campaigns on finding the way through generated worlds, with all boxes known or only the near ones."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.hull import hull_half_height, hull_radius
from rcoa_nmpc.studies.campaigns.campaign import (
    Campaign,
    Case,
    Document,
    Run,
    Setup,
    is_blocked,
    mean_of,
    no_wreck,
    passes,
)
from rcoa_nmpc.studies.campaigns.document import shipped_document
from rcoa_nmpc.studies.campaigns.worlds import buildings, clutter, voxels
from rcoa_nmpc.studies.campaigns.worlds.world import Generator, World, draw_open, draw_sealed
from rcoa_nmpc.world.settings import ControllerSettings

KINDS: dict[str, Generator] = {
    "maze": buildings.maze,
    "rooms": buildings.rooms,
    "thicket": clutter.thicket,
    "rubble": clutter.rubble,
    "voxels": voxels.voxel_world,
}
VEHICLES = ("kingfisher", "x500")
SPEEDS = (2.0, 6.0)  # m/s
#: m beyond the hull and the default margin. A way that leaves this much must be found.
SPARE = 0.05
LONGEST_RATIO = 1.2
LIMITED_RANGE = {"obstacle_range": 8, "obstacle_noise": 0.02, "obstacle_rate": 10, "obstacle_shuffle": True}

_SUMMARIES = {
    "maze": "Mazes of 3 by 3 to 10 by 10 cells, each 2 m wide, with some tight doors.",
    "rooms": "Four to twelve furnished rooms, joined by doors and windows.",
    "thicket": "Leaning trunks, nearly as dense as still leaves a way.",
    "rubble": "Slabs at every attitude and height, nearly as dense as still leaves a way.",
    "voxels": "Walls and trees as up to 2,000 cubes of 0.1 to 0.25 m.",
}


def ball_radius(vehicle: str) -> float:
    """m. Wherever a ball this large can go, the vehicle must."""
    return hull_radius(load_vehicle(vehicle)) + ControllerSettings.margin + SPARE


def with_a_way(case: Case, seed: int, random: np.random.Generator, *, kind: str = "") -> Setup:
    """A world of the case's kind, or of `kind`, through which the oracle has found a way."""
    world, shortest = draw_open(KINDS[kind or case.kind], random, ball_radius(case.vehicle))
    return Setup(_flight(case, world, random), shortest=shortest)


def _with_no_way(case: Case, seed: int, random: np.random.Generator) -> Document:
    # Not even a vehicle that rolls into a slit passes where this ball cannot.
    smallest = hull_half_height(load_vehicle(case.vehicle)) + ControllerSettings.margin
    return _flight(case, draw_sealed(KINDS[case.kind], random, ball_radius(case.vehicle), smallest), random)


def _within_range(case: Case, seed: int, random: np.random.Generator) -> Setup:
    setup = with_a_way(case, seed, random)
    setup.document["plant"] = dict(LIMITED_RANGE)
    return setup


def _flight(case: Case, world: World, random: np.random.Generator) -> Document:
    """There is time to sweep the whole floor in lanes of 2 m, at 1 m/s."""
    return {
        "vehicle": case.vehicle,
        "start": {"position": world.start},
        "path": {"waypoints": [world.goal], "speed": round(random.uniform(*SPEEDS), 1)},
        "duration": round(30 + world.size[0] * world.size[1] / 2),
        "bounds": {"min": (0, 0, 0), "max": world.size},
        "obstacles": world.boxes,
    }


def _three_slits(case: Case, seed: int, random: np.random.Generator) -> Document:
    return shipped_document("three_slits") | {"vehicle": case.vehicle, "plant": dict(LIMITED_RANGE)}


def _sure_and_direct(runs: Sequence[Run]) -> bool:
    return passes(runs, 0.995) and mean_of(runs, "distance_ratio") <= LONGEST_RATIO


CAMPAIGNS = (
    *(
        Campaign(
            name=kind,
            summary=_SUMMARIES[kind],
            axes={"vehicle": VEHICLES},
            runs=100,
            generate=partial(with_a_way, kind=kind),
            criterion="no collision, and 99.5% of all arrive, by a mean of 1.2 times the shortest or less",
            meets=lambda case, runs: no_wreck(runs),
            meets_overall=_sure_and_direct,
        )
        for kind in KINDS
    ),
    Campaign(
        name="no_way",
        summary="Worlds of those five kinds in which the goal is sealed off.",
        axes={"vehicle": VEHICLES, "kind": tuple(KINDS)},
        runs=10,
        generate=_with_no_way,
        judge=is_blocked,
        criterion="every flight ends blocked, without contact",
    ),
    Campaign(
        name="limited_range",
        summary="Those five kinds, with boxes known within 8 m, 2 cm of jitter at 10 Hz, and shuffled.",
        axes={"vehicle": VEHICLES, "kind": tuple(KINDS)},
        runs=100,
        generate=_within_range,
        criterion="no collision, and 99% of all arrive",
        meets=lambda case, runs: no_wreck(runs),
        meets_overall=partial(passes, least=0.99),
    ),
    Campaign(
        name="three_slits",
        summary="The shipped three_slits, with its boxes known as in limited_range.",
        axes={"vehicle": ("paper",)},
        runs=20,
        generate=_three_slits,
        criterion="every flight arrives",
    ),
)
