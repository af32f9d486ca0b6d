"""Campaigns through random forests of turned pillars."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.sim.referee import REST_SPEED, REST_TIME
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.studies.campaigns.campaign import (
    Campaign,
    Case,
    Document,
    Run,
    Verdict,
    arrives,
    mean_of,
    no_wreck,
    pass_share,
    stays_whole,
)

#: The vehicle's own hull, a ball round the vehicle, or hard constraints from ellipsoids round the boxes.
VARIANTS = ("hull", "sphere", "ellipsoid")

LENGTH, WIDTH, HEIGHT = 40.0, 14.0, 4.0  # m
PILLARS = 40
PILLAR_SIDES = (0.4, 1.2)  # m
LEAST_GAP = 1.0  # m, between pillars and to the fence
START, GOAL = (-4.0, 0.0, 2.0), (LENGTH + 4.0, 0.0, 2.0)
FREEZE = 0.05  # s
TIME_TO_STOP = 10.0  # s from the planner's death
_CORNERS = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]]) / 2


def pillars(random: np.random.Generator) -> list[Document]:
    """Pillars from floor to ceiling, placed uniformly but for those that would leave too small a gap."""
    boxes: list[Document] = []
    outlines = np.empty((0, 4, 2))
    while len(boxes) < PILLARS:
        center = random.uniform((0, -WIDTH / 2), (LENGTH, WIDTH / 2)).round(2)
        sides, yaw = random.uniform(*PILLAR_SIDES, 2).round(2), round(random.uniform(0, 90))
        cos, sin = math.cos(math.radians(yaw)), math.sin(math.radians(yaw))
        outline = center + (_CORNERS * sides) @ [[cos, sin], [-sin, cos]]
        # Pillars this small cannot overlap without a corner of one coming within the gap of the other.
        gap = min(_corner_to_edge(outline[None], outlines), _corner_to_edge(outlines, outline[None]))
        if min(gap, WIDTH / 2 - np.abs(outline[:, 1]).max()) >= LEAST_GAP:
            outlines = np.concatenate([outlines, outline[None]])
            boxes.append({"center": (*center, HEIGHT / 2), "size": (*sides, HEIGHT), "rpy_deg": (0, 0, yaw)})
    return sorted(boxes, key=lambda box: box["center"])


def _corner_to_edge(corners: Array, outlines: Array) -> float:
    starts = outlines.reshape(-1, 2)
    edges = np.roll(outlines, -1, axis=1).reshape(-1, 2) - starts
    offsets = corners.reshape(-1, 1, 2) - starts
    along = np.clip((offsets * edges).sum(axis=-1) / (edges * edges).sum(axis=-1), 0.0, 1.0)
    return float(np.linalg.norm(offsets - along[..., None] * edges, axis=-1).min(initial=math.inf))


def forest(case: Case, seed: int, random: np.random.Generator) -> Document:
    return crossing(case, GOAL, pillars(random))


def crossing(case: Case, goal: Sequence[float], obstacles: list[Document]) -> Document:
    """From `START` between the fences, as the case's variant."""
    document: Document = {
        "vehicle": case.vehicle,
        "start": {"position": START},
        "path": {"waypoints": [goal], "speed": case.speed},
        "duration": round(15 + 2 * math.dist(START, goal) / case.speed),
        "bounds": {"min": (START[0] - 4, -WIDTH / 2, 0), "max": (goal[0] + 8, WIDTH / 2, HEIGHT)},
        "obstacles": obstacles,
    }
    if case.variant == "sphere":
        radius = load_vehicle(case.vehicle).reach
        document["vehicle"] = {"preset": case.vehicle, "hull": [(0, 0, 0)], "hull_rounding": radius}
    if case.variant == "ellipsoid":
        document["controller"] = {"avoidance": "ellipsoid"}
    return document


def judge_crossing(case: Case, result: FlightResult) -> Verdict:
    """The mean speed is that along the straight line, from rest until half a metre short of the goal."""
    if failure := arrives(case, result).failure:
        return Verdict(failure)
    start, goal = result.scenario.start.position, result.scenario.path.waypoints[-1]
    there = np.argmax(np.linalg.norm(result.trace.positions - goal, axis=1) < 0.5)
    return Verdict("", {"mean_speed": (math.dist(start, goal) - 0.5) / float(result.trace.times[there])})


def _safe_and_quick(case: Case, runs: Sequence[Run]) -> bool:
    quick = mean_of(runs, "mean_speed") >= case.speed * 4 / 6
    return no_wreck(runs) and pass_share(0.98)(case, runs) and quick


def _faulty(case: Case, seed: int, random: np.random.Generator) -> Document:
    """Even seeds kill the planner and odd ones freeze the process, before the goal can have been reached."""
    document = forest(case, seed, random)
    moment = round(random.uniform(0.01, 1.0) * math.dist(START, GOAL) / case.speed, 3)
    if seed % 2:
        return document | {"plant": {"freeze_at": moment, "freeze_for": FREEZE}}
    return document | {"plant": {"kill_planner_at": moment}, "duration": moment + TIME_TO_STOP}


def _judge_fault(case: Case, result: FlightResult) -> Verdict:
    verdict, killed_at = stays_whole(case, result), result.scenario.plant.kill_planner_at
    if verdict.failure or not killed_at:
        return verdict
    last_under_way = float(result.trace.times[result.trace.speeds >= REST_SPEED].max(initial=0.0))
    if last_under_way > result.duration - REST_TIME:
        return Verdict("did not come to rest")
    return Verdict("", {"time_to_rest": max(last_under_way - killed_at, 0.0)})


CAMPAIGNS = (
    Campaign(
        name="forest",
        summary="From rest through 40 turned pillars in 40 by 14 m, with gaps of 1 m or more.",
        axes={"vehicle": ("paper", "kingfisher"), "variant": ("hull",), "speed": (6,)},
        runs=200,
        generate=forest,
        judge=judge_crossing,
        criterion="no collision, and 98% arrive, at a mean of two thirds of the speed or more",
        meets=_safe_and_quick,
    ),
    Campaign(
        name="forest_faults",
        summary="The same forests, with the planner killed or all frozen for 50 ms at a random moment.",
        axes={"vehicle": ("paper", "kingfisher"), "speed": (6,)},
        runs=250,
        generate=_faulty,
        judge=_judge_fault,
        criterion="no collision, and without its planner the vehicle comes to rest",
    ),
)
