"""It arrives wherever there is a way, and says why where there is none."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from flights import between, bounds, ended, every, fly_with, limits_of, story, walls
from scenarios import box, make_scenario, moved, window

from rcoa_nmpc import Bounds, Path, simulate
from rcoa_nmpc.model.frames import heading_of
from rcoa_nmpc.planning.vehicle_limits import SURE_ROOM

START = (0, 0, 2)
HALL = bounds((-3, -6, 0), (16, 6, 4))


def winding_passage(vehicle, **more):
    """The only way out of a closed room: a square tube with four bends, one of them upward."""
    half = limits_of(vehicle).tight + SURE_ROOM + 1e-4
    corners = np.array([(0, 0, 2), (3, 0, 2), (3, 2, 2), (5, 2, 2), (5, 2, 3.5), (8, 2, 3.5)])
    hollows = [(np.minimum(a, b) - half, np.maximum(a, b) + half) for a, b in itertools.pairwise(corners)]
    hollows.append((np.array([-1.5, -1.5, 0.8]), np.array([1.5, 1.5, 3.2])))
    solids = [(np.array([-2.0, -2, 0]), np.array([7.0, 4, 5]))]
    for hollow in hollows:
        solids = [piece for solid in solids for piece in without(solid, hollow)]
    obstacles = [between(*solid) for solid in solids]
    return make_scenario(START, [(9, 0, 2)], obstacles, vehicle=vehicle, speed=3, duration=40, **more)


def without(solid, hollow):
    """The boxes that are left of one when another is cut out of it. Each is a pair of corners."""
    low, high = solid[0].copy(), solid[1].copy()
    if (hollow[0] >= high).any() or (hollow[1] <= low).any():
        yield solid
        return
    for axis, mask in enumerate(np.eye(3, dtype=bool)):
        if hollow[0][axis] > low[axis]:
            yield low.copy(), np.where(mask, hollow[0], high)
            low[axis] = hollow[0][axis]
        if hollow[1][axis] < high[axis]:
            yield np.where(mask, hollow[1], low), high.copy()
            high[axis] = hollow[1][axis]


@pytest.mark.parametrize("vehicle", ["paper", "kingfisher", "x500", "crazyflie"])
@pytest.mark.parametrize("heading_deg", [0, 17, 45])
@pytest.mark.usually("17-x500", "45-paper")
def test_a_winding_passage_with_five_centimetres_to_spare(vehicle, heading_deg):
    offset = np.random.default_rng(heading_deg).uniform(-5, 5, 3)
    ended(simulate(moved(winding_passage(vehicle), math.radians(heading_deg), offset)), "arrived")


@pytest.mark.parametrize("preferred", [0.0, 1.0, 5.0])
@pytest.mark.usually("5.0")
def test_a_preferred_margin_shuts_no_winding_passage(preferred):
    ended(simulate(winding_passage("kingfisher", controller={"preferred_margin": preferred})), "arrived")


@pytest.mark.parametrize("preferred", [0.5, 2.0, 5.0])
@pytest.mark.usually("2.0")
def test_a_preferred_margin_shuts_no_door(preferred):
    door, settings = window((5, 2, 2), 1.1, 1.1), {"preferred_margin": preferred}
    room = bounds((-3, -3.5, 0), (16, 6, 4))
    scenario = make_scenario(START, [(10, 0, 2)], door, vehicle="x500", bounds=room, controller=settings)
    assert ended(simulate(scenario), "arrived").distance_flown < 14


def test_a_way_fifty_metres_off_the_straight_line():
    wall = walls([(5, -70), (5, 50)]) + walls([(5, 51.5), (5, 70)])
    field = bounds((-20, -60, 0), (30, 60, 4))
    result = simulate(make_scenario(START, [(10, 0, 2)], wall, speed=8, bounds=field, duration=40))
    assert ended(result, "arrived").distance_flown < 1.1 * 2 * math.hypot(5, 50.5)


def sealed_room():
    sides = walls([(8, -2), (12, -2), (12, 2), (8, 2), (8, -2)], height=4)
    return sides + [box((10, 0, z), (4.2, 4.2, 0.2)) for z in (0, 4)]


@pytest.mark.parametrize("more", [{}, {"bounds": bounds((-5e3, -5e3, -1), (5e3, 5e3, 500))}])
@pytest.mark.parametrize("ends", [[START, (10, 0, 2)], [(10, 0, 2), START]], ids=["goal", "start"])
@pytest.mark.usually("goal-more1")
def test_a_sealed_room_in_a_vast_world_is_blocked(ends, more):
    result = ended(simulate(make_scenario(ends[0], ends[1:], sealed_room(), **more)), "blocked")
    assert "no corridor" in result.reason
    assert result.distance_flown < 12


def test_a_sealed_room_among_scattered_boxes_is_blocked():
    places = np.random.default_rng(0).uniform((15, -200, 0), (400, 200, 30), (300, 3))
    scattered = [box(place, (3, 3, 3)) for place in places.tolist()]
    result = ended(simulate(make_scenario(START, [(10, 0, 2)], sealed_room() + scattered)), "blocked")
    assert "no corridor" in result.reason
    assert result.trace.positions[-1, 0] > 6


@pytest.mark.parametrize(
    ("goal", "pillar", "within"),
    [
        ((12, 0, 2), box((12, 0, 2), (1, 1, 8)), 1.8),
        ((12, 0, 2), box((12.3, 0.2, 2), (1, 1, 8), rpy_deg=(0, 0, 30)), 1.6),
        ((12, 0, 2), box((12, 0, 2), (5, 5, 8)), 3.8),
        ((12, 0, 2), box((12, 0, 2), (0.05, 0.05, 0.05)), 1.3),
        ((12, 0, -1), box((12, 4, 2), (1, 1, 8)), 2.3),
        ((20, 0, 2), box((12, 4, 2), (1, 1, 8)), 5.3),
    ],
    ids=["pillar", "turned", "building", "speck", "under the floor", "beyond the fence"],
)
@pytest.mark.parametrize("as_path", [False, True])
@pytest.mark.usually("False-building")
def test_a_goal_in_an_obstacle_is_approached(goal, pillar, within, as_path):
    obstacles = [pillar, *walls([(3, -3), (3, 3)])]
    scenario = make_scenario(START, [START] * as_path + [goal], obstacles, speed=3, bounds=HALL)
    result = ended(simulate(scenario), "blocked")
    assert "the goal is inside an obstacle" in result.reason
    assert math.dist(result.trace.positions[-1], goal) < within, story(result)


def test_a_goal_is_reached_once_its_obstacle_has_gone():
    obstacles = [box((12, 0, 2), (1, 1, 8), vanish=7), *walls([(3, -3), (3, 3)])]
    ended(simulate(make_scenario(START, [(12, 0, 2)], obstacles, bounds=HALL)), "arrived")


def test_a_waypoint_in_an_obstacle_is_passed_by():
    pillar = box((6, 0, 2), (1.5, 1.5, 8))
    scenario = make_scenario(START, [START, (6, 0, 2), (6, 5, 2)], [pillar], bounds=HALL)
    assert ended(simulate(scenario), "arrived").distance_flown < 13


def forgetful(corners, reach, **more):
    """A wall of 1 m blocks, of which only those within `reach` are listed."""
    blocks = []
    for start, end in itertools.pairwise(corners):
        blocks += [
            box((*xy, 2), (1, 1, 6))
            for xy in np.linspace(start, end, round(math.dist(start, end)) + 1).tolist()
        ]
    plant, field = {"obstacle_range": reach, "obstacle_rate": 10}, bounds((-6, -12, 0), (16, 12, 4))
    return make_scenario(START, [(12, 0, 2)], blocks, speed=3, bounds=field, plant=plant, duration=90, **more)


@pytest.mark.parametrize("reach", [2.5, 4.0])
@pytest.mark.parametrize(
    "corners",
    [[(6, -12), (6, 9)], [(6, -9), (6, 12)], [(1, -5), (6, -5), (6, 5), (1, 5)]],
    ids=["left", "right", "pocket"],
)
@pytest.mark.usually("pocket-4.0")
def test_a_forgetful_map_with_a_way_round(corners, reach):
    ended(simulate(forgetful(corners, reach)), "arrived")


@pytest.mark.parametrize("reach", [2.5, 4.0])
@pytest.mark.parametrize("noise", [0.0, 0.02])
@pytest.mark.usually
def test_a_forgetful_map_with_no_way_round(reach, noise):
    scenario = forgetful([(6, -12), (6, 12)], reach)
    plant = dataclasses.replace(scenario.plant, obstacle_noise=noise)
    result = ended(simulate(dataclasses.replace(scenario, plant=plant)), "blocked")
    assert "no progress" in result.reason


@pytest.mark.parametrize("end", [12, 9])
@pytest.mark.usually("12")
def test_a_forgetful_map_and_a_goal_that_is_sent_again_with_noise(end):
    random = np.random.default_rng(0)

    def user(controller, state):
        if every(1.0, state):
            controller.set_path(Path(random.normal([(12, 0, 2)], 0.02), 3))

    ended(fly_with(forgetful([(6, -12), (6, end)], 4.0), user), "blocked" if end == 12 else "arrived")


def test_a_gap_that_was_given_up_is_tried_again_when_it_widens():
    frame = window((6, 0, 2), 0.9, 2.0, depth=3)
    insert = box((6, 0.15, 2), (3, 0.6, 2), vanish=6)
    scenario = make_scenario(START, [(12, 0, 2)], [*frame, insert], speed=2, bounds=HALL)
    result = ended(simulate(scenario), "arrived")
    assert result.trace.positions[result.trace.times < 6, 0].max() < 4.5


def test_a_slit_is_tried_again_when_what_stood_behind_it_has_gone():
    slit, behind = window((6, 0, 2), 0.3, 1.5), box((7.5, 0, 2), (0.3, 12, 8), vanish=6)
    scenario = make_scenario(START, [(14, 0, 2)], [*slit, behind], speed=6, bounds=HALL)
    ended(simulate(scenario), "arrived")


@pytest.mark.parametrize("vehicle", ["paper", "x500"])
@pytest.mark.parametrize("length", [1, 6])
@pytest.mark.parametrize("low", [False, True], ids=["narrow", "low"])
@pytest.mark.usually("narrow-6-paper", "low-6-x500")
def test_a_level_corridor_that_is_narrower_than_the_ball(vehicle, length, low):
    limits = limits_of(vehicle)
    width = limits.tight + (limits.thin if low else limits.slim)
    corridor = window((6, 0.5, 2), *((2.0, width) if low else (width, 2.0)), depth=length)
    room = bounds((-3, -4, 0), (16, 4, 4))
    ended(
        simulate(make_scenario(START, [(12, 0, 2)], corridor, vehicle=vehicle, speed=3, bounds=room)),
        "arrived",
    )


@pytest.mark.parametrize("heading_deg", [0, 20, 70])
@pytest.mark.usually("20")
def test_a_corridor_that_fits_only_at_another_heading(heading_deg):
    half_width = limits_of("kingfisher").slim + 0.015
    corridor, room = window((6, 0.5, 2), 2 * half_width, 2.0, depth=5), bounds((-3, -4, 0), (16, 4, 4))
    scenario = make_scenario(START, [(12, 0, 2)], corridor, vehicle="kingfisher", speed=2, bounds=room)
    path = dataclasses.replace(scenario.path, heading=math.radians(heading_deg))
    result = ended(simulate(dataclasses.replace(scenario, path=path)), "arrived")
    assert heading_of(result.trace.quaternions[-1]) == pytest.approx(path.heading, abs=0.1)


@pytest.mark.parametrize("vehicle", ["paper", "x500"])
@pytest.mark.parametrize("near", ["wall", "floor", "corner", "ceiling"])
@pytest.mark.parametrize("outward", [False, True], ids=["goal", "start"])
@pytest.mark.usually("goal-corner-x500", "start-wall-paper")
def test_a_start_or_goal_near_a_wall_or_the_floor(vehicle, near, outward):
    limits = limits_of(vehicle)
    x, z = 5.1 + limits.tight + 0.01, limits.thin + 0.05
    place = {"wall": (x, 0, 2), "floor": (9, 0, z), "corner": (x, 0, z), "ceiling": (9, 0, 4 - z)}[near]
    start, goal = (place, START) if outward else (START, place)
    scenario = make_scenario(start, [goal], walls([(5, -2), (5, 2)]), vehicle=vehicle, speed=3, bounds=HALL)
    ended(simulate(scenario), "arrived")


@pytest.mark.parametrize("rounding", [0.05, 0.2])
def test_a_rounded_hull_keeps_its_rounding_clear(rounding):
    plain = make_scenario(START, [(12, 0, 2)], window((6, 1, 2), 1.1, 1.1), vehicle="kingfisher")
    vehicle = dataclasses.replace(plain.vehicle, hull_rounding=rounding)
    scenario = dataclasses.replace(plain, vehicle=vehicle, bounds=Bounds((-3, -4, 0), (16, 4, 4)))
    assert ended(simulate(scenario), "arrived").min_clearance > rounding
