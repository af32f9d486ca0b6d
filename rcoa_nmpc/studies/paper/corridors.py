"""Run the first study: every cell, many times, resumably."""

from __future__ import annotations

import dataclasses
import json
import logging
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import check_writable, read_text, write_atomically
from rcoa_nmpc.studies.paper.corridor_problem import Cell, CellSolver, strategies
from rcoa_nmpc.studies.paper.shooting import ACCEPTABLE, CONVERGED
from rcoa_nmpc.studies.worker import Worker, WorkerEnded

LOG = logging.getLogger("rcoa_nmpc")

#: Of the problems and the way to solve them. Records of another revision are not comparable.
REVISION = 2
REPEATS = 20
CPU_LIMIT = 5.0  #: s, for one solve
QUICK_CELLS = tuple(Cell(formulation, "D", "A1") for formulation in ("RNCOA", "EOA", "EEOA", "DMDOA"))
QUICK_REPEATS = 2


@dataclass(frozen=True)
class Attempt:
    """One solve. One that never returned has no iterations, and the CPU limit for its time."""

    strategy: str
    status: str
    iterations: int | None
    cpu_seconds: float
    feasibility_error: float | None = None
    optimality_error: float | None = None

    @property
    def succeeded(self) -> bool:
        """Whether it was solved to the study's accuracy."""
        return self.status in (CONVERGED, ACCEPTABLE)


@dataclass(frozen=True)
class Record:
    """Every solve of one cell so far, and its trajectory once it has one."""

    cell: Cell
    attempts: tuple[Attempt, ...] = ()
    states: Sequence[Sequence[float]] = ()
    inputs: Sequence[Sequence[float]] = ()

    @property
    def successes(self) -> list[Attempt]:
        """The timed repeats: those of the strategy that took the fewest iterations."""
        solved = [attempt for attempt in self.attempts if attempt.succeeded]
        best = min(solved, key=lambda attempt: attempt.iterations or 0, default=None)
        return [attempt for attempt in solved if best and attempt.strategy == best.strategy]

    def next_strategy(self, repeats: int) -> str | None:
        """Each strategy once, since solves are deterministic; then the best, until it has its `repeats`."""
        if untried := strategies(self.cell)[len(self.attempts) :]:
            return untried[0]
        if not self.successes:
            return None
        chosen = self.successes[0].strategy
        return chosen if sum(attempt.strategy == chosen for attempt in self.attempts) < repeats else None


def run_corridors(directory: Path, cells: Sequence[Cell], repeats: int, cpu_limit: float) -> list[Record]:
    """Solve what `directory` does not hold yet. Each round visits every cell, to share out load."""
    check_writable(_path(directory, cells[0]))
    records = {cell: _load(directory, cell) for cell in cells}
    due = [
        (done + 1, cell)
        for done in range(repeats)
        for cell in cells
        if records[cell].next_strategy(done + 1) is not None
    ]
    total = repeats * len(cells)
    with (
        Worker(CellSolver) as worker,
        tqdm(due, total=total, initial=total - len(due), unit="solve", mininterval=1.0) as progress,
    ):
        for wanted, cell in progress:
            progress.set_postfix_str(str(cell), refresh=False)
            while strategy := records[cell].next_strategy(wanted):
                records[cell] = _solve(worker, records[cell], strategy, cpu_limit)
                saved = {"revision": REVISION, **dataclasses.asdict(records[cell])}
                write_atomically(_path(directory, cell), json.dumps(saved))
    return list(records.values())


def _solve(worker: Worker, record: Record, strategy: str, cpu_limit: float) -> Record:
    worker.call("prepare", record.cell, strategy)
    try:
        solution, residuals = worker.call("solve", record.cell, strategy, cpu_limit=cpu_limit)
    except WorkerEnded as ended:
        attempt = Attempt(strategy, ended.status, None, cpu_limit)
        return dataclasses.replace(record, attempts=(*record.attempts, attempt))
    attempt = Attempt(strategy, solution.status, solution.iterations, solution.cpu_seconds, *residuals)
    record = dataclasses.replace(record, attempts=(*record.attempts, attempt))
    if attempt not in record.successes:
        return record
    found = solution.trajectory
    return dataclasses.replace(record, states=found.states.tolist(), inputs=found.inputs.tolist())


def _path(directory: Path, cell: Cell) -> Path:
    return directory / "cells" / f"{cell}.json"


def _load(directory: Path, cell: Cell) -> Record:
    path = _path(directory, cell)
    if not path.exists():
        return Record(cell)
    text = read_text(path, 10_000_000)
    try:
        saved = json.loads(text)
        record = Record(
            cell, tuple(Attempt(**row) for row in saved["attempts"]), saved["states"], saved["inputs"]
        )
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path}: not a record of this study ({error}); delete it to solve it again"
        ) from None
    if saved.get("revision") != REVISION:
        kept = path.with_suffix(f".{zlib.crc32(text.encode()):08x}.old")
        write_atomically(kept, text)
        LOG.warning("%s: of another revision of this study; kept as %s, and solved again", path, kept.name)
        return Record(cell)
    return record
