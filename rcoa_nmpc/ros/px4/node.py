"""The controller's node for PX4."""

from __future__ import annotations

import dataclasses
import functools
import time
from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from std_srvs.srv import Trigger

from rcoa_nmpc.control.command import Command
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ros.controller.base import BaseControllerNode
from rcoa_nmpc.ros.controller.scenario_source import ScenarioSource
from rcoa_nmpc.ros.conversions import header_of, odometry_from_state
from rcoa_nmpc.ros.external_scenario import resting_place
from rcoa_nmpc.ros.parameters import declare_settings
from rcoa_nmpc.ros.pose_broadcaster import BroadcastOptions, PoseBroadcaster
from rcoa_nmpc.ros.px4 import external_source, messages, topics
from rcoa_nmpc.ros.px4.adapter import Px4Adapter
from rcoa_nmpc.ros.px4.offboard import Phase, Refused
from rcoa_nmpc.ros.px4.options import BODY_RATES, Px4Options
from rcoa_nmpc.ros.px4.setpoints import with_rate_lag
from rcoa_nmpc.world.box import Bounds
from rcoa_nmpc.world.order import Order
from rcoa_nmpc.world.settings import ControllerSettings

#: s, through the link and the rate loop. With `body_rates` no delay is learnt, and there is always some.
USUAL_DELAY = 0.012
_CHECK_PERIOD = 1.0  # s
_IDLING_PERIOD = 0.1  # s
_PATIENCE = 3.0  # s of odometry without a status, before a warning


class Px4Node(BaseControllerNode):
    """Adds PX4's topics, `external_odometry`, and the services `takeoff`, `take_over` and `land`."""

    def __init__(self, name: str = "px4_controller", **node_options: Any) -> None:
        super().__init__(name, **node_options)
        self._wire = wire = messages.RosWire(self, self.px4_options.output)
        corners = [self.get_parameter(name).value for name in ("bounds_min", "bounds_max")]
        bounds = None if corners[0] is None else Bounds(*corners)
        self.adapter = Px4Adapter(self.vehicle, bounds, self.px4_options, self.loop, wire, self.events)
        # No sensor sees the way straight up, and the ground under the legs would be an obstacle.
        self.loop.pending.scans.wanted = lambda: self.adapter.offboard.phase is Phase.FLYING
        self._world_odometry = self.create_publisher(Odometry, "odometry", 10)
        self._transforms = PoseBroadcaster(self, declare_settings(self, BroadcastOptions()).publish_tf)
        self._statusless = 0.0
        base, odometry_type = messages.ODOMETRY
        self._source = self.subscribe_state(
            odometry_type, topics.topic_name(base, odometry_type), self._on_odometry
        )
        for base, message_type, update in messages.REPORTS:
            for topic in topics.candidate_names(base, message_type):
                callback = functools.partial(self._on_report, update)
                self.create_subscription(message_type, topic, callback, qos_profile_sensor_data)
        self._external = external_source.ExternalSource(
            self.px4_options.origin, self.adapter.clock_offset, self.events
        )
        self.create_subscription(Odometry, external_source.TOPIC, self._on_external, qos_profile_sensor_data)
        for action in (self.adapter.takeoff, self.adapter.take_over, self.adapter.land):
            self.create_service(Trigger, action.__name__, functools.partial(self._on_service, action))
        self.create_wall_timer(_CHECK_PERIOD, self._check_status)
        self.create_wall_timer(_IDLING_PERIOD, self.adapter.await_first_plan)
        self._scenario_source = self.scenario and ScenarioSource(
            self, self.scenario, flying=lambda: self.adapter.offboard.phase is Phase.FLYING
        )

    def configure(self, vehicle: Vehicle, settings: ControllerSettings) -> tuple[Vehicle, ControllerSettings]:
        if not (self.options.vehicle or self.scenario):
            raise InputError("name the vehicle, as in vehicle:=x500; with the wrong one it would crash")
        if not self.options.realtime:
            raise InputError("realtime must be true: PX4 never waits for a command")
        # PX4 puts its origin where it is switched on, which is on its legs under a scenario's start.
        defaults = Px4Options()
        if self.scenario:
            defaults = Px4Options(origin=tuple(resting_place(self.scenario, vehicle)))
        self.px4_options = declare_settings(self, defaults)
        messages.check_output(self.px4_options.output)
        if self.px4_options.output == BODY_RATES:
            # The torque that acts is PX4's and not the commanded one, and PX4 integrates away its errors.
            settings = dataclasses.replace(settings, learn_torque=False, delay=settings.delay or USUAL_DELAY)
        return with_rate_lag(vehicle), settings

    def send(self, command: Command) -> None:
        self.adapter.send(command)

    def on_target(self, path: Order | None, frame: str) -> None:
        self.adapter.aim(path, frame)

    def close(self) -> None:
        self.adapter.close()

    def silence_hint(self) -> str:
        published = [name for name, _ in self.get_topic_names_and_types() if self.count_publishers(name)]
        wanted = self._source.topic_name
        return f"no usable odometry has come on {wanted}: {topics.silence_hint(wanted, published)}"

    def diagnostic_values(self) -> dict[str, Any]:
        offboard = self.adapter.offboard
        return {
            "flight_phase": offboard.phase.value,
            "px4_output": self.px4_options.output,
            "px4_armed": offboard.report.armed,
            "px4_nav_state": offboard.report.nav_state,
            "px4_failsafe": offboard.report.failsafe,
            "external_odometry": self._external.samples,
        }

    def _on_odometry(self, message: Any) -> None:
        now = self.seconds()
        state = self.adapter.on_odometry(message, time.monotonic(), now, adrift=self._external.is_lost(now))
        if state is None:
            return
        header = header_of(self.loop.frame, self.seconds())
        self._transforms.send(state, header)
        if self._world_odometry.get_subscription_count():
            converted = odometry_from_state(state, self.loop.frame)
            converted.header = header
            self._world_odometry.publish(converted)

    def _on_external(self, message: Odometry) -> None:
        offboard = self.adapter.offboard
        if measurement := self._external.take(message, self.seconds(), offboard.state, offboard.report.armed):
            self._wire.measurement(measurement)

    def _on_report(self, update: Callable[..., Any], message: Any) -> None:
        self.adapter.on_report(update, message)

    def _on_service(self, action: Callable[[], None], _: Any, response: Trigger.Response) -> Trigger.Response:
        try:
            action()
            response.success, response.message = True, "started; follow it on flight_phase"
        except Refused as refusal:
            response.success, response.message = False, str(refusal)
        return response

    def _check_status(self) -> None:
        self._external.report(self.seconds(), self.loop.frame)
        if self.loop.state is not None and not self.adapter.offboard.report.statuses:
            self._statusless += _CHECK_PERIOD
            if self._statusless >= _PATIENCE:
                text = (
                    "odometry arrives but vehicle_status does not: check that px4_msgs matches PX4's release"
                )
                self.events.report("px4_status", text)
