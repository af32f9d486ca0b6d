"""Time the controller beside the paper's stack and acados, on the same recorded states.

The studies are slit, forest, scaling (nodes, active boxes and hull vertices), boxes (up to 1,000 of them),
planner (plans in each kind of world, and the route search beside dijkstra3d, if it is installed) and map.
scripts/get-acados installs an acados, and ACADOS_SOURCE_DIR may name another; without either the other rows
still run. The exit status is 1 if a target that could be measured is missed.
"""

from __future__ import annotations

import argparse
import json

from rcoa_nmpc.cli.common import check_plot, output_to_stderr
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.studies.bench.suite import STUDIES, run_studies
from rcoa_nmpc.studies.bench.tables import as_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("studies", metavar="STUDY", nargs="*", help="default: all")
    parser.add_argument(
        "--quick", action="store_true", help="fewer samples and a shorter search, for a first look"
    )
    parser.add_argument("--json", action="store_true", help="print the figures as one JSON object")
    parser.add_argument("--plot", metavar="FILE.png", help="draw the scaling study")


def run(args: argparse.Namespace) -> int:
    studies = args.studies or STUDIES
    for study in studies:
        if study not in STUDIES:
            raise InputError(f"there is no study {study!r}; the studies are {', '.join(STUDIES)}")
    if args.plot is not None:
        from rcoa_nmpc.studies.bench.plot import plot_scaling

        if "scaling" not in studies:
            raise InputError("--plot draws the scaling study, which was not chosen")
        check_plot(args.plot)
    with output_to_stderr():
        figures = run_studies(studies, args.quick)
    print(json.dumps(figures) if args.json else as_text(figures))
    if args.plot is not None:
        plot_scaling(args.plot, figures["scaling"])
    return int(any(target["holds"] is False for target in figures["targets"]))
