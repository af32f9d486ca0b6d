"""Time the controller's node over DDS in real time, beside a node that only echoes.

The vehicle shuttles along a scenario with the planner and the markers on. After up to 20 s beside the echo,
it flies alone for the duration, and a deadline is missed whenever odometry has no command within one period.
"""

from __future__ import annotations

import argparse
import json
from typing import Any

from rcoa_nmpc.cli.common import output_to_stderr
from rcoa_nmpc.declare import number
from rcoa_nmpc.ros.process import require_ros
from rcoa_nmpc.world.settings import ControllerSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", nargs="?", default="forest", help="default: forest")
    parser.add_argument("--rate", type=float, default=100.0, metavar="HZ", help="default: 100")
    parser.add_argument("--duration", type=float, default=20.0, metavar="SECONDS", help="default: 20")
    parser.add_argument("--cloud", action="store_true", help="also send a lidar's 20,000 points at 10 Hz")
    parser.add_argument("--json", action="store_true", help="print the figures as one JSON object")


def run(args: argparse.Namespace) -> int:
    require_ros()
    from rcoa_nmpc.ros.latency import benchmark

    rate = ControllerSettings(rate=args.rate).rate
    duration = number("duration", args.duration, 1.0, benchmark.LONGEST)
    with output_to_stderr():
        figures = benchmark.measure(args.scenario, rate, duration, args.cloud)
    print(json.dumps(figures) if args.json else _describe(figures))
    return 0


def _describe(figures: dict[str, Any]) -> str:
    def shown(key: str, form: str) -> str:
        return "unknown" if figures[key] is None else form.format(figures[key])

    return (
        "{scenario}: {legs_begun} legs begun, {marker_messages} marker messages, {scans} scans, "
        "planner {planner}\n"
        "  odometry to command  median {median_ms:.3f} ms; echo {echo_median_ms:.3f} ms; "
        "above it {above_echo_ms:.3f} ms\n"
        "  rate                 {achieved_rate:.1f} Hz of {rate:g} Hz, for {duration:g} s\n"
        "  missed deadlines     {missed} of {deadlines} ({missed_percent:.3f}%); "
        "p99 {p99_ms:.2f} ms, worst {max_ms:.2f} ms\n"
        "  the machine          the echo missed {echo_missed_percent:.3f}%; stolen by a hypervisor {stolen}\n"
        "  real-time priority   {priority}\n"
        "  least clearance      {clearance}\n"
        "  peak memory          {memory}"
    ).format(
        **figures,
        priority="taken" if figures["real_time_priority"] else "not allowed",
        stolen=shown("stolen_percent", "{:.1f}%"),
        clearance=shown("min_clearance", "{:.3f} m"),
        memory=shown("peak_memory_mb", "{:.0f} MB in the controller's process"),
    )
