"""The controller's node for standard messages: odometry in, a thrust for each rotor and body rates out."""

from __future__ import annotations

import array
import dataclasses
from typing import Any

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState

from rcoa_nmpc.control.command import Command
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.ros.controller.base import BaseControllerNode
from rcoa_nmpc.ros.controller.transform import frames_agree
from rcoa_nmpc.ros.controller.twist import TwistOptions, TwistReader
from rcoa_nmpc.ros.conversions import BODY_FRAME, stamp_of, vector_of
from rcoa_nmpc.ros.events import ERROR
from rcoa_nmpc.ros.odometry_bytes import OdometryReading, read_odometry
from rcoa_nmpc.ros.parameters import declare_settings


class ControllerNode(BaseControllerNode):
    """For another kind of command, override `connect_output` and `send`."""

    def __init__(self, name: str = "controller", **node_options: Any) -> None:
        super().__init__(name, **node_options)
        self._answering = (0.0, (0, 1))
        options = declare_settings(self, TwistOptions())
        self._twist = TwistReader(self.vehicle, self.settings.delay, options, self.events)
        self.loop.on_command = self._twist.note
        self.subscribe_state(Odometry, "odometry", self._on_bytes, raw=True)
        self.connect_output()

    def connect_output(self) -> None:
        self._commands = self.create_publisher(JointState, "rotor_commands", 10)
        self._message = JointState(name=[rotor.name for rotor in self.vehicle.rotors])
        self._message.header.frame_id = BODY_FRAME
        self._rate_commands = self.create_publisher(TwistStamped, "rate_commands", 10)

    def send(self, command: Command) -> None:
        # Today's date in seconds is too coarse to give the nanoseconds back, so the stamp itself is kept.
        (time, answered), header = self._answering, self._message.header
        if command.time == time:
            header.stamp.sec, header.stamp.nanosec = answered
        else:
            header.stamp = stamp_of(command.time)
        self._message.effort = array.array("d", command.thrusts.tolist())
        self._commands.publish(self._message)
        if self._rate_commands.get_subscription_count():
            message = TwistStamped(header=header)
            message.twist.linear.z = command.collective_thrust / self.vehicle.mass
            message.twist.angular = vector_of(command.body_rates)
            self._rate_commands.publish(message)

    def _on_bytes(self, data: bytes) -> None:
        try:
            reading = read_odometry(data)
        except InputError as error:
            self.events.report("bad_odometry", f"odometry is refused: {error}", ERROR)
        else:
            self._on_odometry(reading)

    def _on_odometry(self, reading: OdometryReading) -> None:
        stamp, frame, child, state, linear, angular = reading
        if not state.time and self.options.realtime:
            state = dataclasses.replace(state, time=self.seconds())
        if frames_agree(frame, self.loop.frame):
            self.loop.body_frame = child if child and child != frame else BODY_FRAME
            state = self._twist.read(state, linear, angular, child_is_world=bool(child) and child == frame)
        self._answering = state.time, stamp
        self.loop.fly(state, frame)
        self._twist.judge()
