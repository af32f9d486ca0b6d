"""How the tick fares as the number of boxes grows."""

from __future__ import annotations

import dataclasses
import logging
import math
from typing import Any

import numpy as np

from rcoa_nmpc.formats.scenario import Scenario, load_scenario
from rcoa_nmpc.studies.bench.contestants import WholeStep
from rcoa_nmpc.studies.bench.recording import record
from rcoa_nmpc.studies.bench.timing import interleave
from rcoa_nmpc.world.box import Bounds, Box
from rcoa_nmpc.world.path import Path

LOG = logging.getLogger("rcoa_nmpc")

#: Metres between the cells of the grid, each of which holds one pillar, and how far that may be off centre.
PITCH, JITTER = 3.5, 0.5
GOAL = (20.0, 0.0, 2.0)


def crowd(counts: tuple[int, ...], rounds: int) -> list[dict[str, Any]]:
    """The step's and the planner's times on a flight among each number of pillars."""
    LOG.info("timing flights among %s boxes", ", ".join(map(str, counts)))
    recordings = [record(pillars(count)) for count in counts]
    contestants = [WholeStep(recording) for recording in recordings]
    interleave(contestants, min(len(recording.moments) for recording in recordings), rounds)
    return [
        {
            "boxes": count,
            "step": contestant.times.figures(),
            "planner": contestant.planner_times.figures(),
            "outcome": recording.flight.outcome.value,
            "min_clearance": recording.flight.min_clearance,
        }
        for count, recording, contestant in zip(counts, recordings, contestants, strict=True)
    ]


def pillars(count: int) -> Scenario:
    """The `count` pillars of one endless forest that are nearest to the way from the start to the goal."""
    random, reach = np.random.default_rng(0), 55
    cells = PITCH * np.mgrid[-reach:reach, -reach:reach].reshape(2, -1).T
    centers = cells + random.uniform(-JITTER, JITTER, cells.shape)
    sides, yaws = random.uniform(0.4, 1.2, cells.shape), random.uniform(0.0, math.pi / 2, len(cells))
    ends = np.array([(0.0, 0.0), GOAL[:2]])
    off_the_way = np.linalg.norm(centers - centers.clip(*ends), axis=1)
    off_the_way[np.linalg.norm(centers[:, None] - ends, axis=2).min(axis=1) < 2.0] = math.inf
    boxes = tuple(
        Box(np.append(centers[i], 2.0), np.append(sides[i], 4.0), _turned(yaws[i]))
        for i in off_the_way.argsort()[:count]
    )
    forest, edge = load_scenario("forest"), PITCH * (reach + 1)
    return dataclasses.replace(
        forest,
        name=f"{count} pillars",
        start=dataclasses.replace(forest.start, position=np.array([0.0, 0.0, 2.0])),
        path=Path(np.array([GOAL]), forest.path.speed),
        bounds=Bounds(np.array([-edge, -edge, 0.0]), np.array([edge, edge, 4.0])),
        obstacles=boxes,
    )


def _turned(yaw: float) -> np.ndarray:
    return np.array([math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)])
