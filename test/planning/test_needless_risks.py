"""Risks that a flight need not take: a roll as a short cut, a fall from a tilt, and a drift out of sight."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from flights import bounds, ended, limits_of, peak_tilt_deg
from scenarios import make_scenario, window

from rcoa_nmpc import (
    Bounds,
    Box,
    Controller,
    ControllerSettings,
    Lidar,
    Scan,
    State,
    load_scenario,
    load_vehicle,
    simulate,
)
from rcoa_nmpc.mapping.local_map import LocalMap
from rcoa_nmpc.model.frames import quaternion_from_rpy
from rcoa_nmpc.planning.long_horizon import LongHorizon
from rcoa_nmpc.planning.sight import Sight
from rcoa_nmpc.planning.space import Space, Tree
from rcoa_nmpc.studies.campaigns.campaign import Case
from rcoa_nmpc.studies.campaigns.catalogue import CAMPAIGNS
from rcoa_nmpc.studies.campaigns.trial import Trial
from rcoa_nmpc.world.obstacles import Obstacles

HALL = bounds([-3, -8, 0], [14, 8, 4])
LIDAR = {"type": "lidar", "points": 10000, "noise": 0.02}


@pytest.mark.parametrize(("width", "yaw_deg"), [(0.55, 0), (0.8, 30)], ids=["a roll", "a squeeze askew"])
def test_a_gap_on_the_line_with_a_wall_behind_it_is_flown_round(width, yaw_deg):
    turn = np.exp(1j * np.radians(yaw_deg))
    walls = [
        {"center": (5 + (turn * at).real, (turn * at).imag, 2), "size": size, "rpy_deg": (0, 0, yaw_deg)}
        for at, size in [(side * (width / 2 + 2) * 1j, (0.3, 4, 6)) for side in (-1, 1)] + [(2, (0.3, 1, 6))]
    ]
    scenario = make_scenario((0, 0, 2), [(12, 0, 2)], walls, vehicle="sih", speed=5, bounds=HALL)
    assert np.abs(ended(simulate(scenario), "arrived").trace.positions[:, 1]).max() > 3


def test_a_vehicle_that_is_smaller_than_the_cells_of_its_map_keeps_more_room():
    door = window((3, 0, 1.5), 0.24, 2.0)
    hall = bounds([-1, -2, 0.5], [7, 2, 2.5])
    scenario = make_scenario(
        (0, 0, 1.5), [(6, 0, 1.5)], door, vehicle="crazyflie", sensors=[LIDAR], bounds=hall, duration=6
    )
    assert simulate(scenario).trace.positions[:, 0].max() < 3


def test_a_vehicle_that_drifts_while_it_waits_to_see_its_way_is_called_back():
    with Controller(load_vehicle("crazyflie")) as controller:
        controller.set_bounds(Bounds((-0.3, -0.3, 0), (0.3, 0.3, 4)))
        controller.set_goal([0, 0, 1], speed=2)
        for tick in range(200):
            time, position = tick / 100, (0, 0, 3 - tick / 1000)
            if tick % 10 == 0:
                controller.add_scan(Scan(time, Lidar(), position, (1, 0, 0, 0), np.zeros((0, 3))))
            controller.step(State(time, position, (0, 0, -0.1)))
        assert controller._tick.tracker.plan.positions[-1, 2] > position[2] + 0.04


def test_a_weak_vehicle_tilts_little_further_than_its_thrust_can_bear():
    result = simulate(Trial(CAMPAIGNS["everything"], Case("sih"), 2225).scenario(), 2225)
    assert peak_tilt_deg(result) < np.degrees(np.arccos(limits_of("sih").free_tilt)) + 5


@pytest.mark.parametrize(("sag", "strays"), [(0.0, False), (0.35, True)])
def test_a_track_that_sags_out_of_view_strays_though_its_centre_is_in_view(sag, strays):
    sight, route = Sight(limits_of("x500"), avoid_unseen=True), np.outer([2.9, 3.0, 3.1], (1, 0, 0))
    sight.map, track = LocalMap(0.5), route - (0, 0, sag)
    sight.map.add(Scan(0.0, Lidar(elevation_deg=(-7, 52)), (0, 0, 0), (1, 0, 0, 0), np.zeros((0, 3))))
    assert sight.seen(track[1:]).all()
    assert sight.strays(track, route, Space()).all() == strays


@pytest.mark.parametrize("vehicle", ["hummingbird", "x500"])
def test_a_vehicle_with_little_torque_in_yaw_keeps_its_place_as_it_turns_to_look(vehicle):
    camera = {"type": "camera", "pixels": [32, 24]}
    scenario = make_scenario((0, 0, 2), [(6, 0, 2)], vehicle=vehicle, sensors=[camera], duration=3)
    start = State(0.0, scenario.start.position, quaternion=quaternion_from_rpy(np.radians([0, 0, 175])))
    trace = simulate(dataclasses.replace(scenario, start=start)).trace
    facing_away = np.abs(trace.quaternions[:, 3]) > np.sin(np.radians(90) / 2)
    assert not facing_away[-1]
    assert np.linalg.norm(trace.positions[facing_away] - start.position, axis=1).max() < 0.02


def test_the_free_space_is_closed_among_many_small_faces():
    """Ten posts stand round the goal, and each needs a face of its own."""
    turns = np.arange(10) * 36
    posts = [
        {"center": (0.6 * np.cos(turn), 0.6 * np.sin(turn), 2), "size": (0.05, 0.05, 4)}
        for turn in np.radians(turns)
    ]
    scenario = make_scenario((0, 0, 2), [(0, 0, 2)], posts, duration=0.1)
    with Controller(scenario.vehicle) as controller:
        simulate(scenario, controller=controller)
        normals = np.array([funnel.normal for funnel in controller.status().funnels])
    outwards = np.column_stack([np.cos(np.radians(turns)), np.sin(np.radians(turns)), 0 * turns])
    assert ((normals @ outwards.T).min(axis=0) < -0.98).all()


def test_a_second_slit_within_the_long_horizon_is_planned_for_before_the_first_is_passed(monkeypatch):
    solve, foreseen = LongHorizon.solve, []

    def noting(self, request, candidate, *rest):
        if -5 < request.state[0] < 0:
            foreseen.append(len(candidate.passages))
        return solve(self, request, candidate, *rest)

    monkeypatch.setattr(LongHorizon, "solve", noting)
    scenario = load_scenario("three_slits")
    simulate(dataclasses.replace(scenario, duration=1))
    assert min(foreseen) >= 2


@pytest.mark.parametrize(("floor", "has_room"), [(-0.1, False), (-0.6, True)])
def test_a_fall_behind_a_roll_needs_room_to_be_deeper(floor, has_room):
    long_horizon = LongHorizon(load_vehicle("paper"), ControllerSettings(), limits_of("paper"))
    ahead, states = np.linspace(0, 4, 41), long_horizon._data.states
    states[:, 0], states[:, 2] = ahead, np.maximum(2 - 0.2 * ahead**2, 0.25)
    gap = SimpleNamespace(center=np.array([0, 0, 2]), exit=np.array([1, 0, 2]), direction=np.eye(3)[0])
    space = Space(Tree(Obstacles.gather([Box((0, 0, floor - 1), (20, 20, 2))]).table))
    assert (long_horizon._if_it_falls_further(SimpleNamespace(rolls=[gap]), space) == 0) == has_room
