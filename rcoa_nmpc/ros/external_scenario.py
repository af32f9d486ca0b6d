"""A scenario as another simulator can hold it: from the ground, among boxes that last. It needs no ROS."""

from __future__ import annotations

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.sim.airframe import Airframe
from rcoa_nmpc.world.box import Box

WORLD_FRAME = "map"
#: A message on it sets the moving boxes of an SDF world off.
START_TOPIC = "scenario_start"


def ground_level(scenario: Scenario) -> float:
    """The floor of the bounds; without bounds z = 0, or a metre under a flight that goes lower than 0.5 m."""
    if scenario.bounds is not None:
        return float(scenario.bounds.min[2])
    lowest = float(min(scenario.start.position[2], scenario.path.waypoints[:, 2].min()))
    return 0.0 if lowest >= 0.5 else lowest - 1.0


def launch_site(scenario: Scenario) -> Array:
    """The point of the ground under the scenario's start. A simulated vehicle begins there, at rest."""
    return np.array([*scenario.start.position[:2], ground_level(scenario)])


def resting_height(vehicle: Vehicle) -> float:
    """How far the centre of mass is above level ground on which the vehicle stands."""
    return float(Airframe(vehicle).reach_along(np.array([0.0, 0.0, -1.0])))


def resting_place(scenario: Scenario, vehicle: Vehicle) -> Array:
    """Where the centre of mass is while the vehicle stands on the launch site."""
    return launch_site(scenario) + np.array([0.0, 0.0, resting_height(vehicle)])


def lasting_boxes(scenario: Scenario) -> list[Box]:
    """The scenario's boxes, each there for the whole flight: SDF cannot make one come or go."""
    return [
        Box(b.center, b.size, b.quaternion, b.velocity, b.faces, b.name, shape=b.shape)
        for b in scenario.obstacles
    ]
