"""A table of starts and goals in numbered maps, as the public `forest_gen` benchmark has it."""

from __future__ import annotations

import csv
from dataclasses import dataclass

from rcoa_nmpc.declare import Array, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import PathLike, read_text

MAX_PAIRS_BYTES = 10_000_000
COLUMNS = ("map_id", "start_x", "start_y", "start_z", "end_x", "end_y", "end_z")


@dataclass(frozen=True, eq=False)
class Pair:
    """One row."""

    map_id: int
    start: Array  #: m
    goal: Array


def load_pairs(path: PathLike) -> list[Pair]:
    """From CSV whose header names `COLUMNS`, in any order and among others. Raises `InputError`."""
    lines = read_text(path, MAX_PAIRS_BYTES).split("\n")
    top = next((i for i, line in enumerate(lines) if COLUMNS[0] in line.lower()), 0)
    delimiter = max(",;\t", key=lines[top].count)
    try:
        header, *rows = csv.reader(lines[top:], delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"{path}: this is not CSV: {error}") from None
    names = [name.strip("# ").lower() for name in header]
    if missing := [name for name in COLUMNS if name not in names]:
        raise InputError(f"{path}: the header lacks {', '.join(missing)}")
    pairs = []
    for line, row in enumerate(rows, top + 2):
        if not "".join(row).strip():
            continue
        try:
            # A spreadsheet that parts its cells by semicolons writes decimal commas.
            cells = [
                row[names.index(name)].replace(",", "." if delimiter == ";" else ",") for name in COLUMNS
            ]
            map_id, *ends = map(float, cells)
            if map_id < 0 or not map_id.is_integer():
                raise ValueError
            pairs.append(Pair(int(map_id), vector("start", ends[:3]), vector("end", ends[3:])))
        except (ValueError, IndexError):
            raise InputError(
                f"{path}:{line}: a row needs a whole map_id and six finite coordinates"
            ) from None
    if not pairs:
        raise InputError(f"{path}: the file has no rows")
    return pairs
