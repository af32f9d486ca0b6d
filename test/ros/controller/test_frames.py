"""Inputs in other frames than the odometry's, through the real tf2_ros."""

import itertools
import math

import numpy as np
import pytest
from rig import aims_at, cube, flat_path, goal, quality  # first: it skips this module without ROS

pytest.importorskip("tf2_ros", reason="needs tf2_ros")

from geometry_msgs.msg import TransformStamped
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from rcoa_nmpc.model.frames import quaternion_from_rpy
from rcoa_nmpc.ros import conversions as convert
from rcoa_nmpc.ros.controller import inputs, placement

OPTICAL = (-90, 0, -90)


def link(parent, child, position, rpy_deg=(0, 0, 0), stamp=1.0):
    message = TransformStamped(header=convert.header_of(parent, stamp), child_frame_id=child)
    message.transform.translation = convert.vector_of(position)
    message.transform.rotation = convert.quaternion_of(quaternion_from_rpy(np.radians(rpy_deg)))
    return message


def broadcast(rig, *links):
    rig.publish("tf", TFMessage(transforms=list(links)))


def centers(node):
    return np.array([box.center for box in node.loop.pending.boxes])


@pytest.fixture
def robot(rig, monkeypatch):
    """A controller's node with a camera 0.1 m ahead. Inputs wait for tf however slow the machine is."""
    monkeypatch.setattr(placement, "TF_PATIENCE", math.inf)
    monkeypatch.setattr(inputs, "TARGET_PATIENCE", math.inf)
    static = rig.peer.create_publisher(TFMessage, "tf_static", quality(latched=True))
    static.publish(TFMessage(transforms=[link("base_link", "camera", [0.1, 0, 0], OPTICAL)]))
    return rig.controller(planner=True)


def test_what_came_before_tf_or_odometry_is_placed_once_they_come(rig, robot):
    rig.place(cube([1, 9, 2], [1, 2, 3], frame="map"))
    rig.publish("goal_pose", goal([1, 5, 0], frame="/map"))
    tick = rig.ticker("odom")
    rig.event("frame", "obstacles in frame map, but the world is odom, and tf does not connect", tick)
    assert robot.loop.command.mode == "hover"
    broadcast(rig, link("map", "odom", [1, 0, 0.5], [0, 0, 90]))
    rig.until(lambda: aims_at(robot, [5, 0, 2]), tick)
    (box,) = robot.loop.pending.boxes
    assert [*box.center, *np.abs(box.rotation) @ box.size] == pytest.approx([9, 0, 1.5, 2, 1, 3])
    assert robot.loop.pending.target.heading == pytest.approx(-math.pi / 2)


def test_what_a_camera_saw_is_placed_at_its_stamp_and_stays_there(rig, robot):
    tick = rig.ticker("odom")
    tick()
    broadcast(rig, link("map", "odom", [0, 0, 0]), link("odom", "base_link", [0, 0, 2], stamp=1.0))
    rig.until(lambda: connected(robot, "camera"))
    # Its transform comes after it, and the vehicle has moved on by then.
    rig.publish("obstacles", MarkerArray(markers=[cube([1, 0, 5], frame="camera", stamp=1.5)]))
    path = flat_path([(0, 0, 1), (0, -1, 3)], "map", pose_frame="camera")
    path.header.stamp = convert.stamp_of(1.5)
    rig.publish("path", path)
    rig.until(lambda: len(rig.receipts) > 1)
    broadcast(rig, link("map", "odom", [0, 0, 0], stamp=2.0), link("odom", "base_link", [2, 0, 2], stamp=2.0))
    rig.until(lambda: aims_at(robot, [4.1, 0, 3]) and len(centers(robot)), tick)
    broadcast(rig, link("map", "odom", [7, 0, 0], stamp=3.0), link("odom", "base_link", [3, 3, 2], stamp=3.0))
    rig.place(cube([0, 9, 0], id=1))
    rig.until(lambda: np.allclose(centers(robot)[-1], [-7, 9, 0]), tick)
    assert centers(robot)[0] == pytest.approx([6.1, -1, 2], abs=1e-5)
    assert aims_at(robot, [4.1, 0, 3])


def connected(node, frame):
    with node._inputs._lock:
        try:
            return node._inputs._placement.tree.anchor(frame, "odom")
        except ValueError:
            return False


def test_still_detections_from_a_moving_camera_stand_still(rig, robot):
    vision = pytest.importorskip("vision_msgs.msg", reason="needs vision_msgs")
    tick = rig.ticker("odom")
    tick()
    broadcast(rig, link("odom", "base_link", [0, 0, 2], stamp=0.5))
    rig.until(lambda: connected(robot, "camera"))
    for step in range(6):
        stamp, detections = 1 + 0.05 * step, [vision.Detection3D(), vision.Detection3D()]
        for detection, right in zip(detections, (-2, 2 + 0.1 * step), strict=True):
            detection.bbox.center = convert.pose_of([right, 0, 9 - 0.2 * step], [1, 0, 0, 0])
            detection.bbox.size = convert.vector_of([1, 1, 1])
        header = convert.header_of("camera", stamp)
        rig.publish("detections", vision.Detection3DArray(header=header, detections=detections))
        broadcast(rig, link("odom", "base_link", [0.2 * step, 0, 2], stamp=stamp))
    rig.until(lambda: [b for b in robot.loop.pending.boxes if b.center[1] + b.velocity[1] < -3.5], tick)
    still, moving = robot.loop.pending.boxes
    assert [*still.center, *still.velocity] == pytest.approx([9.1, 2, 2, 0, 0, 0], abs=1e-4)
    assert moving.velocity == pytest.approx([0, -2, 0], abs=1e-3)


@pytest.mark.parametrize("inverted", [False, True], ids=["map above odom", "map under odom"])
def test_a_jump_of_the_map_moves_the_world_and_not_the_vehicle(rig, robot, inverted):
    def set_map(y, stamp):
        broadcast(
            rig, link(*(("odom", "map", [0, y, 0]) if inverted else ("map", "odom", [0, -y, 0])), stamp=stamp)
        )
        rig.until(lambda: connected(robot, "map") and placed_at(y))

    def placed_at(y):
        return robot._inputs._placement._placements.get("map") and (
            robot._inputs._placement._placements["map"].translation[1] == y
        )

    rig.place(cube([4, 0, 2], [0.4, 0.4, 8]))
    rig.publish("goal_pose", goal([7, 0, 2]))
    steps = itertools.count()

    def localise(flight):
        step = next(steps)
        if step in (1, 60):
            set_map(1.0 if step == 60 else 0.0, flight.time)
        assert not any(box.velocity.any() for box in robot.loop.pending.boxes)
        assert step == 0 or not robot.loop.command.fault

    result = rig.fly(
        robot,
        "start: {position: [0, 0, 2]}\npath: {waypoints: [[7, 1, 2]]}\nduration: 10\n"
        "obstacles: [{center: [4, 1, 2], size: [0.4, 0.4, 8]}]",
        lambda state: convert.odometry_from_state(state, "odom"),
        localise,
    )
    assert result.outcome == "arrived"
    assert result.min_clearance > 0.1
    assert math.degrees(result.trace.tilts.max()) < 45


def test_tf_is_heard_again_after_its_clock_is_set_back(rig, robot):
    tick = rig.ticker("odom")
    rig.place(cube([9, 0, 0]))
    for x, stamp in [(1, 500.0), (2, 1.0)]:
        broadcast(
            rig,
            link("map", "odom", [x, 0, 0], stamp=stamp),
            link("odom", "base_link", [0, 0, 0], stamp=stamp),
        )
        rig.until(lambda x=x: centers(robot).tolist() == [[9 - x, 0, 0]], tick)
    rig.place(cube([0, 0, 20], frame="camera", id=1))
    rig.until(lambda: len(centers(robot)) == 2, tick)


def test_a_stamp_that_tf_no_longer_has_holds_the_vehicle(rig, robot, monkeypatch):
    monkeypatch.setattr(placement, "TF_PATIENCE", 0.0)
    broadcast(rig, link("odom", "base_link", [0, 0, 2], stamp=50.0))
    rig.publish("goal_pose", goal([7, 0, 2], frame="odom"))
    rig.place(cube([0, 0, 5], frame="camera", stamp=1.0))
    rig.event("frame", "extrapolation", rig.ticker("odom"))
    assert robot.loop.command.mode == "hover"
