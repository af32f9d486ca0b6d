"""A long forest with hedges across it, flown as hard as the vehicle allows, as a hull and as a ball."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.studies.campaigns.campaign import Campaign, Case, Document, Verdict, no_wreck
from rcoa_nmpc.studies.campaigns.forests import (
    HEIGHT,
    LEAST_GAP,
    LENGTH,
    PILLAR_SIDES,
    START,
    VARIANTS,
    WIDTH,
    crossing,
    judge_crossing,
    pillars,
)
from rcoa_nmpc.studies.campaigns.limits import best_mean_speed

STANDS = 3  #: of the `forest` campaign's pillars, one behind another
CLEARING = 8.0  #: m between two, with a hedge in the middle
HEDGE_DEPTH = 0.3  # m
HEDGE_GAPS = (0.7, 1.0)  #: as shares of the diameter of the ball round the vehicle
GOAL = (STANDS * (LENGTH + CLEARING) - CLEARING - START[0], *START[1:])
ACCELERATION = 100.0  #: m/s², so that only the vehicle's thrust limits it


def hedge(random: np.random.Generator, x: float, ball: float, gate: float) -> list[Document]:
    """Posts from fence to fence. Only a gate at one fence, if it has one, lets a ball of that diameter by."""
    posts, edge, side = [], gate - WIDTH / 2, float(random.choice((-1, 1)))
    while edge < WIDTH / 2:
        width = random.uniform(*PILLAR_SIDES)
        center = (x, side * (edge + width / 2), HEIGHT / 2)
        posts.append({"center": np.round(center, 3), "size": (HEDGE_DEPTH, round(width, 3), HEIGHT)})
        edge += width + ball * random.uniform(*HEDGE_GAPS)
    return posts


def _hedged_forest(case: Case, seed: int, random: np.random.Generator) -> Document:
    """The hedges have gates with even seeds, and none with odd ones."""
    boxes, ball, gate = [], 2 * load_vehicle(case.vehicle).reach, 0.0 if seed % 2 else LEAST_GAP
    for stand in range(STANDS):
        offset = stand * (LENGTH + CLEARING)
        boxes += hedge(random, offset - CLEARING / 2, ball, gate) if stand else []
        boxes += [box | {"center": np.add(box["center"], (offset, 0, 0)).round(2)} for box in pillars(random)]
    document = crossing(case, GOAL, boxes)
    return document | {"controller": document.get("controller", {}) | {"acceleration": ACCELERATION}}


def _judge(case: Case, result: FlightResult) -> Verdict:
    verdict = judge_crossing(case, result)
    limit = best_mean_speed(result.scenario.vehicle, case.speed, math.dist(START, GOAL))
    return Verdict(verdict.failure, {**verdict.figures, "speed_limit": limit})


CAMPAIGNS = (
    Campaign(
        name="forest_speed",
        summary="Speed through 144 m of forest and hedges, beside a ball, ellipsoids and the thrust's limit.",
        axes={"vehicle": ("paper", "kingfisher"), "variant": VARIANTS, "speed": (5, 10, 20, 30)},
        runs=10,
        generate=_hedged_forest,
        judge=_judge,
        criterion="no collision with the vehicle's own hull; the rest is a comparison",
        meets=lambda case, runs: case.variant != "hull" or no_wreck(runs),
    ),
)
