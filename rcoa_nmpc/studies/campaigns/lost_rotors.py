"""Campaigns in which one rotor stops at a random moment."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.control.command import LOST_ROTOR
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.studies.campaigns import forests
from rcoa_nmpc.studies.campaigns.campaign import (
    Campaign,
    Case,
    Document,
    Verdict,
    arrives,
    pass_share,
    stays_whole,
)
from rcoa_nmpc.studies.campaigns.handling import HOME
from rcoa_nmpc.studies.campaigns.slits import imperfect

NAMING_TIME = 0.3  # s
HOLDING_RADIUS = 1.0  # m
HOLDING_TIME = 15.0  # s after the loss
RATE_NOISE = 0.02  # rad/s


def _losing_a_rotor(document: Document, seed: int, random: np.random.Generator, latest: float) -> Document:
    """The seeds go round the rotors. Every second round has the faults of `robust_slit`, and noisy rates."""
    rotors = load_vehicle(document["vehicle"]).rotors
    turn, index = divmod(seed, len(rotors))
    plant = {"fail_rotor": rotors[index].name, "fail_rotor_at": round(random.uniform(0.0, latest), 3)}
    if turn % 2:
        document = imperfect(document, random)
        plant |= document["plant"] | {"rate_noise": RATE_NOISE}
    return document | {"plant": plant}


def _forest(case: Case, seed: int, random: np.random.Generator) -> Document:
    crossing = math.dist(forests.START, forests.GOAL) / case.speed
    return _losing_a_rotor(forests.forest(case, seed, random), seed, random, crossing)


def _hover(case: Case, seed: int, random: np.random.Generator) -> Document:
    document: Document = {"vehicle": case.vehicle, "start": {"position": HOME}, "path": {"waypoints": [HOME]}}
    document = _losing_a_rotor(document, seed, random, 3.0)
    return document | {"duration": document["plant"]["fail_rotor_at"] + HOLDING_TIME}


def _with_naming(verdict: Verdict, result: FlightResult) -> Verdict:
    """The verdict, if that rotor and no other was named in time."""
    plant = result.scenario.plant
    if result.lost_rotors != (plant.fail_rotor,):
        return Verdict(f"named {' and '.join(result.lost_rotors) or 'no rotor'}", verdict.figures)
    taken = (
        next(tick.time for tick in result.ticks if tick.fault.startswith(LOST_ROTOR)) - plant.fail_rotor_at
    )
    late = "" if 0 < taken <= NAMING_TIME else f"named it after {taken:.2f} s"
    return Verdict(verdict.failure or late, {**verdict.figures, "naming_time": taken})


def _judge_hover(case: Case, result: FlightResult) -> Verdict:
    strayed = float(np.linalg.norm(result.trace.positions - HOME, axis=1).max())
    failure = stays_whole(case, result).failure or (
        f"strayed {strayed:.2f} m" if strayed > HOLDING_RADIUS else ""
    )
    spin = abs(float(result.trace.body_rates[-1, 2]))
    return _with_naming(Verdict(failure, {"hover_error": strayed, "final_yaw_rate": spin}), result)


CAMPAIGNS = (
    Campaign(
        name="lost_rotor_forest",
        summary="The octorotor in the forests, with one rotor lost at a random moment.",
        axes={"vehicle": ("naki",), "speed": (3,)},
        runs=200,
        generate=_forest,
        judge=lambda case, result: _with_naming(arrives(case, result), result),
        criterion="99% name the rotor within 0.3 s and arrive",
        meets=pass_share(0.99),
    ),
    Campaign(
        name="lost_rotor_hover",
        summary="The hexarotor loses one rotor in a hover, and holds its place for 15 s.",
        axes={"vehicle": ("firefly",)},
        runs=60,
        generate=_hover,
        judge=_judge_hover,
        criterion="every flight names the rotor within 0.3 s and stays within 1 m",
        whole_duration=True,
    ),
)
