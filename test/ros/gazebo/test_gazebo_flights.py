"""The Gazebo adapter flies our plant in Gazebo's place: an x500 from the floor round three boxes."""

import dataclasses
import importlib.util

import numpy as np
import pytest

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.gazebo.motors import rotor_speeds
from rcoa_nmpc.ros.gazebo.vehicle_model import resting_height
from rcoa_nmpc.sim.flight import Flight

SLALOM, X500 = load_scenario("three_boxes"), load_vehicle("x500")
MOTOR_CONSTANT = 8.54858e-6


def fly(answer):
    """`answer` gives the rotor speeds for a state."""
    start = State(0.0, np.array([0, 0, resting_height(X500)]))
    # The plant has no ground to stand on, and would take the floor for a collision.
    flight = Flight(dataclasses.replace(SLALOM, vehicle=X500, start=start, bounds=None))
    while flight.outcome is None and not (flight.time > 1 and np.linalg.norm(flight.state.velocity) < 0.02):
        flight.command(MOTOR_CONSTANT * np.square(answer(flight.state)))
        flight.advance(0.01)
    result = flight.result()
    assert flight.state.position == pytest.approx([20, 0, 2], abs=0.1)
    assert result.min_clearance > SLALOM.controller.margin / 2
    assert result.trace.positions[:, 2].min() > start.position[2] - 0.01


def test_rotor_speeds_fly_the_slalom():
    with Controller(X500, SLALOM.controller) as controller:
        controller.set_bounds(SLALOM.bounds)
        controller.set_obstacles(SLALOM.obstacles)
        controller.set_path(SLALOM.path)
        fly(lambda state: rotor_speeds(X500, controller.step(state).thrusts))


@pytest.mark.skipif(not importlib.util.find_spec("actuator_msgs"), reason="needs actuator_msgs")
def test_the_node_flies_its_scenario_with_the_real_message(rig):
    from actuator_msgs.msg import Actuators

    from rcoa_nmpc.ros.conversions import odometry_from_state
    from rcoa_nmpc.ros.gazebo.node import GazeboNode

    heard = rig.listen(Actuators, "motor_speed")
    node = rig.start(rig.build(GazeboNode, scenario="three_boxes", vehicle="x500", realtime=False))
    rig.until(lambda: len(node.loop.pending.tracker) == 3)
    rig.fresh_diagnostics()  # by when the path has followed the boxes

    def answer(state):
        odometry = odometry_from_state(state, "map")
        rig.until(
            lambda: heard and heard[-1].header.stamp == odometry.header.stamp,
            lambda: rig.publish("odometry", odometry),
        )
        return heard[-1].velocity

    fly(answer)
