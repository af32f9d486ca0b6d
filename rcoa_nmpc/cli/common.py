"""What several verbs share."""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
from collections.abc import Callable, Iterator

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import check_writable

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
#: The extra that brings each optional package.
EXTRAS = {
    "distributed": "dask",
    "matplotlib": "plot",
    "PIL": "plot",
    "rosbags": "plot",
    "joblib": "studies",
    "tqdm": "studies",
}


def whole_number(least: int, most: int = 2**63) -> Callable[[str], int]:
    """An argparse type for a whole number within an inclusive range."""

    def parse(text: str) -> int:
        with contextlib.suppress(ValueError):
            if least <= int(text) <= most:
                return int(text)
        limits = f"from {least} to {most}" if most < 2**63 else f"of {least} or more"
        raise argparse.ArgumentTypeError(f"must be a whole number {limits}, not {text!r}")

    return parse


def check_plot(path: str) -> None:
    """Refuse at once a `--plot` that could not be written."""
    if os.path.splitext(path)[1].lower() not in PLOT_SUFFIXES:
        raise InputError(f"{path}: --plot must end in one of {', '.join(PLOT_SUFFIXES)}")
    check_writable(path)


@contextlib.contextmanager
def output_to_stderr() -> Iterator[None]:
    """Keep standard output for the result: whatever a library or a child prints goes to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
