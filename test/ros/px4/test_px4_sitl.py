"""Flights with real PX4, judged on its ground truth. They take some 40 minutes.

RCOA_NMPC_PX4 names the `px4` binary of a SITL build. PX4 does not wait for the controller, so the machine
must be otherwise idle, or the tests run under `chrt`; and they must run one at a time.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from px4_messages import HOLD, LAND, OFFBOARD
from sitl import PARAMETERS, Log
from sitl_courses import SLIT_X
from sitl_figures import ARMED, DISARMED, flight_figures, handover_figures

BINARY = os.environ.get("RCOA_NMPC_PX4", "")
pytestmark = pytest.mark.skipif(not BINARY, reason="set RCOA_NMPC_PX4 to a PX4 SITL binary")
each_output = pytest.mark.parametrize("output", ["body_rates", "motors"])
needs_gazebo = pytest.mark.skipif(
    not (shutil.which("gz") and (Path(BINARY).parent / "px4-gz_bridge").exists()),
    reason="needs Gazebo, and a PX4 that was built with it",
)


@pytest.fixture
def fly(tmp_path_factory):
    def fly(course, output="body_rates", *options, seed=0):
        assert Path(BINARY).is_file(), f"RCOA_NMPC_PX4 names {BINARY}, which is no file"
        directory = tmp_path_factory.mktemp(f"{course}-{output}-{seed}", numbered=False)
        isolated = ["unshare", "--net", *(["--map-root-user"] if os.getuid() else [])]
        driver = [sys.executable, Path(__file__).with_name("sitl_flight.py"), BINARY, directory, course]
        arguments = ["--output", output, "--seed", str(seed), *options]
        result = subprocess.run([*isolated, *driver, *arguments], capture_output=True, text=True)
        assert result.returncode == 0, f"{result.stderr}\nThe logs are in {directory}"
        return Log(directory)

    return fly


def check_arrival(log, within=0.2, **least):
    """From take-off to landing, touching nothing. `least` bounds further figures."""
    figures = flight_figures(log)
    assert figures["clearance"] > 0, figures
    assert figures["goal_error"] < within, figures
    assert figures["stayed_offboard"], figures
    assert figures["landed"], figures
    assert all(figures[name] >= bound for name, bound in least.items()), figures
    return figures


@each_output
def test_nine_flights_of_ten_pass_a_slit_at_10_metres_a_second(fly, output):
    failures = {}
    for seed in range(10):
        try:
            check_arrival(fly("slit", output, seed=seed), speed_at_slit=9.5)
        except AssertionError as failure:
            failures[seed] = str(failure)
    assert len(failures) <= 1, failures


@pytest.mark.parametrize("seed", range(5))
def test_a_forest_at_12_metres_a_second(fly, seed):
    check_arrival(fly("forest", seed=seed), top_speed=11.5)


@pytest.mark.parametrize("seed", range(5))
def test_woods_from_a_lidar_alone_at_5_metres_a_second(fly, seed):
    check_arrival(fly("lidar", seed=seed), top_speed=4.8)


def test_a_hexarotor(fly):
    check_arrival(fly("hexarotor"), top_speed=11.5)


@pytest.mark.parametrize("seed", range(3))
def test_named_faces_far_ahead_leave_the_take_off_alone(fly, seed):
    figures = flight_figures(fly("stock_slit", seed=seed))
    assert figures["climb_tilt_deg"] < 10, figures
    assert figures["climb_drift"] < 0.2, figures
    assert figures["clearance"] > 0, figures
    assert figures["landed"], figures


@each_output
def test_a_slalom_on_gps(fly, output):
    # The simulated GPS and barometer let the true position wander by about a metre.
    check_arrival(fly("slalom_on_gps", output), within=1.5, mean_speed=3)


def test_a_source_that_is_stamped_on_another_clock_than_px4s(fly):
    figures = check_arrival(fly("slalom_on_wall_clock"))
    assert figures["estimate_error"] < 0.1, figures


@needs_gazebo
def test_the_x500_in_gazebo(fly):
    check_arrival(fly("x500"), within=1.5, mean_speed=3)


@needs_gazebo
def test_a_vehicle_that_a_wrong_motor_order_turns_over_is_disarmed(fly):
    log = fly("x500_miswired", "motors")
    armed = log.first("vehicle_status", "arming_state", ARMED)
    fell = log.times[(log.times > armed) & (log.tilts > np.radians(60))][0]
    assert "lies on its side" in log.console
    assert log.first("vehicle_status", "arming_state", DISARMED, after=armed) < fell + 0.5


@pytest.mark.parametrize("course", ["slit_on_gps", "stock_slit_on_gps"])
def test_a_poor_estimate_shuts_the_slit(fly, course):
    log = fly(course)
    figures = flight_figures(log)
    assert "mode blocked" in log.steps
    assert figures["farthest"] < SLIT_X, figures
    assert figures["box_clearance"] > 0, figures
    assert "external_odometry is lost" not in log.console


@pytest.mark.parametrize("seed", range(3))
def test_a_lost_source_stops_it_short_of_the_slit_and_px4_comes_down_clear(fly, seed):
    log = fly("slit_source_lost", seed=seed)
    figures = flight_figures(log)
    assert "external_odometry is lost" in log.console
    assert "neither its outside source nor GPS" in log.console
    assert figures["farthest"] < SLIT_X, figures
    assert figures["box_clearance"] > 0, figures


def check_stopped_whole(figures):
    """It was flying at a wall, and PX4 has brought it to rest short of that."""
    assert figures["speed"] > 2, figures
    assert figures["last_speed"] < 0.5, figures
    assert figures["box_clearance"] > 0, figures
    assert figures["fastest_descent"] < 1.5, figures


@each_output
def test_a_killed_controller_leaves_a_vehicle_that_px4_stops_in_the_air(fly, output):
    figures = handover_figures(fly("kill", output))
    assert (figures["next_mode"], figures["failsafe"]) == (HOLD, True), figures
    assert 0 < figures["left_after"] < PARAMETERS["COM_OF_LOSS_T"] + 0.2, figures
    assert figures["least_height"] > 0.5, figures
    check_stopped_whole(figures)


def test_without_the_failsafe_the_same_kill_ends_badly(fly):
    figures = handover_figures(fly("kill", "body_rates", "-P", "COM_OF_LOSS_T=60", seed=1))
    assert figures["box_clearance"] < 0 or figures["least_height"] < 0.5, figures


@pytest.mark.parametrize(
    ("course", "output", "mode"),
    [("interrupt", "motors", HOLD), ("interrupt_on_capture", "body_rates", LAND)],
)
def test_stopping_the_controller_hands_over_at_once(fly, course, output, mode):
    options = ["--instance", "2"] if course == "interrupt" else []
    figures = handover_figures(fly(course, output, *options))
    assert (figures["next_mode"], figures["failsafe"]) == (mode, False), figures
    assert mode == LAND or figures["least_height"] > 0.5, figures
    check_stopped_whole(figures)


@each_output
def test_a_pilot_is_not_fought_and_can_hand_back(fly, output):
    log = fly("pilot", output)
    figures = handover_figures(log)
    assert (figures["next_mode"], figures["failsafe"]) == (HOLD, False), figures
    assert figures["left_after"] > -0.1, figures  # the heartbeat stopped at once
    check_stopped_whole(figures)
    armed = log.first("vehicle_status", "arming_state", ARMED)
    taken = log.first("vehicle_status", "nav_state", HOLD, after=armed)
    returned = log.first("vehicle_status", "nav_state", OFFBOARD, after=taken)
    landing = log.first("vehicle_status", "nav_state", LAND, after=returned)
    assert taken < log.steps["take_over"] < returned < landing
    assert np.ptp(log.positions[log.between(returned - 1, landing)], axis=0).max() < 1
    assert log.first("vehicle_status", "arming_state", DISARMED, after=armed) > landing
