"""The time from odometry to command over DDS, measured from outside while the controller flies in real time.

The vehicle shuttles between the ends of a scenario's path, with the planner on and the markers drawn.
At first the same odometry also goes to a node that only echoes, half a period later, so that both are timed
under the same load. Then the controller flies alone, and its missed deadlines are counted.
A lidar may scan the scenario all the while, beside the boxes that the controller is told.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rclpy.node import Node
from sensor_msgs.msg import JointState
from visualization_msgs.msg import MarkerArray

from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import RcoaError
from rcoa_nmpc.formats.scenario import MAX_DURATION, Scenario, load_scenario
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros import conversions as convert
from rcoa_nmpc.ros.base_node import NEWEST, BaseNode
from rcoa_nmpc.ros.children import child_node, private_graph, ros_arguments
from rcoa_nmpc.ros.external_scenario import WORLD_FRAME
from rcoa_nmpc.ros.obstacle_publisher import ObstaclePublisher
from rcoa_nmpc.ros.polling import Listener
from rcoa_nmpc.ros.process import ros_context
from rcoa_nmpc.ros.scheduling import PRIORITY, quiet_interpreter, take_priority
from rcoa_nmpc.sim.clearance import Approach, Clearance
from rcoa_nmpc.sim.flight import Flight
from rcoa_nmpc.sim.trace import Trace

WARM_UP = 2.0  #: s of hover before anything is counted
COMPARISON = 20.0  #: s, at the most, beside the echo
TURN_RADIUS = 0.5  #: m from an end of the path, where it is sent to the other
JUDGED_ROWS = 250  #: of the trace at a time, so that the first contact is the one reported
STEAL = 7  #: the place, among the times in /proc/stat, of that which a hypervisor gave to others
LONGEST = MAX_DURATION - WARM_UP - COMPARISON - 10.0


class _Probe:
    """Times the answers of one node."""

    def __init__(self, node: Node, prefix: str) -> None:
        self.newest: JointState | None = None
        self._sent: list[tuple[float, int]] = []
        self._waiting: dict[int, float] = {}
        self._latencies: dict[int, float] = {}
        self._odometry = node.create_publisher(Odometry, prefix + "odometry", 10)

    def ask(self, message: Odometry, flight_time: float) -> None:
        key = _key(message.header.stamp)
        self._sent.append((flight_time, key))
        self._waiting[key] = time.perf_counter()
        self._odometry.publish(message)

    def hear(self, message: JointState) -> None:
        now, key = time.perf_counter(), _key(message.header.stamp)
        if key in self._waiting:
            self._latencies[key] = now - self._waiting.pop(key)
        self.newest = message

    def latencies(self, first: float, last: float) -> list[float]:
        """In seconds, for the odometry between two times of the flight; infinite where no answer came."""
        return [self._latencies.get(key, math.inf) for at, key in self._sent if first <= at < last]


class _Driver(BaseNode):
    """Flies the plant by the wall clock, which is also the clock of its stamps, as on a real vehicle."""

    def __init__(self, scenario: Scenario, rate: float, duration: float, cloud: bool) -> None:
        super().__init__("bench")
        at_rest = State(0.0, scenario.start.position)
        # Clearance is judged afterwards, since measuring it in flight would hold up the odometry.
        empty = dataclasses.replace(scenario, start=at_rest, duration=MAX_DURATION, obstacles=(), bounds=None)
        self.flight = Flight(empty, whole_duration=True)
        self.controller, self.echo = _Probe(self, ""), _Probe(self, "echo/")
        self.alone_from = WARM_UP + min(COMPARISON, duration)
        self.end = self.alone_from + duration
        self.legs = self.drawings = self.scans = 0
        self._awaits_lidar = cloud
        self.planner = ""
        self._ends = [scenario.start.position, scenario.path.waypoints[-1]]
        self._rotor_names = [rotor.name for rotor in scenario.vehicle.rotors]
        self._began: float | None = None
        self._for_echo: Odometry | None = None
        self._period = 1.0 / rate
        self._obstacles = ObstaclePublisher(self, scenario.obstacles, WORLD_FRAME)
        self._goals = self.create_publisher(PoseStamped, "goal_pose", 10)
        self._listener = listener = Listener(self)
        listener.subscribe(JointState, "rotor_commands", self._on_command, NEWEST)
        listener.subscribe(JointState, "echo/rotor_commands", self.echo.hear, NEWEST)
        listener.subscribe(MarkerArray, "markers", self._on_drawing, 10, raw=True)
        listener.subscribe(PathMessage, "predicted_path", lambda _: None, 10, raw=True)
        listener.subscribe(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    def run(self, stopped: Callable[[], bool]) -> int:
        """Like a timer, it skips the periods that it has slept through."""
        due = time.monotonic()
        while self.exit_status is None and not stopped():
            self._listen_until(due)
            self._on_period()
            if self._for_echo is not None:
                self._listen_until(due + self._period / 2)
                self.echo.ask(self._for_echo, self.flight.time)
            due += self._period * (1 + (time.monotonic() - due) // self._period)
        return 0

    def _listen_until(self, moment: float) -> None:
        self._listener.poll()
        while (left := moment - time.monotonic()) > 0:
            self._listener.serve(left)

    def _on_period(self) -> None:
        self._catch_up()
        flight = self.flight
        if flight.outcome is not None or flight.time > self.end + 0.1:
            self.exit_status = 0
        self._obstacles.publish_if_due(flight.time)
        # Stamped with when it was true: catching up takes time of its own.
        stamp = self.seconds() if self._began is None else self._began + flight.time
        state = dataclasses.replace(flight.state, time=stamp)
        if flight.time > WARM_UP and math.dist(state.position, self._ends[self.legs % 2]) < TURN_RADIUS:
            self.legs += 1
            self._goals.publish(PoseStamped(pose=convert.pose_of(self._ends[self.legs % 2], np.zeros(4))))
        message = convert.odometry_from_state(state, WORLD_FRAME)
        self._for_echo = message if flight.time < self.alone_from else None
        # The controller's first odometry starts the flight, so it waits until the others are there too.
        self._awaits_lidar = self._awaits_lidar and not self.count_publishers(
            self.resolve_topic_name("points")
        )
        if self.echo.newest is not None and not self._awaits_lidar:
            self.controller.ask(message, flight.time)

    def _on_command(self, message: JointState) -> None:
        self.controller.hear(message)
        self._began = self._began or self.seconds()
        self._catch_up()
        self.flight.command(convert.thrusts_from_message(message, self._rotor_names))

    def _catch_up(self) -> None:
        if self._began is not None:
            self.flight.advance(self.seconds() - self._began - self.flight.time)

    def _on_drawing(self, _: bytes) -> None:
        self.drawings += 1

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.name.startswith(self.get_namespace() + "/"):
                values = {pair.key: pair.value for pair in status.values}
                self.planner, self.scans = values.get("planner", ""), int(values.get("scans", 0))


def measure(scenario: str, rate: float, duration: float, cloud: bool = False) -> dict[str, Any]:
    """The figures, as plain values."""
    world = load_scenario(scenario)
    os.environ.update(private_graph())
    namespace = f"/bench_{os.getpid()}"
    with contextlib.ExitStack() as stack:
        stack.enter_context(ros_context(ros_arguments(namespace, {})))
        driver = stack.enter_context(_Driver(world, rate, duration, cloud))
        parameters = {"scenario": scenario, "rate": rate, "planner": True, "expected_sensors": int(cloud)}
        arguments = ros_arguments(namespace, parameters)
        controller = stack.enter_context(child_node("controller", arguments, stdout=sys.stderr))
        echo = stack.enter_context(child_node("latency.echo", ros_arguments(namespace + "/echo", {})))
        children = [controller, echo]
        if cloud:
            lidar = child_node("latency.lidar", ros_arguments(namespace, {"scenario": scenario}))
            children.append(stack.enter_context(lidar))
        real_time = take_priority(PRIORITY)  # no other program holds up a real vehicle
        before = _processor_times()
        with quiet_interpreter():
            driver.run(lambda: any(child.poll() is not None for child in children))
        spent = _processor_times() - before
        machine = {
            "real_time_priority": real_time,
            "peak_memory_mb": _peak_memory(controller.pid),
            "stolen_percent": 100.0 * float(spent[STEAL] / spent.sum()) if spent.any() else None,
        }
    clearance = _judge(driver, world, rate)
    return _figures(driver, rate, duration) | machine | {"min_clearance": clearance}


def _judge(driver: _Driver, world: Scenario, rate: float) -> float | None:
    """The least true clearance, if there was anything to clear. Raises `RcoaError` for a failed flight."""
    flight = driver.flight
    closest = _closest_until_contact(flight.result().trace, world)
    if closest.distance <= 0:
        end, cause = closest.time, "collided"
    elif flight.time < driver.end:
        end, cause = flight.time, flight.outcome.value if flight.outcome else "a node ended"
    else:
        return closest.distance if math.isfinite(closest.distance) else None
    in_time = sum(latency <= 1.0 / rate for latency in driver.controller.latencies(end - 1.0, end))
    raise RcoaError(
        f"the flight ended after {end:.1f} s: {cause}. In its last second, {in_time} of {rate:g} "
        "commands came in time; few means that the machine is too busy for this rate"
    )


def _closest_until_contact(trace: Trace, world: Scenario) -> Approach:
    clearance, closest = Clearance(world.vehicle, world.obstacles, world.bounds), Approach()
    for first in range(0, len(trace), JUDGED_ROWS):
        part = trace[first : first + JUDGED_ROWS]
        closest = clearance.closest(part.times, part.positions, part.quaternions, closest)
        if closest.distance <= 0:
            break
    return closest


def _figures(driver: _Driver, rate: float, duration: float) -> dict[str, Any]:
    beside, echoed = (
        probe.latencies(WARM_UP, driver.alone_from) for probe in (driver.controller, driver.echo)
    )
    ours, echo = _median_ms(beside), _median_ms(echoed)
    alone = np.array(driver.controller.latencies(driver.alone_from, driver.end))
    missed, answered = int((alone > 1.0 / rate).sum()), alone[np.isfinite(alone)]
    if not len(answered) or not math.isfinite(ours + echo):
        raise RcoaError(f"at {rate:g} Hz most of the odometry got no answer")
    return {
        "scenario": driver.flight.scenario.name,
        "median_ms": ours,
        "echo_median_ms": echo,
        "above_echo_ms": ours - echo,
        "echo_missed_percent": 100.0 * float(np.mean(np.greater(echoed, 1.0 / rate))),
        "rate": rate,
        "achieved_rate": len(alone) / duration,
        "duration": duration,
        "deadlines": len(alone),
        "missed": missed,
        "missed_percent": 100.0 * missed / len(alone),
        "p99_ms": 1e3 * float(np.percentile(answered, 99)),
        "max_ms": 1e3 * float(answered.max()),
        "legs_begun": driver.legs,
        "marker_messages": driver.drawings,
        "scans": driver.scans,
        "planner": driver.planner,
    }


def _median_ms(seconds: list[float]) -> float:
    return 1e3 * float(np.median(seconds)) if seconds else math.inf


def _key(stamp: Any) -> int:
    return int(stamp.sec * 1_000_000_000 + stamp.nanosec)


def _processor_times() -> Array:
    """How all processors have spent their time, as Linux counts it; zeros where it does not tell."""
    with contextlib.suppress(OSError):
        return np.array(Path("/proc/stat").read_text().split()[1 : STEAL + 2], dtype=float)
    return np.zeros(STEAL + 1)


def _peak_memory(process_id: int) -> float | None:
    """The most resident memory that a process has had, in MB, where Linux tells."""
    with contextlib.suppress(OSError):
        for line in Path(f"/proc/{process_id}/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024 / 1e6
    return None
