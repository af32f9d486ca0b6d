"""Whole flights over DDS, judged on the simulator's true state."""

import json
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import yaml
from rig import DEADLINE, cube, goal  # first: it skips this module without ROS

# isort: split
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState, PointCloud2
from visualization_msgs.msg import Marker, MarkerArray

from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.formats.shipped import shipped_names
from rcoa_nmpc.ros import conversions as convert
from rcoa_nmpc.ros.controller.node import ControllerNode
from rcoa_nmpc.ros.simulator.node import SimulatorNode
from rcoa_nmpc.sim.clearance import Clearance
from rcoa_nmpc.sim.trace import read_trace
from rcoa_nmpc.world.box import Box

ROOT = Path(__file__).parents[2]


def scenario_file(folder, name="hop", **keys):
    content = {"start": {"position": [0, 0, 2]}, "path": {"waypoints": [[3, 0, 2]]}, **keys}
    path = folder / f"{name}.yaml"
    path.write_text(yaml.safe_dump(content))
    return str(path)


def pair(rig, scenario, namespace="", realtime=False, **simulator):
    common = {"scenario": scenario, "realtime": realtime}
    controller = rig.start(rig.build(ControllerNode, namespace, use_sim_time=realtime, **common))
    return controller, rig.start(rig.build(SimulatorNode, namespace, **common, **simulator))


def least_clearance(vehicle, boxes, trace):
    return Clearance(vehicle, boxes).closest(trace.times, trace.positions, trace.quaternions).distance


def test_two_processes_fly_the_slit(rig, tmp_path):
    common = {"scenario": "narrow_passage", "realtime": False}
    simulator = rig.spawn("simulator", trace=str(tmp_path / "trace.csv"), **common)
    controller = rig.spawn("controller", **common)
    assert simulator.wait(DEADLINE) == 0
    controller.terminate()
    assert controller.wait(DEADLINE) == 0
    scenario, trace = load_scenario("narrow_passage"), read_trace(tmp_path / "trace.csv")
    assert least_clearance(scenario.vehicle, scenario.obstacles, trace) >= 0.02
    entry, leaving = np.searchsorted(np.maximum.accumulate(trace.positions[:, 0]), [-0.1, 1.0])
    assert trace.speeds[entry] >= 10
    assert (trace.modes[leaving], trace.modes[-1]) == ("avoid", "hover")
    unsettled = (trace.speeds >= 0.1) | (np.degrees(trace.tilts) >= 3)
    assert trace.times[unsettled][-1] < min(trace.times[leaving] + 4, trace.times[-1])


def test_the_demo_flies_prints_and_writes_its_page(tmp_path):
    command = [sys.executable, "-m", "rcoa_nmpc", "demo", "--report", str(tmp_path / "flight.html")]
    done = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE)
    assert done.returncode == 0, done.stderr
    for words in ("arrived", "least clearance", "greatest roll", "median", str(tmp_path / "flight.html")):
        assert words in done.stdout
    assert "narrow_passage" in (tmp_path / "flight.html").read_text()


def test_the_demo_exits_with_the_status_of_its_outcome(tmp_path):
    command = [sys.executable, "-m", "rcoa_nmpc", "demo", "--report", str(tmp_path / "flight.html")]
    short = subprocess.run([*command, scenario_file(tmp_path, duration=0.2)], capture_output=True, text=True)
    assert (short.returncode, "timeout" in short.stdout) == (1, True)
    unknown = subprocess.run([*command, "nowhere"], capture_output=True, text=True)
    assert (unknown.returncode, "Traceback" in unknown.stderr) == (2, False)


def test_lockstep_repeats_and_two_namespaces_do_not_hear_each_other(rig, tmp_path):
    """Two vehicles fly at once, in different worlds. One of them then flies again, alone."""
    plant = {"position_noise": 0.002, "velocity_noise": 0.01, "dropout": 0.02}
    crossing = {"center": [2, -2, 2], "size": [0.5, 0.5, 3], "velocity": [0, 1.5, 0]}
    east = scenario_file(tmp_path, "east", obstacles=[crossing], plant=plant, duration=1.5)
    west = scenario_file(tmp_path, "west", path={"waypoints": [[-2, 0, 3]]}, vehicle="kingfisher")
    nodes = [
        rig.build(node_class, namespace, scenario=scenario, realtime=False)
        for namespace, scenario in (("/one", east), ("/two", west))
        for node_class in (ControllerNode, SimulatorNode)
    ]
    clocks = rig.listen(Clock, "/clock")
    _, one, controller_two, two = map(rig.start, nodes)
    rig.until(lambda: one.exit_status is not None and two.exit_status is not None)
    assert two.flight.outcome == "arrived"
    assert not controller_two.loop.pending.boxes
    assert not clocks
    _, again = pair(rig, east, "/again")
    rig.until(lambda: again.exit_status is not None)
    rig.close()
    assert one.flight.state.position[0] > 0.5
    assert np.array_equal(one.result().trace.states, again.result().trace.states)


def test_an_rviz_goal_is_reached_round_boxes_that_arrive_in_mid_flight(rig, tmp_path):
    scenario = scenario_file(tmp_path, path={"waypoints": [[0, 0, 2]]})
    rig.listen(MarkerArray, "markers")
    controller = rig.controller(scenario=scenario, planner=True)
    boxes = [Box([6, 0.1, 2], [1, 2, 6]), Box([9, -1.5, 2], [1, 1.5, 6])]

    class Surprising(SimulatorNode):
        """Stands still until the boxes are in, so that their distance does not depend on the load."""

        def _step(self):
            if self.flight.state.position[0] > 1.5 and not len(controller.loop.pending.tracker):
                placed.wait()
            super()._step()

    placed = threading.Event()
    simulator = rig.start(rig.build(Surprising, scenario=scenario, realtime=False, interactive=True))
    rig.callback(placed.set)
    rig.until(lambda: rig.commands)
    rig.publish("goal_pose", goal([12, 0, 0]))
    rig.until(lambda: simulator.flight.state.position[0] > 1.5)
    assert simulator.flight.state.velocity[0] > 1
    rig.place(*[cube(box.center, box.size, id=number) for number, box in enumerate(boxes)])
    placed.set()
    rig.until(
        lambda: (
            controller.loop.command.mode == "hover" and np.linalg.norm(controller.loop.state.velocity) < 0.05
        )
    )
    rig.close()
    trace = simulator.result().trace
    assert trace.positions[-1] == pytest.approx([12, 0, 2], abs=0.15)
    assert trace.positions[:, 2].min() > 1
    assert least_clearance(controller.vehicle, boxes, trace) > 0


@pytest.mark.parametrize("name", shipped_names("scenario"))
def test_every_shipped_scenario_starts(rig, name):
    controller, simulator = pair(rig, name)
    rig.until(lambda: controller.loop.ticks >= 10)
    scenario = simulator.flight.scenario
    assert controller.vehicle == scenario.vehicle
    assert len(controller.loop.pending.boxes) == (0 if scenario.sensors else len(simulator.flight.present))
    assert controller.loop.pending.target.waypoints == pytest.approx(scenario.path.waypoints, abs=1e-8)
    assert not {"frame", "bad_input", "bad_obstacle", "bad_odometry"} & set(rig.events())


def test_in_real_time_the_flight_waits_for_the_first_command_and_for_no_other(rig, tmp_path):
    """The peer is a controller of somebody else's: it gives no receipts, and one command."""
    odometry = rig.listen(Odometry, "odometry")
    simulator = rig.start(rig.build(SimulatorNode, scenario=scenario_file(tmp_path, duration=0.3)))
    rig.spin(0.3)
    assert (simulator.flight.time, odometry) == (0, [])
    commands = rig.peer.create_publisher(JointState, "rotor_commands", 10)
    rig.until(lambda: len(odometry) >= 2)
    assert simulator.flight.time == 0
    rig.until(commands.get_subscription_count)
    commands.publish(JointState(effort=[0.0] * 4))
    rig.until(lambda: simulator.exit_status is not None)
    assert (simulator.exit_status, simulator.flight.outcome) == (1, "timeout")
    assert simulator.flight.state.velocity[2] == pytest.approx(-9.81 * 0.3, rel=0.05)


def test_the_nodes_fly_together_in_real_time(rig, tmp_path):
    controller, simulator = pair(rig, scenario_file(tmp_path), realtime=True)
    rig.until(lambda: simulator.flight.state.position[0] > 1)
    assert controller.loop.ticks > 1
    assert "stamps" not in rig.events() or controller.loop.log.missed_deadlines


def test_the_simulator_publishes_the_true_pose_on_tf(rig):
    messages = pytest.importorskip("tf2_msgs.msg", reason="needs tf2_msgs")
    transforms, odometry = rig.listen(messages.TFMessage, "tf"), rig.listen(Odometry, "odometry")
    pair(rig, "narrow_passage")
    rig.until(lambda: len(transforms) > 5 and len(odometry) > 10)
    (transform,) = transforms[5].transforms
    same = rig.until(lambda: [message for message in odometry if message.header == transform.header])[0]
    assert transform.child_frame_id == same.child_frame_id
    assert convert.xyz(transform.transform.translation) == convert.xyz(same.pose.pose.position)
    assert transform.transform.rotation == same.pose.pose.orientation


def test_rviz_is_set_up_for_what_is_really_published(rig):
    manager = yaml.safe_load((ROOT / "config" / "flight.rviz").read_text())["Visualization Manager"]
    frame = manager["Global Options"]["Fixed Frame"]
    kinds = {
        "MarkerArray": MarkerArray,
        "Path": PathMessage,
        "PointCloud2": PointCloud2,
        "SetGoal": PoseStamped,
    }

    def connection(entry):
        topic = entry["Topic"]
        qos = QoSProfile(
            depth=topic["Depth"],
            reliability=ReliabilityPolicy[topic["Reliability Policy"].upper().replace(" ", "_")],
            durability=DurabilityPolicy[topic["Durability Policy"].upper().replace(" ", "_")],
        )
        return kinds[entry["Class"].removeprefix("rviz_default_plugins/")], topic["Value"], qos

    # RViz comes late, so it must get the obstacles from the latch.
    controller, simulator = pair(rig, "narrow_passage", interactive=True)
    odometry = rig.listen(Odometry, "odometry")
    rig.spin(0.3)
    assert simulator.flight.time == 0
    displays = [(entry, rig.listen(*connection(entry))) for entry in manager["Displays"] if "Topic" in entry]
    assert len(displays) == 4
    displays.pop()  # the local map, of which a flight without sensors has none
    rig.until(controller._displays._local_map.get_subscription_count)
    for entry, heard in displays:
        rig.until(lambda heard=heard: heard)
        if "Namespaces" not in entry:
            assert heard[0].header.frame_id == frame
            assert len(heard[0].poses) > 5
            continue

        def drawn(heard=heard):
            return [marker for message in heard for marker in message.markers if marker.action == Marker.ADD]

        assert {marker.ns for marker in heard[0].markers} == set(entry["Namespaces"])
        expected = set(entry["Namespaces"]) - {"bounds", "trouble"}  # the slit has neither
        rig.until(lambda expected=expected: {marker.ns for marker in drawn()} >= expected)
        assert {marker.header.frame_id for marker in drawn() if not marker.frame_locked} == {frame}
        assert all(marker.scale.x > 0 and marker.color.a > 0 for marker in drawn())
        assert all(len(marker.points) % 2 == 0 for marker in drawn() if marker.type == Marker.LINE_LIST)
        assert all(len({(m.ns, m.id) for m in message.markers}) == len(message.markers) for message in heard)
        assert all(len(marker.points) == 24 for marker in drawn() if marker.ns == "hull")  # a prism's edges
    assert manager["Views"]["Current"]["Target Frame"] == rig.until(lambda: odometry)[0].child_frame_id
    (tool,) = [entry for entry in manager["Tools"] if "Topic" in entry]
    goals = rig.peer.create_publisher(*connection(tool))
    rig.until(goals.get_subscription_count)
    goals.publish(goal([20, 3, 0], frame=frame))
    rig.until(lambda: controller.loop.pending.target.waypoints[-1, 0] == 20)


@pytest.mark.parametrize("options", [[], ["--cloud"]])
def test_the_latency_benchmark_measures_a_real_flight(tmp_path, options):
    command = [
        sys.executable,
        "-m",
        "rcoa_nmpc",
        "bench-ros",
        scenario_file(tmp_path, obstacles=[{"center": [0, 20, 2], "size": [40, 2, 40]}]),
        "--duration",
        "1",
        "--json",
        *options,
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE)
    assert done.returncode == 0, done.stderr
    figures = json.loads(done.stdout)
    assert figures["above_echo_ms"] == pytest.approx(figures["median_ms"] - figures["echo_median_ms"])
    assert 0 <= figures["missed"] <= figures["deadlines"] <= 101
    assert (figures["legs_begun"] >= 1, figures["marker_messages"] > 0, figures["planner"]) == (
        True,
        True,
        "running",
    )
    assert bool(figures["scans"]) == bool(options)
    assert 20 < figures["peak_memory_mb"] < 300
    assert 0 < figures["min_clearance"] < 19
