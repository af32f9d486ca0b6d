"""px4.launch.py and gazebo.launch.py under the real `ros2 launch`. Run it with `launch_test`."""

import importlib.util
import os
import runpy
import tempfile
import time
import unittest
from pathlib import Path

import launch_testing.actions
import launch_testing.markers
import rclpy
from launch.actions import ExecuteProcess
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

from launch import LaunchDescription
from rcoa_nmpc.ros.children import private_graph

install = runpy.run_path(str(Path(__file__).with_name("installed.py")))["install"]

DEADLINE = 300.0
LAUNCHES = {
    "px4_msgs": ["px4.launch.py", "vehicle:=x500", "output:=body_rates", "namespace:=px4_3", "depth:=/eye"],
    "actuator_msgs": ["gazebo.launch.py", "vehicle:=x500", "gazebo:=false", "bridge:=false"],
}


@launch_testing.markers.keep_alive
def generate_test_description():
    os.environ.update(private_graph(), ROS_PYTHON_CHECK_FIELDS="1")
    prefix = tempfile.TemporaryDirectory()
    environment = install(Path(prefix.name))
    parameters = Path(prefix.name, "parameters.yaml")
    parameters.write_text("/**:\n  ros__parameters: {mass: 2}\n")
    launches = [
        ExecuteProcess(
            cmd=["ros2", "launch", "--noninteractive", "rcoa_nmpc", *arguments, f"params_file:={parameters}"],
            additional_env=environment,
            output="screen",
        )
        for package, arguments in LAUNCHES.items()
        if importlib.util.find_spec(package)
    ]
    return LaunchDescription([*launches, launch_testing.actions.ReadyToTest()]), {
        "launches": launches,
        "prefix": prefix,
    }


class TestLaunchFiles(unittest.TestCase):
    def parameters(self, launches, node_name, ready_topic, *names):
        rclpy.init()
        self.addCleanup(rclpy.shutdown)
        self.node = node = rclpy.create_node("watcher")
        client = node.create_client(GetParameters, f"{node_name}/get_parameters")
        deadline = time.monotonic() + DEADLINE
        while not (node.count_publishers(ready_topic) and client.service_is_ready()):
            assert time.monotonic() < deadline
            assert all(process.return_code is None for process in launches)
            rclpy.spin_once(node, timeout_sec=0.1)
        answer = client.call_async(GetParameters.Request(names=names))
        rclpy.spin_until_future_complete(node, answer, timeout_sec=DEADLINE)
        return [parameter_value_to_python(value) for value in answer.result().values]

    @unittest.skipUnless(importlib.util.find_spec("px4_msgs"), "needs px4_msgs")
    def test_px4_starts_under_its_prefix_and_will_not_arm(self, launches):
        names = ("vehicle", "mass", "auto_takeoff")
        values = self.parameters(
            launches, "/px4_3/px4_controller", "/px4_3/fmu/in/vehicle_rates_setpoint", *names
        )
        assert values == ["x500", 2.0, False]
        assert self.node.count_subscribers("/eye") == self.node.count_subscribers("/px4_3/points") == 1

    @unittest.skipUnless(importlib.util.find_spec("actuator_msgs"), "needs actuator_msgs")
    def test_gazebo_starts_on_simulated_time_with_the_boxes(self, launches):
        names = ("scenario", "vehicle", "mass", "use_sim_time")
        assert self.parameters(launches, "/gazebo_controller", "/obstacles", *names) == [
            "three_boxes",
            "x500",
            2.0,
            True,
        ]
