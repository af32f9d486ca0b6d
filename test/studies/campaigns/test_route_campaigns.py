"""The generated worlds, faults and swaps are what their summaries say, and their criteria can fail."""

import math

import numpy as np
import pytest
from pytest import approx

from rcoa_nmpc.cli.main import main
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.scenario import load_scenario, parse_scenario
from rcoa_nmpc.sim.clearance import Approach, Clearance
from rcoa_nmpc.sim.referee import Outcome
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.sim.trace import Trace
from rcoa_nmpc.studies.campaigns.campaign import Case, Run
from rcoa_nmpc.studies.campaigns.catalogue import CAMPAIGNS
from rcoa_nmpc.studies.campaigns.document import scenario_of, scenario_text
from rcoa_nmpc.studies.campaigns.oracle.taut import length_of, resampled
from rcoa_nmpc.studies.campaigns.oracle.verdicts import shortest_way
from rcoa_nmpc.studies.campaigns.routes import KINDS, VEHICLES, ball_radius
from rcoa_nmpc.studies.campaigns.tally import describe, tally
from rcoa_nmpc.studies.campaigns.trial import Trial
from rcoa_nmpc.studies.campaigns.worlds.world import draw_open, draw_sealed


def numbers(scenario):
    return [np.r_[box.center, box.size, box.quaternion].tolist() for box in scenario.obstacles]


@pytest.mark.parametrize("vehicle", VEHICLES)
@pytest.mark.parametrize("kind", KINDS)
def test_the_oracles_way_is_clear_in_the_scenario_that_is_flown(kind, vehicle):
    radius, setup = ball_radius(vehicle), Trial(CAMPAIGNS[kind], Case(vehicle), 1).setup()
    world, _ = draw_open(KINDS[kind], np.random.default_rng(1), radius)
    scenario, way = scenario_of(setup.document), shortest_way(world.solids(), world.start, world.goal, radius)
    assert (
        setup.shortest == length_of(way) > 1.08 * math.dist(scenario.start.position, *scenario.path.waypoints)
    )
    points = resampled(way, 0.05)
    check = Clearance(scenario.vehicle, scenario.obstacles, scenario.bounds)
    closest = check.closest(np.zeros(len(points)), points, np.tile([1, 0, 0, 0], (len(points), 1)))
    assert radius - scenario.vehicle.reach <= closest.distance < radius
    assert 2 <= scenario.path.speed <= 6
    assert len(scenario.obstacles) <= 2000
    assert numbers(scenario) == numbers(parse_scenario(scenario_text(setup.document)))


@pytest.mark.parametrize("kind", KINDS)
def test_a_sealed_world_has_no_way_for_a_smaller_ball(kind):
    world = draw_sealed(KINDS[kind], np.random.default_rng(1), 0.58, 0.065)
    assert shortest_way(world.solids(), world.start, world.goal, 0.25) is None


def test_a_vehicle_that_fits_no_world_is_refused():
    with pytest.raises(InputError, match=r"ball 4\.00 m across"):
        draw_open(KINDS["maze"], np.random.default_rng(0), 2.0)


def test_three_slits_is_the_shipped_scenario_seen_within_range():
    flown, shipped = Trial(CAMPAIGNS["three_slits"], Case(), 0).scenario(), load_scenario("three_slits")
    assert (numbers(flown), repr(flown.path), flown.duration) == (numbers(shipped), repr(shipped.path), 12)
    plant = flown.plant
    assert (plant.obstacle_range, plant.obstacle_noise, plant.obstacle_rate) == (8, 0.02, 10)
    assert plant == Trial(CAMPAIGNS["limited_range"], Case("x500", kind="rooms"), 0).scenario().plant


def test_swaps_take_every_count_both_symmetric_and_not():
    seen = set()
    for seed in range(18):
        fleet = Trial(CAMPAIGNS["swap"], Case("x500"), seed).scenarios()
        radii = [math.dist(each.start.position, (0, 0, 2)) for each in fleet]
        seen.add((len(fleet), bool(np.ptp(radii) < 1e-6)))
        assert all(each.path.waypoints[0][:2] == approx(-each.start.position[:2], abs=0.6) for each in fleet)
    assert seen == {(count, symmetric) for count in range(2, 11) for symmetric in (False, True)}


@pytest.mark.parametrize(
    ("seed", "speed", "outcome", "failure"),
    [
        (0, 0.05, "timeout", ""),
        (0, 0.2, "timeout", "did not come to rest"),
        (1, 0.2, "timeout", ""),
        (0, 0, "collided", "collided"),
    ],
)
def test_only_a_killed_flight_must_come_to_rest(seed, speed, outcome, failure):
    campaign, case = CAMPAIGNS["forest_faults"], Case(speed=6)
    scenario = Trial(campaign, case, seed).scenario()
    assert (scenario.plant.freeze_for, scenario.plant.kill_planner_at > 0) == (0.05 * seed, not seed)
    states = np.tile([0, 0, 2, 1, 0, 0, 0, speed, *[0] * 9], (50, 1))
    trace = Trace(np.linspace(0, 9, 50), states, np.full(50, "hover"))
    assert (
        campaign.judge(case, FlightResult(scenario, 0, Outcome(outcome), Approach(), trace)).failure
        == failure
    )


@pytest.mark.parametrize(
    ("name", "failures", "outcome", "ratio", "met"),
    [
        ("maze", 1, "blocked", 1.19, True),
        ("maze", 2, "blocked", 1.0, False),
        ("maze", 1, "collided", 1.0, False),
        ("maze", 0, "", 1.21, False),
        ("limited_range", 10, "timeout", 2.0, True),
        ("limited_range", 11, "timeout", 1.0, False),
        ("limited_range", 1, "collided", 1.0, False),
        ("swap", 2, "timeout", 1.0, True),
        ("swap", 3, "timeout", 1.0, False),
        ("swap", 1, "collided", 1.0, False),
    ],
)
def test_shares_hold_over_the_whole_campaign(name, failures, outcome, ratio, met):
    campaign = CAMPAIGNS[name]
    flights = [(case, seed) for case in campaign.cases() for seed in range(campaign.runs)]
    runs = [Run(*flight, outcome, outcome, {}) for flight in flights[:failures]]
    runs += [Run(*flight, "arrived", "", {"distance_ratio": ratio}) for flight in flights[failures:]]
    assert tally(campaign, runs)["met"] is met


def test_the_report_gives_the_longest_plan_and_replays_with_the_slowdown():
    campaign, case = CAMPAIGNS["three_slits"], Case()
    report = describe(
        tally(campaign, [Run(case, 0, "timeout", "timeout", {}, 12.5), Run(case, 1, "arrived", "", {}, 3)], 4)
    )
    assert "12.5" in report
    assert "--slowdown=4 --seed=0" in report
    assert Trial(campaign, case, 0, slowdown=4).text().splitlines()[0].endswith("--seed 0 --slowdown 4")


@pytest.mark.parametrize(
    ("name", "kind", "status"),
    [("figure_eight", "ideal", 0), ("figure_eight", "maze", 2), ("no_way", "ideal", 2)],
)
def test_a_campaign_takes_only_the_kinds_that_it_can_fly(name, kind, status):
    assert main(["campaign", name, "--kind", kind, "--runs", "1", "--jobs", "1"]) == status
