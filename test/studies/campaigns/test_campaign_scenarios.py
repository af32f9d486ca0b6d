"""The campaigns fly what their summaries say, and their criteria can fail."""

import itertools
import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import lsq_linear

from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.frames import quaternion_from_rpy, rpy_from_quaternion, tilt_of
from rcoa_nmpc.sim.clearance import Approach, Clearance
from rcoa_nmpc.sim.referee import Outcome
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.sim.trace import Trace
from rcoa_nmpc.studies.campaigns import everything
from rcoa_nmpc.studies.campaigns.campaign import Run
from rcoa_nmpc.studies.campaigns.catalogue import CAMPAIGNS
from rcoa_nmpc.studies.campaigns.limits import best_mean_speed, braking_distance, level_width, slit_speeds
from rcoa_nmpc.studies.campaigns.plots import plot_tally
from rcoa_nmpc.studies.campaigns.tally import tally
from rcoa_nmpc.studies.campaigns.trial import Trial
from rcoa_nmpc.studies.campaigns.window import Window
from rcoa_nmpc.world.settings import ControllerSettings


def scenarios(name, count, **axes):
    campaign = CAMPAIGNS[name].along(**{axis: [value] for axis, value in axes.items()})
    return [Trial(campaign, campaign.cases()[0], seed).scenario() for seed in range(count)]


def assert_fills(values, low, high):
    values, slack = np.array(values), 0.15 * (high - low)
    assert (low <= values.min(axis=0)).all()
    assert (values.min(axis=0) < low + slack).all()
    assert (values.max(axis=0) > high - slack).all()
    assert (values.max(axis=0) <= high).all()


@pytest.mark.parametrize("name", [name for name in CAMPAIGNS if name != "map_pairs"])  # that needs files
def test_the_seed_decides_the_scenario_and_it_starts_clear(name):
    campaign = CAMPAIGNS[name]
    first, again, other = (Trial(campaign, campaign.cases()[-1], seed) for seed in (1, 1, 2))
    assert first.text() == again.text()
    varies = first.text().split("vehicle:")[1] != other.text().split("vehicle:")[1]
    assert varies is (name != "three_slits")  # where the seed gives only the noise
    scenario = first.scenario()
    check = Clearance(scenario.vehicle, scenario.obstacles, scenario.bounds)
    assert check.at(scenario.start.position, scenario.start.quaternion) > 0.3


def test_the_robust_slit_is_the_shipped_slit_with_every_fault_at_once():
    flights = scenarios("robust_slit", 40)
    assert repr(flights[0].obstacles) == repr(load_scenario("narrow_passage").obstacles)
    assert_fills([s.start.position[1:] - [1.1, 2] for s in flights], -0.3, 0.3)
    assert_fills([s.start.velocity[0] for s in flights], 8, 13)
    assert_fills([s.start.velocity[1] for s in flights], -0.3, 0.3)
    assert_fills([np.degrees(rpy_from_quaternion(s.start.quaternion)) for s in flights], -5, 5)
    assert_fills([(s.plant.mass_scale, s.plant.inertia_scale) for s in flights], 0.9, 1.1)
    assert_fills([s.plant.motor_lag for s in flights], 0.025, 0.035)
    assert_fills([s.plant.delay for s in flights], 0.015, 0.025)
    known = {
        (s.vehicle.motor_lag, s.controller.delay, s.plant.position_noise, s.plant.velocity_noise)
        for s in flights
    }
    assert known == {(0.03, 0.02, 0.005, 0.03)}


def test_the_crosswind_slit_is_a_fifth_narrower_than_the_kingfisher():
    (scenario,) = scenarios("crosswind_slit", 1)
    right, left = scenario.obstacles[:2]
    assert left.center[1] - right.center[1] - right.size[1] == approx(0.8 * 2 * (0.1 + 0.065))
    assert (np.abs(scenario.plant.wind).tolist(), all(scenario.vehicle.drag)) == ([0, 3, 0], True)


@pytest.mark.parametrize("tilt", [-90, -30, 45])
def test_a_tilted_slit_takes_a_vehicle_rolled_along_it(tilt):
    (scenario,) = scenarios("tilted_slit", 1, tilt=tilt)
    along = quaternion_from_rpy([math.radians(90 + tilt), 0, 0])
    assert Clearance(scenario.vehicle, scenario.obstacles).at([0.45, 1.125, 2], along) == approx(0.105)
    assert not any(box.faces for box in scenario.obstacles)


def test_recovery_starts_upside_down_as_often_as_not():
    starts = [s.start for s in scenarios("recovery", 60)]
    assert_fills([math.cos(tilt_of(start.quaternion)) for start in starts], -1, 1)
    assert_fills([np.linalg.norm(start.velocity) for start in starts], 0, 10)
    assert_fills([np.linalg.norm(start.body_rates) for start in starts], 0, 5)


def test_a_forest_has_forty_pillars_a_metre_apart():
    gaps = []
    for scenario in scenarios("forest", 3):
        assert len(scenario.obstacles) == 40
        for a, b in itertools.combinations(scenario.obstacles, 2):
            if math.dist(a.center, b.center) < 3:
                halves = np.concatenate([a.size, b.size]) / 2
                axes = np.hstack([a.rotation, -b.rotation])
                gaps.append(
                    math.sqrt(2 * lsq_linear(axes, b.center - a.center, (-halves, halves), "bvls").cost)
                )
    assert 1 <= min(gaps) < 1.1


def test_forest_variants_change_the_controller_and_not_the_trees():
    hull, sphere, ellipsoid = (scenarios("forest", 1, variant=v)[0] for v in ("hull", "sphere", "ellipsoid"))
    assert repr(hull.obstacles) == repr(sphere.obstacles) == repr(ellipsoid.obstacles)
    assert (sphere.vehicle.hull, sphere.vehicle.hull_rounding) == (((0, 0, 0),), approx(0.225, abs=1e-3))
    assert (ellipsoid.controller.avoidance, hull.controller) == ("ellipsoid", ControllerSettings())


def test_every_moving_box_would_hit_a_vehicle_that_held_its_line():
    times = np.linspace(0, 6, 300)
    line, level = np.column_stack([5 * times, 0 * times, 0 * times + 2]), np.tile([1, 0, 0, 0], (300, 1))
    for scenario in scenarios("moving_boxes", 8):
        for box in scenario.obstacles:
            assert 0.5 <= np.linalg.norm(box.velocity) <= 3
            assert Clearance(scenario.vehicle, [box]).closest(times, line, level).distance < 0


def test_narrow_gaps_take_the_vehicle_at_no_attitude_and_leave_no_way_round():
    random = np.random.default_rng(0)
    for scenario in scenarios("narrow_gaps", 6):
        check, x = Clearance(scenario.vehicle, scenario.obstacles), scenario.obstacles[0].center[0]
        for y, z in itertools.product((-4, 4), (0, 5)):
            assert check.at([x, y, z], [1, 0, 0, 0]) < 0
        assert max(check.at([x, 0, 2.5], attitude) for attitude in random.standard_normal((25, 4))) < 0
        assert -scenario.start.position[0] > braking_distance(scenario.vehicle, scenario.start.velocity[0])


def test_the_limits_of_the_papers_vehicle():
    paper = load_vehicle("paper")
    assert level_width(paper) == approx(0.45)
    assert slit_speeds(paper, Window(width=0.039), 10) is None
    assert slit_speeds(paper, Window(width=0.46), 10) == (0, math.inf)
    # A roll of 60° at 35 rad/s², and a throw of 1.55 m through 2 m less the rolled vehicle's height.
    slowest, fastest = slit_speeds(paper, Window(width=0.2338), 10)
    assert slowest == approx(1.55 / math.sqrt(8 * (2 - 0.395) / 9.81), rel=0.01)
    assert fastest == approx(9.775 / math.sqrt(2 * math.pi / 3 / 35), rel=0.01)


@pytest.mark.parametrize(
    ("y", "speed", "failure"),
    [(1.1, 12, ""), (7.0, 12, "went round the wall"), (1.1, 9, "slowed to 9.0 m/s")],
)
def test_arriving_is_not_enough_at_a_slit(y, speed, failure):
    campaign = CAMPAIGNS["tilted_slit"].along(tilt=[0])
    states = np.array([[x, y, 2, 1, 0, 0, 0, speed, *[0] * 9] for x in np.linspace(-5, 5, 50)])
    trace = Trace(np.arange(50.0), states, np.full(50, "avoid"))
    result = FlightResult(load_scenario("narrow_passage"), 0, Outcome.ARRIVED, Approach(), trace)
    assert campaign.judge(campaign.cases()[0], result).failure == failure


@pytest.mark.parametrize(
    ("name", "failures", "outcome", "mean_speed", "met"),
    [
        ("slit", 0, "", 0, True),
        ("slit", 1, "timeout", 0, False),
        ("slit_short_horizon", 10, "collided", 0, True),
        ("slit_short_horizon", 11, "collided", 0, False),
        ("slit_short_horizon", 1, "error", 0, False),
        ("robust_slit", 10, "collided", 0, True),
        ("robust_slit", 11, "collided", 0, False),
        ("forest", 4, "blocked", 4.0, True),
        ("forest", 5, "blocked", 4.0, False),
        ("forest", 1, "collided", 5.0, False),
        ("forest", 0, "", 3.99, False),
    ],
)
def test_criteria_turn_at_their_thresholds(name, failures, outcome, mean_speed, met):
    campaign = CAMPAIGNS[name]
    case = campaign.cases()[0]
    runs = [Run(case, seed, outcome, outcome, {}) for seed in range(failures)]
    runs += [
        Run(case, seed, "arrived", "", {"mean_speed": mean_speed}) for seed in range(failures, campaign.runs)
    ]
    assert tally(campaign, runs)["met"] is met


@pytest.mark.parametrize(
    ("name", "label"), [("envelope", "beyond geometry and thrust"), ("forest_speed", "sphere")]
)
def test_plots(tmp_path, name, label):
    campaign = CAMPAIGNS[name]
    runs = [Run(case, 0, "arrived", "slow" if case.speed > 9 else "", {}) for case in campaign.cases()]
    plot_tally(tmp_path / "plot.svg", tally(campaign, runs))
    assert label in (tmp_path / "plot.svg").read_text()


def test_everything_spans_its_faults_and_ways_of_seeing(monkeypatch):
    monkeypatch.setattr(everything, "KINDS", ())  # the woods need no oracle, so they are quick to draw
    monkeypatch.setattr(everything, "TRUNKS", 1)
    flights = scenarios("everything", 150, vehicle="kingfisher")
    for name, ends in everything.FAULTS.items():
        assert_fills([getattr(s.plant, name) for s in flights], *ends)
    assert_fills([np.linalg.norm(s.plant.wind) for s in flights], 0, 3)
    assert_fills([s.plant.delay - s.controller.delay for s in flights], -0.005, 0.005)
    assert 3 <= sum(bool(s.sensors) for s in flights) <= 14
    assert 25 <= sum(bool(s.plant.obstacle_range) for s in flights) <= 50


@pytest.mark.parametrize("seed", range(4))
def test_a_hedge_stops_a_ball_except_at_its_gate_and_never_the_rolled_hull(seed):
    scenario = scenarios("forest_speed", seed + 1, vehicle="kingfisher")[seed]
    low, high = scenario.bounds.min[1], scenario.bounds.max[1]
    for x in (44, 92):
        posts = sorted((b.center[1], b.size[1] / 2) for b in scenario.obstacles if b.center[0] == x)
        edges = [low, *(y + side * half for y, half in posts for side in (-1, 1)), high]
        gaps = np.diff(edges)[::2]
        assert (gaps > 2 * scenario.vehicle.reach + 0.002).sum() == 1 - seed % 2
        assert gaps[1:-1].min() > 0.25


def test_the_best_mean_speed_is_that_of_full_thrust_each_way():
    vehicle = load_vehicle("paper")
    level = np.sqrt((4 * vehicle.thrust_max / vehicle.mass) ** 2 - 9.81**2)
    assert best_mean_speed(vehicle, 10, 100) == pytest.approx(100 / (10 + 10 / level), rel=1e-3)
    assert best_mean_speed(vehicle, 30, 1) == pytest.approx(np.sqrt(level) / 2, rel=1e-3)
