"""What tf says of the frames, where `tf2_ros` is installed."""

from __future__ import annotations

import math
import threading
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.ros.controller.transform import Transform
from rcoa_nmpc.ros.conversions import seconds_of, wxyz, xyz
from rcoa_nmpc.ros.polling import PolledSubscription

try:
    import tf2_ros
    from tf2_msgs.msg import TFMessage
except ImportError:
    tf2_ros = None

DEPTH = 400  #: messages that wait in the middleware, at no cost, until a frame is asked for
CLOCK_RESET = 1.0  #: s by which a transform's stamp goes back
MAP_FRAME = "map"
ROUNDING = 1e-6  #: s
IDENTITY = Transform()


class NoTransformError(InputError):
    """Two frames cannot be related, at least not yet."""

    def __init__(self, reason: str, connected: bool = False) -> None:
        super().__init__(reason)
        self.connected = connected  #: they are in one tree, and only the time is wrong


class FrameTree:
    """Any thread may ask it."""

    def __init__(self, node: Node) -> None:
        self.available = tf2_ros is not None
        self._lock = threading.Lock()
        self._parents: dict[str, str] = {}
        self._stamps: dict[str, float] = {}
        self._last: dict[tuple[str, str], tuple[Any, Transform]] = {}
        if self.available:
            self._buffer = tf2_ros.Buffer()
            latched = QoSProfile(depth=DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self._subscriptions = [
                PolledSubscription(node.create_subscription(TFMessage, "/tf", self._on_moving, DEPTH)),
                PolledSubscription(
                    node.create_subscription(TFMessage, "/tf_static", self._on_static, latched)
                ),
            ]

    def anchor(self, frame: str, world: str) -> str:
        """The frame in which something stands still, once it has been placed from `frame`.

        That is the nearest above it in the tree that the world frame hangs from too. So what a camera saw
        stays in `odom`, and what was given in `map` stays in `map`, even in a tree that has it under `odom`.
        """
        self._listen()
        fixed, lineage = self._lineage(world), self._lineage(frame)
        if lineage[-1] != fixed[-1]:
            raise NoTransformError("tf does not connect them")
        return next(name for name in lineage if name in fixed or name.rpartition("/")[2] == MAP_FRAME)

    def connects(self, frame: str, other: str) -> bool:
        """Whether the two are in one tree."""
        return self._common(frame, other) is not None

    def is_on_body(self, frame: str, body: str, world: str) -> bool:
        """Whether `frame` is joined to the body by a way that does not pass through the world."""
        common = self._common(frame, body)
        return common is not None and common not in self._lineage(world)

    def lookup(self, target: str, source: str, stamp: float = 0.0) -> Transform:
        """From `source` to `target` at `stamp`; for zero, the latest. An unchanged one is the same object."""
        self._listen()
        pair = target.lstrip("/"), source.lstrip("/")
        if pair[0] == pair[1]:
            return IDENTITY
        try:
            with self._lock:
                found = self._at(pair, stamp).transform
        except tf2_ros.TransformException as error:
            connected = isinstance(error, tf2_ros.ExtrapolationException)
            raise NoTransformError(f"tf says: {error}".strip(), connected) from None
        if pair not in self._last or self._last[pair][0] != found:
            self._last[pair] = found, Transform(xyz(found.translation), wxyz(found.rotation))
        return self._last[pair][1]

    def _at(self, pair: tuple[str, str], stamp: float) -> Any:
        latest = self._buffer.lookup_transform_core(*pair, Time())
        # A stamp in seconds has lost its last digits, and may seem to lie just outside what tf knows.
        if stamp <= 0 or abs(stamp - seconds_of(latest.header.stamp)) < ROUNDING:
            return latest
        return self._buffer.lookup_transform_core(
            *pair, Time(nanoseconds=round((stamp + ROUNDING / 2) * 1e9))
        )

    def _listen(self) -> None:
        if not self.available:
            raise NoTransformError("tf2_ros is not installed")
        with self._lock:
            for subscription in self._subscriptions:
                subscription.poll()

    def _common(self, frame: str, other: str) -> str | None:
        if not self.available:
            return None
        self._listen()
        above = self._lineage(other)
        return next((name for name in self._lineage(frame) if name in above), None)

    def _lineage(self, frame: str) -> list[str]:
        names = [frame.lstrip("/")]
        while (parent := self._parents.get(names[-1])) and parent not in names:
            names.append(parent)
        return names

    def _on_moving(self, message: Any) -> None:
        for transform in message.transforms:
            child, stamp = self._note_parent(transform), seconds_of(transform.header.stamp)
            if stamp < self._stamps.get(child, -math.inf) - CLOCK_RESET:
                self._buffer.clear()  # or tf would refuse all that follows as old. Static transforms stay.
                self._stamps.clear()
            self._stamps[child] = stamp
            self._buffer.set_transform(transform, "")

    def _on_static(self, message: Any) -> None:
        for transform in message.transforms:
            self._note_parent(transform)
            self._buffer.set_transform_static(transform, "")

    def _note_parent(self, transform: Any) -> str:
        child: str = transform.child_frame_id.lstrip("/")
        self._parents[child] = transform.header.frame_id.lstrip("/")
        return child
