"""Fly for a long time under random bad input.

It passes if nothing raises, all bad input is refused, every command is finite and within the rotors' range,
and the memory stays flat.
"""

from __future__ import annotations

import argparse

from tqdm import tqdm

from rcoa_nmpc.cli.common import whole_number
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.studies.soak import soak


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ticks", type=whole_number(10), default=1_000_000, help="default: %(default)s")
    parser.add_argument("--vehicle", default="kingfisher", help="a preset or a file; default: %(default)s")
    parser.add_argument("--seed", type=whole_number(0), default=0)


def run(args: argparse.Namespace) -> int:
    vehicle = load_vehicle(args.vehicle)
    with tqdm(total=args.ticks, unit="tick", disable=None) as bar:
        result = soak(vehicle, args.ticks, args.seed, bar.update)
    print(
        f"{result.ticks} ticks: " + ", ".join(f"{count} {mode}" for mode, count in result.modes.most_common())
    )
    print(
        f"{result.exceptions} exceptions, {result.bad_commands} unusable commands, "
        f"{result.accepted_bad_input} bad inputs accepted"
    )
    print(f"peak MB: {result.early_megabytes:.1f} after a tenth, {result.final_megabytes:.1f} at the end")
    return 0 if result.passed else 1
