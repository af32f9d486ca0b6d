"""Fly a scenario, by default the paper's slit, with the controller and the simulator as two nodes."""

import os
import runpy

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

end_launch = runpy.run_path(os.path.join(os.path.dirname(__file__), "exit_status.py"))["end_launch"]

PACKAGE = "rcoa_nmpc"
SWITCH = ["true", "false", "True", "False"]
ARGUMENTS = [
    DeclareLaunchArgument(
        "scenario", default_value="narrow_passage", description="A shipped scenario or a file."
    ),
    DeclareLaunchArgument(
        "horizon",
        default_value="scenario",
        choices=["scenario", "default", "paper"],
        description="The controller's horizon; `scenario` leaves it to the scenario.",
    ),
    DeclareLaunchArgument(
        "realtime",
        default_value="true",
        choices=SWITCH,
        description="False runs in lockstep: the simulator waits for each command, and flights repeat.",
    ),
    DeclareLaunchArgument(
        "rviz",
        default_value="false",
        choices=SWITCH,
        description="Show the flight, and fly on after it for goals from RViz's goal tool.",
    ),
    DeclareLaunchArgument("namespace", default_value="", description="Keeps several vehicles apart."),
]


def nodes(context):
    def argument(name):
        return LaunchConfiguration(name).perform(context)

    rviz = argument("rviz").lower() == "true"
    flight = {
        "scenario": ParameterValue(argument("scenario"), value_type=str),
        "realtime": argument("realtime").lower() == "true",
    }
    horizon = {} if argument("horizon") == "scenario" else {"horizon": argument("horizon")}
    common = {
        "namespace": argument("namespace") or None,
        # Each simulator has a clock and a tree of frames of its own, so these follow the namespace too.
        "remappings": [("/clock", "clock"), ("/tf", "tf"), ("/tf_static", "tf_static")],
        "output": "screen",
    }
    controller = Node(
        package=PACKAGE,
        executable="controller",
        parameters=[{**flight, **horizon, "use_sim_time": flight["realtime"]}],
        on_exit=end_launch,
        **common,
    )
    simulator = Node(
        package=PACKAGE,
        executable="simulator",
        parameters=[{**flight, "interactive": rviz}],
        on_exit=end_launch,
        **common,
    )
    if not rviz:
        return [controller, simulator]
    configuration = os.path.join(get_package_share_directory(PACKAGE), "config", "flight.rviz")
    viewer = Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", configuration],
        parameters=[{"use_sim_time": True}],
        on_exit=end_launch,
        **common,
    )
    return [viewer, controller, simulator]


def generate_launch_description():
    return LaunchDescription([*ARGUMENTS, OpaqueFunction(function=nodes)])
