"""The nodes as processes: how they end."""

import contextlib
import os
import signal
import subprocess
import sys

import pytest
from rig import DEADLINE, at  # first: it skips this module without ROS

# isort: split
from sensor_msgs.msg import JointState

from rcoa_nmpc.ros import conversions as convert
from rcoa_nmpc.ros.children import ros_arguments

#: The real node, whose steps never return after the first few.
STUCK_NODE = """
import sys, time
from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.ros.controller.__main__ import main
step = Controller.step
Controller.step = lambda self, state, age=0.0: step(self, state, age) if state.time < 2 else time.sleep(1e6)
sys.exit(main())
"""


@pytest.fixture
def launch(rig, tmp_path):
    """Starts a command in a folder of its own, so that whatever it leaves behind can be found."""
    log = tmp_path / "log"

    def launch(*command, environment=(), **parameters):
        with log.open("w") as stream:
            process = subprocess.Popen(
                [sys.executable, *command, *ros_arguments(rig.namespace, parameters)],
                stdout=stream,
                stderr=stream,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)} | dict(environment),
                cwd=tmp_path,
                start_new_session=True,
            )
        process.log, process.folder = log.read_text, str(tmp_path.resolve())
        rig.callback(kill_leftovers, process)
        return process

    return launch


def living(process):
    """The process and its descendants, orphans included."""
    found = []
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError):
            if os.readlink(f"/proc/{pid}/cwd") == process.folder:
                found.append(int(pid))
    return found


def kill_leftovers(process):
    for pid in living(process):
        os.kill(pid, signal.SIGKILL)
    process.wait()


def assert_ends_cleanly(rig, process, number):
    # Ctrl-C goes to the whole group, and `ros2 launch` then sends it again.
    if number == signal.SIGINT:
        os.killpg(process.pid, number)
    process.send_signal(number)
    assert process.wait(DEADLINE) == 0, process.log()
    rig.until(lambda: not living(process))
    assert "Traceback" not in process.log()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_idle(rig, launch, number):
    process = launch("-m", "rcoa_nmpc.ros.controller")
    rig.until(lambda: "ready" in process.log())
    assert_ends_cleanly(rig, process, number)


@pytest.mark.parametrize(("number", "stuck"), [(signal.SIGINT, False), (signal.SIGTERM, True)])
def test_a_signal_while_solving(rig, launch, number, stuck):
    commands = rig.listen(JointState, "rotor_commands")
    command = ("-c", STUCK_NODE) if stuck else ("-m", "rcoa_nmpc.ros.controller")
    process = launch(*command, goal=[5, 0, 2], odometry_timeout=60)

    def publish(time):
        return lambda: rig.publish("odometry", convert.odometry_from_state(at(time), "map"))

    rig.until(lambda: commands, publish(1.0))
    if stuck:
        rig.event("stuck", doing=publish(2.0))
    assert_ends_cleanly(rig, process, number)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_compiling(rig, launch, tmp_path, number):
    compiler, started = tmp_path / "slow-cc", tmp_path / "started"
    compiler.write_text(
        f'#!/bin/sh\ncase "$*" in *-shared*) sleep 1000 & touch {started}; wait;; esac\nexec cc "$@"\n'
    )
    compiler.chmod(0o755)
    environment = {"CC": str(compiler), "RCOA_NMPC_CACHE": str(tmp_path / "cache")}
    process = launch("-m", "rcoa_nmpc.ros.controller", environment=environment)
    rig.until(started.exists)
    assert_ends_cleanly(rig, process, number)


def test_a_signal_to_the_simulator_while_it_waits(rig, launch):
    process = launch("-m", "rcoa_nmpc.ros.simulator")
    rig.until(lambda: rig.peer.count_publishers(f"{rig.namespace}/odometry"))
    assert_ends_cleanly(rig, process, signal.SIGTERM)


@pytest.mark.parametrize(
    ("node", "parameters", "words"),
    [
        ("controller", {"goal": [0, 0, 2.5]}, "same type"),
        ("controller", {"mass": -1}, "parameter mass"),
        ("simulator", {"scenario": "nowhere"}, "nowhere"),
    ],
)
def test_bad_input_ends_with_status_two_and_no_traceback(launch, node, parameters, words):
    process = launch("-m", f"rcoa_nmpc.ros.{node}", **parameters)
    assert process.wait(DEADLINE) == 2
    assert words in process.log()
    assert "Traceback" not in process.log()


def test_the_simulator_does_not_write_its_trace_over_its_scenario(launch, tmp_path):
    scenario = tmp_path / "hover.yaml"
    scenario.write_text("start: {position: [0, 0, 2]}\npath: {waypoints: [[0, 0, 2]]}\n")
    process = launch("-m", "rcoa_nmpc.ros.simulator", scenario=str(scenario), trace=str(scenario))
    assert process.wait(DEADLINE) == 2
    assert "it is the scenario file" in process.log()
