"""Fly the PX4 node against real PX4, as a user would: through its parameters, services and topics.

Run it in a network namespace of its own. It leaves the logs in DIRECTORY, with the times of its steps in
steps.json, and judges nothing.
"""

import argparse
import functools
import gzip
import json
import os
import signal
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import px4_messages
import rclpy
from nav_msgs.msg import Odometry
from px4_msgs.msg import (
    FailsafeFlags,
    VehicleCommand,
    VehicleControlMode,
    VehicleLandDetected,
    VehicleOdometry,
    VehicleStatus,
)
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sitl import px4_running, running
from std_msgs.msg import String
from std_srvs.srv import Trigger

HOVER_TIME = 30.0  # s
#: s of wall time for any one step, which may include compiling on a busy machine.
PATIENCE = 180.0


class User:
    def __init__(self, namespace, controller):
        self.controller, self.steps = controller, {}
        self.status, self.phase, self.mode = VehicleStatus(), "", ""
        self.node = node = rclpy.create_node("user", namespace=namespace)
        latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        status_topic = f"fmu/out/vehicle_status_v{VehicleStatus.MESSAGE_VERSION}"
        node.create_subscription(VehicleStatus, status_topic, self._on_status, qos_profile_sensor_data)
        node.create_subscription(String, "flight_phase", lambda m: setattr(self, "phase", m.data), latched)
        node.create_subscription(String, "mode", lambda m: setattr(self, "mode", m.data), 10)
        self._commands = node.create_publisher(
            VehicleCommand, "fmu/in/vehicle_command", qos_profile_sensor_data
        )
        self._services = {
            name: node.create_client(Trigger, name) for name in ("takeoff", "take_over", "land")
        }

    def _on_status(self, message):
        self.status = message

    @property
    def now(self):
        """PX4's time at its last status, which is up to 0.5 s old."""
        return self.status.timestamp * 1e-6

    def until(self, what, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if time.monotonic() > deadline:
                sys.exit(f"gave up waiting for {what}, in phase {self.phase} and mode {self.mode}")
            rclpy.spin_once(self.node, timeout_sec=0.1)
        self.steps[what] = self.now

    def wait(self, what, seconds):
        end = self.now + seconds
        self.until(what, lambda: self.now >= end)

    def in_flight(self, what, condition):
        self.until(what, lambda: condition() or self.phase == "standby")
        if not condition():
            sys.exit(f"the flight ended before {what}")

    def call(self, service):
        self.until(f"service {service}", self._services[service].service_is_ready)
        answer = self._services[service].call_async(Trigger.Request())
        self.until(service, answer.done)
        if not answer.result().success:
            sys.exit(f"{service} was refused: {answer.result().message}")

    def take_off(self, delay):
        self.until("ready", lambda: self.phase == "standby" and self.status.pre_flight_checks_pass)
        self.wait("settled", delay)
        self.call("takeoff")
        self.until("started", lambda: self.phase != "standby")
        self.in_flight("airborne", lambda: self.phase == "flying")

    def land(self):
        self.call("land")
        self.until("disarmed", lambda: self.status.arming_state != VehicleStatus.ARMING_STATE_ARMED)

    def pass_by(self, x):
        positions = [0.0]
        listener = self.node.create_subscription(
            Odometry, "odometry", lambda message: positions.append(message.pose.pose.position.x), 1
        )
        self.in_flight("under way", lambda: positions[-1] > x)
        self.node.destroy_subscription(listener)

    def switch_to_hold(self):
        """What a pilot's switch or a ground station does."""
        hold = VehicleCommand(command=176, param1=1.0, param2=4.0, param3=3.0, from_external=True)
        hold.target_system, hold.target_component, hold.source_system = self.status.system_id, 1, 255
        self._commands.publish(hold)


def slalom(user):
    user.pass_by(1.0)
    user.in_flight("arrived", lambda: user.mode in ("hover", "blocked"))
    user.wait("hovered", HOVER_TIME + 3.0)
    user.land()


def kill(user):
    user.pass_by(1.0)
    user.controller.send_signal(signal.SIGKILL)
    user.wait("watched", 6.0)


def interrupt(user):
    user.pass_by(1.0)
    user.controller.send_signal(signal.SIGINT)
    user.wait("watched", 6.0)


def pilot(user):
    user.pass_by(1.0)
    user.switch_to_hold()
    user.wait("watched", 6.0)
    user.call("take_over")
    user.until("taken over", lambda: user.phase == "flying")
    user.wait("hovered", 5.0)
    user.land()


FLIGHTS = {flight.__name__: flight for flight in (slalom, kill, interrupt, pilot)}


def record(node):
    """A list that fills with the topic, the time of arrival and the fields that the adapter reads."""
    rows, began = [], time.monotonic()

    def keep(topic, fields, message):
        values = {field: np.array(getattr(message, field)) for field in fields}
        short = {key: (v.astype(float).round(4) if v.ndim else v).tolist() for key, v in values.items()}
        rows.append([topic, round(time.monotonic() - began, 4), short])

    for topic, message_type, example in [
        ("vehicle_odometry", VehicleOdometry, px4_messages.odometry()),
        ("vehicle_status_v1", VehicleStatus, px4_messages.status()),
        ("vehicle_control_mode", VehicleControlMode, px4_messages.control_mode(False)),
        ("vehicle_land_detected", VehicleLandDetected, SimpleNamespace(landed=True)),
        ("failsafe_flags", FailsafeFlags, px4_messages.failsafe_flags()),
    ]:
        callback = functools.partial(keep, topic, vars(example))
        node.create_subscription(message_type, f"fmu/out/{topic}", callback, qos_profile_sensor_data)
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("directory", type=Path)
    parser.add_argument("flight", choices=FLIGHTS)
    parser.add_argument("--instance", type=int, default=0)
    parser.add_argument("--delay", type=float, default=3.0, help="seconds from ready to take-off")
    parser.add_argument("-p", dest="parameters", action="append", default=[], help="NAME:=VALUE for the node")
    parser.add_argument("-P", dest="px4_parameters", action="append", default=[], help="NAME=VALUE for PX4")
    parser.add_argument("--record", action="store_true", help="keep PX4's messages in recording.jsonl.gz")
    args = parser.parse_args()
    args.directory.mkdir(parents=True, exist_ok=True)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))
    os.environ |= {"ROS_DOMAIN_ID": "86", "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    namespace = f"/px4_{args.instance}" if args.instance else "/"
    command = [sys.executable, "-m", "rcoa_nmpc.ros.px4", "--ros-args", "-r", f"__ns:={namespace}"]
    command += [word for parameter in args.parameters for word in ("-p", parameter)]
    px4_parameters = dict(parameter.split("=") for parameter in args.px4_parameters)
    rclpy.init(args=[], signal_handler_options=rclpy.signals.SignalHandlerOptions.NO)
    with running(command, args.directory / "controller.txt") as controller:
        user = User(namespace, controller)
        recording = record(user.node) if args.record else None
        user.until("compiled", lambda: user.phase or controller.poll() is not None)
        if controller.poll() is not None:
            sys.exit((args.directory / "controller.txt").read_text())
        with px4_running(args.binary, args.directory.resolve(), args.instance, px4_parameters):
            user.take_off(args.delay)
            FLIGHTS[args.flight](user)
            user.wait("logged", 1.0)
    (args.directory / "steps.json").write_text(json.dumps(user.steps, indent=1))
    if recording is not None:
        lines = "".join(json.dumps(row, separators=(",", ":")) + "\n" for row in recording)
        (args.directory / "recording.jsonl.gz").write_bytes(gzip.compress(lines.encode(), mtime=0))


if __name__ == "__main__":
    main()
