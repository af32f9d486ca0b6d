"""Fly a scenario as two ROS 2 processes over DDS, and write a page that replays it.

The two nodes keep to this machine, on a domain of their own. Without ROS 2 it flies in one process.
Exit status: 0 if it arrived, 1 for any other outcome, 2 for bad input.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from rcoa_nmpc.cli.common import output_to_stderr
from rcoa_nmpc.cli.simulate import describe
from rcoa_nmpc.errors import InputError, RcoaError
from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.report.output import PREDICTION_EVERY, check_report, write_report
from rcoa_nmpc.report.sources import record_of_flight
from rcoa_nmpc.ros.process import require_ros
from rcoa_nmpc.sim.loop import simulate
from rcoa_nmpc.sim.referee import Outcome
from rcoa_nmpc.sim.result import FlightResult

REPORT = Path("out", "demo.html")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", metavar="SCENARIO", nargs="?", default="narrow_passage", help="default: narrow_passage"
    )
    parser.add_argument("--realtime", action="store_true", help="never wait for the controller")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help=f"default: {REPORT}")


def run(args: argparse.Namespace) -> int:
    report = args.report or _default_report()
    check_report(report)
    with output_to_stderr():
        result = _fly(args.scenario, args.realtime)
    print(describe(result.summary()), flush=True)
    write_report(report, record_of_flight(result))
    print(f"  report           {report.resolve()}")
    return 0 if result.outcome is Outcome.ARRIVED else 1


def _fly(scenario: str, realtime: bool) -> FlightResult:
    try:
        require_ros()
    except RcoaError as error:
        print(f"{error}\nSo this flight is in one process, without DDS.", flush=True)
        return simulate(load_scenario(scenario), prediction_every=PREDICTION_EVERY, slowdown=float(realtime))
    from rcoa_nmpc.ros.simulator.demo import fly_over_dds

    return fly_over_dds(scenario, realtime)


def _default_report() -> Path:
    try:
        REPORT.parent.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{REPORT}: cannot be written ({error.strerror}); choose another with --report"
        ) from None
    return REPORT
