"""A flight to simulate, and its file."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rcoa_nmpc.declare import Array, declarations, number, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import PathLike, check_not_input, check_writable
from rcoa_nmpc.formats.controller_file import load_controller_settings, read_controller_settings
from rcoa_nmpc.formats.map_file import DEFAULT_RESOLUTION, load_map
from rcoa_nmpc.formats.section import Section, open_document, suggestion
from rcoa_nmpc.formats.shipped import locate, relative_file
from rcoa_nmpc.formats.vehicle_file import load_vehicle, read_named_vehicle, read_vehicle
from rcoa_nmpc.model.frames import quaternion_from_rpy
from rcoa_nmpc.model.state import State
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.world.box import MAX_BOXES, Bounds, Box, parse_faces
from rcoa_nmpc.world.map import Map
from rcoa_nmpc.world.path import FORWARD, MAX_WAYPOINTS, Path
from rcoa_nmpc.world.plant_settings import PlantSettings
from rcoa_nmpc.world.sensors import Camera, Lidar
from rcoa_nmpc.world.settings import ControllerSettings
from rcoa_nmpc.world.simulated_sensors import MAX_SENSORS, SimulatedCamera, SimulatedLidar
from rcoa_nmpc.world.timed_box import TimedBox

MAX_DURATION = 1200.0  # s
MAX_MAPS = 100
MAX_START_SPEED = 100.0  # m/s
MAX_START_RATE = 100.0  # rad/s

KEYS = (
    "name",
    "vehicle",
    "start",
    "path",
    "duration",
    "bounds",
    "obstacles",
    "maps",
    "sensors",
    "controller",
    "plant",
)
START_KEYS = ("position", "velocity", "rpy_deg", "body_rates")
PATH_KEYS = ("waypoints", "speed", "stop", "heading_deg")
BOUNDS_KEYS = ("min", "max")
BOX_KEYS = ("name", "shape", "center", "size", "rpy_deg", "velocity", "pass", "appear", "vanish")
MAP_KEYS = ("file", "position", "rpy_deg", "resolution")
SENSOR_TYPES: dict[str, tuple[type, type]] = {
    "camera": (Camera, SimulatedCamera),
    "lidar": (Lidar, SimulatedLidar),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    """A vehicle, a world and a path. The flight starts at time zero."""

    name: str = "scenario"
    vehicle: Vehicle
    start: State
    path: Path
    duration: float  #: s, when the run ends at the latest
    bounds: Bounds | None = None
    obstacles: tuple[Box, ...] = ()  #: where they are at time zero
    map: Map | None = None  #: all of the file's `maps`, each in its place
    #: With any, the controller is told nothing of the obstacles and the map but what these see.
    sensors: tuple[SimulatedCamera | SimulatedLidar, ...] = ()
    controller: ControllerSettings = dataclasses.field(default_factory=ControllerSettings)
    plant: PlantSettings = dataclasses.field(default_factory=PlantSettings)

    def __post_init__(self) -> None:
        object.__setattr__(self, "duration", number("duration", self.duration, 0.001, MAX_DURATION))
        object.__setattr__(self, "obstacles", tuple(self.obstacles))
        object.__setattr__(self, "sensors", tuple(self.sensors))
        vector("start", self.start.as_vector(), 13)
        number("start speed", math.hypot(*self.start.velocity), 0.0, MAX_START_SPEED)
        number("start body rate", math.hypot(*self.start.body_rates), 0.0, MAX_START_RATE)


def load_scenario(name_or_path: PathLike) -> Scenario:
    """A shipped scenario by name, or the one in a file. Raises `InputError`."""
    return _read_scenario(open_document(locate("scenario", name_or_path)))


def parse_scenario(text: str) -> Scenario:
    """The scenario in the text of a file. Raises `InputError`."""
    return _read_scenario(open_document("scenario", text))


def check_scenario_output(name_or_path: PathLike, output: PathLike) -> None:
    """Refuse an output that cannot be written, or that would replace the scenario that it is made from."""
    check_writable(output)
    check_not_input(output, locate("scenario", name_or_path), "the scenario file")


def _read_scenario(document: Section) -> Scenario:
    document.expect(KEYS, required=("start", "path"))
    start, path = _read_start(document.section("start")), _read_path(document.section("path"))
    controller = _read_controller(document)
    ample = _ample_duration(start, path, controller)
    return document.build(
        Scenario,
        name=document.text("name", document.file.stem),
        vehicle=(vehicle := _read_vehicle(document)),
        start=start,
        path=path,
        duration=document.number("duration") if "duration" in document else ample,
        bounds=_read_bounds(document.section("bounds")) if "bounds" in document else None,
        obstacles=tuple(_read_box(section) for section in document.sections("obstacles", MAX_BOXES)),
        map=_read_maps(document),
        sensors=tuple(_read_sensor(section) for section in document.sections("sensors", MAX_SENSORS)),
        controller=controller,
        plant=_read_plant(document.section("plant"), vehicle),
    )


def _ample_duration(start: State, path: Path, controller: ControllerSettings) -> float:
    legs = np.diff(np.vstack([start.position, path.waypoints]), axis=0)
    cruise = float(np.linalg.norm(legs, axis=1).sum()) / (path.speed or controller.speed)
    return min(15.0 + 3.0 * cruise, MAX_DURATION)


def _read_vehicle(document: Section) -> Vehicle:
    if document.is_section("vehicle"):
        return read_vehicle(document.section("vehicle"))
    return read_named_vehicle(document, "vehicle") if "vehicle" in document else load_vehicle("paper")


def _read_controller(document: Section) -> ControllerSettings:
    if "controller" in document and not document.is_section("controller"):
        file = relative_file(document.text("controller"), document.file.parent)
        if not file.is_file():
            raise document.error("controller", f"must hold settings or name a file, but {file} is none")
        return load_controller_settings(file)
    return read_controller_settings(document.section("controller"))


def _read_attitude(section: Section) -> Array:
    return quaternion_from_rpy(np.radians(section.vector("rpy_deg")))


def _read_start(section: Section) -> State:
    section.expect(START_KEYS, required=("position",))
    position, velocity = section.vector("position"), section.vector("velocity")
    return State(0.0, position, velocity, _read_attitude(section), section.vector("body_rates"))


def _read_path(section: Section) -> Path:
    section.expect(PATH_KEYS, required=("waypoints",))
    return section.build(
        Path,
        section.points("waypoints", MAX_WAYPOINTS),
        speed=section.number("speed") if "speed" in section else None,
        stop=section.text("stop", "at_end").lower(),
        heading=_read_heading(section),
    )


def _read_heading(section: Section) -> float | Literal["forward"] | None:
    if section.is_word("heading_deg", FORWARD):
        return FORWARD
    try:
        return math.radians(section.number("heading_deg")) if "heading_deg" in section else None
    except InputError as error:
        raise InputError(f"{error}; or else the word {FORWARD}") from None


def _read_bounds(section: Section) -> Bounds:
    section.expect(BOUNDS_KEYS, required=BOUNDS_KEYS)
    return section.build(Bounds, section.vector("min"), section.vector("max"))


def _read_box(section: Section) -> Box:
    section.expect(BOX_KEYS, required=("center", "size"))
    times: dict[str, Any] = {key: section.number(key) for key in ("appear", "vanish") if key in section}
    return section.build(
        TimedBox if times else Box,
        center=section.vector("center"),
        size=section.vector("size"),
        quaternion=_read_attitude(section),
        velocity=section.vector("velocity"),
        faces=section.build(parse_faces, section.words("pass")),
        name=section.text("name"),
        shape=section.text("shape", "box").lower(),
        **times,
    )


def _read_maps(document: Section) -> Map | None:
    maps = [_read_map(section) for section in document.sections("maps", MAX_MAPS)]
    try:
        return Map.joined(maps) if maps else None
    except InputError as error:
        raise document.error("maps", f"are too large together: {error}") from None


def _read_map(section: Section) -> Map:
    section.expect(MAP_KEYS, required=("file",))
    file = relative_file(section.text("file"), section.file.parent)
    resolution = section.number("resolution") if "resolution" in section else DEFAULT_RESOLUTION
    position, quaternion = section.vector("position"), _read_attitude(section)
    try:
        return load_map(file, resolution).moved(position, quaternion)
    except InputError as error:
        raise section.error("file", f"cannot be used: {error}") from None


def _read_sensor(section: Section) -> SimulatedCamera | SimulatedLidar:
    kind = section.text("type").lower()
    if kind not in SENSOR_TYPES:
        raise section.error("type", f"must name a kind of sensor; {suggestion(kind or '?', SENSOR_TYPES)}")
    view, simulated = SENSOR_TYPES[kind]
    section.expect(["type", *(name for owner in (view, simulated) for name, _ in declarations(owner))])
    sensor = section.build(view, **section.declared(view))
    return section.build(simulated, sensor=sensor, **section.declared(simulated))


def _read_plant(section: Section, vehicle: Vehicle) -> PlantSettings:
    section.expect(name for name, _ in declarations(PlantSettings))
    plant = section.build(PlantSettings, **section.declared(PlantSettings))
    section.build(plant.failing_rotor, vehicle)
    return plant
