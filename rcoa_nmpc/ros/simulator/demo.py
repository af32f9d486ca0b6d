"""A flight over DDS: the controller's node in a child process, and the simulator's node in this one."""

from __future__ import annotations

import dataclasses
import os
import sys

import numpy as np
from nav_msgs.msg import Path as PathMessage

from rcoa_nmpc.control.command import Prediction
from rcoa_nmpc.errors import RcoaError
from rcoa_nmpc.ros.children import child_node, private_graph, ros_arguments
from rcoa_nmpc.ros.conversions import seconds_of, wxyz, xyz
from rcoa_nmpc.ros.process import ros_context
from rcoa_nmpc.ros.simulator.node import SimulatorNode
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.sim.sightings import Sightings

DISPLAY_RATE = 50.0  #: Hz, so that the report shows a horizon for every frame of its replay


def fly_over_dds(scenario: str, realtime: bool) -> FlightResult:
    """The result holds the controller's own tick times, and the paths that it predicted."""
    os.environ.update(private_graph())
    namespace, flight = f"/demo_{os.getpid()}", {"scenario": scenario, "realtime": realtime}
    parameters = {**flight, "use_sim_time": realtime, "display_rate": DISPLAY_RATE}
    paths: list[PathMessage] = []
    with (
        ros_context(ros_arguments(namespace, flight)),
        SimulatorNode() as simulator,
        child_node("controller", ros_arguments(namespace, parameters), stdout=sys.stderr) as controller,
    ):
        simulator.create_subscription(PathMessage, "predicted_path", lambda path: paths.append(path), 100)
        if simulator.sensors:
            simulator.sensors.sightings = Sightings(simulator.flight.scenario.bounds)
        simulator.run(lambda: controller.poll() is not None)
        if simulator.flight.outcome is None:
            raise RcoaError(f"the controller's node ended in mid-flight, with status {controller.returncode}")
        return dataclasses.replace(simulator.result(), predictions=tuple(map(_prediction, paths)))


def _prediction(path: PathMessage) -> Prediction:
    """A path holds only times and poses, so the rest is not a number."""
    times = np.array([seconds_of(pose.header.stamp) for pose in path.poses])
    positions = np.array([xyz(pose.pose.position) for pose in path.poses])
    quaternions = np.array([wxyz(pose.pose.orientation) for pose in path.poses])
    unknown = np.full((len(times), 4), np.nan)
    return Prediction(times, positions, quaternions, unknown[:, :3], unknown[:, :3], unknown[1:])
