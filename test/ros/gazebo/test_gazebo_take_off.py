"""From the ground, on a lidar that does not see straight up. The plant stands in for Gazebo."""

import dataclasses

import numpy as np
import pytest
from flight_link import FlightLink

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.formats.scenario import parse_scenario
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.controller.loop import ControlLoop
from rcoa_nmpc.ros.controller.options import ControllerOptions
from rcoa_nmpc.ros.controller.pending_scans import Source
from rcoa_nmpc.ros.events import Events
from rcoa_nmpc.ros.external_scenario import resting_place
from rcoa_nmpc.ros.gazebo.take_off import TakeOff
from rcoa_nmpc.sim.flight import Flight
from rcoa_nmpc.sim.range_sensors import RangeSensors

PILLAR = parse_scenario(
    "vehicle: paper\nstart: {position: [0, 0, 2]}\npath: {waypoints: [[6, 0, 2]], speed: 3}\nduration: 8\n"
    "bounds: {min: [-3, -3, 0], max: [9, 3, 4]}\nobstacles: [{center: [3, 0.1, 2], size: [0.4, 0.4, 4]}]\n"
    "sensors: [{type: lidar, elevation_deg: [-30, 30], range: 10, points: 5000}]"
)
GROUND = resting_place(PILLAR, PILLAR.vehicle)


def fly(start, duration=PILLAR.duration, scans=True):
    scenario = dataclasses.replace(PILLAR, start=State(0.0, np.array(start, float)), duration=duration)
    flight, lidar = Flight(scenario), RangeSensors(scenario)
    with Controller(PILLAR.vehicle) as controller:
        controller.set_bounds(PILLAR.bounds)
        loop = ControlLoop(controller, 100.0, ControllerOptions(realtime=False), FlightLink(flight), Events())
        loop.pending.scans.expected = 1
        take_off = TakeOff(loop, PILLAR)
        take_off.aim(PILLAR.path, "")
        while flight.outcome is None:
            for reading in lidar.poll(flight.state) if scans else ():
                loop.pending.scans.add(Source("points", "lidar_0"), reading.scan)
            loop.fly(flight.state, "map")
            take_off.watch(flight.state)
            flight.advance(0.01)
    return flight.result()


def test_it_climbs_straight_to_the_start_and_then_flies_by_its_scans():
    result = fly(GROUND)
    assert result.outcome == "arrived"
    assert result.min_clearance > 0
    positions = result.trace.positions
    climb = positions[: np.argmax(positions[:, 2] > 1.85)]
    assert np.abs(climb[:, :2]).max() < 0.05


def test_without_a_scan_it_gets_no_further_than_the_start():
    assert fly(GROUND, duration=4, scans=False).trace.positions[-1] == pytest.approx([0, 0, 2], abs=0.15)


def test_a_vehicle_that_is_in_the_air_does_not_climb_blind():
    assert fly([0, 0, 1], duration=1, scans=False).trace.positions[-1] == pytest.approx([0, 0, 1], abs=0.05)
