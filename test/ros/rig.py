"""Real nodes on real DDS, and a peer that plays everything round them."""

import contextlib
import itertools
import os
import threading
import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or its wheels")

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

from rcoa_nmpc.formats.scenario import parse_scenario
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros import conversions as convert
from rcoa_nmpc.ros.children import child_node, private_graph, ros_arguments
from rcoa_nmpc.ros.controller.node import ControllerNode
from rcoa_nmpc.ros.receipts import RECEIPTS, Receipt
from rcoa_nmpc.sim.flight import Flight

DEADLINE = 180.0  # s; only a failure waits this long
GRAPH = private_graph()
_numbers = itertools.count()


def quality(reliable=True, latched=False):
    return QoSProfile(
        depth=100,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )


def at(time, position=(0, 0, 2), **more):
    return State(time, np.array(position, dtype=float), **{k: np.array(v, float) for k, v in more.items()})


def cube(center, size=(1, 1, 1), frame="map", stamp=0.0, **more):
    fields = {"type": Marker.CUBE, "pose": convert.pose_of(center, (1, 0, 0, 0)), **more}
    marker = Marker(scale=convert.vector_of(size), **fields)
    marker.header.frame_id = frame
    if stamp:
        marker.header.stamp = convert.stamp_of(stamp)
    return marker


def listed(kind, points, size=(0.25, 0.25, 0.25), **more):
    """A marker that is made of points."""
    return cube((0, 0, 0), size, type=kind, points=[convert.point_of(point) for point in points], **more)


def flat_path(points, frame="map", pose_frame=""):
    """As a 2D planner sends it. A point may also have a height."""
    poses = [PoseStamped(pose=convert.pose_of([*point, 0][:3], (1, 0, 0, 0))) for point in points]
    for pose in poses:
        pose.header.frame_id = pose_frame
    return PathMessage(header=convert.header_of(frame, 1.0), poses=poses)


def aims_at(node, position):
    status = node.loop.snapshot and node.loop.snapshot.status
    return status and status.goal is not None and np.allclose(status.goal, position, atol=1e-6)


def goal(position, quaternion=(1, 0, 0, 0), frame="map"):
    return PoseStamped(header=convert.header_of(frame, 1.0), pose=convert.pose_of(position, quaternion))


class Rig(contextlib.ExitStack):
    """One ROS context. Nodes run on threads or as processes, and the peer spins while a test waits."""

    def __init__(self):
        super().__init__()
        self.namespace = f"/test_{os.getpid()}_{next(_numbers)}"
        patch = self.enter_context(pytest.MonkeyPatch.context())
        for name, value in GRAPH.items():
            patch.setenv(name, value)
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context, signal_handler_options=SignalHandlerOptions.NO)
        self.callback(self.context.try_shutdown)
        self.peer = Node("peer", namespace=self.namespace, context=self.context)
        self.callback(self.peer.destroy_node)
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.peer)
        self.callback(self._executor.shutdown)
        self._failures = []
        self._publishers = {}
        self.diagnostics = self.listen(DiagnosticArray, "/diagnostics")

    def build(self, node_class, namespace="", **parameters):
        arguments = ros_arguments(self.namespace + namespace, parameters)
        return self.enter_context(node_class(context=self.context, cli_args=arguments))

    def start(self, node):
        stop = threading.Event()

        def run():
            try:
                node.run(stop.is_set)
            except BaseException as error:
                self._failures.append(error)

        def finish():
            stop.set()
            if node.executor is not None:
                node.executor.wake()
            thread.join()
            assert not self._failures

        thread = threading.Thread(target=run)
        thread.start()
        self.callback(finish)
        return node

    def controller(self, **parameters):
        """A running controller's node, in lockstep unless told otherwise, with the peer as its vehicle."""
        self.commands = self.listen(JointState, "rotor_commands")
        self.receipts = self.listen(DiagnosticArray, "receipts", RECEIPTS)
        node = self.start(self.build(ControllerNode, **{"realtime": False, "planner": False, **parameters}))
        self.until(
            lambda: node._commands.get_subscription_count() and node._receipts.get_subscription_count()
        )
        return node

    def spawn(self, module, namespace="", options=None, **parameters):
        arguments = ros_arguments(self.namespace + namespace, parameters)
        return self.enter_context(child_node(module, arguments, **(options or {})))

    def listen(self, message_type, topic, qos=1000):
        heard = []
        self.peer.create_subscription(message_type, topic, lambda message: heard.append(message), qos)
        return heard

    def publish(self, topic, message):
        """Publish reliably, once somebody listens."""
        if topic not in self._publishers:
            self._publishers[topic] = self.peer.create_publisher(type(message), topic, 100)
            self.until(self._publishers[topic].get_subscription_count)
        self._publishers[topic].publish(message)

    def until(self, condition, doing=None):
        deadline = time.monotonic() + DEADLINE
        while not (result := condition()):
            assert not self._failures
            assert time.monotonic() < deadline, f"waited in vain; the last events were {self.events()}"
            if doing is not None:
                doing()
            self.spin(0.005)
        return result

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def answer(self, odometry):
        """The command that carries the stamp of this state or message."""
        if not isinstance(odometry, Odometry):
            odometry = convert.odometry_from_state(odometry, "map")
        first = len(self.commands)

        def answered():
            return next((c for c in self.commands[first:] if c.header.stamp == odometry.header.stamp), None)

        self.publish("odometry", odometry)
        for _ in range(10):  # it usually comes sooner than `until` looks
            self._executor.spin_once(timeout_sec=0.002)
            if answered():
                break
        return self.until(answered, doing=lambda: self.publish("odometry", odometry))

    def ticker(self, frame="map", **state):
        """A call that answers the same state, one period later each time."""
        times = itertools.count(1.0, 0.01)
        return lambda: self.answer(convert.odometry_from_state(at(next(times), **state), frame))

    def fly(self, node, scenario, odometry=None, each_step=None, period=0.01):
        """Fly the plant by the node's commands. `odometry` makes the message of a state."""
        flight = Flight(parse_scenario(scenario))
        while flight.outcome is None:
            if each_step is not None:
                each_step(flight)
            state = flight.sense()
            message = odometry(state) if odometry else convert.odometry_from_state(state, "map")
            flight.command(self.answer(message).effort, node.loop.command.mode)
            flight.advance(period)
        return flight.result()

    def place(self, *markers):
        """Publish obstacles, and wait until the controller has them."""

        def count():
            return sum(Receipt.from_message(message).topic == "obstacles" for message in self.receipts)

        before = count()
        self.publish("obstacles", MarkerArray(markers=list(markers)))
        self.until(lambda: count() > before)

    def call(self, service, request=None, service_type=Trigger):
        client = self.peer.create_client(service_type, service)
        self.until(client.service_is_ready)
        future = client.call_async(request or service_type.Request())
        self.until(future.done)
        return future.result()

    def statuses(self):
        mine = self.namespace + "/"
        return [s for message in self.diagnostics for s in message.status if s.name.startswith(mine)]

    def values(self):
        """Those of the newest diagnostics."""
        return {pair.key: pair.value for status in self.statuses()[-1:] for pair in status.values}

    def events(self):
        """Every event so far, with its last text."""
        pairs = [pair for status in self.statuses() for pair in status.values]
        return {pair.key[6:]: pair.value for pair in pairs if pair.key.startswith("event.")}

    def event(self, key, words="", doing=None):
        self.until(lambda: key in self.events() and words in self.events()[key], doing)
        return self.events()[key]

    def fresh_diagnostics(self):
        """Wait for diagnostics that were surely made after this call."""
        self.spin(0.01)
        count = len(self.statuses())
        self.until(lambda: len(self.statuses()) >= count + 2)
        return self.values()
