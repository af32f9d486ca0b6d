import math

import numpy as np
import pytest
from rig import cube  # first: it skips this module without ROS

# isort: split
from builtin_interfaces.msg import Duration
from hypothesis import given, settings
from hypothesis import strategies as st
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from visualization_msgs.msg import Marker, MarkerArray

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.frames import quaternion_from_rpy
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros import conversions as convert
from rcoa_nmpc.ros.controller.obstacles import ObstacleReader
from rcoa_nmpc.ros.events import Events
from rcoa_nmpc.ros.markers import obstacle_markers
from rcoa_nmpc.world.box import Box
from rcoa_nmpc.world.path import Path

triples = st.tuples(*[st.floats(-3, 3)] * 3).map(np.array)


def facing_north(child_frame):
    message = Odometry(child_frame_id=child_frame)
    message.header.frame_id = "map"
    message.pose.pose.orientation.z = message.pose.pose.orientation.w = math.sqrt(0.5)
    message.twist.twist.linear.x = message.twist.twist.angular.x = 1.0
    return message


def read(*markers):
    events = Events()
    sightings = ObstacleReader(events).from_markers(MarkerArray(markers=list(markers)))
    return sightings, " ".join(event.text for event in events.take_current())


@pytest.mark.parametrize("child_frame", ["base_link", ""])
def test_the_twist_is_in_the_body_frame(child_frame):
    state = convert.state_from_odometry(facing_north(child_frame))
    assert state.velocity == pytest.approx([0, 1, 0])
    assert state.body_rates == pytest.approx([1, 0, 0])


def test_the_twist_is_in_the_world_frame_if_that_is_the_child_frame():
    state = convert.state_from_odometry(facing_north("map"))
    assert state.velocity == pytest.approx([1, 0, 0])
    assert state.body_rates == pytest.approx([0, -1, 0])


@settings(max_examples=30, derandomize=True, deadline=None)
@given(triples, triples, triples, triples)
def test_odometry_carries_any_state(position, velocity, rpy, rates):
    state = State(12.345, position, velocity, quaternion_from_rpy(rpy), rates)
    back = convert.state_from_odometry(convert.odometry_from_state(state, "map"))
    assert back.as_vector() == pytest.approx(state.as_vector(), abs=1e-12)
    assert back.time == pytest.approx(12.345, abs=1e-9)


@pytest.mark.parametrize("heading", [None, 0.0, 1.0, -3.1, math.pi / 2])
def test_a_path_carries_its_heading_or_the_lack_of_one(heading):
    message = convert.message_from_path(Path([[0, 0, 1], [2, 3, 4]], heading=heading), "map", 0.0)
    path = convert.path_from_message(message, "at_end")
    assert path.waypoints.tolist() == [[0, 0, 1], [2, 3, 4]]
    assert path.heading == pytest.approx(heading)


def test_an_empty_orientation_is_unset():
    empty = convert.pose_of([1, 2, 3], [0, 0, 0, 0])
    assert convert.heading_from_orientation(empty.orientation) is None
    (sighting,), complaints = read(cube([0, 0, 0], pose=empty))
    assert (sighting.box.rotation.tolist(), complaints) == (np.eye(3).tolist(), "")


def test_thrusts_are_matched_by_name():
    message = JointState(name=["d", "c", "b", "a"], effort=[4.0, 3.0, 2.0, 1.0])
    assert convert.thrusts_from_message(message, "abcd").tolist() == [1, 2, 3, 4]
    with pytest.raises(InputError, match="the rotors are"):
        convert.thrusts_from_message(message, "abce")
    with pytest.raises(InputError, match="effort"):
        convert.thrusts_from_message(JointState(effort=[1.0, math.nan, 1.0, 1.0]), "abcd")


def test_markers_carry_a_box_whole():
    box = Box([1, 2, 3], [4, 5, 6], quaternion_from_rpy([0.1, 0.2, 0.3]), faces=("+y", "-z"))
    (clear, sighting), _ = read(*obstacle_markers([None, box], "map", 2.0).markers)
    assert (clear.box, clear.key) == (None, sighting.key[:2])
    assert (sighting.key[2], sighting.stamp, sighting.frame, sighting.box.faces) == (1, 2.0, "map", box.faces)
    for field in ("center", "size", "quaternion"):
        assert getattr(sighting.box, field) == pytest.approx(getattr(box, field))


def test_actions_and_lifetimes_are_read():
    lasting = cube([0, 0, 0], ns="a", id=7, lifetime=Duration(sec=1, nanosec=500_000_000))
    sightings, _ = read(lasting, Marker(ns="a", id=7, action=Marker.DELETE), Marker(action=Marker.DELETEALL))
    assert [(s.key[1:], s.box is None, s.lifetime) for s in sightings] == [
        (("a", 7), False, 1.5),
        (("a", 7), True, 0.0),
        ((), True, 0.0),
    ]


@pytest.mark.parametrize(
    ("text", "faces", "complaint"),
    [("+Y, -z", ("+y", "-z"), False), ("[+y]", ("+y",), False), ("a tree", (), False), ("+y -y", (), True)],
)
def test_text_names_faces_and_never_loses_the_box(text, faces, complaint):
    (sighting,), complaints = read(cube([0, 0, 0], text=text))
    assert (sighting.box.faces, bool(complaints)) == (faces, complaint)


@pytest.mark.parametrize(
    "bad",
    [
        cube([math.nan, 0, 0]),
        cube([math.inf, 0, 0]),
        cube([1e200, 0, 0]),
        cube([0, 0, 0], size=[0, 0, 0]),
        cube([0, 0, 0], type=77),
        cube([0, 0, 0], type=Marker.POINTS, points=[convert.point_of([0, math.nan, 0])]),
        cube([0, 0, 0], type=Marker.TRIANGLE_LIST, points=[convert.point_of([0, 0, 0])]),
        cube([0, 0, 0], type=Marker.MESH_RESOURCE),
        cube([0, 0, 0], action=9),
    ],
)
def test_a_bad_marker_is_named_and_the_rest_are_kept(bad):
    bad.ns = "bad"
    (unread, sighting), complaints = read(bad, cube([5, 0, 0], id=1))
    assert "bad/0" in unread.fault
    assert sighting.box.center[0] == 5
    assert "bad/0" in complaints


def test_a_field_of_the_wrong_type_fails_in_these_tests():
    with pytest.raises((AssertionError, TypeError), match="'id' field"):
        Marker(id=1.5)
