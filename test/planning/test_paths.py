"""Paths as users send them: again, in part, in steps, very long, and at any speed."""

import dataclasses
import math

import numpy as np
import pytest
from flights import bounds, ended, every, fly_with, peak_tilt_deg, story
from scenarios import box, make_scenario, moved, nearest_approach, window

from rcoa_nmpc import Path, load_scenario, simulate

START = (0, 0, 2)
U_TURN = np.array([(0, 0, 2), (6, 0, 2), (6, 4, 2), (0, 4, 2)], dtype=float)
#: Its last leg crosses its first at (4, 0), 20 m along.
CROSSING = np.array([(0, 0, 2), (8, 0, 2), (8, 4, 2), (4, 4, 2), (4, -4, 2)], dtype=float)
OUT_AND_BACK = np.array([(0, 0, 2), (8, 0, 2), (0, 0, 2), (0, 4, 2)], dtype=float)
TWO_LAPS = np.array([(0, 0, 2), (5, 0, 2), (5, 5, 2), (0, 5, 2)] * 2, dtype=float)


def length_of(points):
    return np.linalg.norm(np.diff(points, axis=0), axis=1).sum()


def along(points, **more):
    return make_scenario(points[0].tolist(), points.tolist(), **{"speed": 3, "duration": 30} | more)


class Interruption:
    """Hovers once the vehicle has flown so far, and sends a path when it has come to rest."""

    def __init__(self, after, path):
        self.left, self.path, self.position, self.resumed = after, path, None, False

    def __call__(self, controller, state):
        if self.left > 0:
            self.left -= 0.01 * np.linalg.norm(state.velocity)
            if self.left <= 0:
                controller.hover()
        elif not self.resumed and np.linalg.norm(state.velocity) < 0.05:
            self.resumed = True
            controller.set_path(self.path)


@pytest.mark.parametrize(
    ("points", "after", "change"),
    [
        (U_TURN, 7.0, lambda points: points),
        (U_TURN, 5.0, lambda points: points),
        (U_TURN, 7.0, lambda points: points + np.array([0.3, -0.2, 0.2])),
        (U_TURN, 7.0, lambda points: points + np.random.default_rng(0).normal(0, 0.05, points.shape)),
        (U_TURN, 7.0, lambda points: np.vstack([points, (0, 6, 2)])),
        (U_TURN, 7.0, lambda points: points[1:]),
        (CROSSING, 2.7, lambda points: points),
        (CROSSING, 17.5, lambda points: points + 0.05),
        (OUT_AND_BACK, 10.0, lambda points: points),
        (TWO_LAPS, 21.0, lambda points: points),
    ],
    ids=[
        *("same", "at a corner", "shifted", "noisy", "longer", "shorter"),
        *("first crossing", "second crossing", "on the way back", "second lap"),
    ],
)
@pytest.mark.usually("shifted", "second crossing")
def test_a_resumed_path_goes_on_from_where_it_was(points, after, change):
    again = change(points)
    scenario = along(np.vstack([points, again[-1]]))
    user = Interruption(after, Path(again, 3))
    first = dataclasses.replace(scenario, path=Path(points, 3))

    def with_first_path(controller, state):
        if state.time == 0:
            controller.set_path(first.path)
        user(controller, state)

    result = ended(fly_with(scenario, with_first_path), "arrived")
    assert user.resumed
    assert result.distance_flown == pytest.approx(length_of(scenario.path.waypoints), rel=0.12)


@pytest.mark.parametrize("points", [U_TURN, CROSSING, OUT_AND_BACK], ids=["turn", "crossing", "back"])
@pytest.mark.parametrize("period", [0.1, 0.5])
@pytest.mark.usually("0.5-back")
def test_a_path_that_is_sent_again_and_again_with_noise_is_flown_once(points, period):
    random = np.random.default_rng(1)

    def user(controller, state):
        if every(period, state):
            controller.set_path(Path(points + random.normal(0, 0.02, points.shape), 3))

    plain, result = simulate(along(points)), fly_with(along(points, duration=14), user)
    assert math.dist(result.trace.positions[-1], points[-1]) < 0.15, story(result)
    assert result.distance_flown == pytest.approx(plain.distance_flown, abs=1.5)
    for corner in points:
        assert nearest_approach(result, corner) < nearest_approach(plain, corner) + 0.3
    assert result.trace.speeds.max() < 3.3


def test_a_new_heading_or_speed_does_not_restart_the_path():
    def user(controller, state):
        if every(0.5, state) and state.time < 7:
            controller.set_path(Path(CROSSING, 3 + math.sin(state.time), heading=0.3 * state.time))

    result = ended(fly_with(along(CROSSING), user), "arrived")
    assert result.distance_flown == pytest.approx(length_of(CROSSING), rel=0.1)


def test_a_new_heading_at_the_end_turns_on_the_spot():
    def user(controller, state):
        if every(3.0, state) and state.time > 8:
            controller.set_path(Path(U_TURN, 3, heading=state.time / 10))

    result = fly_with(along(U_TURN, duration=14), user, whole_duration=True)
    assert result.distance_flown < 16.5, story(result)


def grid_line(end, step, diagonals):
    """The cells that a grid planner would give for a straight line."""
    counts = np.rint(np.array(end) / step).astype(int)
    cells = np.rint(np.linspace(0, 1, counts.max() + 1)[:, None] * counts)
    if not diagonals:
        moves = np.diff(cells, axis=0)[:, None, :] * np.eye(3)
        cells = np.vstack([np.zeros(3), np.cumsum(moves[moves.any(axis=2)], axis=0)])
    return START + step * cells


@pytest.mark.parametrize(
    ("end", "step", "diagonals", "speed"),
    [
        ((9.2, 9.2, 0), 0.1, False, 3),
        ((12, 5, 0), 0.1, False, 3),
        ((12, 5, 0), 0.1, True, 3),
        ((13, 1, 0), 0.1, False, 3),
        ((13, 1, 0), 0.05, True, 3),
        ((10, 7, 3), 0.1, False, 3),
        ((20, 12, 0), 0.2, False, 6),
        ((12, 5, 0), 0.25, True, 3),
        ((12, 5, 0), 0.25, False, 3),
    ],
)
@pytest.mark.usually("end2-0.1-True-3", "end5-0.1-False-3")
def test_a_grid_path_is_flown_at_the_speed_asked_for(end, step, diagonals, speed):
    points = grid_line(end, step, diagonals)
    result = ended(simulate(along(points, speed=speed)), "arrived")
    straight = simulate(along(points[[0, -1]], speed=speed))
    assert result.duration < 1.1 * straight.duration
    assert 0.93 * speed < result.trace.speeds.max() < 1.1 * speed
    assert peak_tilt_deg(result) < peak_tilt_deg(straight) + 10


def test_ten_thousand_waypoints_round_a_pillar():
    x = np.linspace(0, 30, 10_000)
    points = np.column_stack([x, 2 * np.sin(x / 3), np.full_like(x, 2)])
    pillars = [box(points[index].tolist(), (1, 1, 8)) for index in (3000, 7000)]
    result = ended(simulate(along(points, obstacles=pillars, speed=4)), "arrived")
    assert result.duration < 1.4 * length_of(points) / 4 + 1
    assert nearest_approach(result, points[5000]) < 2.0


@pytest.mark.parametrize(("speed", "length"), [(0.05, 1.0), (0.3, 4.0), (15, 80), (100, 150)])
@pytest.mark.usually("0.3-4.0", "15-80")
def test_very_slow_and_very_fast(speed, length):
    pillar = box((length / 2, 0.5 if length < 2 else 0.1, 2), (0.1 * length, 0.7, 8))
    scenario = make_scenario(START, [(length, 0, 2)], [pillar], speed=speed, duration=40)
    result = ended(simulate(scenario), "arrived")
    assert min(0.9 * speed, 15) < result.trace.speeds.max() < 1.1 * speed + 0.02


def test_a_world_far_from_the_origin_flies_like_one_near_it():
    near = dataclasses.replace(load_scenario("forest"), bounds=None)
    result = ended(simulate(moved(near, 0.0, np.array([25e3, -25e3, 0]))), "arrived")
    assert result.duration == pytest.approx(simulate(near).duration, rel=0.05)


def test_a_slit_far_from_the_origin():
    ended(simulate(moved(load_scenario("narrow_passage"), 1.0, np.array([25e3, -25e3, 900]))), "arrived")


def hover_from(scenario, x):
    def user(controller, state):
        if state.position[0] >= x:
            controller.hover()

    result = fly_with(scenario, user)
    assert result.min_clearance > 0, story(result)
    assert result.trace.speeds[-1] < 0.1, story(result)
    assert result.trace.positions[:, 0].max() < result.trace.positions[-1, 0] + 1.5, story(result)
    return result


@pytest.mark.parametrize("x", [3, 7.5, 12, 16.5, 21, 30])
@pytest.mark.usually("7.5")
def test_hover_at_speed_in_a_forest(x):
    scenario = load_scenario("forest")
    result = hover_from(dataclasses.replace(scenario, duration=(x + 4) / 6 + 5), x)
    assert result.trace.positions[-1, 0] < x + 7


@pytest.mark.parametrize("x", [-8, -5, -3, -1.5, 0, 0.5, 1.2])
@pytest.mark.usually("0")
def test_hover_before_or_inside_a_slit(x):
    hover_from(dataclasses.replace(load_scenario("narrow_passage"), duration=6), x)


@pytest.mark.parametrize("x", [-5, -4, -3.5, -3, -2.5, -2, -1, 0])
@pytest.mark.usually("-3.5", "-3")
def test_hover_before_or_inside_a_slit_that_it_found_itself(x):
    slit, room = window((0, 0, 2), 0.3, 1.5), bounds((-12, -4, 0), (20, 4, 4))
    hover_from(make_scenario((-9, 0, 2), [(9, 0, 2)], slit, speed=6, duration=6, bounds=room), x)
