"""The nodes as processes: their priority, and how they end."""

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
#: The real node, with no right to a real-time policy. Root has it by the capability CAP_SYS_NICE, number 23.
UNPRIVILEGED_NODE = """
import ctypes, os, resource, sys
os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
resource.setrlimit(resource.RLIMIT_RTPRIO, (0, 0))
PR_CAPBSET_DROP = 24
ctypes.CDLL(None).prctl(PR_CAPBSET_DROP, 23, 0, 0, 0)
os.execv(sys.executable, [sys.executable, "-m", "rcoa_nmpc.ros.controller", *sys.argv[1:]])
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


def priorities(pid):
    """Of all its threads."""
    return {os.sched_getparam(int(thread)).sched_priority for thread in os.listdir(f"/proc/{pid}/task")}


def may_take_priority():
    attempt = "import os; os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(10))"
    return subprocess.run([sys.executable, "-c", attempt], capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [({}, 10), ({"priority": 3}, 3), ({"priority": 0}, 0), ({"realtime": False}, 0)],
)
def test_every_thread_takes_the_priority_and_the_planner_does_not(rig, launch, parameters, expected):
    if not may_take_priority() or priorities(os.getpid()) != {0}:
        pytest.skip("this user may not use a real-time policy, or the tests run under one")
    process = launch("-m", "rcoa_nmpc.ros.controller", **parameters)
    rig.until(lambda: "ready:" in process.log())
    assert priorities(process.pid) == {expected}
    planners = set(living(process)) - {process.pid}
    assert len(planners) == parameters.get("realtime", True)
    for planner in planners:
        os.kill(planner, signal.SIGKILL)
        rig.until(lambda: set(living(process)) - planners - {process.pid})
    assert all(os.sched_getparam(pid).sched_priority == 0 for pid in set(living(process)) - {process.pid})


def test_a_node_that_may_not_take_the_priority_says_so_and_runs(rig, launch):
    process = launch("-c", UNPRIVILEGED_NODE)
    rig.until(lambda: "ready:" in process.log())
    assert "real-time priority 10 is not allowed" in process.log()
    assert priorities(process.pid) == {0}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_idle(rig, launch, number):
    process = launch("-m", "rcoa_nmpc.ros.controller")
    rig.until(lambda: "ready:" in process.log())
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
