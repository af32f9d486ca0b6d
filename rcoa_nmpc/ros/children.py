"""Nodes as child processes on a ROS graph of their own, for the demo, the benchmark and the tests."""

from __future__ import annotations

import json
import os
import random
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

STOP_TIME = 20.0  #: s that a node gets to end before it is killed


def private_graph() -> dict[str, str]:
    """Environment variables that keep DDS on this machine, and off the domain that robots use by default."""
    variables = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_STATIC_PEERS": "",
        "ROS_DISCOVERY_SERVER": "",
        "ROS_DOMAIN_ID": str(random.SystemRandom().randint(1, 100)),
    }
    if os.environ.get("ROS_DISTRO") == "humble":  # later releases warn of this older switch
        variables["ROS_LOCALHOST_ONLY"] = "1"
    return variables


def ros_arguments(namespace: str, parameters: Mapping[str, Any]) -> list[str]:
    """The command line of a node in `namespace`, with a clock and a tree of frames of its own."""
    arguments = [
        "--ros-args",
        "-r",
        f"__ns:={namespace}",
    ]
    for topic in ("clock", "tf", "tf_static"):
        arguments += ["-r", f"/{topic}:={topic}"]
    for name, value in parameters.items():
        arguments += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    return arguments


@contextmanager
def child_node(module: str, arguments: list[str], **options: Any) -> Iterator[subprocess.Popen[Any]]:
    """Run a module of this package's `ros`, and end it on leaving. `options` go to `Popen`."""
    process = subprocess.Popen([sys.executable, "-m", f"{__package__}.{module}", *arguments], **options)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(STOP_TIME)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
