"""The given map: a file's, a scenario's, and the last that came on `map_points`."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.map_file import check_unit, true_returns
from rcoa_nmpc.ros.controller.configuration import Configuration
from rcoa_nmpc.ros.controller.frame_tree import IDENTITY, FrameTree
from rcoa_nmpc.ros.controller.loop import ControlLoop
from rcoa_nmpc.ros.controller.placement import RANGE
from rcoa_nmpc.ros.controller.transform import Transform, frames_agree
from rcoa_nmpc.ros.conversions import seconds_of
from rcoa_nmpc.ros.map_surface import surface_points
from rcoa_nmpc.ros.point_clouds import Points, points_from_cloud
from rcoa_nmpc.ros.receipts import Receipt
from rcoa_nmpc.ros.subscriptions import AnySubscription
from rcoa_nmpc.world.map import Map

TOPIC = "map_points"
#: m. The planner indexes a map anew each time that it moves, so it follows its frame less closely than boxes.
DEADBAND = 0.03
#: Seconds for which a publisher's first map may be on its way before that is a fault.
PATIENCE = 2.0


class MapInput:
    """Works on the node's main thread. Only in lockstep does the tick thread call `place`."""

    def __init__(
        self,
        node: Node,
        configuration: Configuration,
        tree: FrameTree,
        loop: ControlLoop,
        acknowledge: Callable[[Receipt], None],
    ) -> None:
        self._fixed, self._resolution = configuration.map, configuration.sensors.map_resolution
        self._scenario = configuration.scenario
        self._tree, self._loop, self._acknowledge = tree, loop, acknowledge
        self._lock = threading.Lock()
        self._heard = self._awaited = False
        self._overdue_at = math.inf
        self.waiting = False  #: whether a map has come before the world frame was known
        self._received: tuple[Map, str] | None = None  # with its frame
        self._placement: Transform | None = None
        self._subscription = AnySubscription(node, PointCloud2, TOPIC, self._on_cloud, depth=1)
        loop.request(lambda controller: controller.set_map(self._fixed))

    @property
    def has_map(self) -> bool:
        return self._heard or self._fixed is not None

    def poll(self) -> None:
        """Connect to new publishers, and follow the map's frame."""
        published = self._subscription.discover() > 0
        if not self._heard and published != self._awaited:
            self._awaited, self._overdue_at = (
                published,
                time.monotonic() + PATIENCE if published else math.inf,
            )
            self._hold(wait=f"waiting for the first map on {TOPIC}" if published else "")
        if not self._heard and time.monotonic() >= self._overdue_at:
            self._overdue_at = math.inf
            self._hold(f"{TOPIC} has a publisher, but no map has come; latch it")
        self.place()

    def place(self) -> None:
        """Give the controller the map, if it is new or its frame has moved."""
        with self._lock:
            state, world, last = self._loop.state, self._loop.frame, self._placement
            self.waiting = self._received is not None and not self._loop.knows_frame
            if self._received is None or self.waiting:
                return
            received, frame = self._received
            try:
                placement = IDENTITY if frames_agree(frame, world) else self._tree.lookup(world, frame)
                vehicle = np.zeros(3) if state is None else state.position
                if last is None or placement.distance(last, vehicle, RANGE) > DEADBAND:
                    moved = received.moved(placement.translation, placement.quaternion)
                    self._hand_over(Map.joined(each for each in (self._fixed, moved) if each))
                    self._placement = placement
            except InputError as error:
                if last is None:  # or else it stays where it last was
                    self._hold(f"{TOPIC} is in frame {frame}, but the world is {world}, and {error}")

    def _on_cloud(self, message: PointCloud2) -> None:
        if not self._heard:
            self._hold(wait=f"the first map on {TOPIC} is being read")
        self._heard, received = True, None
        try:
            received = self._read(points_from_cloud(message)), message.header.frame_id
        except InputError as error:
            self._hold(f"{TOPIC} is refused: {error}")
        with self._lock:
            self._received, self._placement = received, None
        self.place()
        self._acknowledge(Receipt(TOPIC, seconds_of(message.header.stamp)))

    def _read(self, points: Points) -> Map:
        with np.errstate(invalid="ignore"):
            returns = true_returns(points.astype(float))
        if not len(returns) or self._is_the_scenarios(points):
            return Map.joined([])
        check_unit(returns)
        return Map.of_points(returns, self._resolution)

    def _is_the_scenarios(self, points: Points) -> bool:
        """The simulator sends points on the very boxes that the node has from its scenario."""
        scenario = self._scenario
        if scenario is None or scenario.map is None or scenario.sensors:
            return False
        own = surface_points(scenario.map)
        return own is not None and np.array_equal(own.astype(np.float32), points)

    def _hand_over(self, whole: Map) -> None:
        def set_map(controller: Controller) -> None:
            controller.set_map(whole or None)
            self._loop.pending.map_fault = self._loop.pending.map_wait = ""

        self._loop.request(set_map)

    def _hold(self, fault: str = "", wait: str = "") -> None:
        def hold(_: Controller) -> None:
            self._loop.pending.map_fault, self._loop.pending.map_wait = fault, wait

        self._loop.request(hold)
