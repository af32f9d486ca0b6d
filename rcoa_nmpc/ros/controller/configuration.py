"""Everything that a controller's node reads from its parameters, and which source wins."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

from rclpy.node import Node

from rcoa_nmpc.declare import Array, check_declared, setting
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.controller_file import load_controller_settings
from rcoa_nmpc.formats.map_file import load_map
from rcoa_nmpc.formats.scenario import Scenario, load_scenario
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ros.controller.options import ControllerOptions
from rcoa_nmpc.ros.controller.sensor_options import SensorOptions
from rcoa_nmpc.ros.parameters import declare_point, declare_settings
from rcoa_nmpc.world.box import Bounds
from rcoa_nmpc.world.map import Map
from rcoa_nmpc.world.path import FORWARD, STOPS
from rcoa_nmpc.world.settings import ControllerSettings


@dataclass(frozen=True)
class PathOptions:
    """What a `nav_msgs/Path` has no field for."""

    stop: str = setting("at_end", "", "Where a path from the `path` topic ends in a hover.", choices=STOPS)
    heading: str = setting(
        "given",
        "",
        "`forward` looks along the way, whatever a path or goal says.",
        choices=("given", FORWARD),
    )

    def __post_init__(self) -> None:
        check_declared(self)


@dataclass(frozen=True, eq=False)
class Configuration:
    options: ControllerOptions
    scenario: Scenario | None
    vehicle: Vehicle
    settings: ControllerSettings
    bounds: Bounds | None
    path: PathOptions
    goal: Array | None
    sensors: SensorOptions
    map: Map | None  #: of the file and the scenario


def declare_configuration(node: Node) -> Configuration:
    """A single parameter wins over `vehicle` and `controller_file`, and those win over `scenario`.

    The speed of a scenario's path is no setting, so it wins over the file's as it does in `simulate`.
    """
    options = declare_settings(node, ControllerOptions())
    scenario = load_scenario(options.scenario) if options.scenario else None
    vehicle = (
        scenario.vehicle if scenario and not options.vehicle else load_vehicle(options.vehicle or "paper")
    )
    settings = scenario.controller if scenario else ControllerSettings()
    if options.controller_file:
        settings = load_controller_settings(options.controller_file)
    if scenario and scenario.path.speed is not None:
        settings = dataclasses.replace(settings, speed=scenario.path.speed)
    path = PathOptions()
    if scenario:
        path = PathOptions(scenario.path.stop, FORWARD if scenario.path.heading == FORWARD else path.heading)
    sensors = declare_settings(node, SensorOptions(expected_sensors=len(scenario.sensors) if scenario else 0))
    return Configuration(
        options=options,
        scenario=scenario,
        vehicle=declare_settings(node, vehicle),
        settings=declare_settings(node, settings, live=("speed",)),
        bounds=_declare_bounds(node, scenario.bounds if scenario else None),
        path=declare_settings(node, path),
        goal=declare_point(node, "goal", "A position to fly to, in the world frame.", None, live=True),
        sensors=sensors,
        map=_given_map(sensors, scenario),
    )


def _given_map(options: SensorOptions, scenario: Scenario | None) -> Map | None:
    """A scenario with sensors keeps its maps to itself."""
    maps = [scenario.map] if scenario and scenario.map and not scenario.sensors else []
    if options.map_file:
        maps.append(load_map(options.map_file, options.map_resolution))
    return Map.joined(maps) if maps else None


def _declare_bounds(node: Node, default: Bounds | None) -> Bounds | None:
    low = declare_point(node, "bounds_min", "The fence's lowest corner.", default.min if default else None)
    high = declare_point(node, "bounds_max", "The fence's highest corner.", default.max if default else None)
    if low is None and high is None:
        return None
    if low is None or high is None:
        raise InputError("parameters bounds_min and bounds_max must be given together")
    try:
        return Bounds(low, high)
    except InputError as error:
        raise InputError(f"parameters bounds_min and bounds_max: {error}") from None
