"""The latency benchmark's lidar. It has a process of its own, so that casting rays delays no odometry."""

from __future__ import annotations

import dataclasses
import sys

from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2

from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.ros.base_node import NEWEST, BaseNode
from rcoa_nmpc.ros.conversions import BODY_FRAME, header_of, state_from_odometry
from rcoa_nmpc.ros.point_clouds import cloud_from_points
from rcoa_nmpc.ros.polling import PolledSubscription
from rcoa_nmpc.ros.process import run_node
from rcoa_nmpc.sim.range_sensors import RangeSensors
from rcoa_nmpc.world.simulated_sensors import SimulatedLidar

LIDAR = SimulatedLidar(rate=10.0, points=20_000, noise=0.02)


class LidarNode(BaseNode):
    """Scans the scenario from the newest odometry."""

    def __init__(self) -> None:
        super().__init__("lidar", start_parameter_services=False)
        scenario = load_scenario(self.declare_parameter("scenario", "").value)
        self._sensors = RangeSensors(dataclasses.replace(scenario, sensors=(LIDAR,)))
        self._began: float | None = None
        self._clouds = self.create_publisher(PointCloud2, "points", 5)
        odometry = PolledSubscription(self.create_subscription(Odometry, "odometry", self._scan, NEWEST))
        self.create_wall_timer(1 / LIDAR.rate, odometry.poll)

    def _scan(self, message: Odometry) -> None:
        state = state_from_odometry(message)
        self._began = self._began or state.time
        scan = self._sensors.read(0, dataclasses.replace(state, time=state.time - self._began)).scan
        self._clouds.publish(cloud_from_points(scan.points, header_of(BODY_FRAME, state.time)))


if __name__ == "__main__":
    sys.exit(run_node("rcoa_nmpc.ros.latency.lidar:LidarNode"))
