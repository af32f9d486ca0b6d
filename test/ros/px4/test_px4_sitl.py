"""Flights with real PX4 and its SIH quadrotor, judged on PX4's ground truth. They take some 20 minutes.

RCOA_NMPC_PX4 names the `px4` binary of a SITL build. PX4 does not wait for the controller, so the machine
must be otherwise idle, and the tests must run one at a time.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from px4_messages import HOLD, LAND, OFFBOARD
from sitl import Log
from sitl_figures import ARMED, DISARMED, handover_figures, slalom_figures

BINARY = os.environ.get("RCOA_NMPC_PX4", "")
pytestmark = pytest.mark.skipif(not BINARY, reason="set RCOA_NMPC_PX4 to a PX4 SITL binary")

OUTPUTS = {
    "body_rates": [],
    # SIH moves its motor lag on once for each command, so at 100 Hz the lag is 2.5 times SIH_T_TAU.
    "motors": ["-p", "output:=motors", "-p", "motor_lag:=0.125"],
}


@pytest.fixture
def fly(tmp_path_factory):
    def fly(flight, output, *options, number=0):
        assert Path(BINARY).is_file(), f"RCOA_NMPC_PX4 names {BINARY}, which is no file"
        directory = tmp_path_factory.mktemp(f"{flight}_{output}_{number}", numbered=False)
        isolated = ["unshare", "--net", "--map-root-user", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
        driver = [sys.executable, Path(__file__).with_name("sitl_flight.py"), BINARY, directory, flight]
        arguments = ["-p", "scenario:=three_boxes", *OUTPUTS[output], *options]
        result = subprocess.run([*isolated, *driver, *arguments], capture_output=True, text=True)
        assert result.returncode == 0, f"{result.stderr}\nThe logs are in {directory}"
        return Log(directory), json.loads((directory / "steps.json").read_text())

    return fly


@pytest.mark.parametrize("number", range(5))
@pytest.mark.parametrize("output", OUTPUTS)
def test_take_off_slalom_hover_and_landing(fly, output, number):
    # SIH's noise has a fixed seed, so each flight starts at another moment of it.
    log, _ = fly("slalom", output, "--delay", str(3 + 2 * number), number=number)
    figures = slalom_figures(log)
    assert figures["clearance"] > 0, figures
    assert figures["mean_speed"] >= 3, figures
    assert figures["least_height"] > 0.5, figures
    # The simulated GPS and barometer let the true position wander by about a metre.
    assert figures["hover_error"] < 1.5, figures
    assert figures["hover_error_estimated"] < 0.5, figures
    assert figures["stayed_offboard"], figures
    assert figures["landed_after_handover"], figures
    assert figures["height_at_disarm"] < 0.05, figures


@pytest.mark.parametrize("output", OUTPUTS)
def test_killing_the_controller_brings_the_failsafe_within_two_seconds(fly, output):
    figures = handover_figures(fly("kill", output)[0])
    assert figures["failsafe"], figures
    assert 0 < figures["left_after"] < 2, figures


@pytest.mark.parametrize("output", OUTPUTS)
def test_with_the_advised_timeout_the_vehicle_survives_the_kill(fly, output):
    figures = handover_figures(fly("kill", output, "-P", "COM_OF_LOSS_T=0.3", number=1)[0])
    assert figures["failsafe"], figures
    assert figures["least_height"] > 0.5, figures


@pytest.mark.parametrize("output", OUTPUTS)
def test_stopping_the_controller_hands_over_to_hold(fly, output):
    figures = handover_figures(fly("interrupt", output, "--instance", "2")[0])
    assert (figures["next_mode"], figures["failsafe"]) == (HOLD, False), figures
    assert figures["least_height"] > 0.5, figures


@pytest.mark.parametrize("output", OUTPUTS)
def test_a_pilot_is_not_fought_and_can_hand_back(fly, output):
    log, steps = fly("pilot", output)
    figures = handover_figures(log)
    assert (figures["next_mode"], figures["failsafe"]) == (HOLD, False), figures
    assert figures["left_after"] > -0.1, figures  # the heartbeat stopped at once
    armed = log.first("vehicle_status", "arming_state", ARMED)
    taken = log.first("vehicle_status", "nav_state", HOLD, after=armed)
    returned = log.first("vehicle_status", "nav_state", OFFBOARD, after=taken)
    landing = log.first("vehicle_status", "nav_state", LAND, after=returned)
    assert taken < steps["take_over"] < returned < landing
    assert np.ptp(log.positions[log.between(returned - 1, landing)], axis=0).max() < 1
    assert log.first("vehicle_status", "arming_state", DISARMED, after=armed) > landing
