"""The simulator's node: a scenario's world, flown by whichever controller answers its odometry."""

from __future__ import annotations

import dataclasses
import json
import time
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState, PointCloud2
from std_msgs.msg import String

from rcoa_nmpc.control.command import Mode
from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.scenario import MAX_DURATION, check_scenario_output, load_scenario
from rcoa_nmpc.ros import conversions as convert
from rcoa_nmpc.ros.base_node import LATCHED, NEWEST, BaseNode
from rcoa_nmpc.ros.events import ERROR, INFO, WARN, Events
from rcoa_nmpc.ros.map_surface import surface_points
from rcoa_nmpc.ros.obstacle_publisher import ObstaclePublisher
from rcoa_nmpc.ros.parameters import declare_settings, unknown_parameters
from rcoa_nmpc.ros.point_clouds import cloud_from_points
from rcoa_nmpc.ros.pose_broadcaster import PoseBroadcaster
from rcoa_nmpc.ros.receipts import RECEIPTS, Receipt
from rcoa_nmpc.ros.simulator.options import SimulatorOptions
from rcoa_nmpc.ros.simulator.sensor_publisher import SensorPublisher
from rcoa_nmpc.sim.flight import Flight
from rcoa_nmpc.sim.referee import Outcome
from rcoa_nmpc.sim.result import FlightResult, Tick
from rcoa_nmpc.sim.trace import write_trace

RETRY_PERIOD = 0.1  #: s between repeats of odometry that has no answer
PATIENCE = 5.0  #: s of waiting before it says what for
SAME_STAMP = 1e-6  #: s
MODES = {mode.value: mode for mode in Mode}


class SimulatorNode(BaseNode):
    """Time stands still until the first command. In lockstep it does so at every step."""

    def __init__(self, name: str = "simulator", **node_options: Any) -> None:
        super().__init__(name, **node_options)
        self.options = options = declare_settings(self, SimulatorOptions())
        scenario = load_scenario(options.scenario)
        if options.interactive:
            scenario = dataclasses.replace(scenario, duration=MAX_DURATION)
        if options.trace:
            check_scenario_output(options.scenario, options.trace)
        self.flight = Flight(scenario, options.seed, whole_duration=options.interactive)
        self._period = 1.0 / scenario.controller.rate
        self._rotor_names = [rotor.name for rotor in scenario.vehicle.rotors]
        self._events = Events()
        self._steps_heard: list[Receipt] = []
        self._commands_heard: dict[float, Array] = {}  # by stamp
        self._mode: Mode | None = None
        self._steps = 0
        self._free_running = False
        self._has_receipts = False
        self._measured: Odometry | None = None
        self._measured_at = time.monotonic()
        self._thrusts: Array | None = None  # the answer to `_measured`
        self._unacknowledged: dict[str, float] = {}  # the stamp that each topic waits to see a receipt for

        self._odometry = self.create_publisher(Odometry, "odometry", 10)
        self._clock_topic = self.create_publisher(Clock, "/clock", 10)
        self._transforms = PoseBroadcaster(self)
        self.sensors = SensorPublisher(self, scenario, options.seed) if scenario.sensors else None
        self._obstacles = None if self.sensors else ObstaclePublisher(self, scenario.obstacles, options.frame)
        self._path = self.create_publisher(PathMessage, "path", LATCHED)
        self._receipts = self.create_subscription(DiagnosticArray, "receipts", self._on_receipt, RECEIPTS)
        self._commands = self.create_subscription(JointState, "rotor_commands", self._on_command, NEWEST)
        self.create_subscription(String, "mode", self._on_mode, 10)
        self.create_wall_timer(RETRY_PERIOD, self._retry)

    def run(self, stopped: Callable[[], bool]) -> int:
        """Returns 0 if the vehicle arrived or the run was stopped, and 1 for any other outcome."""
        for sentence in unknown_parameters(self):
            self.log(WARN, sentence)
        self._path.publish(convert.message_from_path(self.flight.scenario.path, self.options.frame, 0.0))
        self._unacknowledged["path"] = 0.0
        self._publish_map()
        self._publish_world()
        self._publish_scans()
        status = super().run(stopped)
        if self.flight.time > 0:
            result = self.result()
            if self.options.trace:
                write_trace(self.options.trace, result.trace)
            ending = "result" if self.flight.outcome else "stopped early"
            self.log(INFO, f"{ending}: {json.dumps(result.summary())}")
        return status

    def result(self) -> FlightResult:
        """The flight so far, with the controller's own tick times."""
        result = self.flight.result()
        ticks = tuple(
            Tick(
                step.stamp, step.step_seconds, self._commands_heard[step.stamp], MODES[step.mode], step.fault
            )
            for step in self._steps_heard
            if step.stamp <= result.duration and step.stamp in self._commands_heard
        )
        sightings = self.sensors and self.sensors.sightings
        return dataclasses.replace(result, ticks=ticks, sightings=sightings.rows() if sightings else None)

    def _publish_map(self) -> None:
        if self.sensors or (given := self.flight.scenario.map) is None:
            return
        if (points := surface_points(given)) is None:
            self.log(WARN, "the maps are too large for map_points: give the controller the scenario")
            return
        cloud = cloud_from_points(points, convert.header_of(self.options.frame, 0.0))
        self.create_publisher(PointCloud2, "map_points", LATCHED).publish(cloud)
        self._unacknowledged["map_points"] = 0.0

    def _publish_scans(self) -> None:
        if self.sensors and self.flight.outcome is None:
            self._unacknowledged |= self.sensors.publish_if_due(self.flight.state)

    def _publish_world(self) -> None:
        now = self.flight.time
        if self._obstacles and self._obstacles.publish_if_due(now):
            self._unacknowledged["obstacles"] = now
        self._clock_topic.publish(Clock(clock=convert.stamp_of(now)))
        self._transforms.send(self.flight.state, convert.header_of(self.options.frame, now))

    def _measure(self) -> bool:
        """Publish odometry, unless the scenario loses this message."""
        state = self.flight.sense()
        if state is not None:
            self._measured = convert.odometry_from_state(state, self.options.frame)
            self._odometry.publish(self._measured)
        self._measured_at = time.monotonic()
        return state is not None

    def _step(self) -> None:
        self._steps += 1
        self.flight.advance(self._steps * self._period - self.flight.time)
        if self.flight.outcome is None:
            self._publish_world()
        else:
            self.exit_status = 0 if self.flight.outcome is Outcome.ARRIVED else 1

    def _run_free(self) -> None:
        """One period of real time. If this process falls behind, the flight slows down with it."""
        self._step()
        self._measure()
        self._publish_scans()

    def _proceed(self) -> None:
        """Go on as far as the controller's answers allow."""
        while self.exit_status is None and not self._free_running:
            if self._has_receipts and self._unacknowledged:
                return
            if self._measured is None:
                if self._measure():
                    self._unacknowledged["odometry"] = self.flight.time
                    return
            elif self._thrusts is None:
                return
            else:
                self.flight.command(self._thrusts, self._mode)
                self._measured = self._thrusts = None
                if self.options.realtime:
                    self._free_running = True
                    self.create_wall_timer(self._period, self._run_free)
                    return
            self._step()
            self._publish_scans()

    def _retry(self) -> None:
        if not self._free_running:
            missing = self._missing()
            waited = time.monotonic() - self._measured_at
            if self.sensors and waited > RETRY_PERIOD / 2:
                for name in self._unacknowledged:
                    self.sensors.repeat(name)
            if self._measured is not None and waited > RETRY_PERIOD / 2:
                self._odometry.publish(self._measured)
            elif self._measured is None and not missing:
                # A controller that gives receipts is discovered by them first.
                self._has_receipts = self.count_publishers(self._receipts.topic_name) > 0
                self._proceed()
            if waited > PATIENCE:
                awaited = missing or f"the controller to answer {' and '.join(self._unacknowledged)}"
                self._events.report("waiting", f"waiting for {awaited}")
        for event in self._events.take_unlogged():
            self.log(event.level, event.text)

    def _missing(self) -> str:
        if not self.count_publishers(self._commands.topic_name):
            return f"a publisher of {self._commands.topic_name}; on its first start, a controller compiles"
        if self.options.interactive and not self._steps:
            markers = self.resolve_topic_name("markers")
            if not self.count_subscribers(markers):
                return f"a subscriber to {markers}"
        return ""

    def _on_command(self, message: JointState) -> None:
        try:
            thrusts = convert.thrusts_from_message(message, self._rotor_names)
        except InputError as error:
            self._events.report("bad_command", f"a command is refused: {error}", ERROR)
            return
        stamp = convert.seconds_of(message.header.stamp)
        self._commands_heard[stamp] = thrusts
        if self._free_running:
            # The plant has flown on under the old thrusts for as long as the answer took.
            waited = min(time.monotonic() - self._measured_at, self._period)
            self.flight.advance(self._steps * self._period + waited - self.flight.time)
            self.flight.command(thrusts, self._mode)
        elif self._measured is not None and (not stamp or stamp > self.flight.time - SAME_STAMP):
            self._thrusts = thrusts
            self._proceed()

    def _on_receipt(self, message: DiagnosticArray) -> None:
        receipt = Receipt.from_message(message)
        due = abs(self._unacknowledged.get(receipt.topic, -1.0) - receipt.stamp) < SAME_STAMP
        if receipt.mode in MODES and (due or self._free_running):
            self._mode = MODES[receipt.mode]
            if receipt.step_seconds:
                self._steps_heard.append(receipt)
        if due:
            del self._unacknowledged[receipt.topic]
            if self._steps or self._measured is not None:
                self._proceed()

    def _on_mode(self, message: String) -> None:
        if not self._has_receipts:
            self._mode = MODES.get(message.data, self._mode)
