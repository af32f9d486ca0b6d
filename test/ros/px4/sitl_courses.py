"""What real PX4 is to fly: each course's world, vehicle, position source and PX4 parameters."""

import dataclasses
import math

import numpy as np

from rcoa_nmpc.studies.campaigns.campaign import Case
from rcoa_nmpc.studies.campaigns.document import shipped_document
from rcoa_nmpc.studies.campaigns.forests import forest
from rcoa_nmpc.studies.campaigns.sensing import SENSORS
from rcoa_nmpc.studies.campaigns.worlds.woods import woods

#: PX4's own quadrotor, with a thrust of four times its weight.
AGILE = {
    "preset": "sih",
    "thrust_max": 10,
    "motor_lag": 0.03,
    "drag": (0.3, 0.3, 0.3),
    "max_body_rates": (10, 10, 3),
}
#: As SIH has it: clockwise from the front right, on a circle of 0.2 m.
HEXAROTOR = AGILE | {
    "thrust_max": 6,
    "rotor_radius": 0.09,
    "rotors": [
        {"position": (0.2 * math.cos(angle), -0.2 * math.sin(angle), 0), "spin": ("ccw", "cw")[index % 2]}
        for index, angle in enumerate(np.radians(range(30, 360, 60)))
    ],
}
MISWIRED = {"preset": "x500", "motor_order": (1, 0, 3, 2)}
CONTROLLER = {"margin": 0.05, "acceleration": 10, "rate_noise": 0.1, "delay": 0.008}
SLIT_X, SLIT_WIDTH = 15.0, 0.4  # m; the level vehicle is 0.6 m wide


@dataclasses.dataclass(frozen=True)
class Course:
    document: dict  #: the scenario
    script: str = "arrive"  #: what the user does, from sitl_flight.py
    capture: tuple | None = ()  #: options of sitl_sensors.py; None flies on GPS
    gazebo: bool = False  #: or else SIH


def _line(speed, obstacles, vehicle=AGILE):
    return {
        "vehicle": vehicle,
        "start": {"position": (0, 0, 2)},
        "path": {"waypoints": [(0, 0, 2), (30, 0, 2)], "speed": speed},
        "bounds": {"min": (-5, -4, 0), "max": (38, 4, 6)},
        "obstacles": obstacles,
        "controller": CONTROLLER,
    }


def _slit(speed, vehicle=AGILE):
    side = 2.5 + SLIT_WIDTH / 2
    wall = [
        {"name": "right", "center": (SLIT_X, -side, 3), "size": (0.3, 5, 8), "pass": ["+y"]},
        {"name": "left", "center": (SLIT_X, side, 3), "size": (0.3, 5, 8), "pass": ["-y"]},
        {"name": "sill", "center": (SLIT_X, 0, -0.5), "size": (0.3, SLIT_WIDTH, 3), "pass": ["+z"]},
        {"name": "lintel", "center": (SLIT_X, 0, 5), "size": (0.3, SLIT_WIDTH, 4), "pass": ["-z"]},
    ]
    return _line(speed, wall, vehicle)


def _forest(seed):
    document = forest(Case(speed=12), seed, np.random.default_rng(seed))
    return document | {"vehicle": AGILE, "controller": CONTROLLER | {"acceleration": 15}}


def _woods(seed):
    """As dense as the campaigns' woods."""
    document = woods(np.random.default_rng(seed), (50.0, 12.0), 68, speed=5)
    document["path"]["heading_deg"] = "forward"
    return document | {"vehicle": AGILE, "sensors": [SENSORS["lidar"]], "controller": CONTROLLER}


def _slalom(**changes):
    return shipped_document("three_boxes") | changes


def _towards_a_wall():
    """The path turns before a wall, which a vehicle that is left to itself flies straight at."""
    document = _line(3, [{"name": "wall", "center": (9, 0, 3), "size": (0.3, 8, 6)}], vehicle="sih")
    return document | {"path": {"waypoints": [(0, 0, 2), (7, 0, 2), (7, 3, 2)], "speed": 3}}


def _stock_slit():
    return _slit(8, "sih") | {"controller": {"margin": 0.05, "acceleration": 10, "rate_noise": 0.1}}


COURSES = {
    "slit": lambda seed: Course(_slit(10)),
    "forest": lambda seed: Course(_forest(seed)),
    "lidar": lambda seed: Course(_woods(seed)),
    "hexarotor": lambda seed: Course(_forest(seed) | {"vehicle": HEXAROTOR}),
    "stock_slit": lambda seed: Course(_stock_slit()),
    "stock_slit_on_gps": lambda seed: Course(_stock_slit(), capture=None),
    "slit_on_gps": lambda seed: Course(_slit(10), capture=None),
    "slit_source_lost": lambda seed: Course(_slit(10), capture=("--range", 0.5)),
    "slalom_on_gps": lambda seed: Course(_slalom(), capture=None),
    "slalom_on_wall_clock": lambda seed: Course(_slalom(), capture=("--wall-clock",)),
    "x500": lambda seed: Course(_slalom(vehicle="x500"), capture=None, gazebo=True),
    "x500_miswired": lambda seed: Course(_slalom(vehicle=MISWIRED), capture=None, gazebo=True),
    "kill": lambda seed: Course(_towards_a_wall(), "kill", capture=None),
    "interrupt": lambda seed: Course(_towards_a_wall(), "interrupt", capture=None),
    "interrupt_on_capture": lambda seed: Course(_towards_a_wall(), "interrupt"),
    "pilot": lambda seed: Course(_towards_a_wall(), "pilot", capture=None),
}
