"""Fly many seeded scenarios of one kind in parallel, and judge them.

Exit status: 0 if the campaign's criterion is met, 1 if not, 2 for bad input.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import sys
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

from tqdm import tqdm

from rcoa_nmpc.cli.common import check_plot, output_to_stderr, whole_number
from rcoa_nmpc.cli.simulate import add_slowdown
from rcoa_nmpc.declare import number
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import check_writable, write_atomically
from rcoa_nmpc.formats.controller_file import load_controller_settings
from rcoa_nmpc.formats.shipped import shipped_names
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.sim.flight_computer import checked_slowdown
from rcoa_nmpc.studies.campaigns.campaign import Campaign, Run
from rcoa_nmpc.studies.campaigns.catalogue import CAMPAIGNS, find_campaign
from rcoa_nmpc.studies.campaigns.commands import ALLOWED_ERRORS
from rcoa_nmpc.studies.campaigns.forests import VARIANTS
from rcoa_nmpc.studies.campaigns.journal import Journal
from rcoa_nmpc.studies.campaigns.map_pairs import MAP_PAIRS, through_files
from rcoa_nmpc.studies.campaigns.routes import KINDS
from rcoa_nmpc.studies.campaigns.runner import fly_all, on_dask
from rcoa_nmpc.studies.campaigns.sensing import NO_SENSOR, SENSORS
from rcoa_nmpc.studies.campaigns.tally import describe, tally
from rcoa_nmpc.studies.campaigns.trial import Trial
from rcoa_nmpc.world.settings import ControllerSettings

MAX_RUNS = 100_000


def _vehicle(text: str) -> str:
    load_vehicle(text)
    # A saved scenario must find a vehicle file from wherever it lies.
    return text.lower() if text.lower() in shipped_names("vehicle") else os.path.abspath(text)


def _choice(axis: str, choices: Collection[str]) -> tuple[Callable[[str], str], str]:
    def parse(text: str) -> str:
        if text not in choices:
            raise InputError(f"--{axis} must be {' or '.join(choices)}, not {text!r}")
        return text

    return parse, ", ".join(choices)


def _number(axis: str, low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            raise InputError(f"--{axis} must be a number, not {text!r}") from None
        return number(f"--{axis}", value, low, high)

    return parse


_AXES: dict[str, tuple[Callable[[str], Any], str]] = {
    "vehicle": (_vehicle, "presets or files"),
    "variant": _choice("variant", VARIANTS),
    "kind": (str, f"{', '.join(KINDS)}; for figure_eight, {', '.join(ALLOWED_ERRORS)}"),
    "sensor": _choice("sensor", (*SENSORS, NO_SENSOR)),
    "speed": (_number("speed", 0.5, 50.0), "m/s"),
    "width": (_number("width", 0.01, 5.0), "of the slit, m"),
    "tilt": (_number("tilt", -180.0, 180.0), "of the slit, degrees"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "campaigns:\n" + "\n".join(f"  {c.name:20}{c.summary}" for c in CAMPAIGNS.values())
    add = parser.add_argument
    add("name", metavar="NAME", help="one of the campaigns below")
    add("--runs", type=whole_number(1, MAX_RUNS), metavar="N", help="flights in each case")
    add("--seed", type=whole_number(0), default=0, metavar="N", help="of the first flight; the rest count up")
    add("--jobs", type=whole_number(1, 4096), default=-1, metavar="N", help="processes; default: every core")
    add("--dask", metavar="ADDRESS", help="fly on the workers of this Dask scheduler")
    add("--controller", metavar="FILE", help="settings for all that the campaign does not set itself")
    add("--resume", metavar="FILE", help="keep each result there, and fly only those that it lacks")
    add("--save-failures", metavar="DIR", help="write each failed flight there as a scenario file")
    add("--plot", metavar="FILE.png", help="draw the passes against speed, and against width if it varies")
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--pairs", metavar="FILE.csv", help="for map_pairs: the starts and goals")
    add("--maps", nargs="+", metavar="FILE", help="for map_pairs: the maps, in the order of their map_id")
    add_slowdown(parser, default=None)
    cases = parser.add_argument_group(
        "cases", "Each takes one or more values, in place of the campaign's own."
    )
    for axis, (_, meaning) in _AXES.items():
        cases.add_argument(f"--{axis}", nargs="+", help=meaning)


def run(args: argparse.Namespace) -> int:
    given = {axis: texts for axis in _AXES if (texts := getattr(args, axis))}
    axes = {axis: [_AXES[axis][0](text) for text in texts] for axis, texts in given.items()}
    whole = _campaign(args)
    campaign = whole.along(**axes)
    _check_kinds(whole, axes.get("kind", ()))
    args.slowdown = checked_slowdown(campaign.slowdown if args.slowdown is None else args.slowdown)
    settings = ControllerSettings() if args.controller is None else load_controller_settings(args.controller)
    for case in campaign.cases():
        Trial(campaign, case, args.seed, settings).scenario()  # a case that cannot be flown is refused now
    if args.save_failures is not None:
        check_writable(Path(args.save_failures, "failure.yaml"))
    plot = None if args.plot is None else _plotter(campaign, args.plot)

    with output_to_stderr(), contextlib.nullcontext() if args.dask is None else on_dask(args.dask):
        result = tally(campaign, _fly(campaign, settings, args), args.slowdown)
    print(json.dumps(result) if args.json else describe(result), flush=True)
    if plot:
        plot(args.plot, result)
    return 0 if result["met"] else 1


def _campaign(args: argparse.Namespace) -> Campaign:
    campaign = find_campaign(args.name)
    if campaign is MAP_PAIRS and args.pairs and args.maps:
        return through_files(args.pairs, args.maps)
    if campaign is not MAP_PAIRS and (args.pairs or args.maps):
        raise InputError(f"--pairs and --maps are for {MAP_PAIRS.name} only")
    return campaign


def _check_kinds(campaign: Campaign, kinds: Iterable[str]) -> None:
    """A campaign in generated worlds takes any kind of them, and another only its own kinds."""
    own = campaign.axes.get("kind", ())
    parse, _ = _choice("kind", KINDS if set(own) <= set(KINDS) else own)
    for kind in kinds:
        parse(kind)


def _fly(campaign: Campaign, settings: ControllerSettings, args: argparse.Namespace) -> list[Run]:
    journal = None if args.resume is None else Journal(Path(args.resume), campaign, settings, args.slowdown)
    kept = journal.runs if journal else {}
    wanted = campaign.flights(args.seed, args.runs or campaign.runs)
    runs = [kept[each] for each in wanted if each in kept]
    trials = [Trial(campaign, *each, settings, args.slowdown) for each in wanted if each not in kept]
    failed, interval = sum(bool(run.failure) for run in runs), 0.2 if sys.stderr.isatty() else 10.0
    with tqdm(
        total=len(wanted), initial=len(runs), desc=campaign.name, unit="flight", mininterval=interval
    ) as progress:
        for flown in fly_all(trials, args.jobs):
            runs.append(flown)
            if flown.failure and args.save_failures is not None:
                trial = Trial(campaign, flown.case, flown.seed, settings, args.slowdown)
                write_atomically(Path(args.save_failures, f"{trial.name}.yaml"), trial.text())
            if journal:
                journal.add(flown)
            failed += bool(flown.failure)
            progress.set_postfix(failed=failed, refresh=False)
            progress.update()
    return runs


def _plotter(campaign: Campaign, path: str) -> Callable[[str, dict[str, Any]], None]:
    """The function that draws, once all that could stop it has been checked."""
    if "speed" not in campaign.axes:
        raise InputError(f"--plot draws against speed, which {campaign.name} does not vary")
    check_plot(path)
    from rcoa_nmpc.studies.campaigns.plots import plot_tally

    return plot_tally
