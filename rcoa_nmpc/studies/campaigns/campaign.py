"""What a campaign is made of."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.state import State
from rcoa_nmpc.sim.referee import Outcome
from rcoa_nmpc.sim.result import FlightResult

#: A scenario as its file holds it. Flights are read from this form, so a saved one replays exactly.
Document = dict[str, Any]
#: It is called after each tick, with the true state.
Pilot = Callable[[Controller, State], None]


@dataclass(frozen=True)
class Case:
    """One cell of a campaign's table. What the campaign does not vary keeps its default and is not used."""

    vehicle: str = "paper"
    variant: str = "hull"
    speed: float = 0.0  #: m/s
    width: float = 0.0  #: m
    tilt: float = 0.0  #: degrees
    kind: str = ""  #: of generated world
    sensor: str = ""


@dataclass(frozen=True)
class Setup:
    """A flight of which a campaign knows more than its file holds."""

    document: Document
    shortest: float | None = None  #: m, the length of the shortest way to the goal
    others: tuple[Document, ...] = ()  #: vehicles that fly at the same time
    pilot: Pilot | None = None  #: gives orders in flight


@dataclass(frozen=True)
class Verdict:
    """What a campaign makes of one flight."""

    failure: str = ""  #: why it does not count; empty if it passed
    figures: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Run:
    """The little that is kept of one flight."""

    case: Case
    seed: int
    outcome: str  #: an `Outcome`, or "error" if the flight raised
    failure: str
    figures: Mapping[str, float]
    max_plan_ms: float = field(default=0.0, compare=False)  #: CPU time, which never repeats exactly


def arrives(case: Case, result: FlightResult) -> Verdict:
    """The plainest verdict: a flight passes if it arrives."""
    return Verdict("" if result.outcome is Outcome.ARRIVED else result.outcome.value)


def is_blocked(case: Case, result: FlightResult) -> Verdict:
    """A flight passes if it stops short, and says so."""
    return Verdict("" if result.outcome is Outcome.BLOCKED else result.outcome.value)


def stays_whole(case: Case, result: FlightResult) -> Verdict:
    """A flight passes wherever it ends, unless it is wrecked."""
    return Verdict(result.outcome.value if result.outcome in (Outcome.COLLIDED, Outcome.DIVERGED) else "")


def passes(runs: Sequence[Run], least: float) -> bool:
    """Whether at least this share of the flights pass."""
    return sum(not run.failure for run in runs) >= least * len(runs) - 1e-9


def pass_share(least: float) -> Callable[[Case, Sequence[Run]], bool]:
    """The criterion that at least this share of each case's flights pass."""
    return lambda case, runs: passes(runs, least)


def no_wreck(runs: Sequence[Run]) -> bool:
    """Whether every flight ended whole, wherever that was."""
    return all(run.outcome in (Outcome.ARRIVED, Outcome.BLOCKED, Outcome.TIMEOUT) for run in runs)


def mean_of(runs: Sequence[Run], figure: str) -> float:
    """The mean of a figure over the flights that have it; NaN if none has."""
    values = [run.figures[figure] for run in runs if figure in run.figures]
    return float(np.mean(values)) if values else float("nan")


@dataclass(frozen=True, kw_only=True)
class Campaign:
    """A family of scenarios, flown `runs` times in each combination of the values on its axes."""

    name: str
    summary: str
    axes: Mapping[str, Sequence[Any]]  #: by field of `Case`
    runs: int
    #: From a case, a seed and its randomness.
    generate: Callable[[Case, int, np.random.Generator], Document | Setup]
    judge: Callable[[Case, FlightResult], Verdict] = arrives
    criterion: str  #: `meets` and `meets_overall` in words
    meets: Callable[[Case, Sequence[Run]], bool] = pass_share(1.0)
    meets_overall: Callable[[Sequence[Run]], bool] = lambda runs: True  #: over all cases together
    whole_duration: bool = False
    slowdown: float = 0.0  #: unless the command gives another
    options: str = ""  #: what the command needs besides a case, such as the names of files
    #: Shared seeds compare the cases in the same worlds. Without them all flights are independent.
    shares_seeds: bool = True

    def along(self, **axes: Sequence[Any]) -> Campaign:
        """The campaign with other values on some of its axes."""
        for axis in axes:
            if axis not in self.axes:
                raise InputError(f"{self.name} does not vary {axis}, only {', '.join(self.axes)}")
        return dataclasses.replace(self, axes={**self.axes, **axes})

    def cases(self) -> list[Case]:
        """Every combination of the axes' values."""
        combinations = itertools.product(*(dict.fromkeys(values) for values in self.axes.values()))
        return [Case(**dict(zip(self.axes, values, strict=True))) for values in combinations]

    def flights(self, first_seed: int, runs: int) -> list[tuple[Case, int]]:
        """Each flight's case and seed. The cases take turns, so more runs only lengthen the list."""
        cases = self.cases()
        turn = len(cases) if self.shares_seeds else 1
        return [(case, first_seed + place // turn) for place, case in enumerate(cases * runs)]

    def coordinates(self, case: Case) -> dict[str, Any]:
        """The case's value on each axis."""
        return {axis: getattr(case, axis) for axis in self.axes}
