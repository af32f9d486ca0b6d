"""What the controller's node does with its topics, services and parameters."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest
from rig import aims_at, at, cube, goal, quality  # first: it skips this module without ROS

# isort: split
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import String
from visualization_msgs.msg import Marker, MarkerArray

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.declare import declarations
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ros import conversions as convert
from rcoa_nmpc.ros.controller.node import ControllerNode
from rcoa_nmpc.ros.parameters import unknown_parameters
from rcoa_nmpc.ros.simulator.node import SimulatorNode
from rcoa_nmpc.ros.subscriptions import AnySubscription
from rcoa_nmpc.world.path import Path as Waypoints
from rcoa_nmpc.world.settings import ControllerSettings

MANUAL = Path(__file__).parents[3] / "docs" / "ros.md"


def test_nothing_is_commanded_before_valid_odometry_and_then_as_by_the_library(rig):
    node = rig.controller(realtime=True)
    for field, value in [("quaternion", [0, 0, 0, 0]), ("velocity", [1e5, 0, 0])]:
        invalid = convert.odometry_from_state(at(1.0, **{field: value}), "map")
        rig.event("bad_odometry", field, lambda invalid=invalid: rig.publish("odometry", invalid))
    assert not rig.commands
    state = at(1_800_000_000.123456, velocity=[0.3, 0, 0.1])
    message = convert.odometry_from_state(state, "map")
    message.header.stamp.nanosec = 123_456_789
    rig.answer(message)
    first = rig.commands[0]
    assert first.header.stamp == message.header.stamp
    assert first.name == [rotor.name for rotor in node.vehicle.rotors]
    with Controller(node.vehicle, node.settings) as library:
        library.prepare(state)
        assert list(first.effort) == pytest.approx(library.step(state).thrusts, abs=1e-4)


def test_a_hexarotor_gets_six_thrusts_and_the_rates_that_go_with_them(rig):
    node = rig.controller(vehicle="firefly")
    heard = rig.listen(TwistStamped, "rate_commands")
    rig.until(node._rate_commands.get_subscription_count)
    state = at(5.0, quaternion=[0.98, 0.2, 0, 0])
    thrusts = rig.answer(state)
    rates = rig.until(lambda: heard)[0]
    with Controller(node.vehicle, node.settings) as library:
        library.prepare(state)
        command = library.step(state)
    assert (len(thrusts.effort), rates.header) == (6, thrusts.header)
    assert convert.xyz(rates.twist.angular) == pytest.approx(command.body_rates, abs=1e-3)
    assert rates.twist.angular.x < -0.5
    assert convert.xyz(rates.twist.linear) == pytest.approx([0, 0, sum(thrusts.effort) / node.vehicle.mass])


def test_publishers_of_every_quality_connect(rig):
    latched_early = rig.peer.create_publisher(MarkerArray, "obstacles", quality(latched=True))
    latched_early.publish(MarkerArray(markers=[cube([50, 0, 0], ns="early")]))
    rig.controller()
    qualities = [quality(reliable, latched) for reliable in (True, False) for latched in (True, False)]
    publishers = [rig.peer.create_publisher(MarkerArray, "obstacles", qos) for qos in qualities]

    def publish():
        for number, publisher in enumerate(publishers):
            publisher.publish(MarkerArray(markers=[cube([50, 5 * number, 0], id=number)]))

    rig.until(lambda: rig.values().get("obstacles") == "5", doing=publish)
    odometry = rig.peer.create_publisher(Odometry, "odometry", quality(reliable=False))
    rig.until(
        lambda: rig.commands, doing=lambda: odometry.publish(convert.odometry_from_state(at(1.0), "map"))
    )


def test_each_message_is_heard_once_however_many_subscriptions_bring_it(rig):
    heard = []
    subscription = AnySubscription(rig.peer, String, "words", lambda message: heard.append(message.data))
    latched = rig.peer.create_publisher(String, "words", quality(latched=True))
    lossy = rig.peer.create_publisher(String, "words", quality(reliable=False))
    rig.until(
        lambda: latched.get_subscription_count() == 3 and lossy.get_subscription_count(),
        subscription.discover,
    )
    words = ["go", "go", "stop", "go", "end"]
    for word in words:
        latched.publish(String(data=word))
    rig.until(lambda: "end" in heard)
    rig.spin(0.1)
    assert heard == words


def test_missing_publishers_are_named(rig, capfd, monkeypatch):
    monkeypatch.setattr("rcoa_nmpc.ros.controller.base.DISCOVERY_TIME", 0.0)
    rig.controller()
    assert rig.event("odometry") == f"nothing publishes {rig.namespace}/odometry"
    assert f"{rig.namespace}/obstacles" in rig.event("no_obstacles")
    rig.fresh_diagnostics()
    assert f"nothing publishes {rig.namespace}/odometry" in capfd.readouterr().err


def test_markers_come_move_expire_and_go(rig):
    node = rig.controller()
    rig.place(cube([20, 0, 2], id=1, stamp=1.0), cube([30, 0, 2], id=2, lifetime=Duration(sec=2)))
    rig.answer(at(1.0))
    rig.place(cube([20, 0.1, 2], id=1, stamp=1.05, text="+y"))
    rig.answer(at(1.05))
    moving, still = node.loop.pending.boxes
    assert (moving.velocity, moving.faces) == (pytest.approx([0, 2, 0]), ("+y",))
    assert not still.velocity.any()
    rig.answer(at(3.5))
    (stale,) = node.loop.pending.boxes
    assert not stale.velocity.any()
    rig.event("stale", "1 moving box")
    rig.place(Marker(id=1, action=Marker.DELETE))
    rig.answer(at(3.51))
    assert not node.loop.pending.boxes


def test_a_lifetime_counts_from_the_first_odometry_in_lockstep(rig):
    node = rig.controller()
    rig.place(cube([30, 0, 2], lifetime=Duration(sec=2)))
    rig.answer(at(500.0))
    assert len(node.loop.pending.boxes) == 1


def test_detections_are_obstacles_and_their_silence_holds_the_vehicle(rig):
    vision = pytest.importorskip("vision_msgs.msg", reason="needs vision_msgs")
    node = rig.controller(goal=[0, 9, 2])
    rig.answer(at(1.0))

    def detect(stamp, y):
        detection = vision.Detection3D(id="bird")
        detection.bbox.center, detection.bbox.size = (
            convert.pose_of([20, y, 2], [1, 0, 0, 0]),
            convert.vector_of([1, 1, 1]),
        )
        header = convert.header_of("map", stamp)
        rig.publish("detections", vision.Detection3DArray(header=header, detections=[detection]))

    times = itertools.count(1.001, 0.001)

    def tick():
        return rig.answer(at(next(times)))

    detect(1.0, 0.0)
    rig.until(lambda: node.loop.pending.boxes, tick)
    detect(1.1, 0.3)
    rig.until(lambda: node.loop.pending.boxes[0].velocity.any(), tick)
    assert node.loop.pending.boxes[0].velocity == pytest.approx([0, 3, 0])
    times = itertools.count(5.0, 0.01)
    rig.event("stale", "detections", tick)
    assert node.loop.command.mode == "hover"
    detect(5.0, 0.3)
    rig.until(lambda: node.loop.command.mode == "avoid", tick)


def test_goals_paths_and_the_hover_service(rig):
    node = rig.controller()
    modes = rig.listen(String, "mode")
    tick = rig.ticker(position=(0, 0, 2.5))
    rig.publish(
        "goal_pose", goal([3, 4, 0], quaternion=[0, 0, 0, 0])
    )  # no height, and no odometry to take it from
    rig.until(lambda: aims_at(node, [3, 4, 2.5]), tick)
    rig.publish("path", convert.message_from_path(Waypoints([[0, 0, 2], [5, 0, 1]]), "map", 1.0))
    rig.until(lambda: aims_at(node, [5, 0, 1]), tick)
    assert node.loop.command.mode == "avoid"
    assert rig.call("hover").success
    rig.until(lambda: modes and modes[-1].data == "hover", tick)
    rig.publish("goal_pose", goal([1, 1, 4]))
    rig.until(lambda: aims_at(node, [1, 1, 4]), tick)
    rig.publish("goal_pose", goal([math.nan, 1, 4]))
    rig.event("bad_input", "goal", tick)
    assert aims_at(node, [1, 1, 4])
    rig.publish("path", PathMessage())
    rig.until(lambda: node.loop.command.mode == "hover", tick)
    assert np.isfinite([command.effort for command in rig.commands]).all()


def test_messages_in_another_frame_are_not_flown_by(rig):
    node = rig.controller(goal=[9, 0, 2])
    tick = rig.ticker()
    tick()
    rig.publish("goal_pose", goal([1, 1, 1], frame="camera"))
    rig.event("frame", "goal in frame camera", tick)
    assert aims_at(node, [9, 0, 2])
    rig.place(cube([50, 0, 0], frame="lidar"))
    rig.event("frame", "obstacles in frame lidar", tick)
    assert (node.loop.command.mode, node.loop.pending.boxes) == ("hover", [])
    rig.place(cube([50, 0, 0]))
    rig.until(lambda: node.loop.command.mode == "avoid", tick)
    elsewhere = convert.odometry_from_state(at(100.0), "odom")
    rig.event("frame", "odometry in frame odom", lambda: rig.publish("odometry", elsewhere))
    assert node.loop.state.time < 100
    rig.call("reset")
    assert rig.answer(elsewhere)


def test_whole_numbers_do_for_floats(rig):
    node = rig.controller(mass=2, goal=[0, 0, 3], inertia=[1, 1, 1], margin=1e-3, rate=50)
    assert (node.vehicle.mass, node.vehicle.inertia, node.settings.margin) == (2.0, (1.0, 1.0, 1.0), 1e-3)
    assert node.get_parameter("mass").type_ == Parameter.Type.DOUBLE
    tick = rig.ticker()
    rig.until(lambda: aims_at(node, [0, 0, 3]), tick)

    def set_parameter(name, value):
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return rig.call("controller/set_parameters", request, SetParameters).results[0]

    assert set_parameter("speed", 2).successful
    assert set_parameter("goal", [1, 2, 3]).successful
    rig.until(lambda: aims_at(node, [1, 2, 3]), tick)
    assert node.loop.pending.target.speed == 2.0
    for name, value in [("speed", -1), ("speed", "fast"), ("goal", [1.0, 2.0]), ("mass", 3.0)]:
        result = set_parameter(name, value)
        assert not result.successful
        assert name in result.reason


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"mass": -1}, "parameter mass must be between"),
        ({"mass": 100}, "hover"),
        ({"horizon": "far"}, "parameter horizon must be default or paper"),
        ({"goal": [1, 2]}, "parameter goal"),
        ({"bounds_min": [0, 0, 0]}, "together"),
        ({"vehicle": "x5000"}, "x500"),
    ],
)
def test_a_bad_parameter_is_refused_by_name(rig, parameters, words):
    with pytest.raises(InputError, match=words):
        rig.build(ControllerNode, **parameters)


def test_a_single_parameter_wins_over_the_scenario_and_a_misspelt_one_is_named(rig):
    node = rig.build(ControllerNode, scenario="narrow_passage", realtime=False, margin=0.05, marjin=1)
    assert [node.get_parameter(name).value for name in ("speed", "stop", "margin")] == [
        12,
        "after_obstacles",
        0.05,
    ]
    assert unknown_parameters(node) == ["parameter marjin is unknown and has no effect; did you mean margin?"]
    limits = node.describe_parameter("margin").floating_point_range[0]
    declared = dict(declarations(ControllerSettings))["margin"]
    assert (limits.from_value, limits.to_value) == (declared.low, declared.high)


def table(heading):
    """The rows under a heading of the manual, by their first cell."""
    section = re.split(r"\n#+ ", MANUAL.read_text().split(f"# {heading}\n")[1])[0]
    rows = [[cell.strip(" `") for cell in line.strip("|").split("|")] for line in section.splitlines()]
    return {
        row[0]: row[1:] for row, line in zip(rows, section.splitlines(), strict=True) if line[:3] == "| `"
    }


@pytest.mark.parametrize(
    ("node_class", "title"), [(ControllerNode, "Controller"), (SimulatorNode, "Simulator")]
)
def test_the_manual_lists_what_the_nodes_have(rig, node_class, title):
    node = rig.build(node_class, **({"planner": False} if node_class is ControllerNode else {}))
    elsewhere = {name for owner in (Vehicle, ControllerSettings) for name, _ in declarations(owner)}
    built_in = {"use_sim_time", "start_type_description_service"}
    names = set(node.get_parameters_by_prefix("")) - built_in
    assert all(node.describe_parameter(name).description for name in names)
    assert elsewhere <= names or node_class is SimulatorNode
    documented = table(f"{title} parameters")
    assert set(documented) == names - elsewhere
    for name, (default, *_) in documented.items():
        value = node.get_parameter(name).value
        assert default == (
            "" if value is None else f"{value:g}" if type(value) is float else str(value).lower()
        )

    real = {
        (end.topic.lstrip("/"), direction, f"{end.msg_type.__module__.split('.')[0]}/{end.msg_type.__name__}")
        for direction, ends in (("in", node.subscriptions), ("out", node.publishers))
        for end in ends
        if end.topic != "/parameter_events"
    }
    listed = {(topic.lstrip("/"), *row[:2]) for topic, row in table(f"{title} topics").items()}
    assert real <= listed
    assert {kind for _, _, kind in listed - real} <= {"vision_msgs/Detection3DArray", "tf2_msgs/TFMessage"}
    if node_class is ControllerNode:
        services = {s.srv_name.rpartition("/")[2] for s in node.services if s.srv_type.__name__ == "Trigger"}
        assert set(table("Services")) == services


def test_the_manual_lists_every_event():
    sources = [path for path in Path(convert.__file__).parent.rglob("*.py") if path.parent.name != "px4"]
    keys = {key for source in sources for key in re.findall(r'\.report\(\s*"(\w+)"', source.read_text())}
    assert set(re.findall(r"`(\w+)` \|$", MANUAL.read_text().split("# Faults\n")[1], re.MULTILINE)) == keys
