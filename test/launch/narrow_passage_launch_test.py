"""The slit under the real `ros2 launch`. Run it with `launch_test`."""

import json
import math
import os
import re
import runpy
import tempfile
import time
import unittest
from pathlib import Path

import launch_testing
import launch_testing.actions
import launch_testing.asserts
import launch_testing.markers
import rclpy
from launch.actions import ExecuteProcess
from nav_msgs.msg import Odometry
from std_msgs.msg import String

from launch import LaunchDescription
from rcoa_nmpc.model.frames import tilt_of
from rcoa_nmpc.ros.children import private_graph
from rcoa_nmpc.ros.conversions import state_from_odometry

install = runpy.run_path(str(Path(__file__).with_name("installed.py")))["install"]

NAMESPACE = f"launch_test_{os.getpid()}"
DEADLINE = 300.0


@launch_testing.markers.keep_alive
def generate_test_description():
    os.environ.update(private_graph(), ROS_PYTHON_CHECK_FIELDS="1")
    prefix = tempfile.TemporaryDirectory()
    arguments = ["realtime:=false", f"namespace:={NAMESPACE}"]
    flight = ExecuteProcess(
        cmd=["ros2", "launch", "rcoa_nmpc", "narrow_passage.launch.py", *arguments],
        additional_env=install(Path(prefix.name)),
        output="screen",
    )
    description = LaunchDescription([flight, launch_testing.actions.ReadyToTest()])
    return description, {"flight": flight, "prefix": prefix}


def output_of(proc_output, process):
    return b"".join(event.text for event in proc_output[process]).decode()


class TestFlight(unittest.TestCase):
    def test_it_switches_to_a_hover_past_the_slit(self, flight):
        rclpy.init()
        self.addCleanup(rclpy.shutdown)
        node = rclpy.create_node("watcher", namespace=NAMESPACE)
        modes, states = [], []
        node.create_subscription(String, "mode", lambda message: modes.append(message.data), 100)
        node.create_subscription(Odometry, "odometry", lambda m: states.append(state_from_odometry(m)), 1)
        deadline = time.monotonic() + DEADLINE
        while flight.return_code is None:
            assert time.monotonic() < deadline
            rclpy.spin_once(node, timeout_sec=0.1)
        assert list(dict.fromkeys(modes)) == ["avoid", "hover"]
        assert modes[-1] == "hover"
        assert states[-1].position[0] > 1.0
        assert math.hypot(*states[-1].velocity) < 0.1
        assert tilt_of(states[-1].quaternion) < math.radians(3)


@launch_testing.post_shutdown_test()
class TestAfterwards(unittest.TestCase):
    def test_it_cleared_the_slit(self, proc_output, flight):
        result = json.loads(re.search(r"result: (\{.*\})", output_of(proc_output, flight))[1])
        assert result["outcome"] == "arrived"
        assert result["min_clearance"] >= 0.02

    def test_every_process_ended_cleanly(self, proc_info, proc_output, flight, prefix):
        prefix.cleanup()
        launch_testing.asserts.assertExitCodes(proc_info)
        output = output_of(proc_output, flight)
        assert sorted(re.findall(r"\[(\w+)-\d\]: process has finished cleanly", output)) == [
            "controller",
            "simulator",
        ]
        assert "Traceback" not in output
