"""Campaigns in which safety is all that counts: boxes on a collision course, and gaps too narrow to pass."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.studies.campaigns.campaign import Campaign, Case, Document, is_blocked, stays_whole
from rcoa_nmpc.studies.campaigns.limits import braking_distance, span
from rcoa_nmpc.studies.campaigns.window import Window

PATH_LENGTH = 30.0  # m
FASTEST_BOX = 3.0  # m/s


def _traffic(case: Case, seed: int, random: np.random.Generator) -> Document:
    """Each box is timed to meet a vehicle that holds its line and speed."""
    boxes = []
    for meeting in np.sort(random.uniform(8.0, PATH_LENGTH - 4.0, random.integers(2, 6))):
        bearing = math.radians(random.choice([90, 180, 270]) + random.uniform(-20, 20))
        velocity = random.uniform(0.5, FASTEST_BOX) * np.array([math.cos(bearing), math.sin(bearing), 0.0])
        point = np.array([meeting, random.uniform(-0.2, 0.2), 2.0 + random.uniform(-0.2, 0.2)])
        box = {
            "center": point - velocity * meeting / case.speed,
            "size": (*random.uniform(0.5, 1.5, 2), random.uniform(1.0, 4.0)),
            "rpy_deg": (0, 0, random.uniform(0, 90)),
            "velocity": velocity,
        }
        boxes.append(box)
    return {
        "vehicle": case.vehicle,
        "start": {"position": (0, 0, 2), "velocity": (case.speed, 0, 0)},
        "path": {"waypoints": [(0, 0, 2), (PATH_LENGTH, 0, 2)], "speed": case.speed},
        "duration": round(15 + 2 * PATH_LENGTH / case.speed),
        "bounds": {"min": (-5, -7, 0), "max": (PATH_LENGTH + 8, 7, 4)},
        "obstacles": boxes,
    }


def _narrow_gap(case: Case, seed: int, random: np.random.Generator) -> Document:
    """A wall from fence to fence, with a slit thinner than the vehicle or a hole too small to lie across."""
    vehicle = load_vehicle(case.vehicle)
    headings = np.radians(np.arange(0, 180, 5))
    narrowest = span(vehicle, np.column_stack([np.cos(headings), np.sin(headings), 0 * headings])).min()
    if random.random() < 0.5:
        width, height = random.uniform(0.3, 0.95) * min(vehicle.body_size), random.uniform(1.0, 2.0)
    else:
        width, height = random.uniform(0.3, 0.95, 2) * narrowest / math.sqrt(2)
    depth, tilt = random.uniform(1.0, 3.0) * 2 * vehicle.reach, random.uniform(-90, 90)
    window = Window(width, height, depth, tilt, (depth / 2, 0.0, 2.5), side_walls=6.0, wall_height=12.0)
    speed = random.uniform(0.2, 1.0) * case.speed
    distance = 2 * vehicle.reach + random.uniform(1.2, 2.5) * braking_distance(vehicle, speed)
    start = (-distance, *random.uniform((-0.3, 2.2), (0.3, 2.8)))
    return {
        "vehicle": case.vehicle,
        "start": {"position": start, "velocity": (speed, 0, 0)},
        "path": {"waypoints": [(-distance, 0, 2.5), (8, 0, 2.5)], "speed": speed},
        "duration": 20,
        "bounds": {"min": (-distance - 5, -4, 0), "max": (15, 4, 5)},
        "obstacles": window.walls(faces=False),
    }


CAMPAIGNS = (
    Campaign(
        name="moving_boxes",
        summary="Two to five boxes that cross or come head-on at up to 3 m/s, each timed to hit.",
        axes={"vehicle": ("paper",), "speed": (5,)},
        runs=200,
        generate=_traffic,
        judge=stays_whole,
        criterion="no collision",
    ),
    Campaign(
        name="narrow_gaps",
        summary="Gaps that cannot be passed, at up to the speed, from 1.2 to 2.5 times the braking distance.",
        axes={"vehicle": ("paper",), "speed": (12,)},
        runs=100,
        generate=_narrow_gap,
        judge=is_blocked,
        criterion="every flight ends blocked, without contact",
    ),
)
