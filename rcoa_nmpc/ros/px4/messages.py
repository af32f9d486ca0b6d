"""The only module that imports `px4_msgs`: its topics, and the messages that go to PX4."""

from __future__ import annotations

from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import String

from rcoa_nmpc.errors import InputError, RcoaError
from rcoa_nmpc.ros.base_node import LATCHED
from rcoa_nmpc.ros.px4.external_source import Measurement
from rcoa_nmpc.ros.px4.odometry import FRAME_BODY_FRD, FRAME_NED
from rcoa_nmpc.ros.px4.offboard import Phase, Request
from rcoa_nmpc.ros.px4.options import MOTORS
from rcoa_nmpc.ros.px4.report import Report
from rcoa_nmpc.ros.px4.setpoints import Setpoint
from rcoa_nmpc.ros.px4.topics import topic_name

try:
    from px4_msgs import msg as px4
except ImportError as error:
    raise RcoaError(
        f"px4_msgs is not available ({error}). Build https://github.com/PX4/px4_msgs in your workspace, "
        "from the branch of your PX4 release, such as release/1.17, and source the workspace"
    ) from None

ODOMETRY = ("out/vehicle_odometry", px4.VehicleOdometry)
#: The topics that make up a `Report`, each with its type and its reader.
REPORTS = (
    ("out/vehicle_status", px4.VehicleStatus, Report.with_status),
    ("out/vehicle_control_mode", px4.VehicleControlMode, Report.with_control_mode),
    ("out/vehicle_land_detected", px4.VehicleLandDetected, Report.with_land_detected),
    ("out/failsafe_flags", px4.FailsafeFlags, Report.with_failsafe_flags),
)

_AUTOPILOT_COMPONENT = 1
_COMPANION_COMPONENT = 191
_SETPOINTS_PER_THRUST_REPORT = 5


def check_output(output: str) -> None:
    """Refuse an output that the installed release does not have."""
    if output == MOTORS and not hasattr(px4.OffboardControlMode, "direct_actuator"):
        raise InputError(f"output {MOTORS} needs PX4 and px4_msgs 1.15 or later; use body_rates")


class RosWire:
    """Publishes to PX4. Every `timestamp` is left at 0, which PX4 replaces by the time of arrival."""

    def __init__(self, node: Node, output: str) -> None:
        self._node, self._direct = node, output == MOTORS
        self._heartbeat = px4.OffboardControlMode(
            **{"direct_actuator" if self._direct else "body_rate": True}
        )
        self._heartbeats = self._publisher("in/offboard_control_mode", px4.OffboardControlMode)
        self._requests = self._publisher("in/vehicle_command", px4.VehicleCommand)
        self._measurements = self._publisher("in/vehicle_visual_odometry", px4.VehicleOdometry)
        self._phases = node.create_publisher(String, "flight_phase", LATCHED)
        self._sent = 0
        if self._direct:
            self._motors = self._publisher("in/actuator_motors", px4.ActuatorMotors)
            self._thrusts = self._publisher("in/vehicle_thrust_setpoint", px4.VehicleThrustSetpoint)
        else:
            self._rates = self._publisher("in/vehicle_rates_setpoint", px4.VehicleRatesSetpoint)
        self.announce(Phase.STANDBY)

    def heartbeat(self) -> None:
        self._heartbeats.publish(self._heartbeat)

    def setpoint(self, setpoint: Setpoint) -> None:
        thrust_frd = np.array([0.0, 0.0, -setpoint.collective], dtype=np.float32)
        if not self._direct:
            roll, pitch, yaw = setpoint.rates_frd.tolist()
            self._rates.publish(
                px4.VehicleRatesSetpoint(roll=roll, pitch=pitch, yaw=yaw, thrust_body=thrust_frd)
            )
            return
        self._motors.publish(px4.ActuatorMotors(control=setpoint.motors.astype(np.float32)))
        # The land detector reads the throttle here. Without it, a calm hover ends in disarming.
        if self._sent % _SETPOINTS_PER_THRUST_REPORT == 0:
            self._thrusts.publish(px4.VehicleThrustSetpoint(xyz=thrust_frd))
        self._sent += 1

    def request(self, request: Request, system_id: int) -> None:
        command, first, second, third = request.value
        message = px4.VehicleCommand(command=command, param1=first, param2=second, param3=third)
        message.target_system, message.target_component = system_id, _AUTOPILOT_COMPONENT
        message.source_system, message.source_component = system_id, _COMPANION_COMPONENT
        message.from_external = True
        self._requests.publish(message)

    def measurement(self, measurement: Measurement) -> None:
        message = px4.VehicleOdometry(pose_frame=FRAME_NED, velocity_frame=FRAME_BODY_FRD)
        message.timestamp_sample = round(measurement.time * 1e6)
        message.position[:], message.q[:] = measurement.position_ned, measurement.quaternion
        message.velocity[:], message.angular_velocity[:] = measurement.velocity_frd, np.nan
        message.position_variance[:] = measurement.position_variance_ned
        message.orientation_variance[:] = measurement.attitude_variance_frd
        message.velocity_variance[:] = measurement.velocity_variance_frd
        self._measurements.publish(message)

    def announce(self, phase: Phase) -> None:
        self._phases.publish(String(data=phase.value))
        self._node.get_logger().info(f"phase: {phase.value}")

    def _publisher(self, base: str, message_type: Any) -> Publisher:
        return self._node.create_publisher(
            message_type, topic_name(base, message_type), qos_profile_sensor_data
        )
