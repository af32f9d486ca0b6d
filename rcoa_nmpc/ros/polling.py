"""Subscriptions that no executor serves. Waking one of rclpy's costs more than a tick does."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.exceptions import InvalidHandle
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription
from rclpy.utilities import timeout_sec_to_nsec


class PolledSubscription:
    """Takes a subscription away from the executors. Its messages wait in the middleware until `poll`."""

    def __init__(self, subscription: Subscription) -> None:
        self._subscription, self._lock = _withdrawn(subscription), threading.Lock()

    def poll(self) -> None:
        """Call back for each message that waits. Any thread may call it."""
        with self._lock:
            for _ in range(self._subscription.qos_profile.depth):
                if not _deliver(self._subscription):
                    break


class Listener:
    """Subscriptions that one thread waits for by itself, as `rclpy.wait_for_message` does for one."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self.subscriptions: tuple[Subscription, ...] = ()
        self._alarm = node.create_guard_condition(lambda: None, callback_group=_Unserved())

    def subscribe(
        self,
        kind: type,
        topic: str,
        callback: Callable[[Any], None],
        quality: QoSProfile | int,
        raw: bool = False,
    ) -> Subscription:
        subscription = _withdrawn(self._node.create_subscription(kind, topic, callback, quality, raw=raw))
        self.subscriptions += (subscription,)
        self.wake()
        return subscription

    def serve(self, timeout: float | None = None) -> None:
        """Wait for a message or for `wake`, for so many seconds at most, and then `poll`."""
        subscriptions, context = self.subscriptions, self._node.context.handle
        assert context is not None
        waiting = rclpy_implementation.WaitSet(len(subscriptions), 1, 0, 0, 0, 0, context)
        waiting.add_guard_condition(self._alarm.handle)
        for subscription in subscriptions:
            waiting.add_subscription(subscription.handle)
        waiting.wait(timeout_sec_to_nsec(timeout))
        self.poll()

    def poll(self) -> None:
        """Call back for one waiting message of each topic, even while another thread is in a callback."""
        for subscription in self.subscriptions:
            _deliver(subscription)

    def wake(self) -> None:
        self._alarm.trigger()


class _Unserved(MutuallyExclusiveCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


def _withdrawn(subscription: Subscription) -> Subscription:
    # Its event handlers go too: with Fast DDS, a message that waits would wake them without end.
    subscription.callback_group = _Unserved()
    for handler in subscription.event_handlers:
        handler.callback_group = subscription.callback_group
    return subscription


def _deliver(subscription: Subscription) -> bool:
    """Returns whether there was a message."""
    taken = None
    with contextlib.suppress(InvalidHandle), subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    if taken is not None:
        callback: Callable[..., Any] = subscription.callback
        callback(taken[0])
    return taken is not None
