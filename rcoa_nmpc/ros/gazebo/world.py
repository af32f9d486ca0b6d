"""A scenario as an SDF world."""

from __future__ import annotations

import re
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from transforms3d.euler import mat2euler

from rcoa_nmpc.declare import Array, number
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.model.frames import rpy_from_quaternion
from rcoa_nmpc.model.state import GRAVITY
from rcoa_nmpc.ros.external_scenario import START_TOPIC, launch_site
from rcoa_nmpc.ros.gazebo.elements import add, add_plugin, add_solid, inertial, pose
from rcoa_nmpc.ros.gazebo.vehicle_model import add_vehicle
from rcoa_nmpc.world.box import MAX_BOXES, Box
from rcoa_nmpc.world.map import Map
from rcoa_nmpc.world.obstacles import BOX

_SYSTEMS = {"physics": "Physics", "user-commands": "UserCommands", "scene-broadcaster": "SceneBroadcaster"}
_PX4_SYSTEMS = {
    "contact": "Contact",
    "imu": "Imu",
    "air-pressure": "AirPressure",
    "magnetometer": "Magnetometer",
    "navsat": "NavSat",
}
# Gazebo averages odometry's twist over ten steps, so the step is short. PX4's models are made for 4 ms.
_STEP = 0.001  # s
_PX4_STEP = 0.004  # s
_PX4_HOME: dict[str, Any] = {"latitude_deg": 47.397971, "longitude_deg": 8.546164, "elevation": 0}

GROUND_SIZE = 1000.0  #: m
_FIXED = 1  # the collision bit of the ground and of boxes that stand still
_BOX_COLOUR = (0.8, 0.55, 0.25)
_GROUND_COLOUR = (0.75, 0.75, 0.75)


def world_name(text: str) -> str:
    """A name that Gazebo can use in its topics."""
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_")
    return name if name not in ("", "world") else "scenario"  # SDF reserves "world"


def world_sdf(
    scenario: Scenario, name: str = "", *, for_px4: bool = False, real_time_factor: float = 1.0
) -> str:
    """The ground, obstacles, map and vehicle. For PX4, which brings its own vehicle, its sensors' systems."""
    factor = number("real_time_factor", real_time_factor, 0.001, 1000.0)
    root = Element("sdf", version="1.9")
    world = add(root, "world", {"name": world_name(name or scenario.name)}, gravity=(0, 0, -GRAVITY))
    step = _PX4_STEP if for_px4 else _STEP
    add(world, "physics", {"name": "physics", "type": "ode"}, max_step_size=step, real_time_factor=factor)
    for library, system in (_SYSTEMS | (_PX4_SYSTEMS if for_px4 else {})).items():
        add_plugin(world, library, system)
    sun = {"name": "sun", "type": "directional"}
    add(world, "light", sun, cast_shadows=True, diffuse=(0.9, 0.9, 0.9, 1), direction=(0.3, 0.5, -0.8))
    site = launch_site(scenario)
    _add_ground(world, site)
    for index, box in enumerate(scenario.obstacles):
        _add_box(world, index, box)
    if scenario.map:
        _add_map(world, scenario.map)
    if for_px4:
        add(
            world,
            "spherical_coordinates",
            surface_model="EARTH_WGS84",
            world_frame_orientation="ENU",
            **_PX4_HOME,
        )
    else:
        if scenario.sensors:
            add_plugin(world, "sensors", "Sensors", render_engine="ogre2")
        add_vehicle(world, scenario)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'


def _add_ground(world: Element, site: Array) -> None:
    model = add(world, "model", {"name": "ground"}, static=True, pose=pose(site))
    plane = {"plane": {"normal": (0, 0, 1), "size": (GROUND_SIZE, GROUND_SIZE)}}
    add_solid(add(model, "link", {"name": "link"}), "ground", plane, _GROUND_COLOUR, collides_with=_FIXED)


def _add_box(world: Element, index: int, box: Box) -> None:
    moves = bool(box.velocity.any())
    # The turn is the link's, because a model's velocity is given in its own frame.
    model = add(world, "model", {"name": _model_name(index, box)}, static=not moves, pose=pose(box.center))
    link = add(model, "link", {"name": "link"}, pose=pose((0, 0, 0), rpy_from_quaternion(box.quaternion)))
    # A moving box passes through the ground and other boxes, as the controller expects, but hits the vehicle.
    bits = 2 << index % 15 if moves else _FIXED
    add_solid(link, "box", _geometry(box), _BOX_COLOUR, collides_with=bits)
    if moves:
        ElementTree.SubElement(link, "gravity").text = "false"
        add(link, "inertial", **inertial(1e4, (1e4, 1e4, 1e4)))
        topic = f"/box_{index}/cmd_vel"
        add_plugin(model, "velocity-control", "VelocityControl", topic=topic)
        trigger = add_plugin(model, "triggered-publisher", "TriggeredPublisher")
        add(trigger, "input", {"type": "gz.msgs.Empty", "topic": f"/{START_TOPIC}"})
        x, y, z = box.velocity.tolist()
        output = add(trigger, "output", {"type": "gz.msgs.Twist", "topic": topic})
        output.text = f"linear: {{x: {x!r}, y: {y!r}, z: {z!r}}}"


def _add_map(world: Element, given_map: Map) -> None:
    if len(given_map) > MAX_BOXES:
        raise InputError(f"the maps make {len(given_map):,} boxes; an SDF world takes at most {MAX_BOXES:,}")
    link = add(add(world, "model", {"name": "map"}, static=True), "link", {"name": "link"})
    for index, row in enumerate(given_map.table):
        where = pose(row[BOX.center], mat2euler(row[BOX.axes].reshape(3, 3).T, "sxyz"))
        add_solid(link, f"box_{index}", {"box": {"size": 2 * row[BOX.half]}}, _BOX_COLOUR, where, _FIXED)


def _geometry(box: Box) -> dict[str, Any]:
    radius = {"radius": box.size[0] / 2}
    sizes = {"box": {"size": box.size}, "cylinder": radius | {"length": box.size[2]}, "sphere": radius}
    return {box.shape: sizes[box.shape]}


def _model_name(index: int, box: Box) -> str:
    # The index keeps names distinct and off SDF's reserved ones. "::" is its scope mark, and XML has no way
    # to write control characters.
    text = re.sub(":{2,}", ":", "".join(c if c.isprintable() else " " for c in box.name)).strip()
    return f"box_{index}_{text}" if text else f"box_{index}"
