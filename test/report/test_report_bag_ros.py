"""Bags against real ROS messages: those that the nodes build, in the bytes that rclpy makes of them."""

import dataclasses
import sqlite3

import numpy as np
import pytest
from scripted_flight import POST, THRUSTS, flight, record

pytest.importorskip("rosbags")
pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry, Path
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.rosbag2 import Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.report.bag import messages
from rcoa_nmpc.report.bag.read import read_bag
from rcoa_nmpc.report.bag.write import write_bag
from rcoa_nmpc.report.sources import completed
from rcoa_nmpc.report.webpage import render_page
from rcoa_nmpc.ros import conversions
from rcoa_nmpc.ros.controller.diagnostics import status_message
from rcoa_nmpc.ros.markers import obstacle_markers
from rcoa_nmpc.ros.receipts import Receipt

EPOCH = 1.8e9
FLIGHT = flight()


def recording(path, items, storage=StoragePlugin.MCAP):
    """From triples of the time of arrival, the topic and a message of rclpy."""
    connections = {}
    with Writer(path, version=9, storage_plugin=storage) as writer:
        for time, topic, message in sorted(items, key=lambda item: item[0]):
            if topic not in connections:
                kind = f"{type(message).__module__.partition('.')[0]}/msg/{type(message).__name__}"
                connections[topic] = writer.add_connection(topic, kind, typestore=messages.TYPESTORE)
            writer.write(connections[topic], round(1e9 * (EPOCH + time)), serialize_message(message))
    return path


def odometry(topic="/odometry", clock=lambda time: EPOCH + time):
    states = [FLIGHT.trace.state(row) for row in range(0, 201, 2)]
    return [
        (
            state.time + 0.003,
            topic,
            conversions.odometry_from_state(dataclasses.replace(state, time=clock(state.time)), "map"),
        )
        for state in states
    ]


def diagnostics(time, node, tick_ms):
    status = status_message(node, "paper", {"tick_ms": tick_ms, "tick_max_ms": 2 * tick_ms}, [])
    return time, "/diagnostics", DiagnosticArray(status=[status])


def test_ros_reads_what_we_write(tmp_path):
    write_bag(tmp_path / "bag", record())
    kinds = {
        kind.__name__: kind for kind in (Odometry, Path, JointState, String, MarkerArray, DiagnosticArray)
    }
    with Reader(tmp_path / "bag") as reader:
        assert (
            reader.topics["/obstacles"].connections[0].ext.offered_qos_profiles[0].durability.name
            == "TRANSIENT_LOCAL"
        )
        read = {}
        for connection, _, data in reader.messages():
            if kind := kinds.get(connection.msgtype.rpartition("/")[2]):
                read.setdefault(connection.topic, []).append(deserialize_message(bytes(data), kind))
    state = conversions.state_from_odometry(read["/odometry"][60])
    assert (state.time, *state.as_vector()) == pytest.approx((0.3, *FLIGHT.trace.states[60, :13]))
    names = [rotor.name for rotor in FLIGHT.scenario.vehicle.rotors]
    assert conversions.thrusts_from_message(read["/rotor_commands"][0], names) == pytest.approx(THRUSTS + 1)
    published = deserialize_message(serialize_message(obstacle_markers([POST], "map", 0.0)), MarkerArray)
    for field in ("header", "ns", "id", "type", "action", "pose", "scale", "color", "lifetime", "text"):
        assert getattr(read["/obstacles"][0].markers[1], field) == getattr(published.markers[1], field)
    assert conversions.path_from_message(read["/path"][0], "at_end").waypoints == pytest.approx(
        FLIGHT.scenario.path.waypoints
    )
    assert Receipt.from_message(read["/receipts"][50]).step_seconds == pytest.approx(1.5e-3)


@pytest.mark.parametrize("storage", StoragePlugin)
def test_a_recording_of_two_vehicles_on_the_wall_clock(tmp_path, storage):
    prediction = dataclasses.replace(FLIGHT.predictions[4], times=FLIGHT.predictions[4].times + EPOCH)
    items = [
        *odometry("/fleet/a/odometry"),
        *odometry("/fleet/b/odometry")[:9],
        (-2.0, "/obstacles", obstacle_markers([POST], "map", EPOCH - 500)),
        (
            0.21,
            "/fleet/a/predicted_path",
            conversions.message_from_prediction(prediction, conversions.header_of("map", EPOCH + 0.2)),
        ),
        (0.1, "/fleet/b/rotor_commands", JointState(effort=[9.0] * 4)),
        (0.3, "/fleet/a/rotor_commands", JointState(name=list("abcd"), effort=THRUSTS.tolist())),
        (0.403, "/fleet/a/mode", String(data="blocked")),
        diagnostics(0.5, "/fleet/a/controller", 1.5),
        diagnostics(0.5, "/fleet/b/controller", 7.0),
    ]
    bag = recording(tmp_path / "bag", items, storage)
    read = completed(read_bag(bag, "fleet/a"), vehicle=FLIGHT.scenario.vehicle)
    assert read.states == pytest.approx(FLIGHT.trace.states[::2, :13])
    assert read.clearance.values.min() == pytest.approx(FLIGHT.min_clearance, abs=2e-3)
    assert read.horizons[0].times[[0, -1]] == pytest.approx([0.2, 0.5], abs=1e-5)
    assert read.modes == ((pytest.approx(0.4, abs=1e-5), "blocked"),)
    assert read.tick_ms.values.tolist() == [[1.5, 3.0]]
    assert read.commands.values.tolist() == [THRUSTS.tolist()]
    assert b"running worst" in render_page(read)


def test_an_old_recording_without_message_definitions(tmp_path):
    bag = recording(tmp_path / "bag", odometry(), StoragePlugin.SQLITE3)
    with sqlite3.connect(bag / "bag.db3") as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    database.close()
    read = read_bag(bag / "bag.db3")
    assert read.duration == pytest.approx(1.0)
    assert "Not recorded: rotor_commands, predicted_path, mode." in read.notes


@pytest.mark.parametrize(
    "clock", [lambda time: 0.0, lambda time: time % 0.6, lambda time: time + EPOCH * (time > 0.5)]
)
def test_stamps_that_stand_still_or_jump_give_way_to_the_recorders_clock(tmp_path, clock):
    read = read_bag(recording(tmp_path / "bag", odometry(clock=clock)))
    assert read.times == pytest.approx(FLIGHT.trace.times[::2], abs=1e-5)
    assert any("times are those of recording" in note for note in read.notes)


def test_bad_messages_are_left_out_and_counted(tmp_path):
    items = odometry()
    items[3][2].pose.pose.position.x = np.nan
    items[4][2].twist.twist.linear.x = 1e200
    items[5][2].pose.pose.orientation = conversions.quaternion_of([0, 0, 0, 0])
    flat = obstacle_markers([POST], "map", EPOCH)
    flat.markers[1].scale.z = 0.0
    items += [
        (0.1, "/obstacles", flat),
        (0.2, "/obstacles", obstacle_markers([POST], "camera", EPOCH)),
        (0.3, "/rotor_commands", JointState(effort=[1.0])),
        (0.3, "/predicted_path", Path()),
        diagnostics(0.5, "/controller", "soon"),
    ]
    read = read_bag(recording(tmp_path / "bag", items))
    assert (len(read.times), read.obstacles, read.commands, read.tick_ms) == (99, (), None, None)
    assert read.states[3, 3:7].tolist() == [1, 0, 0, 0]
    notes = " ".join(read.notes)
    for complaint in ("2 odometry", "frame camera, not map", "no size", "1 rotor commands", "1 tick times"):
        assert complaint in notes


def test_a_single_pose_is_no_flight(tmp_path):
    with pytest.raises(InputError, match="fewer than two usable odometry"):
        read_bag(recording(tmp_path / "bag", odometry()[:1]))


def test_detections_are_read_by_the_definition_in_the_bag(tmp_path):
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, fields in {
        "BoundingBox3D": "geometry_msgs/Pose center\ngeometry_msgs/Vector3 size",
        "Detection3D": "BoundingBox3D bbox\nstring id",
        "Detection3DArray": "std_msgs/Header header\nDetection3D[] detections",
    }.items():
        store.register(get_types_from_msg(fields, f"vision_msgs/msg/{name}"))
    kind = "vision_msgs/msg/Detection3DArray"
    with Writer(tmp_path / "bag", version=9) as writer:
        poses = writer.add_connection("/odometry", "nav_msgs/msg/Odometry", typestore=store)
        for time, _, message in odometry():
            writer.write(poses, round(1e9 * (EPOCH + time)), serialize_message(message))
        detections = writer.add_connection("/detections", kind, typestore=store)
        for time, places in ((0.0, {"car": 1, "": 7}), (0.5, {"car": 3}), (0.8, {})):
            found = []
            for name, x in places.items():
                marker = messages.obstacles(0, {0: dataclasses.replace(POST, center=[x, 5, 0])}).markers[1]
                box = store.types["vision_msgs/msg/BoundingBox3D"](marker.pose, marker.scale)
                found.append(store.types["vision_msgs/msg/Detection3D"](box, name))
            message = store.types[kind](messages.header(EPOCH + time), found)
            writer.write(detections, round(1e9 * (EPOCH + time)), store.serialize_cdr(message, kind))
    read = read_bag(tmp_path / "bag")
    places = [[round(box.center[0], 3) for box in read.boxes_at(time)] for time in (0.25, 0.6, 0.9)]
    assert places == [[2, 7], [3.4], []]
