"""Lines, routes, their smoothing and their speed profiles, on random input."""

import dataclasses

import numpy as np
import pytest
from flights import limits_of
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from test_geometry import boxes, randoms, sampled, space_of

from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.budget import Budget
from rcoa_nmpc.planning.gaps import Gap, Pinch
from rcoa_nmpc.planning.route import Leg, Route
from rcoa_nmpc.planning.sensed_gaps import squared
from rcoa_nmpc.planning.sight import Sight
from rcoa_nmpc.planning.smoothing import shortcut, smoothed
from rcoa_nmpc.planning.space import Space
from rcoa_nmpc.planning.speed_profile import Motion, speed_profile
from rcoa_nmpc.planning.straightening import straightened
from rcoa_nmpc.planning.world_model import WorldModel
from rcoa_nmpc.world.box import Box
from rcoa_nmpc.world.polyline import Polyline

LIMITS = limits_of("kingfisher")
points = st.tuples(*[st.integers(-50, 50).map(lambda x: x / 10)] * 3)
polylines = st.lists(points, min_size=1, max_size=8).map(Polyline)
spans = st.lists(st.floats(0, 1), min_size=2, max_size=2).map(sorted).map(np.array)


def samples(line):
    return line.at(np.linspace(0, line.length, 2000))


@given(polylines, st.floats(0.01, 2))
def test_a_simplified_line_stays_within_its_tolerance(line, tolerance):
    simple = line.simplified(tolerance)
    assert max(simple.nearest(point)[1] for point in line.points) <= tolerance + 1e-9
    np.testing.assert_array_equal(simple.points[[0, -1]], line.points[[0, -1]])


@given(polylines, points.map(np.array))
def test_no_sample_is_nearer_than_the_nearest_point(line, point):
    along, off = line.nearest(point)
    assert np.linalg.norm(line.at(along) - point) == pytest.approx(off, abs=1e-9)
    assert off <= np.linalg.norm(samples(line) - point, axis=1).min() + 1e-9


@given(polylines, spans)
def test_a_part_of_a_route_knows_its_place_on_the_path(line, span):
    start, end = span * line.length
    part = Route.along(line, 0.0).between(start, end)
    places = np.linspace(0, part.length, 9)
    assert part.length == pytest.approx(end - start, abs=1e-5)
    np.testing.assert_allclose(part.path_distance(places), start + places, atol=1e-5)
    np.testing.assert_allclose(part.line.at(places), line.at(start + places), atol=1e-5)


@given(polylines, spans)
def test_a_detour_makes_for_where_it_rejoins(line, span):
    leave, rejoin = span * line.length
    assume(0.01 < leave < rejoin - 0.01 < line.length - 0.02)
    detour = Route.of([line.at(leave), (9, 9, 9), line.at(rejoin)], Leg.DETOUR, rejoin)
    route = Route.joined(Route.along(line, 0.0).between(0.0, leave), detour, Route.along(line, rejoin))
    assert route.path_distance(leave + detour.length / 2) == pytest.approx(rejoin)
    assert route.distance_of((leave + rejoin) / 2) == pytest.approx(leave, abs=1e-5)
    assert route.distance_of(line.length) == pytest.approx(route.length, abs=1e-5)


@given(polylines, st.floats(1, 15))
def test_a_speed_profile_keeps_to_its_speed_and_to_its_line(line, cruise):
    profile = speed_profile(line, Motion(0.0, 0.0, 0.0), line.length, cruise, Space(), LIMITS, 60)
    steps = np.diff(profile.distances)
    assert -1e-9 <= steps.min() <= steps.max() <= cruise * PLANNER_STEP + 1e-9
    assert np.linalg.norm(profile.velocities, axis=1).max() <= cruise + 1e-9
    assert (
        max(line.nearest(position)[1] for position in profile.positions[::3]) < LIMITS.roomy - LIMITS.radius
    )


@given(st.floats(0, 12), st.floats(1, 12), st.floats(1, 2))
def test_a_speed_profile_comes_to_rest_at_its_end(speed, cruise, spare):
    line, end = Polyline([(0, 0, 0), (99, 0, 0)]), spare * LIMITS.stopping_distance(speed) + 0.1
    profile = speed_profile(line, Motion(0.0, speed, 0.0), end, cruise, Space(), LIMITS, 600)
    assert profile.positions[:, 0].max() == pytest.approx(end, abs=1e-6)
    np.testing.assert_allclose(profile.velocities[-1], 0, atol=1e-9)
    assert np.abs(profile.accelerations).max() < LIMITS.hard_braking


@pytest.mark.parametrize(("spare", "speed"), [(0.02, 6.25), (0.08, 10.0), (0.3, 15.0)])
def test_a_blurred_edge_is_passed_more_slowly_the_nearer_it_is(spare, speed):
    limits, line = dataclasses.replace(LIMITS, acceleration=20), Polyline([(0, 0, 0), (99, 0, 0)])
    post = space_of([Box((30, limits.radius + spare + 0.1, 0), (0.1, 0.2, 9))])
    profile = speed_profile(line, Motion(0.0, 15.0, 0.0), 99, 15, post, limits, 80, blur=0.008)
    assert np.diff(profile.distances).min() / PLANNER_STEP == pytest.approx(speed, abs=0.6)


@given(randoms, st.floats(1, 8))
@settings(max_examples=25)
def test_shortcuts_and_smoothing_keep_the_ends_and_the_room(random, speed):
    corners = np.column_stack([np.linspace(-5, 5, 8), random.uniform(-1.5, 1.5, (8, 2))])
    line, clutter = Polyline(corners), boxes(random, 30)
    clutter = [box for box in clutter if sampled(samples(line), 0.0, [box]) > LIMITS.tight + 0.01]
    space = space_of(clutter)
    taut = Route.of(shortcut(corners, space, LIMITS), Leg.DETOUR, 0.0)
    smooth = smoothed(taut, (0.0, taut.length), (0.0, speed), space, LIMITS, rounds=6)
    assert taut.length <= line.length + 1e-9
    assert smooth.length < 1.1 * taut.length
    for route in (taut, smooth):
        np.testing.assert_allclose(route.line.points[[0, -1]], corners[[0, -1]], atol=1e-9)
        assert sampled(samples(route.line), 0.0, clutter).min() > LIMITS.tight - LIMITS.tolerance


def straighter(way, pillars):
    world = WorldModel(Sight(LIMITS, avoid_unseen=True))
    world.routed = space_of([Box((x, y, 0), (0.6, 0.6, 9)) for x, y in pillars])
    route = Route.of([(x, y, 0) for x, y in way], Leg.DETOUR, 0.0)
    return route, straightened(route, (0.0, np.inf), (0.0, 12.0), world, LIMITS, Budget()), world.routed


def turning(route):
    return np.linalg.norm(np.diff(route.line.directions, axis=0), axis=1).sum()


def test_a_slalom_gives_way_to_a_lane_beside_it():
    way = [(0, 0), (10, 1), (15, -1), (20, 1), (25, -1), (30, 1), (40, 0)]
    slalom, lane, _ = straighter(way, [(x, 0) for x, _ in way[1:-1]])
    assert len({np.sign(lane.line.at(float(x))[1]) for x, _ in way[1:-1]}) == 1
    assert turning(lane) < turning(slalom) / 4


def test_a_straight_route_is_left_alone():
    assert straighter([(0, 0), (40, 0)], [(20, 2)])[1] is None


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_a_straightened_route_keeps_its_ends_and_its_room(seed):
    random = np.random.default_rng(seed)
    way = np.column_stack([np.linspace(0, 40, 9), random.uniform(-2, 2, 9)])
    before, after, space = straighter(way, random.uniform((2, -6), (38, 6), (25, 2)))
    assume(after is not None)
    np.testing.assert_allclose(after.line.points[[0, -1]], before.line.points[[0, -1]], atol=1e-9)
    assert space.distances(samples(after.line)).min() >= LIMITS.tight
    assert turning(after) < turning(before)


@given(st.floats(0, 3), st.sampled_from([-5.0, 5.0]))
def test_a_gap_is_deepened_away_from_where_it_is_seen(depth, side):
    along, across, _ = np.eye(3)
    gap = Gap(np.zeros(3), along, across, 0.2, 1.0, 0.3, -0.5 * along, 0.5 * along)
    deeper, way = gap.deepened(depth, side * along), np.sign(side)
    assert 2 * deeper.half_depth == pytest.approx(max(depth, 0.4))
    assert way * deeper.center[0] + deeper.half_depth == pytest.approx(0.2)
    assert deeper.exit[0] - deeper.entry[0] == pytest.approx(2 * deeper.half_depth + 0.6)


@pytest.mark.parametrize("degrees", [-28, -20, 0, 20, 28])
def test_a_sensed_slit_runs_square_to_its_wall_however_askew_its_edges_lie(degrees):
    sight = Sight(LIMITS, avoid_unseen=False)
    shell = [Box((0.07, side * 2.13, 2), (0.14, 4, 4)) for side in (-1, 1)]
    sight.trees, sight.position = space_of(shell).trees, np.array([-2.4, 0, 2])
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    pinch = Pinch(np.array([0.07, 0, 2]), np.array([-sin, cos, 0]), np.array([cos, sin, 0]), 0.26)
    assert squared(pinch, sight, LIMITS).direction == pytest.approx((1, 0, 0), abs=0.005)
