"""The `receipts` topic, on which the controller says which messages it has taken in.

DDS keeps no order between topics. With receipts a simulator can hold its odometry back until the obstacles
and the path have arrived, and it learns each command's mode and tick time.
"""

from __future__ import annotations

from dataclasses import dataclass

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.qos import DurabilityPolicy, QoSProfile

from rcoa_nmpc.ros.conversions import header_of, seconds_of

RECEIPTS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@dataclass(frozen=True)
class Receipt:
    topic: str  #: as "odometry" or "path"; a scan's also names its frame
    stamp: float  #: s, of the message that was taken in
    mode: str = ""  #: of the command that answered it
    step_seconds: float = 0.0  #: 0 when it was answered without a step
    fault: str = ""

    def to_message(self) -> DiagnosticArray:
        pairs = {"tick_ms": self.step_seconds * 1e3, "fault": self.fault}
        values = [KeyValue(key=key, value=str(value)) for key, value in pairs.items() if value]
        status = DiagnosticStatus(name=self.topic, message=self.mode, values=values)
        return DiagnosticArray(header=header_of("", self.stamp), status=[status])

    @classmethod
    def from_message(cls, message: DiagnosticArray) -> Receipt:
        status = message.status[0] if message.status else DiagnosticStatus()
        values = {pair.key: pair.value for pair in status.values}
        stamp, step_seconds = seconds_of(message.header.stamp), float(values.get("tick_ms", 0)) / 1e3
        return cls(status.name, stamp, status.message, step_seconds, values.get("fault", ""))
