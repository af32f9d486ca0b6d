"""A plain rclpy node that only answers odometry, as the yardstick of the latency benchmark."""

from __future__ import annotations

import sys
from collections.abc import Callable

from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState

from rcoa_nmpc.ros.base_node import NEWEST, SIGNAL_LATENCY, BaseNode
from rcoa_nmpc.ros.polling import Listener
from rcoa_nmpc.ros.process import run_node
from rcoa_nmpc.ros.scheduling import PRIORITY


class EchoNode(BaseNode):
    """Answers each odometry with the same ready-made command."""

    def __init__(self) -> None:
        super().__init__("echo", start_parameter_services=False)
        self.priority = PRIORITY
        self._message = JointState(name=["a", "b", "c", "d"], effort=[0.0] * 4)
        self._commands = self.create_publisher(JointState, "rotor_commands", 10)
        self._listener = Listener(self)
        self._listener.subscribe(Odometry, "odometry", self._echo, NEWEST)

    def run(self, stopped: Callable[[], bool]) -> int:
        while not stopped():
            self._listener.serve(SIGNAL_LATENCY)
        return 0

    def _echo(self, message: Odometry) -> None:
        self._message.header.stamp = message.header.stamp
        self._commands.publish(self._message)


if __name__ == "__main__":
    sys.exit(run_node("rcoa_nmpc.ros.latency.echo:EchoNode"))
