"""One table, as CSV and as Markdown."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence

#: By column; None is a figure that does not exist.
Row = dict[str, str | int | float | None]


def as_csv(rows: Sequence[Row]) -> str:
    """The rows, with every digit that means anything."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow(
            {key: f"{value:.6g}" if isinstance(value, float) else value for key, value in row.items()}
        )
    return text.getvalue()


def as_markdown(rows: Sequence[Row]) -> str:
    """The rows for reading: lengths to the millimetre, other figures to a tenth."""
    lines = [[key.replace("_", " ") for key in rows[0]], ["---"] * len(rows[0])]
    lines += [[_cell(key, value) for key, value in row.items()] for row in rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _cell(key: str, value: str | float | None) -> str:
    if isinstance(value, float):
        return f"{value:.3f}" if key.endswith("_m") else f"{value:.1f}"
    return "" if value is None else str(value)
