"""Check this computer: the compiler, the cache, ROS and the optional packages, and what rate it can hold.

It times a simulated flight, so run it while the computer has its usual load.
Exit status: 0 if the controller can run at its `rate`, 1 if not, 2 for bad input.
"""

from __future__ import annotations

import argparse
import importlib.util
import os
import platform
import tempfile
from collections.abc import Iterator
from typing import NamedTuple

from rcoa_nmpc.cli.common import EXTRAS, output_to_stderr
from rcoa_nmpc.errors import RcoaError
from rcoa_nmpc.formats.scenario import Scenario, load_scenario
from rcoa_nmpc.planning.plan import LATENCY
from rcoa_nmpc.ros.process import require_ros
from rcoa_nmpc.sim.loop import simulate
from rcoa_nmpc.solvers.cache import CompileError, cache_directory, compiler_version

OK, NOTE, FAILED = "ok", "note", "FAILED"
#: The share of a period that a slow tick may take. The rest is for the messages, and for a cold cache.
TICK_SHARE = 0.25
#: What each optional ROS package is for.
ROS_PACKAGES = {"launch_ros": "ros2 launch", "tf2_ros": "tf", "px4_msgs": "PX4", "actuator_msgs": "Gazebo"}


class Finding(NamedTuple):
    """One line of the report."""

    verdict: str
    subject: str
    text: str


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", nargs="?", default="forest", metavar="SCENARIO", help="to time; default: %(default)s"
    )


def run(args: argparse.Namespace) -> int:
    verdicts = []
    for finding in _findings(load_scenario(args.scenario)):
        print(f"{finding.verdict:<7}{finding.subject:<10}{finding.text}", flush=True)
        verdicts.append(finding.verdict)
    return int(FAILED in verdicts)


def judge_times(tick_ms: float, plan_ms: float, rate: float) -> tuple[Finding, Finding]:
    """From a slow tick and the longest plan."""
    most, due_ms = 1e3 * TICK_SHARE / tick_ms, 1e3 * LATENCY
    tick = f"99% take {tick_ms:.2f} ms or less: good for about {most:.0f} Hz, and `rate` is {rate:g}"
    plan = f"the longest took {plan_ms:.0f} ms of CPU, and is due in {due_ms:.0f}"
    late = "; late plans are safe, but may slow the flight and shut narrow gaps" * (plan_ms > due_ms)
    return Finding(OK if most >= rate else FAILED, "tick", tick), Finding(
        NOTE if late else OK, "plan", plan + late
    )


def _findings(scenario: Scenario) -> Iterator[Finding]:
    cores = len(os.sched_getaffinity(0))
    computer = f"{platform.machine()}, Python {platform.python_version()}, cores: {cores}"
    yield Finding(
        OK if cores > 1 else NOTE, "computer", computer + "; the planner wants its own" * (cores < 2)
    )
    yield (compiler := _compiler())
    yield _cache()
    yield _ros()
    missing = sorted({extra for package, extra in EXTRAS.items() if not importlib.util.find_spec(package)})
    yield Finding(NOTE if missing else OK, "extras", f"missing: {', '.join(missing)}" if missing else "all")
    if compiler.verdict == FAILED:
        return
    with output_to_stderr():
        result = simulate(scenario)
    tick_ms, plan_ms = result.tick_ms()["p99"], result.plan_ms()["max"]
    if tick_ms is None or plan_ms is None:
        yield Finding(FAILED, "flight", f"{scenario.name} ended before anything could be timed")
    else:
        yield from judge_times(tick_ms, plan_ms, scenario.controller.rate)


def _compiler() -> Finding:
    try:
        return Finding(OK, "compiler", compiler_version())
    except CompileError as error:
        return Finding(
            FAILED, "compiler", f"{' '.join(str(error).split())}; install gcc and libc6-dev, or set CC"
        )


def _cache() -> Finding:
    folder = cache_directory()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        advice = "every start compiles anew; set RCOA_NMPC_CACHE"
        return Finding(NOTE, "cache", f"cannot write to {folder} ({error.strerror}), so {advice}")
    return Finding(OK, "cache", f"{folder}, compiled files: {len(list(folder.glob('*.so')))}")


def _ros() -> Finding:
    try:
        require_ros()
    except RcoaError as error:
        return Finding(NOTE, "ROS 2", str(error))
    missing = [
        f"{name} (for {use})" for name, use in ROS_PACKAGES.items() if not importlib.util.find_spec(name)
    ]
    return Finding(
        NOTE if missing else OK, "ROS 2", "rclpy" + f", without {', '.join(missing)}" * bool(missing)
    )
