"""A campaign between the starts and goals of a file, through maps that are files too."""

from __future__ import annotations

import dataclasses
import math
import os
import shlex
from collections.abc import Sequence
from functools import partial

import numpy as np

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.map_file import load_map
from rcoa_nmpc.formats.pairs_file import Pair, load_pairs
from rcoa_nmpc.studies.campaigns.campaign import Campaign, Case, Document, Run, no_wreck, passes
from rcoa_nmpc.studies.campaigns.sensing import NO_SENSOR, VEHICLES, sensors_of
from rcoa_nmpc.world.obstacles import BOX


def _needs_files(case: Case, seed: int, random: np.random.Generator) -> Document:
    raise InputError("map_pairs needs --pairs and --maps")


def _arrive(case: Case, runs: Sequence[Run]) -> bool:
    return no_wreck(runs) and passes(runs, 1.0 if case.sensor == NO_SENSOR else 0.99)


MAP_PAIRS = Campaign(
    name="map_pairs",
    summary="Each start and goal of --pairs in its map of --maps, with the map given or only a sensor.",
    axes={"vehicle": VEHICLES, "sensor": (NO_SENSOR, "camera"), "speed": (3,)},
    runs=1,
    generate=_needs_files,
    criterion="no collision; all arrive with the map given, and 99% with a sensor alone",
    meets=_arrive,
    slowdown=1.0,
)
CAMPAIGNS = (MAP_PAIRS,)


def through_files(pairs_file: str, map_files: Sequence[str]) -> Campaign:
    """`MAP_PAIRS` with a flight for each row, chosen by the seed. `map_id` counts the maps from 0."""
    pairs = load_pairs(pairs_file)
    if (last := max(pair.map_id for pair in pairs)) >= len(map_files):
        raise InputError(f"{pairs_file} has a map_id of {last}, so --maps needs {last + 1} files")
    worlds = [_world(file) for file in map_files]
    options = shlex.join(["--pairs", pairs_file, "--maps", *map_files])
    return dataclasses.replace(
        MAP_PAIRS, runs=len(pairs), generate=partial(_flight, pairs, worlds), options=options
    )


def _world(file: str) -> Document:
    """The bounds are the box round the map, so that there is no way over or round it."""
    table = load_map(file).table
    if not len(table):
        raise InputError(f"{file}: the map is empty")
    centers, halves = table[:, BOX.center], table[:, BOX.half]
    bounds = {"min": (centers - halves).min(axis=0), "max": (centers + halves).max(axis=0)}
    return {"bounds": bounds, "maps": [{"file": os.path.abspath(file)}]}


def _flight(
    pairs: list[Pair], worlds: list[Document], case: Case, seed: int, random: np.random.Generator
) -> Document:
    """The vehicle starts at rest, facing its goal."""
    pair = pairs[seed % len(pairs)]
    east, north, _ = pair.goal - pair.start
    return {
        "vehicle": case.vehicle,
        "start": {"position": pair.start, "rpy_deg": (0, 0, math.degrees(math.atan2(north, east)))},
        "path": {"waypoints": [pair.goal], "speed": case.speed},
        "duration": round(30 + 4 * math.dist(pair.start, pair.goal)),
        **worlds[pair.map_id],
        "sensors": sensors_of(case),
    }
