"""A handful of flights of each of the planner's campaigns. `campaign` flies them in full."""

import dataclasses

import pytest

from rcoa_nmpc import simulate
from rcoa_nmpc.studies.campaigns.campaign import Case
from rcoa_nmpc.studies.campaigns.catalogue import CAMPAIGNS
from rcoa_nmpc.studies.campaigns.routes import KINDS, LONGEST_RATIO, VEHICLES
from rcoa_nmpc.studies.campaigns.trial import Trial


def passed(name, case, seed):
    run = Trial(CAMPAIGNS[name], case, seed).fly()
    assert run.failure == ""
    return run


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.usually("rooms", "voxels")
def test_known_worlds_are_crossed_by_a_short_way(kind):
    ratios = [
        passed(kind, Case(vehicle), seed).figures["distance_ratio"] for seed, vehicle in enumerate(VEHICLES)
    ]
    assert sum(ratios) / len(ratios) < LONGEST_RATIO


@pytest.mark.parametrize("name", ["no_way", "limited_range"])
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
@pytest.mark.usually("1-rooms-no_way", "3-rubble-limited_range")
def test_sealed_and_half_known_worlds(name, seed, kind):
    passed(name, Case(VEHICLES[seed % 2], kind=kind), seed)


@pytest.mark.parametrize(
    ("name", "seed"),
    [("three_slits", 0), ("swap", 0), ("swap", 1), ("forest_faults", 0), ("forest_faults", 1)],
)
@pytest.mark.usually("swap-0", "forest_faults-0")
def test_slits_swaps_and_faults(name, seed):
    passed(name, CAMPAIGNS[name].cases()[0], seed)


def test_a_slit_that_seemed_wider_at_first_sight_is_cleared_at_the_cost_of_the_heading():
    scenario = Trial(CAMPAIGNS["three_slits"], Case("paper"), 132).scenario()
    assert simulate(dataclasses.replace(scenario, duration=1.2), seed=132).min_clearance > 0.01


@pytest.mark.parametrize("seed", [75, 299])
def test_a_roll_that_was_clear_is_not_dropped_for_the_steps_that_it_took(seed):
    passed("thin_slit", Case("paper", speed=12, width=0.15), seed)


def test_a_lidar_forest_is_crossed_with_few_halts():
    assert passed("lidar_forest", Case("kingfisher", sensor="lidar", speed=15), 1).figures["mean_speed"] > 11


def test_a_slit_that_only_the_camera_knows_is_flown_without_a_tour_of_its_wall():
    assert passed("sensed_slit", Case("kingfisher", speed=5), 2).figures["duration"] < 10


def test_a_run_up_that_is_too_fierce_to_solve_is_flown_more_slowly():
    scenario = Trial(CAMPAIGNS["forest_speed"], Case("paper", speed=30), 2).scenario()
    assert simulate(dataclasses.replace(scenario, duration=3)).trace.speeds.max() > 5


def test_a_vehicle_that_tilts_slowly_is_given_no_more_acceleration_than_it_can_swing_round():
    assert passed("forest_speed", Case("paper", speed=30), 16).figures["mean_speed"] > 10


@pytest.mark.parametrize(
    ("vehicle", "seed"),
    [("sih", 20049), ("sih", 30145), ("crazyflie", 30156), ("firefly", 30149), ("crazyflie", 605576)],
    ids=[
        "a roll without a run",
        "a squeeze without a run",
        "a small vehicle's swing",
        "a jamb out of view",
        "an overrun",
    ],
)
def test_hard_worlds_with_every_fault(vehicle, seed):
    passed("everything", Case(vehicle), seed)
