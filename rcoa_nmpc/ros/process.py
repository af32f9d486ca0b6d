"""A node's process from start to exit: signals, maths threads, priority and exit status.

Nothing heavy is imported at the top, because the signal handlers and the thread limits must be in place
before NumPy and rclpy load.
"""

from __future__ import annotations

import importlib
import os
import platform
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from rcoa_nmpc.errors import BAD_INPUT, InputError, RcoaError
from rcoa_nmpc.ros.scheduling import take_priority
from rcoa_nmpc.threads import prefer_one_thread

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class StopSignal:
    """SIGINT and SIGTERM: an interruption during start-up, and a polite request from then on."""

    def __init__(self) -> None:
        self.received = False
        self.interrupts = True
        for number in STOP_SIGNALS:
            signal.signal(number, self._handle)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        # Ctrl-C under `ros2 launch` arrives twice, and the second must not interrupt the clean-up.
        first, self.received = not self.received, True
        if first and self.interrupts:
            raise KeyboardInterrupt


@contextmanager
def ros_context(args: list[str] | None = None) -> Iterator[None]:
    """Start and stop rclpy's default context, leaving signals to the caller."""
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    try:
        rclpy.init(args=args, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS could not start: {error}") from None
    try:
        yield
    finally:
        rclpy.try_shutdown()


def require_ros() -> None:
    """Raise an error that says how to get rclpy, where it is missing."""
    try:
        importlib.import_module("rclpy")
    except ImportError as error:
        wheels = (
            ", or install the wheels with: pip install '.[ros]'"
            if platform.machine() == "x86_64"
            else f": there are no wheels for {platform.machine()}"
        )
        raise RcoaError(f"ROS 2 is not available ({error}). Source an installation{wheels}") from None


def run_node(target: str, args: list[str] | None = None) -> int:
    """Run the `BaseNode` class named as "module:Class" until it ends or is signalled."""
    stop = StopSignal()
    try:
        prefer_one_thread()
        require_ros()
        module, _, name = target.partition(":")
        node_class = getattr(importlib.import_module(module), name)
        with ros_context(args), node_class() as node:
            stop.interrupts = False
            if node.priority and not take_priority(node.priority):
                node.get_logger().info(
                    f"real-time priority {node.priority} is not allowed (`ulimit -r`), "
                    "so other programs can delay the commands"
                )
            status = int(node.run(lambda: stop.received))
            if node.wedged:
                os._exit(status)
            return status
    except KeyboardInterrupt:
        return 0
    except RcoaError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except Exception:
        # An extension module may turn the interruption into an error of its own.
        if stop.received and stop.interrupts:
            return 0
        raise
    finally:
        # Python puts the default handlers back as it shuts down, and a late signal would then kill it.
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
