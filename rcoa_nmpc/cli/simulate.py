"""Fly a scenario in one process.

Exit status: 0 if it arrived, 1 for any other outcome, 2 for bad input.
"""

from __future__ import annotations

import argparse
import json
import os
from typing import Any

from rcoa_nmpc.cli.common import output_to_stderr, whole_number
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.scenario import check_scenario_output, load_scenario
from rcoa_nmpc.formats.shipped import shipped_names
from rcoa_nmpc.report.output import PREDICTION_EVERY, check_report, write_report
from rcoa_nmpc.report.sources import record_of_flight
from rcoa_nmpc.sim.loop import simulate
from rcoa_nmpc.sim.referee import Outcome
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.sim.trace import write_trace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(shipped_names("scenario"))
    parser.add_argument("scenario", metavar="SCENARIO", help=f"a file, or one of: {names}")
    parser.add_argument(
        "--seed", type=whole_number(0), default=0, metavar="N", help="of noise, gusts and losses"
    )
    parser.add_argument("--trace", metavar="FILE.csv", help="write the true state at every millisecond")
    parser.add_argument("--report", metavar="FILE", help="write a .html page, a .png figure or a .gif")
    parser.add_argument("--bag", metavar="DIRECTORY", help="write the topics as a new rosbag2, in MCAP")
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.add_argument("--whole-duration", action="store_true", help="fly on after coming to rest")
    add_slowdown(parser)


def add_slowdown(parser: argparse.ArgumentParser, default: float | None = 0.0) -> None:
    """The option that `campaign` has too, where each campaign has its own default."""
    meaning = "each tick and plan acts only after N times its CPU time; 0 repeats exactly; default: "
    meaning += "the campaign's" if default is None else f"{default:g}"
    parser.add_argument("--slowdown", type=float, default=default, metavar="N", help=meaning)


def run(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario)
    _check_outputs(args)
    every = 0 if args.report is None and args.bag is None else PREDICTION_EVERY
    with output_to_stderr():
        result = simulate(
            scenario,
            args.seed,
            whole_duration=args.whole_duration,
            prediction_every=every,
            slowdown=args.slowdown,
        )
    _write_outputs(args, result)
    print(json.dumps(result.summary()) if args.json else describe(result.summary()))
    return 0 if result.outcome is Outcome.ARRIVED else 1


def describe(summary: dict[str, Any]) -> str:
    """A flight's summary, for a person to read."""
    lines = [f"{summary['scenario']}: {summary['outcome']} after {summary['duration']:.2f} s"]
    if summary["reason"]:
        lines.append(f"  reason           {summary['reason']}")
    if summary["lost_rotors"]:
        lines.append(f"  lost rotors      {', '.join(summary['lost_rotors'])}")
    if summary["min_clearance"] is not None:
        where = f"from {summary['min_clearance_obstacle']} at {summary['min_clearance_time']:.3f} s"
        lines.append(f"  least clearance  {summary['min_clearance']:.3f} m, {where}")
    lines.append(f"  greatest roll    {summary['max_roll_deg']:.1f} deg")
    lines.append(f"  greatest speed   {summary['max_speed']:.1f} m/s")
    for work in ("tick", "plan"):
        if (spread := summary[f"{work}_ms"])["max"] is not None:
            times = ", ".join(f"{name} {value:.3f} ms" for name, value in spread.items())
            lines.append(f"  {work}             {times}")
    if summary["faults"]:
        lines.append(f"  faults           in {summary['faults']} of {summary['ticks']} ticks")
    return "\n".join(lines)


def _check_outputs(args: argparse.Namespace) -> None:
    paths = [os.path.realpath(path) for path in (args.trace, args.report, args.bag) if path is not None]
    if len(set(paths)) < len(paths):
        raise InputError("--trace, --report and --bag each need a name of their own")
    if args.trace is not None:
        check_scenario_output(args.scenario, args.trace)
    if args.report is not None:
        check_report(args.report)
        check_scenario_output(args.scenario, args.report)
    if args.bag is not None:
        from rcoa_nmpc.report.bag.write import check_bag

        check_bag(args.bag)


def _write_outputs(args: argparse.Namespace, result: FlightResult) -> None:
    record = None if args.report is None and args.bag is None else record_of_flight(result)
    # The bag comes first, since its directory must be new and the others may be asked for inside it.
    if record and args.bag is not None:
        from rcoa_nmpc.report.bag.write import write_bag

        write_bag(args.bag, record)
    if args.trace is not None:
        write_trace(args.trace, result.trace)
    if record and args.report is not None:
        write_report(args.report, record)
