"""Reproduce a study of Tapia and Soltani, "RCOA Extension and Applications", as tables and figures.

A solve that fails or hangs is a result, and the exit status is still 0.
"""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path

from tqdm import tqdm

from rcoa_nmpc.cli.common import whole_number
from rcoa_nmpc.files import check_writable
from rcoa_nmpc.studies.paper import corridor_report, corridors, narrow_passage, narrow_passage_report
from rcoa_nmpc.studies.paper.corridor_problem import matrix

PERTURBED_STARTS = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the two studies and their options."""
    studies = parser.add_subparsers(dest="study", required=True, metavar="STUDY")
    first = studies.add_parser("corridors", help="every formulation, hull and corridor; resumes from DIR")
    second = studies.add_parser(
        "narrow-passage", help="the slit in closed loop, beside the flight controller"
    )
    for study, less in ((first, "hull D in corridor A1, twice"), (second, "the main table")):
        study.add_argument(
            "--out", required=True, type=Path, metavar="DIR", help="where to write the results"
        )
        study.add_argument("--quick", action="store_true", help=f"only {less}")
    first.add_argument(
        "--matched",
        action="store_true",
        help="give all the same boxes, seed, limits, horizon and solver, as the paper does not",
    )
    first.add_argument(
        "--repeats",
        type=whole_number(1, 1000),
        metavar="N",
        help=f"solves of each cell ({corridors.REPEATS})",
    )
    first.add_argument(
        "--time-limit",
        type=whole_number(1, 3600),
        default=corridors.CPU_LIMIT,
        metavar="S",
        help="seconds of CPU after which a solve is ended (%(default)g)",
    )


def run(args: argparse.Namespace) -> int:
    """Run the study, and print its summary."""
    check_writable(args.out / f"{args.study}.md")
    print(_corridors(args) if args.study == "corridors" else _narrow_passage(args))
    print(f"Tables and figures are in {args.out}")
    return 0


def _corridors(args: argparse.Namespace) -> str:
    quick = [dataclasses.replace(cell, matched=args.matched) for cell in corridors.QUICK_CELLS]
    cells = quick if args.quick else matrix(args.matched)
    repeats = args.repeats or (corridors.QUICK_REPEATS if args.quick else corridors.REPEATS)
    records = corridors.run_corridors(args.out, cells, repeats, float(args.time_limit))
    return corridor_report.write_report(args.out, records)


def _narrow_passage(args: argparse.Namespace) -> str:
    plans = {"Side by side": narrow_passage.side_by_side()}
    if not args.quick:
        plans["Variations"] = narrow_passage.variations()
        plans["Other ways to solve the printed problem"] = narrow_passage.attempts_as_printed()
    groups = {
        title: [fly() for fly in tqdm(flights, title, unit="flight")] for title, flights in plans.items()
    }
    if not args.quick:
        title, runs = "RNCOA repaired, from other starts", narrow_passage.fly_perturbed(PERTURBED_STARTS)
        groups[title] = list(tqdm(runs, title, total=PERTURBED_STARTS, unit="flight"))
    return narrow_passage_report.write_report(args.out, groups)
