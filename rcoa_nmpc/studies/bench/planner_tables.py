"""The planner's study as Markdown."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import mean
from typing import Any

from rcoa_nmpc.studies.paper.tables import Row, as_markdown

Figures = dict[str, Any]

SEARCHES = {
    "ours": "Ours",
    "complete": "dijkstra3d, as complete as ours",
    "coarsest": "dijkstra3d, on the coarsest grid that works",
}


def as_sections(study: Figures) -> Iterator[str]:
    """Plans by world, plans by number of boxes, and the route search."""
    usual = study["worlds"]["forest"]["median_ms"]
    yield "### Plans\n"
    yield as_markdown([_world(name, row, usual) for name, row in study["worlds"].items()])
    yield as_markdown([_growth(source, row) for source, rows in study["growth"].items() for row in rows])
    yield "### The route search\n"
    searches = study["searches"]
    names = list(SEARCHES) if study["peer"] else ["ours"]
    yield as_markdown([_search(kind, name, rows) for kind, rows in searches.items() for name in names])
    for name in names[1:]:
        yield _verdict(name, [row for rows in searches.values() for row in rows])
    yield "" if study["peer"] else "Not compared: `dijkstra3d` is not installed.\n"


def _world(name: str, row: Figures, usual: float) -> Row:
    return {
        "Worlds": name,
        "Plans": row["count"],
        "Median, ms": row["median_ms"],
        "Worst, ms": row["max_ms"],
        "Worst over the forest's median": row["max_ms"] / usual,
        "Flights": ", ".join(f"{count} {outcome}" for outcome, count in row["outcomes"].items()),
    }


def _growth(source: str, row: Figures) -> Row:
    return {
        "Boxes": row["boxes"],
        "Set": source,
        "Median plan, ms": row["plan"]["median_ms"],
        "Worst plan, ms": row["plan"]["max_ms"],
        "Median setter, ms": f"{row['setter']['median_ms']:.2f}",
        "Median next `step`, ms": f"{row['next_step']['median_ms']:.2f}",
        "Flight": row["outcome"],
    }


def _search(kind: str, name: str, rows: list[Figures]) -> Row:
    """Means over the worlds in which it found a way."""
    found = [row[name] for row in rows if row[name]]
    sides = sorted({f"{each['cell']:.2f}" for each in found if "cell" in each})
    means = {"Search, ms": _alone, "With its index or grid, ms": _in_all, "Route, m": _length}
    return {
        "Worlds": kind,
        "Search": SEARCHES[name],
        "Solved": f"{len(found)} of {len(rows)}",
        **{title: mean(map(figure, found)) if found else None for title, figure in means.items()},
        "Cells, m": " to ".join(dict.fromkeys(sides[:1] + sides[-1:])),
    }


def _verdict(name: str, rows: list[Figures]) -> str:
    both = [(row[name], row["ours"]) for row in rows if row[name] and row["ours"]]
    wins = [sum(of(grid) < of(ours) for grid, ours in both) for of in (_alone, _in_all, _length)]
    return (
        f"- {SEARCHES[name]}: of the {len(both)} worlds that both solved, it was faster than ours in "
        f"{wins[0]} by its search alone, and in {wins[1]} with each one's index or grid. Its route was "
        f"shorter in {wins[2]}."
    )


def _alone(result: Figures) -> float:
    return float(result["search_ms"])


def _in_all(result: Figures) -> float:
    return float(result["search_ms"] + result["setup_ms"])


def _length(result: Figures) -> float:
    return float(result["length"])
