"""What the real `ros2 launch` exits with. narrow_passage_launch_test.py has the flight that arrives."""

import signal

import pytest


def test_a_flight_that_does_not_arrive_fails_the_launch(launch, tmp_path):
    scenario = tmp_path / "too_far.yaml"
    scenario.write_text(
        "version: 1\nvehicle: paper\nstart: {position: [0, 0, 2]}\n"
        "path: {waypoints: [[50, 0, 2]], speed: 3}\nduration: 0.2\n"
    )
    process = launch("narrow_passage.launch.py", f"scenario:={scenario}", "realtime:=false")
    output, _ = process.communicate()
    assert '"outcome": "timeout"' in output
    assert "[controller-1]: process has finished cleanly" in output
    assert process.returncode == 1


@pytest.mark.parametrize(
    "arguments",
    [["px4.launch.py"], ["gazebo.launch.py", "gazebo:=false", "bridge:=false"]],
    ids=["px4", "gazebo"],
)
def test_a_node_that_refuses_to_start_fails_the_launch(launch, arguments):
    process = launch(*arguments, "vehicle:=x5000")
    output, _ = process.communicate()
    assert "ended with status 2" in output
    assert process.returncode == 1


def test_ctrl_c_is_no_failure(launch):
    process = launch("narrow_passage.launch.py", "scenario:=forest")
    assert any("ready: " in line for line in process.stdout)
    process.send_signal(signal.SIGINT)
    output, _ = process.communicate()
    assert "user interrupted" in output
    assert "result: " not in output
    assert process.returncode == 0
