"""Campaigns on how a vehicle handles with default weights: a detour, a loaded hover and a tumble."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.frames import rpy_from_quaternion
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.studies.campaigns.campaign import Campaign, Case, Document, Verdict, arrives

PRESETS = ("paper", "kingfisher", "hummingbird", "x500", "crazyflie", "firefly", "naki")
HOME = (0.0, 0.0, 2.0)
HOVER_TOLERANCE = 0.02  # m
SETTLING_TIME = 5.0  # s
TYPICAL_DRAG = 0.3  # N·s/m for each kilogram


def _round_a_box(case: Case, seed: int, random: np.random.Generator) -> Document:
    center, yaw = (4.0, random.uniform(-0.5, 0.5), 2.0), random.uniform(-45, 45)
    return {
        "vehicle": case.vehicle,
        "start": {"position": HOME},
        "path": {"waypoints": [(8, 0, 2)]},
        "duration": 20,
        "bounds": {"min": (-3, -5, 0), "max": (12, 5, 4)},
        "obstacles": [{"center": center, "size": (1, 2, 4), "rpy_deg": (0, 0, yaw)}],
    }


def _loaded_hover(case: Case, seed: int, random: np.random.Generator) -> Document:
    vehicle, bearing = load_vehicle(case.vehicle), random.uniform(0, math.tau)
    plant: Document = {"mass_scale": 1.2, "wind": (3 * math.cos(bearing), 3 * math.sin(bearing), 0)}
    if not any(vehicle.drag):  # or the wind would do nothing
        plant["drag"] = [TYPICAL_DRAG * vehicle.mass] * 3
    start, path = {"position": HOME}, {"waypoints": [HOME]}
    return {"vehicle": case.vehicle, "start": start, "path": path, "duration": 15, "plant": plant}


def _judge_hover(case: Case, result: FlightResult) -> Verdict:
    errors = np.linalg.norm(result.trace.positions - HOME, axis=1)
    held = float(errors[result.trace.times >= min(SETTLING_TIME, result.duration)].max())
    strayed = f"strayed {held:.3f} m" if held > HOVER_TOLERANCE else ""
    return Verdict(arrives(case, result).failure or strayed, {"hover_error": held})


def _tumble(case: Case, seed: int, random: np.random.Generator) -> Document:
    start = {
        "position": HOME,
        "velocity": random.uniform(0, 10) * _direction(random, 3),
        "rpy_deg": np.degrees(rpy_from_quaternion(_direction(random, 4))),  # uniform over all attitudes
        "body_rates": random.uniform(0, 5) * _direction(random, 3),
    }
    return {"vehicle": case.vehicle, "start": start, "path": {"waypoints": [HOME]}, "duration": 20}


def _judge_recovery(case: Case, result: FlightResult) -> Verdict:
    height_lost = HOME[2] - float(result.trace.positions[:, 2].min())
    return Verdict(arrives(case, result).failure, {"height_lost": height_lost})


def _direction(random: np.random.Generator, dimensions: int) -> Array:
    point = random.standard_normal(dimensions)
    return np.array(point / np.linalg.norm(point))


CAMPAIGNS = (
    Campaign(
        name="round_a_box",
        summary="Each preset from rest to a goal behind a box.",
        axes={"vehicle": PRESETS},
        runs=10,
        generate=_round_a_box,
        criterion="every flight arrives",
    ),
    Campaign(
        name="loaded_hover",
        summary="Each preset hovers for 15 s with 20% extra mass in a 3 m/s wind.",
        axes={"vehicle": PRESETS},
        runs=4,
        generate=_loaded_hover,
        judge=_judge_hover,
        criterion="every flight stays within 2 cm from the fifth second on",
        whole_duration=True,
    ),
    Campaign(
        name="recovery",
        summary="From any attitude, at up to 10 m/s and 5 rad/s, back to a hover at the start.",
        axes={"vehicle": ("paper", "kingfisher")},
        runs=1000,
        generate=_tumble,
        judge=_judge_recovery,
        criterion="every flight arrives",
    ),
)
