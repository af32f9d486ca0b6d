"""Lines, routes, their smoothing and their speed profiles, on random input."""

import numpy as np
import pytest
from flights import limits_of
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from test_geometry import boxes, randoms, sampled, space_of

from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.route import Leg, Route
from rcoa_nmpc.planning.smoothing import shortcut, smoothed
from rcoa_nmpc.planning.space import Space
from rcoa_nmpc.planning.speed_profile import Motion, speed_profile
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
