"""Routes, corridors and the guard, on random boxes, against plain sampling and the collision library."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rcoa_nmpc.planning.corridors import corridors_along
from rcoa_nmpc.planning.grid_search import grid_route

from rcoa_nmpc import Bounds, Box, ControllerSettings, load_vehicle
from rcoa_nmpc.ocp.horizon import HORIZONS
from rcoa_nmpc.planning.collision_check import CollisionCheck
from rcoa_nmpc.planning.route import find_route
from rcoa_nmpc.planning.speed_profile import Motion, speed_profile_along
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.sim.clearance import Clearance
from rcoa_nmpc.world.obstacles import Obstacles
from rcoa_nmpc.world.polyline import Polyline

VEHICLE = load_vehicle("kingfisher")
ENVELOPE = VehicleLimits.of(VEHICLE, ControllerSettings())
START, GOAL = np.array([-7.0, 0, 0]), np.array([7.0, 0, 0])
randoms = st.integers(0, 10**6).map(np.random.default_rng)
polylines = st.lists(
    st.tuples(*[st.integers(-50, 50).map(lambda x: x / 10)] * 3), min_size=1, max_size=8
).map(Polyline)


def boxes(random, count, speed=0.0):
    return [
        Box(
            random.uniform(-3, 3, 3),
            10 ** random.uniform(-1.5, 0.5, 3),
            random.normal(size=4),
            speed * random.normal(size=3),
        )
        for _ in range(count)
    ]


def distances(points, box):
    return np.linalg.norm(np.maximum(np.abs((points - box.center) @ box.rotation) - box.size / 2, 0), axis=1)


def samples(line):
    return line.at(np.linspace(0, line.length, 1500))


@given(randoms)
def test_crossings_are_where_samples_are_inside(random):
    obstacles, ends = Obstacles.gather(boxes(random, 6)), random.uniform(-4, 4, (2, 3))
    shares = np.linspace(1e-6, 1 - 1e-6, 400)[:, None]
    enter, leave = obstacles.crossings(ends[:1], ends[1:], 0.4)
    inside = obstacles.room(ends[0] + shares * (ends[1] - ends[0])) < 0.4
    np.testing.assert_array_equal(inside, (enter < shares) & (shares < leave))


@given(st.tuples(*[st.floats(-3, 3)] * 3))
def test_the_fence_walls_in_exactly_the_bounds(point):
    bounds = Bounds((-1, -2, 0), (2, 1, 0.5))
    inside = min((point - bounds.min).min(), (bounds.max - point).min())
    assert Obstacles.gather([], bounds).room(np.array([point])).min() == pytest.approx(inside, abs=1e-9)


@given(polylines, st.floats(0.01, 2))
def test_a_simplified_line_stays_within_its_tolerance(line, tolerance):
    simple = line.simplified(tolerance)
    assert max(simple.nearest(point)[1] for point in line.points) <= tolerance + 1e-9
    np.testing.assert_array_equal(simple.points[[0, -1]], line.points[[0, -1]])


@given(polylines, st.floats(1, 15))
def test_a_pace_from_rest_keeps_to_its_speed_and_ends_at_rest_at_the_end(line, cruise):
    pace = speed_profile_along(line, Motion(0.0, 0.0, 0.0), cruise, ENVELOPE, 0.05, 20)
    assert 0 <= np.diff(pace.distances).min() <= np.diff(pace.distances).max() <= cruise * 0.05 + 1e-9
    np.testing.assert_allclose(pace.positions[-1], line.points[-1], atol=1e-9)
    np.testing.assert_allclose(pace.velocities[-1], 0, atol=1e-9)


@given(randoms)
@settings(max_examples=25)
def test_a_route_is_clear_and_lies_inside_its_own_corridors(random):
    clutter = boxes(random, 25)
    obstacles = Obstacles.gather(clutter)
    route = find_route(Polyline([START, GOAL]), np.zeros(3), 4.0, obstacles, ENVELOPE)
    needed = (ENVELOPE.thin if route.gaps else ENVELOPE.tight) - 1e-6
    assert not route.blocked
    np.testing.assert_allclose(route.line.points[[0, -1]], [START, GOAL])
    assert min(distances(samples(route.line), box).min() for box in clutter) >= needed

    along = np.linspace(0, route.line.length, 200)
    corridors = corridors_along(route.line, along, 0 * along, obstacles, ENVELOPE, 0.1)
    assert corridors.room(route.line.at(along), 0 * along, ENVELOPE.radius).min() >= needed - 0.021
    # Whatever is inside a box is outside its corridor.
    corners = np.array(
        [box.center + box.rotation @ (random.uniform(-1, 1, 3) * box.size / 2) for box in clutter]
    )
    assert all(
        corridors[:, [i]].room(np.tile(p, (200, 1)), 0 * along, 0.0).max() <= 1e-9
        for i, p in enumerate(corners)
    )


def test_the_grid_finds_a_way_through_dense_clutter_and_none_through_a_wall():
    clutter, bounds = boxes(np.random.default_rng(3), 150), Bounds((-8, -3, -3), (8, 3, 3))
    points = grid_route(START, GOAL, Obstacles.gather(clutter, bounds), ENVELOPE)
    assert len(points) > 2
    assert min(distances(samples(Polyline(points)), box).min() for box in clutter) > ENVELOPE.radius - 0.03
    assert grid_route(START, GOAL, Obstacles.gather([Box((0, 0, 0), (0.01, 7, 7))], bounds), ENVELOPE) is None


@given(randoms)
def test_the_guard_never_overstates_the_true_clearance(random):
    horizon, clutter = HORIZONS["default"], boxes(random, 8, speed=1.0)
    position, velocity, attitude = random.uniform(-2, 2, 3), random.normal(0, 6, 3), random.normal(size=4)
    attitude /= np.linalg.norm(attitude)
    states = np.array(
        [[*(position + t * velocity), *attitude, *velocity, *np.zeros(7)] for t in horizon.times]
    )
    guard = CollisionCheck(VEHICLE, horizon, 0.4, 16)
    guard.watch(Obstacles.gather(clutter), states, 0.0)
    times = np.linspace(0, 0.4, 400)
    truth = Clearance(VEHICLE, clutter).series(
        times, position + np.outer(times, velocity), np.tile(attitude, (400, 1))
    )
    bound = guard.clearance(states, 0.0)
    assert min(bound, 1.0) <= max(truth.min(), 0.0) + 1e-4
    assert bound > 0 or truth.min() < 0.3
