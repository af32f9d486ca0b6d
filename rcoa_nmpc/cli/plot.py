"""Make a report of a recorded flight: a trace, or a bag of the controller's topics.

The suffix of the output chooses its form: .html is a page with a 3D replay, .png a figure, .gif an animation.
"""

from __future__ import annotations

import argparse
import os
from pathlib import Path

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import check_not_input
from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.report.output import check_report, write_report
from rcoa_nmpc.report.record import Record
from rcoa_nmpc.report.sources import completed, record_of_trace
from rcoa_nmpc.sim.trace import read_trace

BAG_SUFFIXES = (".mcap", ".db3")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "flight", metavar="FLIGHT", help="a trace, a bag's directory, or a .mcap or .db3 file"
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="default: FLIGHT with the suffix .html")
    parser.add_argument(
        "--scenario", help="supplies the vehicle, and the boxes and path if none were recorded"
    )
    parser.add_argument("--vehicle", help="a preset or a file; needed for the clearance")
    parser.add_argument("--namespace", help="of the controller, in a bag of several")
    parser.add_argument("--odometry", metavar="TOPIC", help="the vehicle's odometry, in a bag with several")


def run(args: argparse.Namespace) -> int:
    if not os.path.exists(args.flight):
        raise InputError(f"{args.flight}: there is no such file or directory")
    output = _default_output(args.flight) if args.output is None else args.output
    check_report(output)
    check_not_input(output, args.flight, "the flight itself")
    scenario = None if args.scenario is None else load_scenario(args.scenario)
    vehicle = None if args.vehicle is None else load_vehicle(args.vehicle)
    write_report(output, completed(_read(args), scenario, vehicle))
    print(output)
    return 0


def _default_output(flight: str) -> str:
    # A bag's directory may have dots in its name, and what follows the last is no suffix.
    stem = os.path.abspath(flight) if os.path.isdir(flight) else os.path.splitext(os.path.abspath(flight))[0]
    return f"{stem}.html"


def _read(args: argparse.Namespace) -> Record:
    flight = Path(args.flight)
    if flight.name == "metadata.yaml":
        flight = flight.parent
    if flight.is_dir() or flight.suffix in BAG_SUFFIXES:
        from rcoa_nmpc.report.bag.read import read_bag

        return read_bag(flight, args.namespace, args.odometry)
    if args.namespace is not None or args.odometry is not None:
        raise InputError(f"{flight}: --namespace and --odometry are for bags, and this is none")
    return record_of_trace(read_trace(flight), flight.stem)
