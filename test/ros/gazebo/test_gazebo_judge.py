"""The verdict on Gazebo's true states, for tracks whose result is known."""

import dataclasses

import numpy as np
import pytest

from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.external_scenario import resting_place
from rcoa_nmpc.ros.gazebo.judge import Judge
from rcoa_nmpc.sim.clearance import clearance
from rcoa_nmpc.world.box import Box

OPEN = dataclasses.replace(load_scenario("three_boxes"), obstacles=[], bounds=None, duration=6.0)
GOAL = [20, 0, 2]


def judged(scenario, *corners, mode="hover"):
    """The result of going from the ground to each corner in a second, seen at 10 Hz, and staying there."""
    track = np.array([resting_place(scenario, scenario.vehicle), *corners])

    def position(time):
        return np.array([np.interp(time, range(len(track)), axis) for axis in track.T])

    judge, time = Judge(scenario, State(0.0, track[0])), 0.0
    while judge.outcome is None:
        time += 0.1
        judge.add([State(time, position(time), (position(time) - position(time - 0.1)) / 0.1)], mode)
    return judge.result()


def test_the_clearance_is_that_of_the_true_shape_between_two_states():
    ball = Box([11, 0.5, 2.2], [0.3, 0.3, 0.3], shape="sphere", name="ball")
    scenario = dataclasses.replace(OPEN, obstacles=[ball])
    result = judged(scenario, [0, 0, 2], GOAL)
    passing = [clearance(OPEN.vehicle, [ball], [x, 0, 2], [1, 0, 0, 0]) for x in np.linspace(10.5, 11.5, 51)]
    assert (result.outcome, result.closest.obstacle) == ("arrived", "ball")
    assert result.min_clearance == pytest.approx(min(passing), abs=1e-3)


def test_a_thin_wall_between_two_states_is_hit():
    scenario = dataclasses.replace(OPEN, obstacles=[Box([11, 0, 2], [0.02, 5, 4])])
    assert judged(scenario, [0, 0, 2], GOAL).outcome == "collided"


def test_the_ground_counts_once_it_has_been_left():
    rest = resting_place(OPEN, OPEN.vehicle)
    assert judged(OPEN, rest).outcome == "timeout"
    result = judged(OPEN, [0, 0, 2], rest, GOAL)
    assert (result.outcome, result.closest.obstacle) == ("collided", "ground")


@pytest.mark.parametrize(("mode", "outcome"), [("hover", "timeout"), ("blocked", "blocked")])
def test_stopping_short_is_no_arrival(mode, outcome):
    assert judged(OPEN, [0, 0, 2], [19, 0, 2], mode=mode).outcome == outcome


def test_a_quaternion_that_changes_sign_is_no_divergence():
    judge, there = Judge(OPEN, State(0.0, np.array([0.0, 0, 2]))), np.array([0.1, 0, 2])
    judge.add(
        [State(0.01, there, quaternion=np.array([-1.0, 0, 0, 0]), body_rates=np.array([0, 628.0, 0]))],
        "avoid",
    )
    assert judge.outcome is None
    judge.add([State(0.02, there, velocity=np.array([0, 0, 900.0]))], "avoid")
    assert judge.outcome == "diverged"
