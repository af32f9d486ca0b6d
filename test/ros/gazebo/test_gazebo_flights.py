"""The Gazebo adapter flies our plant in Gazebo's place: an x500 from the floor round three boxes."""

import dataclasses
import importlib.util
import itertools

import numpy as np
import pytest

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.formats.scenario import load_scenario, parse_scenario
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.external_scenario import resting_height, resting_place
from rcoa_nmpc.ros.gazebo.motors import rotor_speeds
from rcoa_nmpc.sim.clearance import Clearance
from rcoa_nmpc.sim.flight import Flight
from rcoa_nmpc.world.box import Box

SLALOM, X500 = load_scenario("three_boxes"), load_vehicle("x500")
MOTOR_CONSTANT = 8.54858e-6
needs_actuator_msgs = pytest.mark.skipif(
    not importlib.util.find_spec("actuator_msgs"), reason="needs actuator_msgs"
)


def fly(answer):
    """`answer` gives the rotor speeds for a state."""
    start = State(0.0, np.array([0, 0, resting_height(X500)]))
    flight = Flight(dataclasses.replace(SLALOM, vehicle=X500, start=start))
    while flight.outcome is None and not (flight.time > 1 and np.linalg.norm(flight.state.velocity) < 0.02):
        flight.command(MOTOR_CONSTANT * np.square(answer(flight.state)))
        flight.advance(0.01)
    result = flight.result()
    assert flight.state.position == pytest.approx([20, 0, 2], abs=0.1)
    trace = result.trace
    closest = Clearance(X500, SLALOM.obstacles).closest(trace.times, trace.positions, trace.quaternions)
    assert closest.distance > SLALOM.controller.margin / 2
    assert result.min_clearance > 0
    assert result.trace.positions[:, 2].min() > start.position[2] - 0.01


def test_rotor_speeds_fly_the_slalom():
    with Controller(X500, SLALOM.controller) as controller:
        controller.set_bounds(SLALOM.bounds)
        controller.set_obstacles(SLALOM.obstacles)
        controller.set_path(SLALOM.path)
        fly(lambda state: rotor_speeds(X500, controller.step(state).thrusts))


@needs_actuator_msgs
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


@needs_actuator_msgs
def test_the_node_publishes_the_pose_on_tf(rig):
    messages = pytest.importorskip("tf2_msgs.msg", reason="needs tf2_msgs")
    from rcoa_nmpc.ros.conversions import odometry_from_state, xyz
    from rcoa_nmpc.ros.gazebo.node import GazeboNode

    heard, times = rig.listen(messages.TFMessage, "tf"), itertools.count(1.0, 0.01)
    rig.start(rig.build(GazeboNode, realtime=False, planner=False))

    def publish():
        rig.publish("odometry", odometry_from_state(State(next(times), np.array([1.0, 2, 3])), "odom"))

    (transform,) = rig.until(lambda: heard, publish)[0].transforms
    assert (transform.header.frame_id, transform.child_frame_id) == ("odom", "base_link")
    assert xyz(transform.transform.translation) == (1, 2, 3)


@pytest.mark.parametrize(("wall", "status"), [([], 0), ([Box([0, 0, 0.7], [2, 2, 0.1])], 1)])
def test_the_judge_ends_the_node_by_the_true_flight(rig, wall, status):
    """The controller is not told of the wall, and nor is the plant, so only the judge can see it."""
    from rcoa_nmpc.ros.controller.scenario_source import ScenarioSource
    from rcoa_nmpc.ros.conversions import odometry_from_state
    from rcoa_nmpc.ros.gazebo.ending import Ending

    climb = parse_scenario("vehicle: paper\nstart: {position: [0, 0, 1]}\npath: {waypoints: [[0, 0, 1]]}")
    climb = dataclasses.replace(climb, start=State(0.0, resting_place(climb, climb.vehicle)))
    node, flight = rig.controller(goal=[0, 0, 1]), Flight(climb, whole_duration=True)
    source = ScenarioSource(node, climb, lambda: False)
    source.started_at = 0.0
    Ending(node, dataclasses.replace(climb, obstacles=wall), source)
    while node.exit_status is None:
        assert flight.time < 5
        odometry = odometry_from_state(flight.state, "map")
        rig.until(
            lambda stamp=odometry.header.stamp: (
                node.exit_status is not None or (rig.commands and rig.commands[-1].header.stamp == stamp)
            ),
            lambda odometry=odometry: rig.publish("odometry", odometry),
        )
        flight.command(rig.commands[-1].effort)
        flight.advance(0.01)
    assert node.exit_status == status


def test_moving_boxes_wait_for_the_flight(rig):
    from rosgraph_msgs.msg import Clock
    from std_msgs.msg import Empty
    from visualization_msgs.msg import MarkerArray

    from rcoa_nmpc.ros.base_node import LATCHED
    from rcoa_nmpc.ros.controller.node import ControllerNode
    from rcoa_nmpc.ros.controller.scenario_source import ScenarioSource
    from rcoa_nmpc.ros.conversions import seconds_of, stamp_of, xyz

    node, flying = rig.build(ControllerNode, scenario="crossing_traffic", use_sim_time=True), []
    ScenarioSource(node, node.scenario, lambda: bool(flying))
    starts, heard = rig.listen(Empty, "scenario_start"), rig.listen(MarkerArray, "obstacles", LATCHED)
    rig.start(node)

    def boxes_after(seconds):
        return np.array([box.after(seconds).center for box in node.scenario.obstacles])

    def set_clock(time):
        rig.until(
            lambda: node.seconds() > time - 1e-6, lambda: rig.publish("clock", Clock(clock=stamp_of(time)))
        )

    def published():
        return np.array([xyz(marker.pose.position) for marker in heard[-1].markers[1:]])

    set_clock(30.0)
    rig.fresh_diagnostics()
    rig.until(lambda: heard)
    assert (published(), starts) == (pytest.approx(boxes_after(0)), [])
    flying.append(True)
    rig.until(lambda: starts)
    set_clock(32.0)
    rig.until(lambda: seconds_of(heard[-1].markers[1].header.stamp) > 31.99)
    assert published() == pytest.approx(boxes_after(2))
    assert not np.allclose(boxes_after(2), boxes_after(0))
