"""Multirotor NMPC with whole-body obstacle avoidance. Exit status: 0 success, 1 failure, 2 bad input."""

from __future__ import annotations

import argparse
import importlib
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence

from rcoa_nmpc.cli.common import EXTRAS
from rcoa_nmpc.cli.interrupts import Interrupts
from rcoa_nmpc.errors import BAD_INPUT, InputError, RcoaError
from rcoa_nmpc.threads import prefer_one_thread

#: Each verb is the module of that name here, with `add_arguments(parser)` and `run(args) -> int`.
VERBS = {
    "simulate": "fly a scenario in one process",
    "demo": "fly a scenario as two ROS 2 processes, and write its replay",
    "plot": "make a report of a trace or a bag",
    "compile": "compile the controller ahead of flight",
    "doctor": "check this computer, and say what rate it can hold",
    "campaign": "fly many seeded scenarios and judge them",
    "soak": "feed the controller bad input for a long time",
    "reproduce": "run one of the paper's two studies",
    "bench": "time the controller beside acados and the paper's stack",
    "bench-ros": "time the controller's node over DDS",
    "sdf": "write a scenario as a world for Gazebo",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one verb and return the exit status."""
    prefer_one_thread()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not crash a terminal that lacks it
    logging.basicConfig(format="%(message)s")
    logging.getLogger("rcoa_nmpc").setLevel(logging.INFO)
    with Interrupts() as interrupts:
        try:
            args = parse(list(sys.argv[1:] if argv is None else argv))
            status = int(args.run(args))
            sys.stdout.flush()
            return status
        except BaseException as error:
            # A signal that lands inside a compiled library may come out as any exception.
            if interrupts.received:
                print("interrupted", file=sys.stderr)
                return 128 + interrupts.received
            return _report(error)


def parse(argv: list[str]) -> argparse.Namespace:
    """The verb's arguments, with the function that runs it as `run`."""
    parser = argparse.ArgumentParser(prog="python -m rcoa_nmpc", description=__doc__)
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="VERB")
    for verb, summary in VERBS.items():
        subparser = verbs.add_parser(verb, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter)
        # Only the chosen verb is imported, so that it starts quickly and needs no other verb's extras.
        if argv[:1] == [verb]:
            module = importlib.import_module("rcoa_nmpc.cli." + verb.replace("-", "_"))
            subparser.description = module.__doc__
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser.parse_args(argv)


def _report(error: BaseException) -> int:
    """Print an expected error in one line and return its exit status. Raise any other."""
    if isinstance(error, BrokenPipeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    if isinstance(error, RcoaError):
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else 1
    if isinstance(error, ModuleNotFoundError) and (extra := EXTRAS.get(str(error.name).partition(".")[0])):
        print(
            f'error: this needs {error.name}; in the checkout, run: pip install ".[{extra}]"', file=sys.stderr
        )
        return BAD_INPUT
    raise error
