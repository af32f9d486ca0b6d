"""What every node of the package shares: its life cycle, its log and its qualities of service."""

from __future__ import annotations

import logging
import time
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar

from rclpy.clock import Clock, ClockType, ROSClock
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.timer import Timer

from rcoa_nmpc.ros.polling import PolledSubscription

#: For states: it connects to any publisher, and never queues an old one behind a new one.
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
#: Reliable and transient local, which every subscriber can connect to.
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: Python runs a signal handler only between waits.
SIGNAL_LATENCY = 0.1

Self = TypeVar("Self", bound="BaseNode")


class BaseNode(Node):
    """A node that `process.run_node` can run. As a context manager, it cleans up after itself."""

    def __init__(self, name: str, **node_options: Any) -> None:
        # First, because rclpy also destroys a node whose constructor raised.
        self.cleanup = ExitStack()  #: run when the node is destroyed
        super().__init__(name, **node_options)
        self.exit_status: int | None = None  #: set it to end `run`
        self.priority = 0  #: the real-time priority that its process should take, if any
        self.wedged = False  #: a thread would not end, so nothing may be freed under it
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        # With `use_sim_time`, rclpy's only subscription so far is to /clock, which may come at 1 kHz.
        self._clock_topics = [PolledSubscription(subscription) for subscription in self.subscriptions]
        package_log, handler = logging.getLogger("rcoa_nmpc"), _ToRosLog(self.get_logger())
        package_log.addHandler(handler)
        self.cleanup.callback(weakref.finalize(self, package_log.removeHandler, handler))
        package_log.setLevel(logging.INFO)

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.destroy_node()

    def destroy_node(self) -> None:
        self.cleanup.close()
        super().destroy_node()

    def run(self, stopped: Callable[[], bool]) -> int:
        """Serve callbacks until `stopped()` or `exit_status` is set, and return the exit status."""
        executor = SingleThreadedExecutor(context=self.context)
        executor.add_node(self)
        try:
            while self.exit_status is None and not stopped():
                executor.spin_once(timeout_sec=SIGNAL_LATENCY)
        finally:
            executor.remove_node(self)
            executor.shutdown()
        return self.exit_status or 0

    def create_wall_timer(self, period: float, callback: Callable[[], None]) -> Timer:
        """A timer that runs on while simulated time stands still."""
        return self.create_timer(period, callback, clock=self._steady_clock)

    def seconds(self) -> float:
        """The time on the node's clock. Simulated time moves on only when this is called."""
        clock = self.get_clock()
        if isinstance(clock, ROSClock) and not clock.ros_time_is_active:
            return time.time()  # which is what that clock reads, and is far quicker to ask
        for subscription in self._clock_topics:
            subscription.poll()
        return float(clock.now().nanoseconds * 1e-9)

    def log(self, level: int, text: str) -> None:
        """Log at a level of the `logging` module."""
        _log(self.get_logger(), level, text)


class _ToRosLog(logging.Handler):
    def __init__(self, logger: Any) -> None:
        super().__init__()
        self._logger = logger

    def emit(self, record: logging.LogRecord) -> None:
        _log(self._logger, record.levelno, record.getMessage())


def _log(logger: Any, level: int, text: str) -> None:
    # rclpy ties a severity to each call site, so each needs a line of its own.
    if level >= logging.ERROR:
        logger.error(text)
    elif level >= logging.WARNING:
        logger.warning(text)
    else:
        logger.info(text)
