"""gazebo.launch.py with Gazebo and ros_gz_bridge. test/ros/gazebo flies our plant in their place."""

import json
import os
import re
import shutil
import signal

import pytest

from rcoa_nmpc.formats.shipped import locate

#: Gazebo finds its peers by multicast, so it gets a network that has only loopback.
ISOLATED = ["unshare", "--net", "--map-root-user", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
SENSORS = {
    "lidar": "{type: lidar, noise: 0.02, rpy_deg: [0, 20, 0]}",
    "camera": "{type: camera, rate: 15, noise: 0.01, position: [0.1, 0, 0]}",
}


@pytest.fixture
def fly(launch):
    packages = pytest.importorskip("ament_index_python.packages", reason="needs ROS 2")
    if not (shutil.which("gz") and "ros_gz_bridge" in packages.get_packages_with_prefixes()):
        pytest.skip("needs Gazebo and ros_gz_bridge")
    # Gazebo waits for nobody, so it is slowed to leave a busy computer time to answer.
    options = ["gazebo:=headless", "judge:=true", "real_time_factor:=0.3"]
    return lambda scenario: launch("gazebo.launch.py", f"scenario:={scenario}", *options, within=ISOLATED)


def slalom_with(line, directory):
    file = directory / "slalom.yaml"
    file.write_text(f"{locate('scenario', 'three_boxes').read_text()}{line}\n")
    return file


def ending(process):
    output, _ = process.communicate()
    found = re.search(r"result: (\{.*\})", output)
    assert found, output
    result = json.loads(found[1])
    return process.returncode, result["outcome"], result


@pytest.mark.parametrize("scenario", ["three_boxes", "narrow_passage", "moving_gap"])
def test_a_shipped_scenario_arrives_from_the_ground(fly, scenario):
    status, outcome, result = ending(fly(scenario))
    assert (status, outcome) == (0, "arrived")
    assert 0.02 < result["min_clearance"] < 1


@pytest.mark.parametrize("sensor", SENSORS)
def test_the_slalom_is_flown_from_a_sensor_alone(fly, sensor, tmp_path):
    status, outcome, result = ending(fly(slalom_with(f"sensors: [{SENSORS[sensor]}]", tmp_path)))
    assert (status, outcome) == (0, "arrived")
    assert result["min_clearance"] > 0.2


def test_a_flight_that_does_not_arrive_fails_the_launch(fly, tmp_path):
    assert ending(fly(slalom_with("duration: 1", tmp_path)))[:2] == (1, "timeout")


def test_a_gazebo_that_ends_cleanly_before_the_verdict_fails_the_launch(fly):
    process = fly("three_boxes")
    started = (re.search(r"\[gz-\d\]: process started with pid \[(\d+)", line) for line in process.stdout)
    gazebo = int(next(filter(None, started))[1])
    assert any("Passing message from ROS" in line for line in process.stdout)
    os.kill(gazebo, signal.SIGINT)
    output, _ = process.communicate()
    assert "ended before the flight, with status 0" in output
    assert process.returncode == 1
