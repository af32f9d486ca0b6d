"""A controller's node, but for its link to the vehicle."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.subscription import Subscription
from std_srvs.srv import Trigger

from rcoa_nmpc.control.command import Command
from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ros.base_node import NEWEST, BaseNode
from rcoa_nmpc.ros.controller import diagnostics
from rcoa_nmpc.ros.controller.configuration import declare_configuration
from rcoa_nmpc.ros.controller.displays import Displays
from rcoa_nmpc.ros.controller.frame_tree import FrameTree
from rcoa_nmpc.ros.controller.inputs import Inputs
from rcoa_nmpc.ros.controller.loop import ControlLoop
from rcoa_nmpc.ros.controller.map_input import MapInput
from rcoa_nmpc.ros.controller.scan_inputs import ScanInputs
from rcoa_nmpc.ros.controller.tick_log import Snapshot
from rcoa_nmpc.ros.conversions import header_of
from rcoa_nmpc.ros.events import ERROR, WARN, Events
from rcoa_nmpc.ros.parameters import unknown_parameters
from rcoa_nmpc.ros.polling import Listener
from rcoa_nmpc.ros.receipts import RECEIPTS, Receipt
from rcoa_nmpc.ros.scheduling import collect_garbage, quiet_interpreter
from rcoa_nmpc.world.order import Order
from rcoa_nmpc.world.path import Path
from rcoa_nmpc.world.settings import ControllerSettings

CHORE_PERIOD = 0.2  #: s between diagnostics
DISCOVERY_TIME = 3.0  #: s before a missing publisher is worth a warning
LAST_STEP_TIME = 2.0  #: s to wait for a running step when the node ends


class BaseControllerNode(BaseNode):
    """Parameters, inputs, services, displays, diagnostics and the watchdog round one `Controller`.

    A subclass calls `subscribe_state`, passes each state to `self.loop.fly`, and implements `send`.
    """

    def __init__(self, name: str, **node_options: Any) -> None:
        super().__init__(name, **node_options)
        configuration = declare_configuration(self)
        self.options, self.scenario = configuration.options, configuration.scenario
        self.vehicle, self.settings = self.configure(configuration.vehicle, configuration.settings)
        self.priority = self.options.priority if self.options.realtime else 0
        self.events = Events()
        self._first_goal = configuration.goal
        self._states = Listener(self)
        self._crash: BaseException | None = None
        self._shown: Snapshot | None = None
        # Topics and services appear only once the controller is compiled, so that they mean "ready".
        self.controller = Controller(self.vehicle, self.settings, realtime=self.options.realtime)
        self.cleanup.callback(self.controller.close)
        self.controller.set_bounds(configuration.bounds)
        self.loop = ControlLoop(self.controller, self.settings.rate, self.options, self, self.events)
        self._receipts = self.create_publisher(DiagnosticArray, "receipts", RECEIPTS)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        frames = FrameTree(self)
        self._displays = Displays(self, self.controller, configuration.bounds, frames)
        shared = self, configuration, frames, self.loop
        self._inputs = Inputs(*shared, self.events, self.on_target, self._acknowledge)
        self._scans = ScanInputs(*shared, self.events, self._acknowledge)
        self._map = MapInput(*shared, self._acknowledge)
        self._pose_known = self.create_guard_condition(self._place_waiting)
        self.loop.on_pose = self._on_pose
        self._snapshot_taken = self.create_guard_condition(self._after_tick)
        self.create_service(Trigger, "hover", self._on_hover)
        self.create_service(Trigger, "reset", self._on_reset)
        self.create_wall_timer(CHORE_PERIOD, self._do_chores)
        self._ready_at = time.monotonic()

    # For subclasses.

    def configure(self, vehicle: Vehicle, settings: ControllerSettings) -> tuple[Vehicle, ControllerSettings]:
        """A last word on the model, before the controller is compiled."""
        return vehicle, settings

    def subscribe_state(
        self, message_type: type, topic: str, callback: Callable[[Any], None], raw: bool = False
    ) -> Subscription:
        """Subscribe on the tick thread, to any publisher, keeping only the newest message."""
        return self._states.subscribe(message_type, topic, callback, NEWEST, raw)

    def send(self, command: Command) -> None:
        """Hand a command to the vehicle. The tick thread and the watchdog call it, never both at once."""
        raise NotImplementedError

    def on_target(self, path: Order | None, frame: str) -> None:
        """The user asks for a path, a velocity or a trajectory, or for a hover."""
        self.loop.set_target(path, frame)

    def silence_hint(self) -> str:
        """What to tell the user while no state has come."""
        topics = [subscription.topic_name for subscription in self._states.subscriptions]
        if any(self.count_publishers(topic) for topic in topics):
            return f"no valid message has come on {' or '.join(topics)}"
        return f"nothing publishes {' or '.join(topics)}"

    def diagnostic_values(self) -> dict[str, Any]:
        """Further values for `/diagnostics`."""
        return {}

    def close(self) -> None:
        """Called when the commands have stopped for good, while the node can still publish."""

    # The life cycle.

    def run(self, stopped: Callable[[], bool]) -> int:
        for sentence in unknown_parameters(self):
            self.log(WARN, sentence)
        if self._first_goal is not None:
            self._inputs.aim(Path(self._first_goal[None]))
        self._poll_inputs(complain=False)
        ticks = threading.Thread(target=self._serve_states, name="tick", daemon=True)
        with quiet_interpreter():
            ticks.start()
            self.loop.start()
            self.get_logger().info(f"ready: {self.vehicle.name}, horizon {self.settings.horizon}")
            try:
                status = super().run(lambda: stopped() or self._crash is not None)
            finally:
                self.loop.stop()
                self._states.wake()
                ticks.join(LAST_STEP_TIME)
                self.wedged = ticks.is_alive()
                self.close()
                self._log_events()
        if self._crash is not None:
            raise self._crash
        return status

    def _serve_states(self) -> None:
        try:
            while not self.loop.stopped:
                self._states.serve()
        except BaseException as error:  # a node that can no longer command must not look alive
            self._crash = error

    # The loop's link.

    def poll_state(self) -> None:
        self._states.poll()

    def ticked(self, command: Command, step_seconds: float) -> None:
        if self._receipts.get_subscription_count():
            self._acknowledge(
                Receipt("odometry", command.time, command.mode.value, step_seconds, command.fault)
            )

    def show(self) -> None:
        self._snapshot_taken.trigger()

    def _on_pose(self) -> None:
        if not self.options.realtime:
            self._place_waiting()  # before the step, so that flights repeat
        elif self._scans.waiting or self._map.waiting:
            self._pose_known.trigger()

    # The main thread.

    def _place_waiting(self) -> None:
        self._scans.place()
        if self._map.waiting:
            self._map.place()

    def _poll_inputs(self, complain: bool) -> None:
        self._scans.poll()
        self._map.poll()
        scans = self.loop.pending.scans
        self._inputs.poll(complain and not (scans.published or scans.expected or self._map.has_map))

    def _acknowledge(self, receipt: Receipt) -> None:
        self._receipts.publish(receipt.to_message())

    def _after_tick(self) -> None:
        """Work that is best begun just after a tick, when the next is farthest off."""
        snapshot = self.loop.snapshot
        if snapshot is not None and snapshot is not self._shown:
            self._shown = snapshot
            self._displays.show(snapshot, self.loop.body_frame)
            diagnostics.report_conditions(self.loop, self.events)
            collect_garbage()

    def _do_chores(self) -> None:
        settled = time.monotonic() - self._ready_at > DISCOVERY_TIME
        self._poll_inputs(complain=settled)
        self.loop.serve_if_idle()
        if self.loop.idle:
            collect_garbage()
        if self.loop.state is None:
            if settled:
                self.events.report("odometry", self.silence_hint())
        elif self.options.realtime and self.loop.silence > self.options.odometry_timeout:
            self.events.report("odometry", "odometry has stopped, and so have the commands", ERROR)
        command = self.loop.command
        if command is not None and self._shown is not None and command.mode is not self._shown.command.mode:
            self._displays.show_mode(command.mode)
        diagnostics.report_holds(self.loop, self.events)
        self._log_events()
        values = diagnostics.measurements(self.loop) | self.diagnostic_values()
        name = self.get_fully_qualified_name()
        status = diagnostics.status_message(name, self.vehicle.name, values, self.events.take_current())
        self._diagnostics.publish(DiagnosticArray(header=header_of("", self.seconds()), status=[status]))

    def _log_events(self) -> None:
        for event in self.events.take_unlogged():
            self.log(event.level, event.text)

    def _on_hover(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._inputs.aim(None)
        response.success, response.message = True, "coming to a hover"
        return response

    def _on_reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.loop.forget_frame()
        self._scans.forget()
        self.loop.reset()
        response.success, response.message = True, "starting afresh at the next odometry"
        return response
