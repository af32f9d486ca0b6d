"""What RViz is given to draw. test_ros_flights.py checks its configuration against the running nodes."""

import numpy as np
import pytest
from rig import at, goal  # first: it skips this module without ROS

# isort: split
from visualization_msgs.msg import Marker, MarkerArray

from rcoa_nmpc.ros.conversions import header_of, xyz
from rcoa_nmpc.ros.markers import obstacle_markers
from rcoa_nmpc.ros.pose_broadcaster import PoseBroadcaster
from rcoa_nmpc.world.box import Box


def newest(heard, name):
    """The marker of that namespace in the last message, unless it is a deletion."""
    markers = [marker for message in heard[-1:] for marker in message.markers]
    return next((marker for marker in markers if (marker.ns, marker.action) == (name, Marker.ADD)), None)


def test_an_obstacle_is_drawn_in_its_shape():
    boxes = [Box([0, 0, 0], [1, 1, 1], shape=shape) for shape in ("box", "cylinder", "sphere")]
    drawn = obstacle_markers(boxes, "map", 0.0).markers[1:]
    assert [marker.type for marker in drawn] == [Marker.CUBE, Marker.CYLINDER, Marker.SPHERE]


def test_a_goal_outside_the_bounds_shows_them_and_why_the_vehicle_stops(rig):
    heard, tick = rig.listen(MarkerArray, "markers"), rig.ticker()
    rig.controller(planner=True, bounds_min=[-2, -3, 0], bounds_max=[2, 3, 4])
    ends = np.array([xyz(point) for point in rig.until(lambda: newest(heard, "bounds"), tick).points])
    assert (ends.min(axis=0).tolist(), ends.max(axis=0).tolist()) == ([-2, -3, 0], [2, 3, 4])
    assert sorted(np.linalg.norm(ends[::2] - ends[1::2], axis=1)) == [4] * 8 + [6] * 4
    assert newest(heard, "trouble") is None

    rig.publish("goal_pose", goal([20, 0, 0]))
    words = " ".join(rig.until(lambda: newest(heard, "trouble"), tick).text.split())
    assert words.startswith("blocked: ")
    assert "outside the bounds" in words
    rig.publish("goal_pose", goal([0, 0, 0]))
    rig.until(lambda: newest(heard, "trouble") is None, tick)


def test_without_tf_the_vehicle_is_drawn_in_the_world_frame(rig):
    heard, tick = rig.listen(MarkerArray, "markers"), rig.ticker()
    rig.controller()
    hull = rig.until(lambda: newest(heard, "hull"), tick)
    assert (hull.header.frame_id, hull.frame_locked, xyz(hull.pose.position)) == ("map", False, (0, 0, 2))


def test_the_vehicle_is_drawn_in_its_own_frame_once_tf_knows_that(rig):
    pytest.importorskip("tf2_ros", reason="needs tf2_ros")
    heard, tick = rig.listen(MarkerArray, "markers"), rig.ticker()
    poses = PoseBroadcaster(rig.controller())
    assert not rig.until(lambda: newest(heard, "hull"), tick).frame_locked
    rig.until(
        lambda: newest(heard, "hull").frame_locked, lambda: (poses.send(at(1), header_of("map", 1.0)), tick())
    )
    for name in ("hull", "thrusts"):
        marker = newest(heard, name)
        assert (marker.header.frame_id, xyz(marker.pose.position)) == ("base_link", (0, 0, 0))
