"""Fly the PX4 node against real PX4, as a user would: through its parameters, services and topics.

Run it in a network namespace of its own. It leaves the logs in DIRECTORY, with the times of its steps in
steps.json, and judges nothing.
"""

import argparse
import contextlib
import functools
import gzip
import json
import math
import os
import signal
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import px4_messages
import rclpy
import sitl
from px4_msgs.msg import (
    FailsafeFlags,
    VehicleCommand,
    VehicleControlMode,
    VehicleLandDetected,
    VehicleLocalPosition,
    VehicleOdometry,
    VehicleStatus,
)
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sitl_courses import COURSES
from sitl_sensors import listen_to_truth
from std_msgs.msg import String
from std_srvs.srv import Trigger

from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.ros.px4.topics import topic_name
from rcoa_nmpc.studies.campaigns.document import scenario_text

#: s of wall time for any one step, which may include compiling on a busy machine.
PATIENCE = 120.0
LONGEST_FLIGHT = 40.0  # s
UNDER_WAY = 3.0  # m from the start


class User:
    def __init__(self, namespace, controller):
        self.controller, self.steps = controller, {}
        self.status, self.truth, self.phase, self.mode = VehicleStatus(), VehicleLocalPosition(), "", ""
        self.node = node = rclpy.create_node("user", namespace=namespace)
        latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        status_topic = topic_name("out/vehicle_status", VehicleStatus)
        node.create_subscription(VehicleStatus, status_topic, self._keep("status"), qos_profile_sensor_data)
        self._truth = listen_to_truth(
            node, "vehicle_local_position", VehicleLocalPosition, self._keep("truth")
        )
        node.create_subscription(String, "flight_phase", self._follow("phase"), latched)
        node.create_subscription(String, "mode", self._follow("mode"), 10)
        self._commands = node.create_publisher(
            VehicleCommand, "fmu/in/vehicle_command", qos_profile_sensor_data
        )
        self._services = {name: node.create_client(Trigger, name) for name in ("take_over", "land")}

    def _keep(self, name):
        return lambda message: setattr(self, name, message)

    def _follow(self, name):
        def note(message):
            setattr(self, name, message.data)
            self.steps.setdefault(f"{name} {message.data}", self.now)

        return note

    @property
    def now(self):
        return self.truth.timestamp * 1e-6

    @property
    def armed(self):
        return self.status.arming_state == VehicleStatus.ARMING_STATE_ARMED

    def until(self, what, condition, seconds=math.inf):
        """Wait for the condition, or for `seconds` of PX4's time."""
        deadline, end = time.monotonic() + PATIENCE, self.now + seconds
        while not condition() and self.now < end:
            if time.monotonic() > deadline:
                sys.exit(f"gave up waiting for {what}, in phase {self.phase} and mode {self.mode}")
            rclpy.spin_once(self.node, timeout_sec=0.05)
            self._truth.poll()
        self.steps[what] = self.now

    def wait(self, what, seconds):
        self.until(what, lambda: False, seconds)

    def in_flight(self, what, condition, seconds=LONGEST_FLIGHT):
        self.until(what, lambda: condition() or self.phase == "standby", seconds)

    def call(self, service):
        self.until(f"service {service}", self._services[service].service_is_ready)
        answer = self._services[service].call_async(Trigger.Request())
        self.until(service, answer.done)
        if not answer.result().success:
            sys.exit(f"{service} was refused: {answer.result().message}")

    def land(self):
        if self.phase == "flying":
            self.call("land")
        self.until("disarmed", lambda: not self.armed, 15.0)

    def get_under_way(self):
        self.in_flight("under way", lambda: self.truth.y > UNDER_WAY)

    def switch_to_hold(self):
        """What a pilot's switch or a ground station does."""
        hold = VehicleCommand(command=176, param1=1.0, param2=4.0, param3=3.0, from_external=True)
        hold.target_system, hold.target_component, hold.source_system = self.status.system_id, 1, 255
        self._commands.publish(hold)


def arrive(user):
    """Land once the vehicle has stood for a second, at its goal or wherever it has given up."""
    moved_at = user.now

    def has_stood():
        nonlocal moved_at
        if user.mode not in ("hover", "blocked") or math.hypot(user.truth.vx, user.truth.vy) > 0.5:
            moved_at = user.now
        return user.now - moved_at > (1.0 if user.mode == "hover" else 2.0)

    user.in_flight("stood", has_stood)
    user.land()


def kill(user):
    user.get_under_way()
    user.controller.send_signal(signal.SIGKILL)
    user.wait("watched", 5.0)


def interrupt(user):
    user.get_under_way()
    user.controller.send_signal(signal.SIGINT)
    user.wait("watched", 5.0)


def pilot(user):
    user.get_under_way()
    user.switch_to_hold()
    user.wait("watched", 5.0)
    user.call("take_over")
    user.until("taken over", lambda: user.phase == "flying")
    user.wait("hovered", 2.0)
    user.land()


SCRIPTS = {script.__name__: script for script in (arrive, kill, interrupt, pilot)}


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


def arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("directory", type=lambda text: Path(text).resolve())
    parser.add_argument("course", choices=COURSES)
    parser.add_argument("--output", default="body_rates")
    parser.add_argument("--seed", type=int, default=0, help="of the world and of the sensors' noise")
    parser.add_argument("--instance", type=int, default=0)
    parser.add_argument("-p", dest="parameters", action="append", default=[], help="NAME:=VALUE for the node")
    parser.add_argument("-P", dest="px4_parameters", action="append", default=[], help="NAME=VALUE for PX4")
    parser.add_argument("--record", action="store_true", help="keep PX4's messages in recording.jsonl.gz")
    return parser.parse_args()


def start_px4(stack, args, course, file):
    scenario, parameters = load_scenario(file), dict(sitl.PARAMETERS)
    sensors = [sys.executable, Path(__file__).with_name("sitl_sensors.py"), file, "--seed", args.seed]
    if course.capture is not None:
        parameters |= sitl.ON_CAPTURE
        stack.enter_context(sitl.running([*sensors, *course.capture], args.directory / "capture.txt", rank=2))
    if scenario.sensors:
        stack.enter_context(sitl.running([*sensors, "--scans"], args.directory / "scans.txt"))
    if course.gazebo:
        environment = stack.enter_context(sitl.gazebo_running(args.binary, args.directory, scenario))
    else:
        environment = {"PX4_SIM_MODEL": sitl.SIH_AIRFRAMES[len(scenario.vehicle.rotors)]}
        parameters |= sitl.sih_parameters(scenario, args.output)
    parameters |= dict(parameter.split("=") for parameter in args.px4_parameters)
    px4 = sitl.px4_running(args.binary, args.directory, args.instance, parameters, environment)
    return stack.enter_context(px4)


def main():
    args = arguments()
    sitl.check_isolated()
    course, file = COURSES[args.course](args.seed), args.directory / "scenario.yaml"
    args.directory.mkdir(parents=True, exist_ok=True)
    file.write_text(scenario_text(course.document))
    told = args.directory / "told.yaml"  # with sensors, the controller is told of no obstacle
    told.write_text(
        scenario_text(course.document | ({"obstacles": []} if "sensors" in course.document else {}))
    )
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))
    os.environ |= {"ROS_DOMAIN_ID": "86", "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    namespace = f"/px4_{args.instance}" if args.instance else "/"
    has_clock = course.capture is not None and "--wall-clock" not in course.capture
    parameters = [f"scenario:={told}", f"output:={args.output}", f"use_sim_time:={has_clock}"]
    command = [sys.executable, "-m", "rcoa_nmpc.ros.px4", "--ros-args", "-r", f"__ns:={namespace}"]
    command += [w for each in ["auto_takeoff:=true", *parameters, *args.parameters] for w in ("-p", each)]
    rclpy.init(args=[], signal_handler_options=rclpy.signals.SignalHandlerOptions.NO)
    with contextlib.ExitStack() as stack:
        controller = stack.enter_context(sitl.running(command, args.directory / "controller.txt"))
        user = User(namespace, controller)
        stack.callback(lambda: (args.directory / "steps.json").write_text(json.dumps(user.steps, indent=1)))
        recording = record(user.node) if args.record else None
        user.until("compiled", lambda: user.phase or controller.poll() is not None)
        if controller.poll() is not None:
            sys.exit((args.directory / "controller.txt").read_text())
        sitl.favour(controller.pid, rank=1)  # but not its planner, which has been started by now
        px4 = start_px4(stack, args, course, file)
        user.until("started", lambda: user.phase != "standby" or px4.poll() is not None, LONGEST_FLIGHT)
        if user.phase == "standby":
            sys.exit("the flight did not start; see px4.txt and controller.txt")
        user.in_flight("airborne", lambda: user.phase == "flying")
        SCRIPTS[course.script](user)
        user.wait("logged", 0.5)
    if recording is not None:
        lines = "".join(json.dumps(row, separators=(",", ":")) + "\n" for row in recording)
        (args.directory / "recording.jsonl.gz").write_bytes(gzip.compress(lines.encode(), mtime=0))


if __name__ == "__main__":
    main()
