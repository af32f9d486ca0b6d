"""Campaigns through the paper's slit and its relatives."""

from __future__ import annotations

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
    Verdict,
    arrives,
    no_wreck,
    pass_share,
    passes,
)
from rcoa_nmpc.studies.campaigns.limits import level_width
from rcoa_nmpc.studies.campaigns.window import Window

PAPER_SPEED = 12.0  # m/s
RUN_UP = 9.9  # m from the paper's start to the wall
PAPER_LINE = -0.025  # m: the paper's path is this far off the slit's middle
HELD_SPEED = 0.9  #: a flight counts for a speed only if it reaches the wall at this share of it


def _through(window: Window, case: Case, *, faces: bool, line: float = PAPER_LINE) -> Document:
    start, end = window.point(-RUN_UP - window.depth / 2, line), window.point(7.55, line)
    return {
        "vehicle": case.vehicle,
        "start": {"position": start, "velocity": (case.speed, 0, 0)},
        "path": {"waypoints": [start, end], "speed": case.speed, "stop": "after_obstacles"},
        "duration": 7 + PAPER_SPEED / case.speed,
        "obstacles": window.walls(faces),
    }


def _perturbed(document: Document, random: np.random.Generator) -> Document:
    """Up to 0.3 m off the line, 0.3 m/s sideways and 5° on each axis, at 8 to 13 m/s for a path at 12."""
    forward = document["path"]["speed"] * random.uniform(8, 13) / PAPER_SPEED
    start = {
        "position": document["start"]["position"] + [0, *random.uniform(-0.3, 0.3, 2)],
        "velocity": (forward, random.uniform(-0.3, 0.3), 0),
        "rpy_deg": random.uniform(-5, 5, 3),
    }
    return document | {"start": start}


def imperfect(document: Document, random: np.random.Generator) -> Document:
    """Every fault at once. The controller knows only the middle of the lag and of the delay."""
    lag, delay = 0.03, 0.02
    plant = {
        "mass_scale": random.uniform(0.9, 1.1),
        "inertia_scale": random.uniform(0.9, 1.1),
        "motor_lag": lag + random.uniform(-0.005, 0.005),
        "delay": delay + random.uniform(-0.005, 0.005),
        "position_noise": 0.005,
        "velocity_noise": 0.03,
    }
    vehicle = {"preset": document["vehicle"], "motor_lag": lag}
    return document | {"vehicle": vehicle, "controller": {"delay": delay}, "plant": plant}


def _judge(window: Window, result: FlightResult, case: Case, least_speed: float = 0.0) -> Verdict:
    speed = window.entry_speed(result.trace)
    failure = arrives(case, result).failure
    if speed is None:
        return Verdict(failure or "went round the wall")
    slow = f"slowed to {speed:.1f} m/s" if speed < least_speed else ""
    return Verdict(
        failure or slow, {"entry_speed": speed, "nose_swing_deg": window.nose_swing_deg(result.trace)}
    )


def _slit(case: Case, seed: int, random: np.random.Generator, *, faces: bool = True) -> Document:
    return _perturbed(_through(Window(), case, faces=faces), random)


def _short_horizon(case: Case, seed: int, random: np.random.Generator) -> Document:
    return _slit(case, seed, random, faces=False) | {"controller": {"horizon": "paper"}}


def _robust(case: Case, seed: int, random: np.random.Generator) -> Document:
    return imperfect(_slit(case, seed, random), random)


def _robust_thin(case: Case, seed: int, random: np.random.Generator) -> Document:
    return imperfect(_perturbed(_through(Window(width=case.width), case, faces=True), random), random)


def _passes_or_stops(case: Case, runs: Sequence[Run]) -> bool:
    return no_wreck(runs) and passes(runs, 0.99 if case.width >= 0.15 else 0.9)


def _tight_window(case: Case) -> Window:
    return Window(width=0.8 * level_width(load_vehicle(case.vehicle)))


def _tight(case: Case, seed: int, random: np.random.Generator) -> Document:
    return _perturbed(_through(_tight_window(case), case, faces=True), random)


def _crosswind(case: Case, seed: int, random: np.random.Generator) -> Document:
    document = imperfect(_tight(case, seed, random), random)
    document["plant"]["wind"] = (0, random.choice([-3.0, 3.0]), 0)
    return document


def _tilted(case: Case, seed: int, random: np.random.Generator) -> Document:
    document = _through(Window(tilt_deg=case.tilt), case, faces=False)
    return _perturbed(document, random) if seed else document


def _envelope(case: Case, seed: int, random: np.random.Generator) -> Document:
    document = _through(Window(width=case.width), case, faces=True, line=0.0)
    document["start"]["position"] = document["start"]["position"] + [0, *random.uniform(-0.05, 0.05, 2)]
    document["start"]["rpy_deg"] = random.uniform(-2, 2, 3)
    return document


def _covers_the_paper(case: Case, runs: Sequence[Run]) -> bool:
    return case.width < Window.width or case.speed != PAPER_SPEED or not any(run.failure for run in runs)


_paper_slit = partial(
    Campaign,
    axes={"vehicle": ("paper",), "speed": (PAPER_SPEED,)},
    judge=lambda case, result: _judge(Window(), result, case),
)

CAMPAIGNS = (
    _paper_slit(
        name="slit",
        summary="The paper's slit from perturbed starts.",
        runs=200,
        generate=_slit,
        criterion="every flight passes",
    ),
    _paper_slit(
        name="slit_short_horizon",
        summary="The same starts with the paper's 0.25 s horizon and no faces given.",
        runs=200,
        generate=_short_horizon,
        criterion="95% pass",
        meets=pass_share(0.95),
    ),
    _paper_slit(
        name="robust_slit",
        summary="The same starts with wrong mass and inertia, rotor lag, delay and noise.",
        runs=1000,
        generate=_robust,
        criterion="99% pass",
        meets=pass_share(0.99),
    ),
    Campaign(
        name="thin_slit",
        summary="As robust_slit, through slits that leave the paper's vehicle 4 and 5.5 cm on each side.",
        axes={"vehicle": ("paper",), "width": (0.12, 0.15), "speed": (PAPER_SPEED,)},
        runs=300,
        generate=_robust_thin,
        judge=lambda case, result: _judge(Window(width=case.width), result, case),
        criterion="no contact; 99% pass at 0.15 m or wider, and 90% below",
        meets=_passes_or_stops,
    ),
    Campaign(
        name="tight_slit",
        summary="The hexarotor and the octorotor through a slit of 80% of their level width.",
        axes={"vehicle": ("firefly", "naki"), "speed": (PAPER_SPEED,)},
        runs=100,
        generate=_tight,
        judge=lambda case, result: _judge(_tight_window(case), result, case),
        criterion="every flight passes",
    ),
    Campaign(
        name="crosswind_slit",
        summary="As robust_slit, with drag and a 3 m/s crosswind, through a slit of 80% of the level width.",
        axes={"vehicle": ("kingfisher",), "speed": (PAPER_SPEED,)},
        runs=1000,
        generate=_crosswind,
        judge=lambda case, result: _judge(_tight_window(case), result, case),
        criterion="99% pass",
        meets=pass_share(0.99),
    ),
    Campaign(
        name="tilted_slit",
        summary="The slit at each tilt, with no faces given. Seeds other than 0 perturb the start.",
        axes={"vehicle": ("paper",), "speed": (PAPER_SPEED,), "tilt": tuple(range(-90, 91, 15))},
        runs=1,
        generate=_tilted,
        judge=lambda case, result: _judge(Window(tilt_deg=case.tilt), result, case, case.speed * 10 / 12),
        criterion="every flight passes, reaching the wall at five sixths of the speed or more",
    ),
    Campaign(
        name="envelope",
        summary="Clean passes over slit width and speed, reaching the wall at 90% of the speed or more.",
        axes={
            "vehicle": ("paper", "kingfisher"),
            "width": (0.12, 0.15, 0.18, 0.21, 0.25, 0.3),
            "speed": (2, 4, 6, 9, 12, 15, 18, 21, 25),
        },
        runs=5,
        generate=_envelope,
        judge=lambda case, result: _judge(Window(width=case.width), result, case, HELD_SPEED * case.speed),
        criterion="every flight passes at 12 m/s and 0.25 m or wider; the rest is a map",
        meets=_covers_the_paper,
    ),
)
