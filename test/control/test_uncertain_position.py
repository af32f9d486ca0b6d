"""The margin grows with the uncertainty that the states carry."""

import dataclasses
import math

import numpy as np
import pytest
from flights import between, bounds, ended, peak_tilt_deg, story
from hypothesis import given
from hypothesis import strategies as st
from scenarios import make_scenario, window

from rcoa_nmpc import Controller, largest_deviation, load_scenario, load_vehicle, simulate
from rcoa_nmpc.control.margin_growth import MOST, MarginGrowth

AGILE = dataclasses.replace(load_vehicle("sih"), thrust_max=10, drag=(0.3, 0.3, 0.3), motor_lag=0.03)
CAPTURE, GPS = 0.01, 0.4  # m
WALL = 14.85


class Stating(Controller):
    """Its states carry `deviation`, which may be a function of the state."""

    def __init__(self, scenario, deviation):
        super().__init__(scenario.vehicle, scenario.controller)
        self._deviation = deviation if callable(deviation) else lambda _: deviation

    def prepare(self, state):
        super().prepare(self._stated(state))

    def step(self, state, age=0.0):
        return super().step(self._stated(state), age)

    def _stated(self, state):
        return dataclasses.replace(state, position_deviation=self._deviation(state))


def fly(scenario, deviation):
    with Stating(scenario, deviation) as controller:
        return simulate(scenario, controller=controller)


def course(obstacles, speed, start=(0, 0, 2), end=(30, 0, 2), plant=None, **controller):
    more = {"bounds": bounds((-5, -4, 0), (38, 4, 6)), "plant": plant or {}}
    controller = {"margin": 0.05, "acceleration": 10, **controller}
    scenario = make_scenario(start, [start, end], obstacles, speed=speed, controller=controller, **more)
    return dataclasses.replace(scenario, vehicle=AGILE)


def slit(**more):
    """Two thirds of the vehicle's width."""
    return course(window((15, 0, 2), 0.4, 2), 10, **more)


def lost_after(time, deviation=GPS):
    return lambda state: deviation if state.time > time else CAPTURE


def speeds(result):
    return np.linalg.norm(result.trace.velocities, axis=1)


def test_motion_capture_passes_a_slit_with_more_room_and_flicker_costs_no_plans():
    random = np.random.default_rng(0)
    exact = ended(fly(slit(), 0.0), "arrived")
    for deviation in (0.02, lambda _: random.uniform(0.005, 0.02)):
        result = ended(fly(slit(), deviation), "arrived")
        assert result.min_clearance > exact.min_clearance + 0.01
        assert len(result.plan_seconds) <= len(exact.plan_seconds) + 3


@pytest.mark.parametrize("deviation", [0.1, GPS, lost_after(1.0, 0.1), lost_after(1.3)])
def test_gps_shuts_the_slit_also_when_the_way_through_is_planned(deviation):
    result = ended(fly(slit(), deviation), "blocked")
    assert result.trace.positions[:, 0].max() < WALL - 1
    assert "uncertainty has grown the margin" in result.reason


def test_the_growth_can_be_switched_off():
    on, off = fly(slit(), 0.0), fly(slit(margin_deviations=0), GPS)
    assert np.array_equal(on.trace.thrusts, off.trace.thrusts)


@pytest.mark.parametrize("time", [1.65, 1.95])
def test_a_slit_that_it_is_too_late_to_refuse_is_flown_as_planned(time):
    result, steady = ended(fly(slit(), lost_after(time)), "arrived"), fly(slit(), CAPTURE)
    assert result.min_clearance > steady.min_clearance - 0.01
    assert peak_tilt_deg(result) < peak_tilt_deg(steady) + 10


def test_the_last_plan_of_a_dead_planner_is_not_flown_into_a_slit_that_has_shut():
    scenario = slit(plant={"kill_planner_at": 1.25})
    assert fly(scenario, CAPTURE).trace.positions[-1, 0] > WALL
    result = fly(scenario, lost_after(1.25))
    assert result.min_clearance > 0, story(result)
    assert result.trace.positions[:, 0].max() < WALL


def test_the_slit_opens_again_when_the_estimate_recovers():
    result = ended(fly(slit(), lambda state: GPS if state.time < 0.5 else CAPTURE), "arrived")
    assert result.trace.positions[:, 2].min() > 1, "it threw itself through from a standstill"
    assert {tick.mode.value for tick in result.ticks[:50]} == {"blocked"}


@pytest.mark.parametrize("speed", [8.25, 9.5, 10.5])
def test_a_vehicle_that_had_stopped_at_the_slit_goes_back_for_a_full_run(speed):
    scenario = course(window((15, 0, 2), 0.4, 2), speed)
    result = ended(fly(scenario, lambda state: GPS if state.time < 0.5 else CAPTURE), "arrived")
    forward = result.trace.positions[:, 0]
    assert (np.maximum.accumulate(forward) - forward)[forward < 15].max() > 1.5


@pytest.mark.parametrize("nonsense", [math.nan, -1.0, "text", math.inf, pytest.param(10**400, id="huge")])
def test_a_source_that_turns_to_nonsense_shuts_the_slit_and_is_named(nonsense):
    result = fly(slit(), lost_after(0.3, nonsense))
    assert result.outcome == "blocked", story(result)
    assert "stated uncertainty" in result.ticks[-1].fault


def test_a_source_that_never_knew_its_uncertainty_is_flown_as_an_exact_one_and_is_named():
    result = fly(slit(), -1.0)
    assert np.array_equal(result.trace.thrusts, fly(slit(), 0.0).trace.thrusts)
    assert "negative or not a number" in result.ticks[-1].fault


def test_it_takes_off_and_flies_low_in_the_open_with_metres_of_uncertainty():
    result = ended(fly(course([], 3, start=(0, 0, 0.06), end=(6, 0, 1)), 2.0), "arrived")
    assert result.trace.positions[:, 2].max() < 1.1


def test_a_door_is_not_rolled_through_for_the_sake_of_the_margin():
    door = course(window((6, 0, 2), 1.2, 2.5), 4, end=(12, 0, 2))
    ended(fly(door, 0.1), "arrived")
    ended(fly(door, 0.15), "blocked")


def test_a_corridor_that_shuts_round_the_vehicle_is_left_along_its_middle_at_walking_pace():
    corridor = [between((3, 0.6, 0), (15, 5, 7)), between((3, -5, 0), (15, -0.6, 7))]
    result = ended(fly(course(corridor, 3), lost_after(2.0)), "blocked")
    times, x = result.trace.times, result.trace.positions[:, 0]
    assert x.max() > 5
    assert x[-1] < 2
    assert result.min_clearance > 0.25
    assert speeds(result)[(times > 3.5) & (x > 3)].max() < 1


def test_what_a_sensor_sees_gets_the_grown_margin():
    scenario = dataclasses.replace(load_scenario("sensed_forest"), duration=4.0)
    exact, uncertain = fly(scenario, 0.0), fly(scenario, GPS)
    assert uncertain.trace.positions[-1, 0] > 15
    assert exact.min_clearance < 2 * GPS < uncertain.min_clearance


def test_a_deviation_that_creeps_or_flickers_changes_the_growth_seldom():
    growth, times = MarginGrowth(2.0, when_lost=0.5), np.arange(1000) / 100
    assert sum(growth.note(0.3 * (tick % 7 == 0), time) for tick, time in enumerate(times)) == 1
    assert sum(growth.note(0.3 + 0.03 * time, 10 + time) for time in times) < 10
    assert 1.2 <= growth.metres < 1.35
    assert sum(growth.note(0.0, 20 + time) for time in times[:210]) == 1
    assert growth.metres == 0


@given(st.lists(st.floats(min_value=0), max_size=30))
def test_the_growth_covers_the_latest_deviation(deviations):
    growth = MarginGrowth(2.0, when_lost=0.5)
    for tick, deviation in enumerate(deviations):
        growth.note(deviation, 0.4 * tick)
        assert min(2 * deviation, MOST) - 0.003 <= growth.metres <= MOST


def test_the_largest_deviation_is_that_of_the_worst_direction():
    assert largest_deviation([0.01, 0.04, 0.0]) == pytest.approx(0.2)
    assert largest_deviation(np.full((3, 3), 0.03)) == pytest.approx(0.3)
    assert largest_deviation(np.zeros((3, 3))) == 0
    for unusable in ([-1, 0, 0], [0, math.nan, 1], [[1, 0, 0], [math.nan, 1, 0], [0, 0, 1]]):
        assert math.isnan(largest_deviation(unusable))
