"""Fly a vehicle whose PX4 and Micro XRCE-DDS Agent are running. Nothing arms until it is asked to."""

import os
import runpy

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

end_launch = runpy.run_path(os.path.join(os.path.dirname(__file__), "exit_status.py"))["end_launch"]

#: Each is the node's parameter of that name. One that is left empty is not passed on.
PARAMETERS = {
    "vehicle": (str, "A preset or a vehicle file. It is required unless a scenario names one."),
    "scenario": (str, "A scenario whose boxes and path are flown after the take-off."),
    "output": (str, "body_rates (the default), or motors for a command to each rotor."),
    "auto_takeoff": (bool, "True arms and takes off as soon as PX4 is ready. The default is false."),
    "use_sim_time": (bool, "True follows a bridged /clock. The default is false."),
}
#: Each names the topic that the node reads in place of its own of that name.
TOPICS = ("depth", "camera_info", "points", "external_odometry")
ARGUMENTS = [
    *(DeclareLaunchArgument(name, default_value=name, description="A topic to read.") for name in TOPICS),
    *(
        DeclareLaunchArgument(name, default_value="", description=text)
        for name, (_, text) in PARAMETERS.items()
    ),
    DeclareLaunchArgument("params_file", default_value="", description="A ROS file of further parameters."),
    DeclareLaunchArgument("namespace", default_value="", description="PX4's topic prefix, such as px4_1."),
]


def nodes(context):
    def argument(name):
        return LaunchConfiguration(name).perform(context)

    given = {
        name: ParameterValue(LaunchConfiguration(name), value_type=kind)
        for name, (kind, _) in PARAMETERS.items()
        if argument(name)
    }
    controller = Node(
        package="rcoa_nmpc",
        executable="px4",
        namespace=argument("namespace") or None,
        parameters=[source for source in (argument("params_file"), given) if source],
        remappings=[(name, argument(name)) for name in TOPICS],
        output="screen",
        on_exit=end_launch,
    )
    return [controller]


def generate_launch_description():
    return LaunchDescription([*ARGUMENTS, OpaqueFunction(function=nodes)])
