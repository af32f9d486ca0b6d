"""What the benchmarks must show."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

FASTER_THAN_PAPER, FASTER_THAN_ACADOS, FASTER_AT_P99 = 150.0, 10.0, 8.0
#: By the nodes of the horizon.
FASTER_ON_HORIZON = {36: 4.0, 120: 2.0}
#: The most that the median step may grow, from the fewest boxes to the most.
CROWDED_STEP = 1.5
#: The worst plan over the forest's median, and the most that ten times the boxes may multiply a median by.
WORST_PLAN, TENFOLD_BOXES = 10.0, 2.0
FASTER_THAN_OCTOMAP, DEPTH_SHARE = 30.0, 0.5


@dataclass(frozen=True)
class Target:
    """A ratio and its bound. Without acados, its ratios are None, and neither hold nor fail."""

    name: str
    ratio: float | None
    bound: str
    holds: bool | None


def judge(figures: dict[str, Any]) -> Iterator[Target]:
    """The targets of the studies that were run. A flight of ours that does not arrive fails its study's."""
    for study in ("slit", "forest"):
        if study not in figures:
            continue
        solvers = figures[study]["solvers"]
        ours, acados = solvers["ours"], solvers.get("acados")
        arrived = ours["outcome"] == "arrived"
        if paper := solvers.get("paper"):
            # On another controller's states its warm start may be poorer, so it gets the better of its times.
            ratio = min(paper["median_ms"], paper["own_flight_median_ms"]) / ours["median_ms"]
            yield _at_least(f"{study}: the paper's median over ours", ratio, FASTER_THAN_PAPER, arrived)
        ratio = acados and acados["median_ms"] / ours["median_ms"]
        yield _at_least(f"{study}: acados's median over ours", ratio, FASTER_THAN_ACADOS, arrived)
        ratio = acados and acados["p99_ms"] / ours["p99_ms"]
        yield _at_least(f"{study}: acados's p99 over ours", ratio, FASTER_AT_P99, arrived)
    for row in figures.get("scaling", {}).get("nodes", ()):
        if least := FASTER_ON_HORIZON.get(row["size"]):
            ratio = row["acados"]["median_ms"] / row["ours"]["median_ms"] if "acados" in row else None
            name = f"scaling: acados's median over ours at {row['size']} nodes"
            yield _at_least(name, ratio, least, not row["ours"]["failures"])
    if rows := figures.get("boxes"):
        few, many = rows[0], rows[-1]
        arrived = all(row["outcome"] == "arrived" for row in rows)
        name = f"boxes: the median step with {many['boxes']} over that with {few['boxes']}"
        yield _at_most(name, many["step"]["median_ms"] / few["step"]["median_ms"], CROWDED_STEP, arrived)
    if "planner" in figures:
        yield from _of_planner(figures["planner"])
    if scans := figures.get("map"):
        yield _at_least(
            "map: OctoMap's median over ours", scans["octomap_over_ours"], FASTER_THAN_OCTOMAP, True
        )
        share = scans["share_of_core"]
        yield Target(
            "map: a core's share for 640 x 480 at 30 Hz",
            share,
            f"at most {DEPTH_SHARE:g}",
            share <= DEPTH_SHARE,
        )


def _of_planner(study: dict[str, Any]) -> Iterator[Target]:
    worlds = study["worlds"]
    plans = [*worlds.values(), *(row["plan"] for rows in study["growth"].values() for row in rows)]
    ratio = max(each["max_ms"] for each in plans) / worlds["forest"]["median_ms"]
    ended_well = all(
        set(row["outcomes"]) == {"blocked" if name == "no_way" else "arrived"} for name, row in worlds.items()
    )
    yield _at_most("planner: the worst plan over the forest's median", ratio, WORST_PLAN, ended_well)
    for source, rows in study["growth"].items():
        for few, many in itertools.pairwise(rows):
            name = (
                f"planner: the median with {many['boxes']} boxes over that with {few['boxes']}, set {source}"
            )
            ratio = many["plan"]["median_ms"] / few["plan"]["median_ms"]
            yield _at_most(name, ratio, TENFOLD_BOXES, few["outcome"] == many["outcome"] == "arrived")


def _at_most(name: str, ratio: float, most: float, arrived: bool) -> Target:
    return Target(name, ratio, f"at most {most:g}", arrived and ratio <= most)


def _at_least(name: str, ratio: float | None, least: float, arrived: bool) -> Target:
    return Target(name, ratio, f"at least {least:g}", None if ratio is None else arrived and ratio >= least)
