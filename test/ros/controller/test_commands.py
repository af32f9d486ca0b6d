"""Velocity commands and trajectories over DDS, as teleoperation tools and trajectory samplers send them."""

import math

import numpy as np
import pytest
from rig import Rig, aims_at, cube, goal  # first: it skips this module without ROS

# isort: split
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Transform as TransformMessage
from geometry_msgs.msg import Twist, TwistStamped
from hypothesis import given, settings
from hypothesis import strategies as st
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint
from visualization_msgs.msg import Marker

from rcoa_nmpc import InputError, Trajectory
from rcoa_nmpc.model.frames import quaternion_from_rpy
from rcoa_nmpc.ros import conversions as convert
from rcoa_nmpc.ros.controller.trajectory_target import TrajectoryTarget
from rcoa_nmpc.ros.controller.transform import Transform
from rcoa_nmpc.world.stick import Stick

FACING_NORTH = "start: {position: [0, 0, 2], rpy_deg: [0, 0, 90]}\npath: {waypoints: [[50, 0, 2]]}\n"


def twist(linear=(0, 0, 0), yaw_rate=0.0):
    return Twist(linear=convert.vector_of(linear), angular=convert.vector_of((0, 0, yaw_rate)))


def stamped(frame, linear):
    return TwistStamped(header=convert.header_of(frame, 1.0), twist=twist(linear))


def trajectory(times, positions, velocities=None, headings=None, frame="map", stamp=0.0):
    message = MultiDOFJointTrajectory(joint_names=["base_link"])
    message.header.frame_id = frame
    if stamp:
        message.header.stamp = convert.stamp_of(stamp)
    for index, (time, position) in enumerate(zip(times, positions, strict=True)):
        transform = TransformMessage(translation=convert.vector_of(position))
        if headings is not None:
            transform.rotation = convert.quaternion_of(quaternion_from_rpy((0, 0, headings[index])))
        point = MultiDOFJointTrajectoryPoint(transforms=[transform])
        point.time_from_start = Duration(sec=int(time), nanosec=round(time % 1 * 1e9))
        point.velocities = [] if velocities is None else [twist(velocities[index])]
        message.points.append(point)
    return message


def deliver(rig, node, topic, message):
    """Publish it, and wait until the loop has been asked."""
    before = len(node.loop._requests), node.loop.pending._asked
    rig.publish(topic, message)
    rig.until(lambda: len(node.loop._requests) > before[0] or node.loop.pending._asked is not before[1])


def followed(node):
    return node.controller._tick.scheduler.path


@pytest.mark.parametrize(
    ("topic", "message", "velocity"),
    [
        ("cmd_vel", twist((1, 0, 0)), (0, 1, 0)),
        ("cmd_vel_stamped", stamped("teleop_twist_joy", (0, 1, 0)), (-1, 0, 0)),
        ("cmd_vel_stamped", stamped("map", (1, 0, 0)), (1, 0, 0)),
    ],
)
def test_a_stick_is_flown_in_its_frame_until_it_falls_silent(rig, topic, message, velocity):
    node = rig.controller(planner=True)

    def publish(flight):
        if 0 < flight.time < 1.25 and round(flight.time * 100) % 20 == 0:
            deliver(rig, node, topic, message)

    trace = rig.fly(node, FACING_NORTH + "duration: 2", each_step=publish).trace
    assert trace.velocities[trace.times.searchsorted(1.65)] == pytest.approx(velocity, abs=0.1)
    assert trace.modes[-1] == "hover"


def test_a_centred_stick_stops_the_vehicle_once_and_then_lets_goals_be(rig):
    node, tick = rig.controller(goal=[9, 0, 2]), rig.ticker()
    tick()
    deliver(rig, node, "cmd_vel", twist())
    tick()
    assert followed(node) is None
    deliver(rig, node, "goal_pose", goal([5, 0, 2]))
    for _ in range(3):
        rig.publish("cmd_vel", twist())
        rig.fresh_diagnostics()
        tick()
    assert followed(node).waypoints[0] == pytest.approx([5, 0, 2])


def test_a_stick_that_came_during_a_hold_is_not_flown_after_it(rig):
    node, tick = rig.controller(), rig.ticker()
    deliver(rig, node, "cmd_vel", twist((1, 0, 0)))
    tick()
    assert isinstance(followed(node), Stick)
    rig.place(cube([4, 0, 2], type=Marker.MESH_RESOURCE))
    deliver(rig, node, "cmd_vel", twist((2, 0, 0)))
    tick()
    rig.place(cube([4, 5, 2]))
    tick()
    assert followed(node) is None


def test_a_trajectory_is_flown_from_its_stamp_and_one_too_fast_is_reported(rig):
    node, times = rig.controller(planner=True), np.arange(0, 2.01, 0.1)
    positions = np.column_stack([times - np.sin(math.pi * times) / math.pi, 0 * times, 2 + 0 * times])

    def publish(flight):
        if round(flight.time * 100) == 5:
            deliver(rig, node, "trajectory", trajectory(times, positions, 0 * positions, stamp=0.3))

    trace = rig.fly(node, FACING_NORTH + "duration: 2.4", each_step=publish).trace
    assert trace.positions[trace.times.searchsorted(0.3 + times)] == pytest.approx(positions, abs=0.03)
    tick = rig.ticker(position=(2, 0, 2))
    rig.publish("trajectory", trajectory([0, 3], [(2, 0, 2), (300, 0, 2)], stamp=1.7e9))
    rig.event("slowed", "too fast", tick)
    assert "use_sim_time" in rig.events()["stamps"]
    rig.publish("trajectory", MultiDOFJointTrajectory())
    rig.until(lambda: followed(node) is None, tick)


def test_bad_commands_are_named_and_change_nothing(rig):
    node, tick = rig.controller(goal=[9, 0, 2]), rig.ticker()
    line = [(0, 0, 2), (1, 0, 2)]
    ragged = trajectory([0, 1], line, line)
    ragged.points[1].velocities = []
    tick()
    for topic, message, kind, words in [
        ("cmd_vel", twist((math.nan, 0, 0)), "bad_input", "a velocity command is refused: linear"),
        ("cmd_vel_stamped", stamped("moon", (1, 0, 0)), "frame", "a velocity command in frame moon"),
        ("trajectory", trajectory([1, 1], line), "bad_input", "times must increase"),
        ("trajectory", ragged, "bad_input", "points[1] has 0 velocities"),
        ("trajectory", trajectory([0, 1], line, frame="moon"), "frame", "a trajectory in frame moon"),
    ]:
        rig.publish(topic, message)
        rig.event(kind, words)
    rig.until(lambda: aims_at(node, [9, 0, 2]), tick)
    assert followed(node).waypoints[0] == pytest.approx([9, 0, 2])


def test_a_lone_point_of_a_sampler_is_for_now():
    read = TrajectoryTarget.from_message(trajectory([7.5], [(1, 2, 3)], [(1, 0, 0)], [0.5])).trajectory
    assert [*read.times, *read.velocities[0], *read.headings] == pytest.approx([0, 1, 0, 0, 0.5])


def test_zero_velocities_are_stops_only_between_points_that_are_far_apart():
    line, zeros = [(0, 0, 2), (1, 0, 2)], np.zeros((2, 3))
    assert TrajectoryTarget.from_message(trajectory([0, 0.1], line, zeros)).trajectory.velocities is None
    assert not TrajectoryTarget.from_message(trajectory([0, 2], line, zeros)).trajectory.velocities.any()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 9), st.floats(), st.floats()), min_size=1, max_size=4))
def test_any_message_is_read_as_it_is_or_refused(points):
    times, xs, speeds = np.array(points).T
    message = trajectory(times, [(x, 0, 2) for x in xs], [(speed, 0, 0) for speed in speeds])
    if (np.diff(times) > 0).all() and np.abs([xs, speeds]).max() <= 1e7:
        read = TrajectoryTarget.from_message(message).trajectory
        assert (read.positions[:, 0] == xs).all()
        assert (read.velocities[:, 0] == speeds).all()
    else:
        with pytest.raises(InputError):
            TrajectoryTarget.from_message(message)


def test_a_trajectory_is_turned_whole_into_another_frame():
    turn = Transform((1, 0, 0), quaternion_from_rpy((0, 0, math.pi / 2)))
    moved = turn.trajectory(Trajectory([0], [[2, 0, 1]], [[1, 0, 0]], [[0, 1, 0]], [0.5]))
    rows = np.vstack([moved.positions, moved.velocities, moved.accelerations])
    assert rows == pytest.approx(np.array([[1, 2, 1], [0, 1, 0], [-1, 0, 0]]))
    assert moved.headings == pytest.approx([0.5 + math.pi / 2])


def test_the_stamped_type_on_the_plain_topic_is_named(rig):
    rig.controller()
    with Rig() as other:  # one participant cannot hold both types
        other.peer.create_publisher(TwistStamped, f"{rig.namespace}/cmd_vel", 1)
        assert "remap it to cmd_vel_stamped" in rig.event("bad_input")
