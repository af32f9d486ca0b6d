"""Compile the controller and its local map ahead of flight, so that the next start finds it in the cache.

Give the vehicle and settings that will fly: a scenario, or --vehicle and --controller. The cache is
$RCOA_NMPC_CACHE, else $XDG_CACHE_HOME/rcoa_nmpc, else ~/.cache/rcoa_nmpc. The compiler is $CC, else cc.
"""

from __future__ import annotations

import argparse
import contextlib
import time

from rcoa_nmpc.errors import RcoaError
from rcoa_nmpc.formats.controller_file import load_controller_settings
from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.mapping import native as native_map


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", nargs="?", default="narrow_passage", metavar="SCENARIO", help="default: %(default)s"
    )
    parser.add_argument("--vehicle", metavar="VEHICLE", help="a preset or a file, in place of the scenario's")
    parser.add_argument("--controller", metavar="FILE", help="settings in place of the scenario's")


def run(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario)
    vehicle = scenario.vehicle if args.vehicle is None else load_vehicle(args.vehicle)
    settings = scenario.controller if args.controller is None else load_controller_settings(args.controller)
    from rcoa_nmpc.control.controller import Controller  # slow to import, so bad input is refused first

    began = time.perf_counter()
    with Controller(vehicle, settings), contextlib.suppress(RcoaError):  # it warns if there is no compiler
        native_map.library()
    seconds = time.perf_counter() - began
    print(f"{vehicle.name}, horizon {settings.horizon}: ready after {seconds:.1f} s")
    return 0
