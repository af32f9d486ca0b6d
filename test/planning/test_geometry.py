"""The planner's geometry on random boxes, against sampling, its interpreted twin and the true clearance."""

import itertools
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from rcoa_nmpc import Bounds, Box, load_vehicle
from rcoa_nmpc.ocp.horizon import HORIZONS
from rcoa_nmpc.planning import native
from rcoa_nmpc.planning.collision_check import CollisionCheck
from rcoa_nmpc.planning.space import HullSweep, Space, Tree
from rcoa_nmpc.planning.space_interpreted import FLUSH, PLANE
from rcoa_nmpc.sim.clearance import Clearance
from rcoa_nmpc.world.obstacles import Obstacles, fence

VEHICLE = load_vehicle("kingfisher")
SIGNS = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
SHARES = np.linspace(0, 1, 1000)[:, None]
randoms = st.integers(0, 10**6).map(np.random.default_rng)


def boxes(random, count, speed=0.0):
    return [
        Box(random.uniform(-3, 3, 3), 10 ** random.uniform(-1.5, 0.5, 3), random.normal(size=4), velocity)
        for velocity in speed * random.normal(size=(count, 3))
    ]


def space_of(clutter):
    """In two trees, as the planner has them."""
    table = Obstacles.gather(clutter).table
    return Space(Tree(table[:3]), Tree(table[3:]))


def sampled(points, times, clutter):
    """By box, the least signed distance of the points."""
    least = []
    for box in clutter:
        beyond = np.abs((points - box.center - times * box.velocity) @ box.rotation) - box.size / 2
        signed = np.linalg.norm(np.maximum(beyond, 0), axis=1) + np.minimum(beyond.max(axis=1), 0)
        least.append(signed.min())
    return np.array(least)


def interpreted():
    return mock.patch.object(native, "library", return_value=None)


@given(randoms, st.floats(0.1, 5))
def test_a_points_distance_is_signed_and_limited(random, limit):
    clutter, points = boxes(random, 30), random.uniform(-4, 4, (10, 3))
    expected = np.minimum([sampled(point[None], 0.0, clutter).min() for point in points], limit)
    found = space_of(clutter).distances(points, limit=limit)
    np.testing.assert_allclose(np.maximum(found, 0), np.maximum(expected, 0), atol=1e-9)
    np.testing.assert_array_equal(found < 0, expected < 0)


@given(randoms, st.sampled_from([0.0, 1.0]))
def test_a_segments_distance_is_that_of_its_nearest_sample(random, speed):
    clutter, (start, end) = boxes(random, 12, speed), random.uniform(-4, 4, (2, 3))
    expected = sampled(start + SHARES * (end - start), 0.2 + 0.5 * SHARES, clutter).min()
    found = space_of(clutter).distances(start, end, times=(0.2, 0.7))[0]
    assert max(expected, 0) - 0.01 <= max(found, 0) <= max(expected, 0) + 1e-6


@given(randoms, st.sampled_from([0.0, 1.0]))
def test_half_spaces_part_a_segment_from_every_near_box(random, speed):
    clutter, start = boxes(random, 12, speed), random.uniform(-4, 4, 3)
    end, limit = start + random.normal(0, 0.5, 3), 2.5
    rooms = sampled(start + SHARES * (end - start), 0.3 * SHARES, clutter)
    assume(0.01 < rooms.min() < limit - 0.01)
    planes = space_of(clutter).half_spaces(start, end, limit, len(clutter), times=(0.0, 0.3))[0]
    planes = planes[planes[:, PLANE.box.start] >= 0]
    distances = planes[:, PLANE.distance.start]

    def heights(points, time):
        return (
            points @ planes[:, PLANE.normal].T
            - planes[:, PLANE.face.start]
            - time * planes[:, PLANE.rate.start]
        )

    assert distances[0] == pytest.approx(rooms.min(), abs=1e-3)
    assert (np.diff(distances) >= -1e-9).all()
    np.testing.assert_allclose(np.minimum(heights(start, 0.0), heights(end, 0.3)), distances, atol=1e-3)
    for box in itertools.compress(clutter, rooms < limit):
        corners = box.center + SIGNS * box.size @ box.rotation.T
        tops = np.vstack([heights(corners + time * box.velocity, time) for time in (0.0, 0.3)]).max(axis=0)
        assert tops.min() <= FLUSH + 1e-9


@given(st.tuples(*[st.floats(-3, 3)] * 3))
def test_the_fence_walls_in_exactly_the_bounds(point):
    bounds = Bounds((-1, -2, 0), (2, 1, 0.5))
    inside = min((point - bounds.min).min(), (bounds.max - point).min())
    assume(abs(inside) > 1e-6)
    room = Space(Tree(fence(bounds))).distances(np.array(point))[0]
    assert room == pytest.approx(inside, abs=1e-9) if inside > 0 else room < 0


@given(randoms)
@settings(max_examples=20)
def test_the_interpreted_space_agrees_with_the_compiled(random):
    clutter, starts = boxes(random, 10, speed=0.5), random.uniform(-4, 4, (8, 3))
    ends = starts + random.normal(0, 0.5, starts.shape)
    poses = np.column_stack(
        [np.linspace(starts[0], ends[0], 5), np.tile(random.normal(size=4), (5, 1)), SHARES[:5]]
    )
    poses[:, 3:7] /= np.linalg.norm(poses[0, 3:7])

    def answers():
        space = space_of(clutter)
        distances = space.distances(starts, ends, 2.0, (0.0, 0.3))
        planes = space.half_spaces(starts, ends, 2.0, 4, 0.6, (0.0, 0.3))
        swept = HullSweep(VEHICLE, poses).measure(space, len(poses), 1.0)[0]
        return np.maximum(distances, 0), planes[distances > 1e-3], max(swept, 0.0)

    compiled = answers()
    with interpreted():
        for ours, theirs in zip(compiled, answers(), strict=True):
            np.testing.assert_allclose(ours, theirs, atol=2e-3)


@given(randoms, st.sampled_from([0.0, 1.0]), st.integers(2, 60))
@settings(max_examples=60)
def test_a_long_winding_sweep_skips_no_step_that_counts(random, speed, count):
    clutter, times = boxes(random, 10, speed=speed), np.cumsum(random.uniform(0.01, 0.05, count))
    track = random.uniform(-3, 3, 3) + np.cumsum(np.cumsum(random.normal(0, 0.03, (count, 3)), 0), 0)
    attitudes = random.normal(size=4) + np.cumsum(random.normal(0, 0.05, (count, 4)), 0)
    poses = np.column_stack([track, attitudes / np.linalg.norm(attitudes, axis=1, keepdims=True), times])
    space, sweep = space_of(clutter), HullSweep(VEHICLE, poses)
    each = [HullSweep(VEHICLE, poses[k : k + 2]).measure(space, 2, 1.0, 0.2)[0] for k in range(count - 1)]
    for _ in range(2):  # the second begins where the first came closest
        assert sweep.measure(space, count, 1.0, 0.2)[0] == pytest.approx(min(each), abs=1e-9)


@given(randoms)
def test_the_collision_check_never_overstates_the_true_clearance(random):
    horizon, clutter = HORIZONS["default"], boxes(random, 8, speed=1.0)
    position, velocity, attitude = random.uniform(-2, 2, 3), random.normal(0, 6, 3), random.normal(size=4)
    attitude /= np.linalg.norm(attitude)
    states = np.array(
        [[*(position + t * velocity), *attitude, *velocity, *np.zeros(7)] for t in horizon.times]
    )
    times = np.linspace(0, 0.4, 200)
    poses = position + np.outer(times, velocity), np.tile(attitude, (len(times), 1))
    truth = Clearance(VEHICLE, clutter).closest(times, *poses).distance
    bound, shortfall = CollisionCheck(VEHICLE, horizon, states, 0.4, 16).measure(space_of(clutter))
    assert min(bound, 1.0) <= max(truth, 0.0) + 1e-4
    assert bound > 0 or truth < 0.3
    assert shortfall == 0 or bound < 0
