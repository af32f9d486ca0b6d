"""Campaigns in which the vehicle follows a stick or a timed trajectory, and no path."""

from __future__ import annotations

import numpy as np

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.model.state import State
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.studies.campaigns import forests
from rcoa_nmpc.studies.campaigns.campaign import Campaign, Case, Document, Setup, Verdict, stays_whole
from rcoa_nmpc.studies.campaigns.pilots import FigureOfEight, HostilePilot
from rcoa_nmpc.studies.campaigns.sensing import NO_SENSOR, sensors_of
from rcoa_nmpc.studies.campaigns.slits import imperfect

STICK_TIME = 60.0  # s
#: m/s. A vehicle that hardly moves has shown nothing.
LEAST_MEAN_SPEED = 0.3
CENTER = np.array([0.0, 0.0, 2.0])
EIGHT_BEGINS = 0.5  # s
#: m, the most RMS error, by the kind of plant.
ALLOWED_ERRORS = {"ideal": 0.03, "faulty": 0.08}


def _stick(case: Case, seed: int, random: np.random.Generator) -> Setup:
    """From the roomiest of some places among the pillars. The fence is close round them."""
    pillars = forests.pillars(random)
    centers = np.array([pillar["center"] for pillar in pillars])
    places = random.uniform((10, -4, 2), (30, 4, 2), (20, 3))
    start = places[np.linalg.norm(places[:, None] - centers, axis=2).min(axis=1).argmax()]
    document = {
        "vehicle": case.vehicle,
        "start": {"position": start},
        "path": {"waypoints": [start]},
        "duration": STICK_TIME,
        "bounds": {
            "min": (-2, -forests.WIDTH / 2, 0),
            "max": (forests.LENGTH + 2, forests.WIDTH / 2, forests.HEIGHT),
        },
        "obstacles": pillars,
        "sensors": sensors_of(case),
    }
    return Setup(document, pilot=HostilePilot(centers, random))


def _judge_stick(case: Case, result: FlightResult) -> Verdict:
    speed = result.distance_flown / result.duration
    failure = stays_whole(case, result).failure or ("hardly moved" if speed < LEAST_MEAN_SPEED else "")
    return Verdict(failure, {"mean_speed": speed, "max_speed": float(result.trace.speeds.max())})


def _eight(case: Case, seed: int, random: np.random.Generator) -> Setup:
    eight = FigureOfEight(case.speed, CENTER)
    document: Document = {
        "vehicle": case.vehicle,
        "start": {"position": CENTER},
        "path": {"waypoints": [CENTER]},
        "duration": round(EIGHT_BEGINS + eight.duration + 2),
    }

    def pilot(controller: Controller, state: State) -> None:
        if state.time == 0:
            controller.set_trajectory(eight.trajectory(EIGHT_BEGINS - 1 / controller.settings.rate))

    return Setup(document if case.kind == "ideal" else imperfect(document, random), pilot=pilot)


def _judge_eight(case: Case, result: FlightResult) -> Verdict:
    if failure := stays_whole(case, result).failure:
        return Verdict(failure)
    eight, trace = FigureOfEight(case.speed, CENTER), result.trace
    times = trace.times - EIGHT_BEGINS
    error, errors = eight.rms_error(times, trace.positions), trace.positions - eight.at(times)[0]
    allowed = ALLOWED_ERRORS["ideal" if case.kind == "ideal" else "faulty"]
    figures = {"rms_error": error, "max_error": float(np.linalg.norm(errors, axis=1).max())}
    return Verdict(f"off by {error:.3f} m RMS" if error > allowed else "", figures)


CAMPAIGNS = (
    Campaign(
        name="stick",
        summary="A minute of random and hostile velocity commands among 40 pillars, as boxes or by lidar.",
        axes={"vehicle": ("kingfisher",), "sensor": (NO_SENSOR, "lidar")},
        runs=10,
        generate=_stick,
        judge=_judge_stick,
        criterion="no collision, and the vehicle does move",
        whole_duration=True,
    ),
    Campaign(
        name="figure_eight",
        summary="A timed figure of eight at up to 2 g, on an ideal plant and with robust_slit's faults.",
        axes={"vehicle": ("kingfisher",), "kind": tuple(ALLOWED_ERRORS), "speed": (10,)},
        runs=20,
        generate=_eight,
        judge=_judge_eight,
        criterion="every flight is within 3 cm RMS, or 8 cm with the faults",
        whole_duration=True,
    ),
)
