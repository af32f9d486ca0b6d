"""Campaigns in which the controller has only a goal, the bounds and a camera or a lidar."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.studies.campaigns.campaign import (
    Campaign,
    Case,
    Document,
    Run,
    Setup,
    Verdict,
    mean_of,
    no_wreck,
    passes,
    stays_whole,
)
from rcoa_nmpc.studies.campaigns.forests import judge_crossing
from rcoa_nmpc.studies.campaigns.limits import level_width
from rcoa_nmpc.studies.campaigns.routes import with_a_way
from rcoa_nmpc.studies.campaigns.window import Window
from rcoa_nmpc.studies.campaigns.worlds.blind_corner import blind_corner
from rcoa_nmpc.studies.campaigns.worlds.woods import woods

SENSORS: dict[str, Document] = {
    "camera": {
        "type": "camera",
        "fov_deg": (87, 58),
        "range": 10,
        "pixels": (160, 120),
        "rate": 30,
        "noise": 0.01,
        "delay": 0.03,
        "position": (0.1, 0, 0),
    },
    "lidar": {
        "type": "lidar",
        "elevation_deg": (-7, 52),
        "range": 40,
        "points": 20000,
        "rate": 10,
        "noise": 0.02,
        "rpy_deg": (0, 20, 0),
    },
}
NO_SENSOR = "none"  #: the controller is told the obstacles and the map instead
VEHICLES = ("kingfisher",)
FOREST = (110.0, 20.0)  # m
TRUNKS = 250
ACCELERATION = 20.0  # m/s²
#: m/s: the least mean speed, by the speed asked for.
LIDAR_MEANS, CAMERA_MEANS = {15.0: 12.0}, {7.0: 5.0}
CORNER_SPEEDS = (2.0, 15.0)  # m/s
SLIT_SPEED = 5.0  # m/s


def sensors_of(case: Case) -> list[Document]:
    """The scenario's `sensors`."""
    return [] if case.sensor == NO_SENSOR else [SENSORS[case.sensor]]


def _forest(case: Case, seed: int, random: np.random.Generator) -> Document:
    document = {"vehicle": case.vehicle} | woods(random, FOREST, TRUNKS, case.speed)
    return document | {"sensors": sensors_of(case), "controller": {"acceleration": ACCELERATION}}


def _building(case: Case, seed: int, random: np.random.Generator) -> Setup:
    setup = with_a_way(case, seed, random)
    setup.document["sensors"] = sensors_of(case)
    return setup


def _corner(case: Case, seed: int, random: np.random.Generator) -> Document:
    """Even seeds leave a way round what is hidden, and odd ones leave none."""
    speed = round(random.uniform(*CORNER_SPEEDS), 1)
    document = {"vehicle": case.vehicle} | blind_corner(random, speed, closed=bool(seed % 2))
    return document | {"sensors": sensors_of(case), "controller": {"acceleration": ACCELERATION}}


def _judge_corner(case: Case, result: FlightResult) -> Verdict:
    """A vehicle that stays away from the corner has shown nothing."""
    hidden = result.scenario.obstacles[-1]
    nearest = float(np.linalg.norm(result.trace.positions - hidden.center, axis=1).min())
    far = nearest > math.dist(result.scenario.start.position, hidden.center) / 2
    failure = stays_whole(case, result).failure or ("never came to the corner" if far else "")
    return Verdict(failure, {"max_speed": float(result.trace.speeds.max())})


def _slit_window(case: Case) -> Window:
    return Window(width=0.8 * level_width(load_vehicle(case.vehicle)))


def _slit(case: Case, seed: int, random: np.random.Generator) -> Document:
    """From rest, with start and goal up to half a metre off the slit's line. The wall reaches the fence."""
    window = _slit_window(case)
    start, goal = (window.point(along, *random.uniform(-0.5, 0.5, 2)) for along in (-10.0, 7.0))
    low, high = window.point(-13.0, -4.0, -2.0), window.point(12.0, 4.0, 2.0)
    return {
        "vehicle": case.vehicle,
        "start": {"position": start},
        "path": {"waypoints": [goal], "speed": case.speed},
        "duration": round(20 + 2 * math.dist(start, goal) / case.speed),
        "bounds": {"min": low, "max": high},
        "obstacles": window.walls(faces=False),
        "sensors": [SENSORS["camera"]],
        "controller": {"unseen": "free"},
    }


def _passes_or_stops(case: Case, runs: Sequence[Run]) -> bool:
    return passes(runs, 0.95) and all(run.outcome in ("arrived", "blocked") for run in runs)


def _safe_at(means: dict[float, float], case: Case, runs: Sequence[Run]) -> bool:
    return no_wreck(runs) and (case.speed not in means or mean_of(runs, "mean_speed") >= means[case.speed])


def _judge_slowed(case: Case, result: FlightResult) -> Verdict:
    return dataclasses.replace(judge_crossing(case, result), failure=stays_whole(case, result).failure)


_sensed = partial(Campaign, slowdown=1.0, meets=lambda case, runs: no_wreck(runs))
_through_forests = partial(
    _sensed, generate=_forest, judge=judge_crossing, meets_overall=partial(passes, least=0.99)
)

CAMPAIGNS = (
    _through_forests(
        name="lidar_forest",
        summary="From rest through 250 leaning trunks in 110 by 20 m, seen by a lidar of 40 m.",
        axes={"vehicle": VEHICLES, "sensor": ("lidar",), "speed": (5, 10, 15)},
        runs=100,
        criterion="no collision, 99% of all arrive, and the mean is 12 m/s or more when asked for 15",
        meets=partial(_safe_at, LIDAR_MEANS),
    ),
    _through_forests(
        name="camera_forest",
        summary="The same forests, seen by one depth camera of 10 m.",
        axes={"vehicle": VEHICLES, "sensor": ("camera",), "speed": (5, 7, 10, 15)},
        runs=50,
        criterion="no collision, 99% of all arrive, and the mean is 5 m/s or more when asked for 7",
        meets=partial(_safe_at, CAMERA_MEANS),
    ),
    _sensed(
        name="slowed_forest",
        summary="The same forests with either sensor, on a computer four times as slow.",
        axes={"vehicle": VEHICLES, "sensor": tuple(SENSORS), "speed": (7, 15)},
        runs=25,
        generate=_forest,
        judge=_judge_slowed,
        criterion="no collision",
        slowdown=4.0,
    ),
    _sensed(
        name="sensed_buildings",
        summary="The mazes and rooms, seen by either sensor.",
        axes={"vehicle": VEHICLES, "sensor": tuple(SENSORS), "kind": ("maze", "rooms")},
        runs=25,
        generate=_building,
        criterion="no collision, and 98% of all arrive",
        meets_overall=partial(passes, least=0.98),
    ),
    _sensed(
        name="hidden_corner",
        summary="An obstacle just behind a blind corner, at 2 to 15 m/s, with or without a way round.",
        axes={"vehicle": VEHICLES, "sensor": tuple(SENSORS)},
        runs=50,
        generate=_corner,
        judge=_judge_corner,
        criterion="every flight comes to the corner, and none collides",
        meets=lambda case, runs: passes(runs, 1.0),
    ),
    _sensed(
        name="sensed_slit",
        summary="A slit of 80% of the level width, known only from the camera, with `unseen: free`.",
        axes={"vehicle": VEHICLES, "speed": (SLIT_SPEED,)},
        runs=100,
        generate=_slit,
        criterion="95% pass, and the rest stop untouched",
        meets=_passes_or_stops,
    ),
)
