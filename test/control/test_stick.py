"""Velocity commands, flown on the plant and judged on the true state."""

import dataclasses
import math

import numpy as np
import pytest
from flights import between, bounds, fly_with, peak_tilt_deg
from scenarios import box, make_scenario

from rcoa_nmpc import Controller, InputError, Mode, State, load_scenario, load_vehicle
from rcoa_nmpc.model.frames import heading_of
from rcoa_nmpc.studies.campaigns.campaign import Case
from rcoa_nmpc.studies.campaigns.catalogue import CAMPAIGNS
from rcoa_nmpc.studies.campaigns.sensing import SENSORS
from rcoa_nmpc.studies.campaigns.trial import Trial

HOME = (0, 0, 2)
WALL = between((4, -30, -20), (4.4, 30, 20))


def held(velocity, duration, obstacles=(), until=math.inf, turn=(), **more):
    """A flight with the stick held, and the controller's last status."""
    statuses = []

    def user(controller, state):
        if state.time < until:
            controller.set_velocity(velocity, *turn)
        if state.time > duration - 0.02:
            statuses.append(controller.status())

    more = {"vehicle": "kingfisher"} | more
    scenario = make_scenario(HOME, [HOME], obstacles, duration=duration, **more)
    result = fly_with(scenario, user, whole_duration=True)
    assert result.min_clearance > 0.1
    assert {tick.fault for tick in result.ticks} == {""}
    return result.trace, statuses[-1]


def at(trace, time):
    return int(trace.times.searchsorted(time))


@pytest.mark.parametrize("vehicle", ["kingfisher", "firefly"])
def test_it_follows_the_stick_without_drift_and_hovers_half_a_second_after_the_last_command(vehicle):
    plant = {"mass_scale": 1.1, "wind": (0, 2, 0), "velocity_noise": 0.03}
    trace, status = held((2, 0, 0), 5, until=3, vehicle=vehicle, plant=plant)
    assert np.abs(trace.velocities[at(trace, 2) : at(trace, 3.5)] - (2, 0, 0)).max() < 0.2
    assert trace.positions[at(trace, 3.5), 1:] == pytest.approx(HOME[1:], abs=0.05)
    assert trace.times[np.flatnonzero(trace.modes == "avoid")[-1]] == pytest.approx(3.5, abs=0.03)
    assert (status.mode, trace.speeds[-1] < 0.1) == (Mode.HOVER, True)


def test_it_slides_along_a_wall_at_the_speed_that_is_left():
    trace, status = held((3, 2, 0), 3.5, [WALL])
    assert trace.velocities[-1] == pytest.approx((0, 2, 0), abs=0.05)
    assert trace.positions[-1, 0] > 3.5
    assert status.mode is Mode.AVOID


def test_it_stops_in_a_corner_and_says_why_however_hard_it_is_pushed():
    trace, status = held((1e6, 1e6, -1e6), 4.5, [WALL], bounds=bounds((-3, -3, 0), (9, 3, 4)))
    assert trace.positions[-1] == pytest.approx((3.63, 2.63, 0.37), abs=0.05)
    assert status.mode is Mode.BLOCKED
    assert "velocity command" in status.reason


def test_it_slips_through_a_door_that_is_a_little_off_its_line():
    trace, _ = held((2, 0, 0), 3.5, [box((4, 5.6, 2), (0.2, 10, 30)), box((4, -5.3, 2), (0.2, 10, 30))])
    assert trace.positions[-1, 0] > 5


def test_a_stick_in_the_heading_frame_turns_with_the_vehicle():
    trace, _ = held((2, 0, 0), 3, turn=(1.0, "heading"))
    heading = heading_of(trace.quaternions[-1])
    assert heading == pytest.approx(2.9, abs=0.1)
    assert trace.velocities[-1] == pytest.approx((2 * math.cos(heading), 2 * math.sin(heading), 0), abs=0.2)


def test_with_a_camera_it_does_not_back_into_what_it_has_not_seen():
    behind, camera = [between((-2.4, -9, -9), (-2, 9, 9))], [SENSORS["camera"]]
    trace, _ = held((-3, 0, 0), 2, behind, turn=(0.0, "heading"), sensors=camera)
    assert trace.positions[:, 0].min() > -0.3


@pytest.mark.parametrize("moment", [0.3, 0.6, 0.75])
def test_a_stick_that_is_thrown_at_the_wall_of_a_slit_at_12_m_s_touches_nothing(moment):
    def user(controller, state):
        if state.time > moment:
            controller.set_velocity((15, 5, 0))

    scenario = dataclasses.replace(load_scenario("narrow_passage"), duration=2.5)
    assert fly_with(scenario, user, whole_duration=True).min_clearance > 0


@pytest.mark.parametrize("sensor", ["none", "lidar"])
def test_a_hostile_stick_touches_nothing_in_a_forest(sensor):
    trial = Trial(CAMPAIGNS["stick"], Case("kingfisher", sensor=sensor), 100)
    scenario = dataclasses.replace(trial.scenario(), duration=10)
    result = fly_with(scenario, trial.setup().pilot, whole_duration=True)
    assert result.min_clearance > 0.03
    assert result.distance_flown > 10
    assert peak_tilt_deg(result) < 80


def test_a_stick_does_not_outlast_a_jump_of_the_clock():
    with Controller(load_vehicle("kingfisher")) as controller:
        controller.set_velocity((1, 0, 0))
        assert controller.step(State(10.0, HOME)).mode is Mode.AVOID
        assert controller.step(State(3.0, HOME)).mode is Mode.HOVER


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([math.nan, 0, 0],), "velocity must be finite"),
        (([1, 0],), "velocity must be a list of 3"),
        (([1, 0, 0], math.inf), "yaw_rate"),
        (([1, 0, 0], 0, "body"), "frame must be world or heading"),
    ],
)
def test_a_bad_stick_is_named_and_changes_nothing(arguments, words):
    with Controller(load_vehicle("kingfisher")) as controller:
        controller.set_goal((5, 0, 2))
        with pytest.raises(InputError, match=words):
            controller.set_velocity(*arguments)
        controller.step(State(0.0, HOME))
        assert controller.status().goal == pytest.approx((5, 0, 2))
