"""The oracle against lengths worked out by hand, and distances worked out another way."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.spatial.transform import Rotation

from rcoa_nmpc.studies.campaigns.oracle.taut import length_of, resampled
from rcoa_nmpc.studies.campaigns.oracle.verdicts import is_sealed, shortest_way
from rcoa_nmpc.studies.campaigns.worlds.world import World, box_at

RADIUS = 0.3
START, GOAL = np.array([1.0, 1, 1]), np.array([7.0, 1, 1])
quick = settings(max_examples=15, deadline=None, derandomize=True)


def solids(boxes):
    return World(np.array([8.0, 6, 2]), START, GOAL, boxes).solids()


def way(boxes):
    return shortest_way(solids(boxes), START, GOAL, RADIUS)


def wall(low, high):
    return box_at((4, (low + high) / 2, 1), (0.2, high - low, 2))


def distance(points, box):
    turn = Rotation.from_euler("xyz", box.get("rpy_deg", (0, 0, 0)), degrees=True)
    local = turn.inv().apply(points - box["center"])
    return np.linalg.norm(np.maximum(np.abs(local) - box["size"] / 2, 0), axis=1)


def round_the_end(y):
    """A tangent, an arc about the wall's corner and its thickness, then the same again."""
    across, along = y - 1, 2.9
    reach = math.hypot(across, along)
    arc = math.atan2(across, along) + math.asin(RADIUS / reach)
    return 2 * (math.sqrt(reach**2 - RADIUS**2) + RADIUS * arc) + 0.2


def test_a_clear_line_is_the_shortest_way():
    assert length_of(way([wall(3, 6)])) == approx(6, rel=1e-4)


@quick
@given(st.floats(1.5, 4.5), st.floats(0.02, 0.5))
def test_a_door_just_wider_than_the_ball_is_found_wherever_it_is(y, spare):
    boxes = [wall(0, y), wall(y + 2 * RADIUS + spare, 6)]
    assert round_the_end(y) - 1e-3 <= length_of(way(boxes)) <= 1.003 * round_the_end(y)
    assert not is_sealed(solids(boxes), START, GOAL, RADIUS)


@quick
@given(st.floats(1.5, 4.5), st.floats(0.131, 2 * RADIUS - 0.001))
def test_a_door_between_the_two_balls_gets_neither_verdict(y, width):
    boxes = [wall(0, y), wall(y + width, 6)]
    assert way(boxes) is None
    assert not is_sealed(solids(boxes), START, GOAL, 0.065)


def test_a_gap_just_too_narrow_does_not_hide_the_way_round():
    assert length_of(way([wall(0, 0.71), wall(1.29, 4)])) == approx(round_the_end(4), rel=0.003)


def test_a_wall_of_voxels_is_the_solid_that_it_forms():
    cubes = [
        box_at(np.array([3.95, 0.05, 0.05]) + np.array(cell) / 10, (0.1,) * 3)
        for cell in np.ndindex(2, 60, 20)
    ]
    assert is_sealed(solids(cubes), START, GOAL, 0.065)
    with_door = [cube for cube in cubes if not 3 < cube["center"][1] < 3.7]
    assert length_of(way(with_door)) == approx(round_the_end(3), rel=0.003)


@pytest.mark.parametrize("center", [START, GOAL])
def test_an_end_inside_a_box_has_no_way(center):
    assert way([box_at(center, (0.1, 0.1, 0.1))]) is None


@quick
@given(st.integers(0, 10**6))
def test_a_way_among_turned_boxes_clears_them_all_and_is_never_called_sealed(seed):
    random = np.random.default_rng(seed)
    places = random.uniform((2.5, 0, 0), (5.5, 3.5, 2), (12, 3))
    boxes = [box_at(place, random.uniform(0.1, 1.2, 3), *random.uniform(-90, 90, 3)) for place in places]
    path = way(boxes)
    points = resampled(path, 0.001)
    assert (path[0], path[-1]) == (approx(START), approx(GOAL))
    assert min(distance(points, box).min() for box in boxes) >= RADIUS
    assert np.minimum(points, [8, 6, 2] - points).min() >= RADIUS
    assert not is_sealed(solids(boxes), START, GOAL, RADIUS)


def test_the_grid_and_the_points_give_the_same_distances():
    box, axes = (
        box_at((4, 3, 1), (1, 0.5, 0.3), 20, 30, 40),
        [np.linspace(c - 0.5, c + 0.5, 9) for c in (4, 3, 1)],
    )
    points = np.array(list(itertools.product(*axes)))
    expected = np.minimum(distance(points, box), 0.4)
    assert solids([box]).on_grid(axes, 0.4).ravel() == approx(expected, abs=1e-5)
    assert solids([box]).nearest(points, 0.4)[0] == approx(expected)
