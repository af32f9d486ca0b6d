"""A vehicle as a Gazebo model, with its motors, its sensors and its odometry."""

from __future__ import annotations

import logging
import math
from xml.etree.ElementTree import Element

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.model.frames import heading_of
from rcoa_nmpc.model.vehicle import Triple, Vehicle
from rcoa_nmpc.ros.external_scenario import WORLD_FRAME, resting_place
from rcoa_nmpc.ros.gazebo.elements import add, add_plugin, add_solid, inertial, pose
from rcoa_nmpc.ros.gazebo.motors import motor_constant, rotor_speeds
from rcoa_nmpc.ros.gazebo.sensors import add_sensors

#: config/gazebo_bridge.yaml names this model's topics.
MODEL_NAME = "quadrotor"
BODY_FRAME = "base_link"

# Gazebo's motor model needs each rotor as a link of its own. They are kept light, so that their spin adds
# nothing that the vehicle's numbers lack.
_ROTOR_SHARE = 1e-3
_LEAST_LAG = 1e-4  # s; the motor model divides by it
_BODY_COLOUR = (0.15, 0.15, 0.18)
_FRONT_COLOUR = (0.85, 0.25, 0.15)
_REAR_COLOUR = (0.45, 0.45, 0.5)

logger = logging.getLogger(__name__)


def add_vehicle(world: Element, scenario: Scenario) -> None:
    """Append the scenario's vehicle, standing on the ground, with odometry at the controller's rate."""
    vehicle = scenario.vehicle
    position, heading = resting_place(scenario, vehicle), heading_of(scenario.start.quaternion)
    model = add(world, "model", {"name": MODEL_NAME}, pose=pose(position, (0.0, 0.0, heading)))
    share = 1.0 - len(vehicle.rotors) * _ROTOR_SHARE
    body = add(
        model,
        "link",
        {"name": BODY_FRAME},
        inertial=inertial(share * vehicle.mass, _possible_inertia(vehicle)),
    )
    add_solid(body, "body", {"box": {"size": vehicle.body_size}}, _BODY_COLOUR, pose(vehicle.body_center))
    for index, rotor in enumerate(vehicle.rotors):
        _add_arm(body, f"arm_{index}", np.array(rotor.position), vehicle.arm_radius)
        _add_rotor(model, vehicle, index)
    add_sensors(model, body, scenario.sensors)
    add_plugin(
        model,
        "odometry-publisher",
        "OdometryPublisher",
        dimensions=3,
        odom_frame=WORLD_FRAME,
        robot_base_frame=BODY_FRAME,
        odom_publish_frequency=scenario.controller.rate,
    )


def _possible_inertia(vehicle: Vehicle) -> Array:
    """No body has a moment above the sum of its other two, and Gazebo refuses one that claims to."""
    moments = np.array(vehicle.inertia)
    possible = np.minimum(moments, (1 - 1e-6) * (moments.sum() - moments))
    if (possible < 0.999 * moments).any():
        text = "No body has the inertia of %s, so Gazebo gets %.3g kg·m² in place of %.3g."
        logger.warning(text, vehicle.name, possible.max(), moments.max())
    return np.asarray(possible)


def _z_along(direction: Array | Triple) -> Triple:
    """The roll, pitch and yaw of a frame whose z axis points that way."""
    x, y, z = direction
    return 0.0, math.atan2(math.hypot(x, y), z), math.atan2(y, x)


def _add_arm(body: Element, name: str, hub: Array, radius: float) -> None:
    # A cylinder lies along its own z axis.
    cylinder = {"cylinder": {"radius": radius, "length": max(float(np.linalg.norm(hub)), radius)}}
    add_solid(body, name, cylinder, _BODY_COLOUR, pose(hub / 2, _z_along(hub)))


def _add_rotor(model: Element, vehicle: Vehicle, index: int) -> None:
    rotor, name = vehicle.rotors[index], f"rotor_{index}"
    mass, radius = _ROTOR_SHARE * vehicle.mass, vehicle.rotor_radius
    moments = np.array([0.25, 0.25, 0.45]) * mass * (radius / 4) ** 2
    # The joint turns, and the motor pushes, along the link's own z axis.
    link = add(
        model,
        "link",
        {"name": name},
        pose=pose(rotor.position, _z_along(rotor.axis)),
        inertial=inertial(mass, moments),
    )
    disc = {"cylinder": {"radius": radius, "length": vehicle.rotor_thickness}}
    add_solid(link, "disc", disc, _FRONT_COLOUR if rotor.position[0] > 0 else _REAR_COLOUR)
    axis = {"xyz": (0, 0, 1), "limit": {"lower": -1e16, "upper": 1e16}}
    add(
        model,
        "joint",
        {"name": f"{name}_joint", "type": "revolute"},
        parent=BODY_FRAME,
        child=name,
        axis=axis,
    )
    lag = max(vehicle.motor_lag, _LEAST_LAG)
    add_plugin(
        model,
        "multicopter-motor-model",
        "MulticopterMotorModel",
        robotNamespace=MODEL_NAME,
        commandSubTopic="command/motor_speed",
        jointName=f"{name}_joint",
        linkName=name,
        turningDirection=rotor.spin,
        # Older releases know only the second name.
        actuator_number=vehicle.motor_order[index],
        motorNumber=vehicle.motor_order[index],
        motorType="velocity",
        motorConstant=motor_constant(vehicle),
        momentConstant=vehicle.torque_per_thrust,
        maxRotVelocity=math.sqrt(vehicle.thrust_max / motor_constant(vehicle)),
        timeConstantUp=lag,
        timeConstantDown=lag,
        # Gazebo's drag acts across the rotors' axes, and grows with their speed.
        rotorDragCoefficient=np.mean(vehicle.drag[:2]) / rotor_speeds(vehicle, vehicle.hover_thrusts).sum(),
        rollingMomentCoefficient=0,
        rotorVelocitySlowdownSim=10,
    )
