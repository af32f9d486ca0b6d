"""Flights over DDS on what sensors and maps tell, judged on the simulator's true state."""

import numpy as np
import pytest
from rig import convert  # first: it skips this module without ROS
from sensor_messages import wall
from test_ros_flights import pair, scenario_file

# isort: split
from rcoa_nmpc.ros.controller.node import ControllerNode
from rcoa_nmpc.ros.simulator.node import SimulatorNode
from rcoa_nmpc.sim.sightings import Sightings

COURSE = {
    "vehicle": "kingfisher",
    "path": {"waypoints": [[5, 0, 2]], "speed": 4},
    "bounds": {"min": [-2, -4, 0], "max": [8, 4, 4]},
    "duration": 12,
}
PILLAR = {"shape": "cylinder", "center": [2.5, 0.05, 2], "size": [0.5, 0.5, 4]}
LIDAR = {"type": "lidar", "points": 6000, "noise": 0.02, "rpy_deg": [0, 20, 0], "delay": 0.03}
CAMERA = {"type": "camera", "pixels": [80, 60], "rate": 15, "noise": 0.005, "position": [0.1, 0, 0]}


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr("rcoa_nmpc.ros.controller.map_input.PATIENCE", float("inf"))


def finish(rig, *simulators):
    rig.until(lambda: all(simulator.exit_status is not None for simulator in simulators))


def assert_it_went_round(rig, controller, simulator):
    finish(rig, simulator)
    result = simulator.result()
    assert (result.outcome, controller.loop.pending.boxes) == ("arrived", [])
    assert 0.02 < result.min_clearance < 1
    assert not {"bad_scan", "sensor_setup", "no_obstacles", "bad_map"} & set(rig.events())


@pytest.mark.parametrize("sensor", [LIDAR, CAMERA], ids=["lidar", "camera"])
def test_it_flies_round_a_pillar_that_only_its_sensor_tells_of(rig, tmp_path, sensor):
    scenario = scenario_file(tmp_path, **COURSE, obstacles=[PILLAR], sensors=[sensor])
    controller = rig.start(rig.build(ControllerNode, scenario=scenario, realtime=False))
    simulator = rig.build(SimulatorNode, scenario=scenario, realtime=False)
    simulator.sensors.sightings = Sightings(simulator.flight.scenario.bounds)
    assert_it_went_round(rig, controller, rig.start(simulator))
    assert np.median(simulator.result().sightings[:, 1]) == pytest.approx(2.5, abs=0.3)


def test_a_camera_is_flown_by_its_messages_and_parameters_alone(rig, tmp_path):
    scenario = scenario_file(tmp_path, **COURSE, obstacles=[PILLAR], sensors=[CAMERA])
    parameters = {"vehicle": "kingfisher", "speed": 4, "camera_position": [0.1, 0.0, 0.0], "realtime": False}
    controller = rig.start(rig.build(ControllerNode, **parameters))
    simulator = rig.start(rig.build(SimulatorNode, scenario=scenario, realtime=False))
    assert_it_went_round(rig, controller, simulator)


def test_lockstep_repeats_with_sensors_that_share_a_topic_and_odometry_that_is_lost(rig, tmp_path):
    keys = COURSE | {"duration": 0.6, "plant": {"position_noise": 0.002, "dropout": 0.2}}
    sensors = [LIDAR, LIDAR | {"rpy_deg": [0, -20, 0]}, CAMERA, CAMERA | {"rpy_deg": [0, 0, 90]}]
    scenario = scenario_file(tmp_path, **keys, obstacles=[PILLAR], sensors=sensors)
    (controller, one), (_, two) = (pair(rig, scenario, namespace) for namespace in ("/one", "/two"))
    finish(rig, one, two)
    assert len({scan.sensor for scan in controller.loop.pending.scans._latest.values()}) == 4
    assert one.flight.state.position[0] > 0.05
    assert np.array_equal(one.result().trace.states, two.result().trace.states)


def test_a_scenarios_map_reaches_a_controller_by_topic_or_by_parameter(rig, tmp_path):
    points = wall(2.5, half=0.4) + np.array([0, 0.05, 2])
    count = len(points)
    header = f"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH {count}\nHEIGHT 1\nPOINTS {count}\nDATA ascii"
    np.savetxt(tmp_path / "board.pcd", points, header=header, comments="")
    scenario = scenario_file(tmp_path, **COURSE, maps=[{"file": "board.pcd"}])
    controller = rig.start(rig.build(ControllerNode, vehicle="kingfisher", speed=4, realtime=False))
    assert_it_went_round(
        rig, controller, rig.start(rig.build(SimulatorNode, scenario=scenario, realtime=False))
    )
    told, simulator = pair(rig, scenario, "/told")
    rig.until(lambda: told.loop.ticks)
    assert np.allclose(told.controller._tick.scheduler.map.table, simulator.flight.scenario.map.table)


def test_a_scenario_that_looks_forward_does_so_over_dds(rig, tmp_path):
    path = {"waypoints": [[0, 6, 2]], "heading_deg": "forward"}
    _, simulator = pair(rig, scenario_file(tmp_path, path=path, vehicle="kingfisher", duration=1.2))
    finish(rig, simulator)
    assert convert.heading_of(simulator.flight.state.quaternion) > 0.5
