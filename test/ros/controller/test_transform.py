"""Frames as geometry, and a map that jumps, without ROS."""

import numpy as np
import odometry_sources as sources
import pytest
from hypothesis import given
from hypothesis import strategies as st
from loop_bench import Bench
from scipy.spatial.transform import Rotation

from rcoa_nmpc.ros.controller.transform import Transform
from rcoa_nmpc.world.box import Box
from rcoa_nmpc.world.path import Path

triples = st.tuples(*[st.floats(-3, 3)] * 3).map(np.array)


def quaternion(turn):
    return np.roll(Rotation.from_rotvec(turn).as_quat(), 1)


@given(triples, triples, triples, triples, triples)
def test_a_box_takes_its_corners_and_their_motion_along(shift, turn, center, own_turn, velocity):
    def corner(box):
        return box.after(2.0).center + box.rotation @ box.size / 2

    box = Box(center, [1, 2, 3], quaternion(own_turn), velocity)
    moved = Transform(shift, quaternion(turn)).box(box)
    assert corner(moved) == pytest.approx(Rotation.from_rotvec(turn).apply(corner(box)) + shift, abs=1e-6)


def test_a_path_takes_its_heading_along():
    path = Transform([1, 0, 0], quaternion([0, 0, np.pi / 2])).path(Path([[2, 0, 3]], heading=0.5))
    assert [*path.waypoints[0], path.heading] == pytest.approx([1, 2, 3, 0.5 + np.pi / 2])


@given(triples, triples, triples, triples, triples, triples)
def test_no_near_point_moves_farther_than_the_distance(shift, turn, other_shift, other_turn, around, offset):
    new, old = Transform(shift, quaternion(turn)), Transform(other_shift, quaternion(other_turn))
    source = (around + offset - old.translation) @ old.rotation
    moved = np.linalg.norm(new.points(source) - old.points(source))
    assert moved <= new.distance(old, around, np.linalg.norm(offset)) + 1e-6


def test_a_flight_among_what_was_given_in_a_map_that_jumps():
    def localise(loop, time):
        loop.pending.place("map", Transform([0, -1.0 * (time < 0.6), 0]))

    Bench(sources.proper, frame="map", each_state=localise).assert_it_got_there()
