"""The same world gives the same flight, however it is told: with jitter, in any order, or as voxels."""

import dataclasses
import itertools
from functools import cache

import numpy as np
import pytest
from flights import between, bounds, ended, fly_with, peak_tilt_deg
from scenarios import box, make_scenario, window

from rcoa_nmpc import Box, load_scenario, simulate

START, HALL = (0, 0, 2), bounds((-3, -4, 0), (20, 4, 4))


@cache
def world(name):
    pillars = [box((x, y, 2), (0.6, 0.6, 6)) for x, y in ((3, 0.2), (6, -0.8), (9, 0.6), (12, -0.2))]
    boxes = {"pillars": pillars, "door": window((6, 1.5, 2), 1.2, 2.0)}
    if name not in boxes:
        return load_scenario(name)
    return make_scenario(START, [(15, 0, 2)], boxes[name], vehicle="kingfisher", speed=3, bounds=HALL)


@cache
def exact_flight(name):
    return ended(simulate(world(name)), "arrived")


def told(scenario, **plant):
    return dataclasses.replace(scenario, plant=dataclasses.replace(scenario.plant, **plant))


@pytest.mark.parametrize("name", ["pillars", "door", "forest"])
@pytest.mark.usually("pillars", "forest")
def test_it_flies_no_faster_than_asked(name):
    assert exact_flight(name).trace.speeds.max() < 1.1 * world(name).path.speed


@pytest.mark.parametrize("name", ["pillars", "door", "forest"])
@pytest.mark.parametrize("rate", [10, 30])
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.usually("0-30-pillars", "1-10-forest")
def test_jitter_gives_the_same_calm_flight(name, rate, seed):
    scenario = told(world(name), obstacle_noise=0.03, obstacle_rate=rate, obstacle_shuffle=True)
    result = ended(simulate(scenario, seed), "arrived")
    assert peak_tilt_deg(result) < peak_tilt_deg(exact_flight(name)) + 10
    assert result.trace.speeds.max() < 1.1 * scenario.path.speed
    assert result.duration < 1.1 * exact_flight(name).duration


@pytest.mark.parametrize("name", ["pillars", "forest"])
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.usually("True-pillars")
def test_the_same_boxes_again_change_little(name, shuffled):
    result = ended(simulate(told(world(name), obstacle_rate=30, obstacle_shuffle=shuffled)), "arrived")
    exact = exact_flight(name)
    assert peak_tilt_deg(result) < peak_tilt_deg(exact) + 5
    assert result.duration == pytest.approx(exact.duration, rel=0.05)
    assert result.distance_flown == pytest.approx(exact.distance_flown, rel=0.02)


def test_ten_thousand_voxels_fly_like_their_solids():
    side = 0.1
    corners = [((4, -1.5, 0), (4.4, 1.5, 4)), ((8, 0.5, 0), (8.3, 3.5, 4)), ((11, -0.4, 0), (11.5, 0.4, 4))]
    solids = make_scenario(START, [(15, 0, 2)], [between(*each) for each in corners], speed=3, bounds=HALL)
    voxels = tuple(
        Box(center, (side, side, side))
        for low, high in corners
        for center in itertools.product(*map(np.arange, np.add(low, side / 2), high, [side] * 3))
    )
    assert len(voxels) == 10_000
    whole = ended(simulate(solids), "arrived")
    result = ended(simulate(dataclasses.replace(solids, obstacles=voxels)), "arrived")
    assert result.duration == pytest.approx(whole.duration, rel=0.05)
    assert result.distance_flown == pytest.approx(whole.distance_flown, rel=0.03)
    assert peak_tilt_deg(result) < peak_tilt_deg(whole) + 5


@pytest.mark.parametrize("door_x", [3.0, 60.0], ids=["near", "far"])
def test_one_box_that_moves_in_a_long_list_is_noticed(door_x):
    litter = [
        Box([x, y, -1], [0.2, 0.2, 0.2]) for x in np.linspace(-5, 5, 40) for y in np.linspace(-5, 5, 30)
    ]
    door = between([door_x, -3, 0], [door_x + 0.2, 3, 4])
    hall = bounds([-2, -2, 0], [70, 2, 3])
    scenario = make_scenario([0, 0, 1.5], [[door_x + 3, 0, 1.5]], speed=10, bounds=hall, obstacles=[door])
    shut = dataclasses.replace(scenario.obstacles[0], center=[door_x + 0.1, 0, 2])
    aside = dataclasses.replace(shut, center=[door_x + 0.1, 9, 2])

    def user(controller, state):
        if round(state.time * 100) in (1, 15):
            controller.set_obstacles([*litter, aside if state.time < 0.1 else shut])

    ended(fly_with(scenario, user), "blocked")
