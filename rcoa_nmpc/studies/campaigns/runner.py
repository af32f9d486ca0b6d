"""Flies trials in parallel, through joblib."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator, Sequence

import joblib

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.studies.campaigns.campaign import Run
from rcoa_nmpc.studies.campaigns.trial import Trial


def fly_all(trials: Sequence[Trial], jobs: int = -1) -> Iterator[Run]:
    """Each trial's run as it finishes, on the active joblib backend. `jobs` of -1 uses every core."""
    parallel = joblib.Parallel(jobs if len(trials) > 1 else 1, return_as="generator_unordered", batch_size=1)
    with warnings.catch_warnings():
        # joblib warns of unfinished tasks, which is just what an interruption is meant to leave.
        warnings.filterwarnings("ignore", r"\d+ tasks", UserWarning)
        yield from parallel(joblib.delayed(trial.fly)() for trial in trials)


@contextlib.contextmanager
def on_dask(address: str) -> Iterator[None]:
    """While entered, joblib's work goes to the Dask scheduler there. Its workers need this package."""
    from distributed import Client

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client, joblib.parallel_config(backend="dask"):
        yield
