"""The paper's narrow passage, judged on the true state."""

import dataclasses
import math

import numpy as np
import pytest
from flights import fly_with
from scenarios import at_x, make_scenario, moved, window

from rcoa_nmpc import Controller, ControllerSettings, load_scenario, simulate
from rcoa_nmpc.studies.campaigns.catalogue import CAMPAIGNS
from rcoa_nmpc.studies.campaigns.trial import Trial
from rcoa_nmpc.studies.campaigns.window import Window

SLIT = load_scenario("narrow_passage")
FRONT, BACK = -0.1, 1.0


@pytest.fixture(scope="module")
def flight():
    return simulate(SLIT)


def assert_clean(result):
    assert result.outcome == "arrived"
    assert result.min_clearance >= 0.02
    assert {tick.fault for tick in result.ticks} == {""}


def test_it_passes_at_speed_and_comes_to_rest(flight):
    assert_clean(flight)
    trace = flight.trace
    assert trace.velocities[at_x(flight, FRONT), 0] >= 10
    assert 1.0 < trace.positions[at_x(flight, 0.45), 1] < 1.25
    restless = (trace.speeds >= 0.1) | (trace.tilts >= math.radians(3))
    assert not restless[-1]
    assert trace.times[restless][-1] - trace.times[at_x(flight, BACK)] < 4


def test_the_nose_stays_on_the_slit(flight):
    assert 5 < Window().nose_swing_deg(flight.trace) < 30


def test_steps_that_were_anticipated_fly_it_as_well(flight):
    result = fly_with(SLIT, lambda controller, _: controller.anticipate())
    assert_clean(result)
    assert result.trace.positions[:1500] == pytest.approx(flight.trace.positions[:1500], abs=0.02)


@pytest.mark.parametrize("interval", [0.004, 0.01, 0.03], ids=["early", "punctual", "late"])
def test_an_anticipated_step_answers_as_a_plain_one_whenever_its_state_comes(interval):
    answers = []
    for anticipates in (False, True):
        with Controller(SLIT.vehicle) as controller:
            controller.anticipate()  # before the first state, there is nothing to pose
            controller.set_obstacles(SLIT.obstacles)
            controller.set_path(SLIT.path)
            controller.step(SLIT.start)
            if anticipates:
                controller.anticipate()
            position = SLIT.start.position + interval * SLIT.start.velocity
            answers.append(controller.step(dataclasses.replace(SLIT.start, time=interval, position=position)))
            assert controller.prediction().times[0] == pytest.approx(interval)
    assert answers[1].fault == ""
    assert answers[1].thrusts == pytest.approx(answers[0].thrusts, abs=0.025 * SLIT.vehicle.thrust_max)


def test_hover_begins_once_the_whole_hull_is_past_and_without_a_jolt(flight):
    modes = [tick.mode.value for tick in flight.ticks]
    switch = modes.index("hover")
    assert set(modes[:switch]) == {"avoid"}
    assert set(modes[switch:]) == {"hover"}
    x = np.interp(flight.ticks[switch].time, flight.trace.times, flight.trace.positions[:, 0])
    assert BACK + SLIT.vehicle.reach < x < BACK + 1.0
    changes = np.abs(np.diff([tick.thrusts for tick in flight.ticks], axis=0)).max(axis=1)
    assert changes[switch - 1] < 0.15 * SLIT.vehicle.thrust_max


def test_the_same_flight_twice_is_the_same_to_the_last_bit(flight):
    with Controller(SLIT.vehicle) as controller:
        simulate(load_scenario("dead_end"), controller=controller)
        again = simulate(SLIT, controller=controller)
    np.testing.assert_array_equal(again.trace.states, flight.trace.states)


@pytest.mark.parametrize("planner", [False, True])
def test_with_the_papers_horizon_the_roll_begins_while_the_slit_is_beyond_it(planner):
    """With the planner off, nothing but the funnel can know of the slit."""
    settings = ControllerSettings(horizon="paper", planner=planner)
    result = simulate(dataclasses.replace(SLIT, controller=settings), prediction_every=1)
    assert_clean(result)
    assert len(result.predictions[0].thrusts) == 9
    assert np.ptp(result.predictions[0].times) == pytest.approx(0.25)
    sees_it = next(p for p in result.predictions if p.positions[-1, 0] + SLIT.vehicle.reach >= FRONT)
    row = np.searchsorted(result.trace.times, sees_it.times[0])
    assert result.trace.tilts[row] > math.radians(5)
    assert np.linalg.norm(result.trace.body_rates[row, :2]) > 2


@pytest.mark.parametrize(
    ("heading", "offset"), [(0.7, (0, 0, 0)), (math.pi, (0, 0, 0)), (-1.9, (25_000, -8_000, 3_000))]
)
def test_it_does_not_matter_where_the_world_is(heading, offset, flight):
    result = simulate(moved(SLIT, heading, np.array(offset)))
    assert_clean(result)
    assert result.min_clearance == pytest.approx(flight.min_clearance, abs=0.01)


@pytest.mark.parametrize(("distance", "depth"), [(80, 1.1), (10, 0.03), (10.3, 0.03)])
def test_from_far_out_and_through_a_thin_wall(distance, depth):
    start = (-distance, 0, 2)
    walls = window((0, 0.025, 2), 0.25, 2, depth)
    result = simulate(
        make_scenario(start, [start, (8, 0, 2)], walls, speed=12, velocity=(12, 0, 0), stop="after_obstacles")
    )
    assert_clean(result)
    assert abs(result.trace.positions[at_x(result, 0), 1]) < 0.15
    assert result.trace.velocities[at_x(result, 0), 0] >= 10


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["slit", "slit_short_horizon", "robust_slit", "crosswind_slit"])
def test_a_handful_of_each_campaign(name, seed):
    campaign = CAMPAIGNS[name]
    assert Trial(campaign, campaign.cases()[0], seed).fly().failure == ""


@pytest.mark.parametrize("tilt", [-90, -45, 15, 60])
def test_tilted(tilt):
    campaign = CAMPAIGNS["tilted_slit"].along(tilt=[tilt])
    assert Trial(campaign, campaign.cases()[0], 0).fly().failure == ""


@pytest.mark.parametrize("seed", [1, 2])
def test_the_tick_keeps_to_a_plan_through_a_snug_slit(seed):
    campaign = CAMPAIGNS["envelope"].along(vehicle=["paper"], width=[0.15], speed=[9])
    assert Trial(campaign, campaign.cases()[0], seed).fly().failure == ""


@pytest.mark.parametrize("speed", [9, 15])
def test_the_thinnest_slit_is_passed_at_speed(speed):
    campaign = CAMPAIGNS["envelope"].along(vehicle=["paper"], width=[0.12], speed=[speed])
    assert Trial(campaign, campaign.cases()[0], 1).fly().failure == ""


def test_a_vehicle_that_reacts_late_brakes_for_a_fresh_run_at_a_thin_slit():
    campaign = CAMPAIGNS["thin_slit"].along(width=[0.12])
    result = simulate(Trial(campaign, campaign.cases()[0], 21).scenario(), 21)
    assert result.outcome == "arrived"
    assert result.min_clearance > 0.02
    assert result.trace.velocities[: at_x(result, FRONT), 0].min() < 1


def test_a_slow_roll_through_a_snug_slit_is_refused():
    campaign = CAMPAIGNS["envelope"].along(vehicle=["paper"], width=[0.15], speed=[2])
    assert Trial(campaign, campaign.cases()[0], 0).fly().outcome == "blocked"


def test_a_weak_vehicle_whose_commands_come_late_is_let_upright_behind_the_slit():
    settings = {"margin": 0.05, "acceleration": 10, "learn_torque": False}
    more = {"speed": 8, "vehicle": "sih", "controller": settings, "plant": {"delay": 0.03}}
    bounds = {"min": (-12, -4, 0), "max": (22, 4, 6)}
    result = simulate(
        make_scenario((0, 0, 2), [(18, 0, 2)], window((12, 0, 2), 0.4, 2), bounds=bounds, **more)
    )
    assert result.outcome == "arrived"
    assert result.trace.positions[:, 2].min() > 0.8


def test_a_roll_up_a_slope_between_leaning_trunks_is_passed_by_for_another_way():
    campaign = CAMPAIGNS["thicket"].along(vehicle=["x500"])
    assert Trial(campaign, campaign.cases()[0], 36).fly().figures["min_clearance"] > 0.05
