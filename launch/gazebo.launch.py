"""Fly a scenario in Gazebo, without an autopilot: the world, the bridge and the controller."""

import os
import runpy
import shutil
import subprocess
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, RegisterEventHandler
from launch.event_handlers import OnShutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

end_launch = runpy.run_path(os.path.join(os.path.dirname(__file__), "exit_status.py"))["end_launch"]

PACKAGE = "rcoa_nmpc"
ROS_GZ = "ros-$ROS_DISTRO-ros-gz (on Humble, ros-humble-ros-gzharmonic)"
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
    DeclareLaunchArgument(
        "judge",
        default_value="false",
        choices=SWITCH,
        description="End with the scenario's flight, and with status 0 only if it arrived.",
    ),
    DeclareLaunchArgument(
        "real_time_factor", default_value="1", description="Under 1 slows Gazebo down, for a slow computer."
    ),
    DeclareLaunchArgument("params_file", default_value="", description="A ROS file of further parameters."),
]


def write_world(world, argument):
    """By the Python that runs the nodes, which need not be this one."""
    options = [
        f"--{name.replace('_', '-')}={argument(name)}"
        for name in ("vehicle", "real_time_factor")
        if argument(name)
    ]
    if subprocess.run(
        ["python3", "-m", PACKAGE, "sdf", argument("scenario"), *options, "-o", world]
    ).returncode:
        raise RuntimeError("the world could not be written; the line above says why")


def end_unjudged(event, context):
    """An `on_exit` for what the flight needs: even a clean end leaves it without a verdict."""
    if not context.is_shutdown:
        raise RuntimeError(f"{event.process_name} ended before the flight, with status {event.returncode}")


def gazebo(world, headless, on_exit):
    if shutil.which("gz") is None:
        raise RuntimeError(f"Gazebo's `gz` is not on the PATH: apt install {ROS_GZ}")
    options = ["-s", *([] if os.environ.get("DISPLAY") else ["--headless-rendering"])] if headless else []
    return ExecuteProcess(cmd=["gz", "sim", "-r", *options, str(world)], output="screen", on_exit=on_exit)


def bridge(world, on_exit):
    try:
        get_package_share_directory("ros_gz_bridge")
    except PackageNotFoundError:
        raise RuntimeError(f"ros_gz_bridge is not installed: apt install {ROS_GZ}") from None
    # The controller waits for every sensor whose topic has a publisher, so only the world's are bridged.
    sensors = ElementTree.parse(world).iter("sensor") if world.exists() else ()
    kinds = {sensor.get("type") for sensor in sensors}
    config, topics = Path(get_package_share_directory(PACKAGE), "config"), world.with_name("bridge.yaml")
    topics.write_text("".join((config / f"gazebo_{name}.yaml").read_text() for name in ("bridge", *kinds)))
    return Node(
        package="ros_gz_bridge",
        executable="parameter_bridge",
        parameters=[{"config_file": str(topics)}],
        output="screen",
        on_exit=on_exit,
    )


def processes(context):
    def argument(name):
        return LaunchConfiguration(name).perform(context)

    directory = tempfile.TemporaryDirectory(prefix="rcoa_nmpc_")
    actions = [RegisterEventHandler(OnShutdown(on_shutdown=lambda event, context: directory.cleanup()))]
    world, bridged = Path(directory.name, "world.sdf"), argument("bridge").lower() == "true"
    if argument("gazebo") != "false" or (bridged and argument("scenario")):
        write_world(world, argument)
    judge = argument("judge").lower() == "true"
    on_exit = end_unjudged if judge else end_launch
    if bridged:
        actions.append(bridge(world, on_exit))
    if argument("gazebo") != "false":
        actions.append(gazebo(world, argument("gazebo") == "headless", on_exit))
    flight = {
        name: ParameterValue(argument(name), value_type=str)
        for name in ("scenario", "vehicle")
        if argument(name)
    }
    flight |= {"use_sim_time": True, "judge": judge}
    controller = Node(
        package=PACKAGE,
        executable="gazebo",
        parameters=[source for source in (argument("params_file"), flight) if source],
        output="screen",
        on_exit=end_launch,
    )
    return [*actions, controller]


def generate_launch_description():
    return LaunchDescription([*ARGUMENTS, OpaqueFunction(function=processes)])
