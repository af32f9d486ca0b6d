"""Subscriptions that connect to any publisher."""

from __future__ import annotations

from collections import Counter, OrderedDict
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

DEPTH = 100  #: marker messages add up, so none should be lost
REMEMBERED = 4 * DEPTH

Quality = tuple[ReliabilityPolicy, DurabilityPolicy]
USUAL: Quality = (ReliabilityPolicy.RELIABLE, DurabilityPolicy.VOLATILE)


class AnySubscription:
    """Hears reliable and best-effort, latched and volatile publishers, and each message once.

    No one subscription can: a latched one refuses volatile publishers, and a volatile one misses what was
    latched before it came. So there is one for each kind of publisher that has been seen.
    Without `latched` it does without old messages, and so gets no second copy of each new one.
    """

    def __init__(
        self,
        node: Node,
        message_type: type,
        topic: str,
        callback: Callable[[Any], None],
        depth: int = DEPTH,
        latched: bool = True,
    ) -> None:
        self._depth, self._latched = depth, latched
        self._node, self._type, self._topic, self._callback = node, message_type, topic, callback
        self._qualities: set[Quality] = set()
        self._copies: OrderedDict[int, Counter[Quality]] = OrderedDict()
        self._leader = USUAL
        self.topic_name: str = self._subscribe(USUAL).topic_name

    def discover(self) -> int:
        """Connect to any new kind of publisher, and return the number of publishers."""
        publishers = self._node.get_publishers_info_by_topic(self.topic_name)
        for publisher in publishers:
            offered = publisher.qos_profile
            lossy = offered.reliability == ReliabilityPolicy.BEST_EFFORT
            latched = self._latched and offered.durability == DurabilityPolicy.TRANSIENT_LOCAL
            quality = (
                offered.reliability if lossy else USUAL[0],
                offered.durability if latched else USUAL[1],
            )
            if quality not in self._qualities:
                self._subscribe(quality)
        return len(publishers)

    def _subscribe(self, quality: Quality) -> Any:
        self._qualities.add(quality)
        profile = QoSProfile(depth=self._depth, reliability=quality[0], durability=quality[1])
        # rclpy would warn of each publisher that suits only one of the other subscriptions.
        silent = SubscriptionEventCallbacks(use_default_callbacks=False)
        return self._node.create_subscription(
            self._type,
            self._topic,
            lambda data: self._receive(quality, data),
            profile,
            raw=True,
            event_callbacks=silent,
        )

    def _receive(self, quality: Quality, data: bytes) -> None:
        digest = hash(data)
        copies = self._copies.setdefault(digest, Counter())
        self._copies.move_to_end(digest)
        if len(self._copies) > REMEMBERED:
            self._copies.popitem(last=False)
        most = max(copies.values(), default=0)
        copies[quality] += 1
        # The subscription that was heard last is always heard next, so a replayed history ends on its newest.
        if copies[quality] > most or quality == self._leader:
            self._leader = quality
            self._callback(deserialize_message(data, self._type))
