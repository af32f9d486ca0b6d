"""Fly a scenario in Gazebo, without an autopilot: the world, the bridge and the controller."""

import dataclasses
import os
import runpy
import shutil
import tempfile

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, RegisterEventHandler
from launch.event_handlers import OnShutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription
from rcoa_nmpc.errors import RcoaError
from rcoa_nmpc.files import write_atomically
from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.ros.gazebo import ROS_GZ
from rcoa_nmpc.ros.gazebo.world import world_sdf

end_launch = runpy.run_path(os.path.join(os.path.dirname(__file__), "exit_status.py"))["end_launch"]

PACKAGE = "rcoa_nmpc"
SWITCH = ["true", "false", "True", "False"]
ARGUMENTS = [
    DeclareLaunchArgument(
        "scenario", default_value="three_boxes", description="A shipped scenario or a file."
    ),
    DeclareLaunchArgument("vehicle", default_value="", description="A preset or a file, for the scenario's."),
    DeclareLaunchArgument(
        "gazebo",
        default_value="gui",
        choices=["gui", "headless", "false"],
        description="How to start Gazebo; false when it is running already.",
    ),
    DeclareLaunchArgument(
        "bridge", default_value="true", choices=SWITCH, description="False when you run a bridge of your own."
    ),
    DeclareLaunchArgument("params_file", default_value="", description="A ROS file of further parameters."),
]


def gazebo(scenario_name, vehicle_name, headless):
    scenario = load_scenario(scenario_name)
    if vehicle_name:
        scenario = dataclasses.replace(scenario, vehicle=load_vehicle(vehicle_name))
    if shutil.which("gz") is None:
        raise RcoaError(f"Gazebo's `gz` is not on the PATH: apt install {ROS_GZ}")
    directory = tempfile.TemporaryDirectory(prefix="rcoa_nmpc_")
    world = os.path.join(directory.name, "world.sdf")
    write_atomically(world, world_sdf(scenario))
    command = ["gz", "sim", "-r", *(["-s"] if headless else []), world]
    return [
        ExecuteProcess(cmd=command, output="screen", on_exit=end_launch),
        RegisterEventHandler(OnShutdown(on_shutdown=lambda event, context: directory.cleanup())),
    ]


def bridge():
    try:
        get_package_share_directory("ros_gz_bridge")
    except PackageNotFoundError:
        raise RcoaError(f"ros_gz_bridge is not installed: apt install {ROS_GZ}") from None
    topics = os.path.join(get_package_share_directory(PACKAGE), "config", "gazebo_bridge.yaml")
    return Node(
        package="ros_gz_bridge",
        executable="parameter_bridge",
        parameters=[{"config_file": topics}],
        output="screen",
        on_exit=end_launch,
    )


def processes(context):
    def argument(name):
        return LaunchConfiguration(name).perform(context)

    flight = {
        name: ParameterValue(argument(name), value_type=str)
        for name in ("scenario", "vehicle")
        if argument(name)
    }
    actions = [bridge()] if argument("bridge").lower() == "true" else []
    if argument("gazebo") != "false":
        actions += gazebo(argument("scenario"), argument("vehicle"), argument("gazebo") == "headless")
    controller = Node(
        package=PACKAGE,
        executable="gazebo",
        parameters=[
            source for source in (argument("params_file"), {**flight, "use_sim_time": True}) if source
        ],
        output="screen",
        on_exit=end_launch,
    )
    return [*actions, controller]


def generate_launch_description():
    return LaunchDescription([*ARGUMENTS, OpaqueFunction(function=processes)])
