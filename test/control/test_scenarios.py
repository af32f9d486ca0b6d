"""Paths, clutter and moving boxes, with no faces given unless a test is about them."""

import math

import numpy as np
import pytest
from scenarios import ROOM, at_x, box, make_scenario, nearest_approach, window

from rcoa_nmpc import Controller, load_scenario, simulate
from rcoa_nmpc.formats.shipped import shipped_names
from rcoa_nmpc.studies.campaigns.catalogue import CAMPAIGNS
from rcoa_nmpc.studies.campaigns.trial import Trial

HOME = (0, 0, 2)
HALL = {"min": (-8, -6, 0), "max": (30, 6, 4)}
WEST, EAST = (-6, 0, 1), (6, 0, 1)

ARRIVING = {
    "up past a slab": make_scenario(HOME, [HOME, (0, 0, 12)], [box((0, 0, 7), (2, 2, 0.5))], vehicle="x500"),
    "waypoint in a box": make_scenario(HOME, [HOME, (6, 0, 2), (6, 6, 2)], [box((6, 0, 2), (2, 2, 9))]),
    "box appears ahead": make_scenario(
        HOME, [(20, 0, 2)], [box((14, 0, 2), (1, 3, 9), appear=1)], speed=8, velocity=(8, 0, 0), bounds=HALL
    ),
    "wall vanishes": make_scenario(HOME, [(9, 0, 2)], [box((5, 0, 2), (0.5, 13, 9), vanish=4)], bounds=HALL),
    "door": make_scenario(WEST, [EAST], window(HOME, 0.8, 2), vehicle="x500", speed=3, bounds=ROOM),
    "window off the line": make_scenario(WEST, [EAST], window((0, 2, 3), 1, 1), bounds=ROOM),
    "letter box": make_scenario(WEST, [EAST], window((0, 2, 3), 0.5, 0.3), vehicle="kingfisher", bounds=ROOM),
    "slit from rest": make_scenario(
        (-10, 0, 2), [(8, 0, 2)], window(HOME, 0.25, 2, 1.1), speed=12, bounds=ROOM
    ),
    "between two edges": make_scenario(
        WEST, [EAST], [box((0, y, 2), (4, 4, 5), rpy_deg=(0, 0, 45)) for y in (-3.2, 3.2)], bounds=ROOM
    ),
    "maze": make_scenario(
        HOME, [(12, 0, 2)], [box((3 * i, 1.5 * (-1) ** i, 2), (0.2, 9, 5)) for i in (1, 2, 3)], bounds=HALL
    ),
    "too fast the wrong way": make_scenario(
        HOME, [(-8, 0, 2)], [box((9, 0, 2), (1, 6, 4))], velocity=(10, 0, 0), bounds=ROOM
    ),
    "a box comes straight at the hover": make_scenario(
        HOME, [HOME], [box((0, 5, 2), (3, 1, 8), velocity=(0, -1, 0))], bounds=HALL, duration=11
    ),
    "a wide box creeps by": make_scenario(
        HOME, [HOME, (12, 0, 2)], [box((6, 0, 2), (0.5, 6, 8), velocity=(0, 0.15, 0))], bounds=HALL
    ),
    "a wide box creeps ahead": make_scenario(
        HOME, [HOME, (20, 0, 2)], [box((6, 0, 2), (2, 5, 8), velocity=(0.3, 0, 0))], bounds=HALL
    ),
    "a given face and a distant leg": make_scenario(
        HOME, [HOME, (10, 0, 2), (10, -6, 2), (5, -6, 2), (5, -12, 2)], [box((5, 0, 2), (1, 1, 8), ["+y"])]
    ),
    "a building on the path": make_scenario(
        HOME,
        [HOME, (25, 0, 2)],
        [box((x, 0, 2), (0.2, 4, 8)) for x in (5, 20)] + [box((12.5, y, 2), (15, 0.2, 8)) for y in (-2, 2)],
        bounds=HALL,
    ),
    "off the floor": make_scenario((0, 0, 0.021), [(3, 0, 2)], bounds=ROOM),
}


@pytest.mark.parametrize("name", shipped_names("scenario"))
def test_shipped(name):
    result = simulate(load_scenario(name))
    assert result.outcome == ("blocked" if name == "closed_wall" else "arrived")
    assert result.min_clearance > 0.02


@pytest.mark.parametrize("name", ARRIVING)
def test_arrives(name):
    assert simulate(ARRIVING[name]).outcome == "arrived"


@pytest.mark.parametrize(
    ("name", "seeds"),
    [("round_a_box", 1), ("recovery", 4), ("forest", 1), ("moving_boxes", 3), ("narrow_gaps", 3)],
)
def test_a_handful_of_each_campaign(name, seeds):
    campaign = CAMPAIGNS[name]
    failures = [
        Trial(campaign, case, seed).fly().failure for case in campaign.cases() for seed in range(seeds)
    ]
    assert not any(failures)


@pytest.mark.parametrize("vehicle", ["paper", "crazyflie"])
def test_a_loaded_hover_in_wind_does_not_sag(vehicle):
    campaign = CAMPAIGNS["loaded_hover"].along(vehicle=[vehicle])
    assert Trial(campaign, campaign.cases()[0], 0).fly().failure == ""


def test_it_visits_every_waypoint_and_slows_for_the_turns():
    corners = [(4, 3, 2), (14, 3, 2), (14, 13, 2), (14, 3, 2)]
    result = simulate(make_scenario(HOME, corners, speed=6))
    assert result.outcome == "arrived"
    assert all(nearest_approach(result, corner) < 0.4 for corner in corners)
    turn = np.linalg.norm(result.trace.positions - corners[1], axis=1) < 0.5
    assert result.trace.speeds[turn].max() < 4 < 5.5 < result.trace.speeds.max() < 6.5


def test_a_detour_rejoins_the_path():
    result = simulate(
        make_scenario(
            HOME, [HOME, (30, 0, 2)], [box((10, 0, 2), (1, 4, 9))], bounds=HALL | {"max": (33, 6, 4)}
        )
    )
    assert result.outcome == "arrived"
    assert abs(result.trace.positions[at_x(result, 20), 1]) < 0.05


def test_a_given_face_is_obeyed_even_the_long_way_round():
    result = simulate(make_scenario(WEST, [WEST, EAST], [box((0, 2.5, 2), (1, 6, 4), ["+y"])], speed=5))
    assert result.outcome == "arrived"
    assert result.trace.positions[at_x(result, 0), 1] > 5.5


def test_two_given_faces_make_a_corner():
    result = simulate(make_scenario(WEST, [WEST, EAST], [box((0, 0, 1), (3, 2, 2), ["-y", "+z"])], speed=5))
    assert result.outcome == "arrived"
    _, y, z = result.trace.positions[at_x(result, 0)]
    assert y < -1
    assert z > 2


def test_a_given_face_does_not_bar_the_way_back():
    lap = [HOME, (10, 0, 2), (10, 10, 2), (0, 10, 2)]
    result = simulate(make_scenario(HOME, lap, [box((5, 0, 2), (1, 1, 4), ["-y"])], speed=6))
    assert result.outcome == "arrived"
    assert result.trace.positions[at_x(result, 5), 1] < -0.5
    assert nearest_approach(result, (5, 10, 2)) < 0.1


def test_a_box_that_is_off_the_path_does_not_pull():
    result = simulate(make_scenario(WEST, [WEST, EAST], [box((2, 2, 1), (1, 1, 4), ["-y"])]))
    assert np.abs(result.trace.positions[:, 1]).max() < 0.01


def test_a_hover_gets_out_of_the_way_and_comes_back():
    traffic = [box((8, 0.1, 2), (1, 1.5, 4), velocity=(-3, 0, 0))]
    result = simulate(make_scenario(HOME, [HOME], traffic, bounds=HALL, vehicle="x500"))
    assert result.outcome == "arrived"
    assert np.abs(result.trace.positions[:, 1]).max() > 0.9
    assert {tick.mode.value for tick in result.ticks} == {"hover"}


@pytest.mark.parametrize(
    ("obstacles", "reason"),
    [
        ([box((12, 0, 2), (2, 2, 2))], "goal is inside an obstacle"),
        ([box((12.6, 0, 2), (1, 4, 6))], "goal is too near"),
        (window(HOME, 0.05, 2), "no corridor"),
        (window(HOME, 0.2, 0.25), "no corridor"),
        (window((3, 0, 2), 0.25, 0.5, 6), "cannot be flown"),
    ],
)
def test_what_cannot_be_passed_ends_blocked_with_the_reason(obstacles, reason):
    start = (-10, 0, 2)
    result = simulate(
        make_scenario(start, [start, (12, 0, 2)], obstacles, speed=10, velocity=(10, 0, 0), bounds=ROOM)
    )
    assert result.outcome == "blocked"
    assert reason in result.reason
    assert result.min_clearance > 0.3


def test_more_boxes_than_slots_are_all_avoided():
    ring = [
        (x, 0.9 * math.cos(a), 2 + 0.9 * math.sin(a))
        for x in range(2, 8)
        for a in np.arange(12) * math.tau / 12
    ]
    obstacles = [box(center, (0.3, 0.3, 0.3)) for center in ring] + [box((5, 0, 2), (0.1, 0.1, 0.1))]
    result = simulate(make_scenario(HOME, [(10, 0, 2)], obstacles, vehicle="kingfisher"))
    assert result.outcome == "arrived"
    assert result.min_clearance > 0.02


def test_rates_and_speed_keep_to_their_limits():
    vehicle = {"preset": "kingfisher", "max_body_rates": (2, 2, 1), "max_speed": 3}
    result = simulate(make_scenario(HOME, [(8, 0, 2), (8, 6, 2)], speed=9, vehicle=vehicle))
    assert result.outcome == "arrived"
    assert (np.abs(result.trace.body_rates).max(axis=0) < np.array([2, 2, 1]) * 1.05).all()
    assert 2.8 < result.trace.speeds.max() < 3.1


@pytest.mark.parametrize(("weight", "gentler"), [("effort", True), ("attitude", True), ("position", False)])
def test_each_weight_acts_as_the_manual_says(weight, gentler):
    plain, weighted = (
        simulate(make_scenario(HOME, [(3, 0, 2)], velocity=(0, 2, 0), vehicle="x500", controller=settings))
        for settings in ({}, {f"{weight}_weight": 4})
    )
    assert weighted.outcome == "arrived"
    assert (np.abs(weighted.trace.body_rates).mean() < np.abs(plain.trace.body_rates).mean()) == gentler


def test_a_new_goal_leaves_the_hover():
    scenario = make_scenario(HOME, [HOME], duration=5)
    with Controller(scenario.vehicle) as controller:

        def send_away(flight, state, command):
            if flight.time == pytest.approx(1.0):
                controller.set_goal((3, 0, 2))

        result = simulate(scenario, controller=controller, whole_duration=True, on_tick=send_away)
    modes = [tick.mode.value for tick in result.ticks]
    assert (modes[99], modes[101], modes[-1]) == ("hover", "avoid", "hover")
    assert result.trace.positions[-1] == pytest.approx((3, 0, 2), abs=0.02)


def test_a_given_face_does_not_drive_it_through_a_box_that_it_is_already_beside():
    start = (0, -1.5, 2)
    result = simulate(make_scenario(start, [start, (12, -1.5, 2)], [box((2, 0, 2), (8, 1, 4), ["+y"])]))
    assert result.outcome == "arrived"
    assert result.min_clearance > 0.7


def test_a_fast_detour_round_a_turned_box_needs_no_flip():
    start, obstacles = (-8, 0, 2), [box(HOME, (2, 3, 4), ["-y"], rpy_deg=(0, 0, 40))]
    result = simulate(make_scenario(start, [start, (8, 0, 2)], obstacles, speed=8, velocity=(8, 0, 0)))
    assert result.outcome == "arrived"
    assert result.trace.tilts.max() < math.radians(80)


CIRCLE = [(4 * math.sin(a), 4 - 4 * math.cos(a), 2) for a in np.linspace(0, math.tau, 37)]


@pytest.mark.parametrize(
    ("waypoints", "obstacles", "visited"),
    [
        ([HOME, (8, 0, 2), HOME], [box((6.5, 0, 2), (1, 1, 6))], (8, 0, 2)),
        ([(5, 0, 2), (5, 5, 2), (0, 5, 2), HOME], [], (5, 5, 2)),
        ([(6, 0, 2), HOME], [], (6, 0, 2)),
        (CIRCLE, [box(CIRCLE[i], (0.2, 0.2, 9)) for i in (6, 14, 28)], CIRCLE[20]),
    ],
)
def test_no_part_of_a_path_is_cut_out(waypoints, obstacles, visited):
    result = simulate(make_scenario(HOME, waypoints, obstacles))
    assert result.outcome == "arrived"
    assert nearest_approach(result, visited) < 0.6


@pytest.mark.parametrize("every", [1, 2, 10])
@pytest.mark.parametrize("drift", [0.0, 1e-6])
def test_a_goal_that_is_sent_again_and_again_is_reached_round_a_new_box(every, drift):
    scenario = make_scenario(HOME, [(12, 0, 2)], [box((6, 0, 2), (1, 2, 9), appear=0.5)], duration=6)
    with Controller(scenario.vehicle) as controller:

        def send(flight, state, command):
            if round(100 * flight.time) % every == 0:
                controller.set_goal((12, drift * flight.time, 2), 4)

        result = simulate(scenario, controller=controller, on_tick=send)
    assert result.min_clearance > 0.1
    assert result.trace.positions[-1] == pytest.approx((12, 0, 2), abs=0.05)
    assert drift or result.outcome == "arrived"
