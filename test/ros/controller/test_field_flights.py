"""Flights over DDS on what real estimators, mappers and planners send, judged on the true state."""

import itertools
import math

import numpy as np
import odometry_sources as sources
import pytest
from rig import aims_at, cube, flat_path, goal, listed  # first: it skips this module without ROS

# isort: split
from loop_bench import proper_tilt
from visualization_msgs.msg import Marker

from rcoa_nmpc.formats.scenario import parse_scenario
from rcoa_nmpc.ros import conversions as convert
from rcoa_nmpc.sim.loop import simulate

SIX_METRES = (
    "start: {position: [0, 0, 2], rpy_deg: [0, 0, 90]}\npath: {waypoints: [[6, 0, 2]]}\nduration: 8\n"
)
PILLARS = np.array([[1.5, 0.7, 2], [3, -0.2, 2], [4.5, 1.0, 2], [4.5, -1.2, 2]])


def tilt(result):
    return math.degrees(result.trace.tilts.max())


def test_a_wall_of_voxels_is_flown_round(rig):
    node = rig.controller(goal=[8, 0, 2], planner=True)
    rig.place(listed(Marker.CUBE_LIST, [(4, y / 4, 2 + z / 4) for y in range(-4, 5) for z in range(-4, 5)]))
    result = rig.fly(
        node,
        "start: {position: [0, 0, 2]}\npath: {waypoints: [[8, 0, 2]]}\n"
        "obstacles: [{center: [4, 0, 2], size: [0.25, 2.25, 2.25]}]",
    )
    assert result.outcome == "arrived"
    assert result.min_clearance > 0.1


def test_an_obstacle_that_cannot_be_read_holds_the_vehicle_until_it_is_mended(rig):
    node = rig.controller(goal=[8, 0, 2])
    tick = rig.ticker()
    for unread in (cube([4, 0, 2], type=Marker.MESH_RESOURCE), cube([math.nan, 0, 2])):
        rig.place(unread)
        rig.until(lambda: tick() and node.loop.command.mode == "hover")
        rig.event("bad_obstacle", "holding: obstacle /0 cannot be read", tick)
        rig.place(cube([4, 5, 2]))
        rig.until(lambda: node.loop.command.mode == "avoid", tick)


@pytest.mark.parametrize(
    ("source", "period", "kind", "words"),
    [
        (sources.empty, 0.01, "twist", "is empty"),
        (sources.world_velocity, 0.01, "twist", "set twist_frame to world"),
        (sources.proper, 0.1, "slow_odometry", "10 Hz"),
    ],
)
def test_unusual_odometry_is_flown_by_and_named(rig, source, period, kind, words):
    def odometry(state):
        message = convert.odometry_from_state(state, "map")
        message.twist.twist.linear, message.twist.twist.angular = map(convert.vector_of, source(state))
        return message

    result = rig.fly(rig.controller(goal=[6, 0, 2], planner=True), SIX_METRES, odometry, period=period)
    assert result.outcome == "arrived"
    assert tilt(result) < proper_tilt() + 7
    rig.event(kind, words)


def test_renumbered_and_jittering_pillars_give_the_flight_of_steady_ones(rig):
    node, random = rig.controller(goal=[6, 0, 2], planner=True), np.random.default_rng(0)
    boxes = ", ".join(f"{{center: {center}, size: [0.4, 0.4, 8]}}" for center in PILLARS.tolist())

    def fly(every, centers):
        steps = itertools.count()

        def publish(flight):
            if next(steps) % every == 0:
                pillars = enumerate(centers())
                rig.place(*[cube(c, [0.4, 0.4, 8], id=i, stamp=flight.time + 1e-9) for i, c in pillars])
            assert not any(box.velocity.any() for box in node.loop.pending.boxes)

        result = rig.fly(node, f"{SIX_METRES}obstacles: [{boxes}]", each_step=publish)
        assert result.outcome == "arrived"
        return result

    steady = fly(1000, lambda: PILLARS)
    renumbered = fly(10, lambda: random.permutation(PILLARS))
    assert renumbered.trace.states == pytest.approx(steady.trace.states, abs=1e-6)
    jittering = fly(3, lambda: PILLARS + random.normal(0, 0.03, PILLARS.shape))
    assert tilt(jittering) < tilt(steady) + 5
    assert jittering.min_clearance > steady.min_clearance - 0.06


def test_a_flat_path_is_flown_at_the_height_of_the_vehicle(rig):
    node = rig.controller(planner=True)
    rig.publish("path", flat_path([(x, 0) for x in range(7)]))
    rig.until(lambda: rig.receipts)
    result = rig.fly(node, SIX_METRES)
    assert result.outcome == "arrived"
    level = simulate(parse_scenario(SIX_METRES.replace("[[6, 0, 2]]", str([[x, 0, 2] for x in range(7)]))))
    heights, expected = result.trace.positions[:, 2], level.trace.positions[:, 2]
    assert (heights.min(), heights.max()) == pytest.approx((expected.min(), expected.max()), abs=0.01)


def test_a_flat_goal_that_is_repeated_over_a_wall_keeps_its_first_height(rig):
    node, steps = (
        rig.controller(planner=True, bounds_min=[-2, -3, 0], bounds_max=[9, 3, 5]),
        itertools.count(),
    )
    rig.place(cube([3, 0, 1], [0.4, 8, 2]))

    def repeat(flight):
        if next(steps) % 50 == 0:
            before = len(node.loop._requests)
            rig.publish("goal_pose", goal([6, 0, 0]))
            rig.until(lambda: len(node.loop._requests) > before or node.loop.idle)

    result = rig.fly(
        node,
        "start: {position: [0, 0, 1]}\npath: {waypoints: [[6, 0, 1]]}\nduration: 12\n"
        "obstacles: [{center: [3, 0, 1], size: [0.4, 8, 2]}]",
        each_step=repeat,
    )
    assert result.outcome == "arrived"
    assert result.trace.positions[:, 2].max() > 2


def test_which_heights_a_path_is_given(rig):
    node = rig.controller()
    tick = rig.ticker(position=(0, 0, 2.5))
    for points, end in [
        ([(0, 0, 2.5), (1, 0), (2, 0), (3, 0)], [3, 0, 2.5]),
        ([(0, 0), (1, 0), (2, 0), (4, 0, 1.5)], [4, 0, 1.5]),
        ([(0, 0, 2.5), (5, 0, 0)], [5, 0, 0]),
    ]:
        rig.publish("path", flat_path(points))
        rig.until(lambda end=end: aims_at(node, end), tick)
        assert len(points) == 2 or (node.loop.pending.target.waypoints[:, 2] == end[2]).all()


@pytest.mark.parametrize("world", ["map", ""])
def test_a_path_whose_poses_are_in_an_unknown_frame_is_refused_by_name(rig, world):
    node = rig.controller(goal=[9, 0, 2])
    tick = rig.ticker(world)
    rig.publish("path", flat_path([(0, 0, 2), (0, 5, 2)], "map", pose_frame="camera"))
    rig.event("frame", "in frame camera is ignored", tick)
    assert aims_at(node, [9, 0, 2])


def test_the_covariance_of_the_odometry_shuts_a_door_until_it_shrinks(rig):
    node, modes = (
        rig.controller(goal=[9, 0, 2], planner=True, bounds_min=[-2, -3, 0], bounds_max=[12, 3, 4]),
        [],
    )
    rig.place(*(cube([7, 2.5 * side, 2], [0.2, 4, 6], id=side + 1) for side in (-1, 1)))
    tick = rig.ticker(position_deviation=0.4)
    rig.event("blocked", "uncertainty has grown the margin to 0.91 m", tick)
    rig.until(lambda: rig.values().get("margin") == "0.91", tick)
    assert rig.values()["position_deviation"] == "0.4"

    def odometry(state):
        message = convert.odometry_from_state(state, "map")
        message.pose.covariance[7] = 0.4**2 if state.time < 0.5 else 0.01**2
        return message

    door = (
        "start: {position: [0, 0, 2]}\npath: {waypoints: [[9, 0, 2]]}\n"
        "obstacles: [{center: [7, 2.5, 2], size: [0.2, 4, 6]}, {center: [7, -2.5, 2], size: [0.2, 4, 6]}]"
    )
    result = rig.fly(node, door, odometry, lambda _: modes.append(node.loop.command.mode))
    assert (modes[50], result.outcome) == ("blocked", "arrived")
    assert rig.fresh_diagnostics()["margin"] == "0.05"
    rig.event("fault", "uncertainty is negative or not a number", rig.ticker(position_deviation=math.nan))
