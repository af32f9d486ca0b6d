"""The controller's node for Gazebo's own motor model, through `ros_gz_bridge`."""

from __future__ import annotations

import dataclasses
from typing import Any

from builtin_interfaces.msg import Time
from std_msgs.msg import Header

from rcoa_nmpc.control.command import Command
from rcoa_nmpc.errors import InputError, RcoaError
from rcoa_nmpc.ros.controller.node import ControllerNode
from rcoa_nmpc.ros.controller.scenario_source import ScenarioSource
from rcoa_nmpc.ros.conversions import BODY_FRAME, stamp_of
from rcoa_nmpc.ros.gazebo import ROS_GZ
from rcoa_nmpc.ros.gazebo.ending import Ending, EndingOptions
from rcoa_nmpc.ros.gazebo.motors import rotor_speeds
from rcoa_nmpc.ros.gazebo.take_off import TakeOff
from rcoa_nmpc.ros.odometry_bytes import OdometryReading
from rcoa_nmpc.ros.parameters import declare_settings
from rcoa_nmpc.ros.pose_broadcaster import BroadcastOptions, PoseBroadcaster, broadcast_mountings
from rcoa_nmpc.world.order import Order

try:
    from actuator_msgs.msg import Actuators
except ImportError as error:
    raise RcoaError(
        f"actuator_msgs is not available ({error}). It comes with ros_gz: apt install {ROS_GZ}"
    ) from None

#: s of a new world in which Gazebo's twist holds a leap from the origin to where the vehicle stands.
FIRST_STEPS = 0.05


class GazeboNode(ControllerNode):
    """Odometry in, rotor speeds out on `motor_speed`."""

    def __init__(self, name: str = "gazebo_controller", **node_options: Any) -> None:
        super().__init__(name, **node_options)
        publish_tf = declare_settings(self, BroadcastOptions()).publish_tf
        self._transforms = PoseBroadcaster(self, publish_tf)
        judge = declare_settings(self, EndingOptions()).judge
        self._take_off: TakeOff | None = None
        if self.scenario is None:
            if judge:
                raise InputError("judge needs a scenario")
            return
        scenario = dataclasses.replace(self.scenario, vehicle=self.vehicle)
        if publish_tf:
            broadcast_mountings(self, scenario.sensors)
        if self.loop.pending.scans.expected:
            self._take_off = TakeOff(self.loop, scenario)
        source = ScenarioSource(self, scenario, flying=lambda: self.loop.command is not None)
        if judge:
            Ending(self, scenario, source)

    def connect_output(self) -> None:
        # Reliable, because the bridge's subscription is.
        self._speeds = self.create_publisher(Actuators, "motor_speed", 10)

    def send(self, command: Command) -> None:
        message = Actuators(velocity=rotor_speeds(self.vehicle, command.thrusts).tolist())
        message.header.stamp = stamp_of(command.time)
        self._speeds.publish(message)

    def on_target(self, path: Order | None, frame: str) -> None:
        (self._take_off.aim if self._take_off else super().on_target)(path, frame)

    def _on_odometry(self, reading: OdometryReading) -> None:
        if self.options.realtime and 0 < reading.pose.time < FIRST_STEPS:
            return
        before = self.loop.state
        super()._on_odometry(reading)
        state, child = self.loop.state, reading.child_frame or BODY_FRAME
        if state is None or state is before:
            return
        if self._take_off:
            self._take_off.watch(state)
        if reading.frame not in ("", child):
            stamp = Time(sec=reading.stamp[0], nanosec=reading.stamp[1])
            self._transforms.send(state, Header(stamp=stamp, frame_id=reading.frame), child)

    def silence_hint(self) -> str:
        return (
            f"{super().silence_hint()}: check that Gazebo is running and not paused, that ros_gz_bridge is, "
            "and that the model has an OdometryPublisher"
        )
