"""The first study's tables and figures."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from matplotlib.figure import Figure

from rcoa_nmpc.avoidance.hulls import HULL_NAMES, paper_hull
from rcoa_nmpc.files import write_atomically
from rcoa_nmpc.model import paper_model as model
from rcoa_nmpc.studies.machine import machine
from rcoa_nmpc.studies.paper import drawing
from rcoa_nmpc.studies.paper.corridor_clearance import CLIP, Clearances, keeps_corridor, measure
from rcoa_nmpc.studies.paper.corridor_problem import BOXES, CORRIDORS, HORIZONS, SHARED
from rcoa_nmpc.studies.paper.corridors import Record
from rcoa_nmpc.studies.paper.tables import Row, as_csv, as_markdown


def write_report(directory: Path, records: Sequence[Record]) -> str:
    """Write the tables and figures, and return the summary."""
    rows = [cell_row(record) for record in records]
    summary = as_markdown(summary_rows(records, rows))
    write_atomically(directory / "corridors.csv", as_csv(rows))
    write_atomically(
        directory / "corridors.md",
        f"# Corridors, {_set_up(records)}\n\nTimes are the solver's CPU time on {machine()}.\n\n"
        f"## By formulation, over corridors A1 to A4\n\n{summary}\n"
        f"## Median in ms by hull, over the same\n\n{as_markdown(hull_rows(records))}\n"
        f"## By cell\n\n{as_markdown(rows)}",
    )
    drawing.save(_box_plot(records), directory / "corridor-times.png")
    drawing.save(_trajectories(records), directory / "corridor-paths.png")
    return summary


def cell_row(record: Record) -> Row:
    """One cell's figures. A cell that no strategy solved shows its last attempt."""
    shown = (record.successes or record.attempts)[-1]
    low, median, high = _quartiles(_milliseconds(record))
    names = [field.name for field in dataclasses.fields(Clearances)]
    gaps = dataclasses.astuple(measure(record)) if record.successes else (None,) * len(names)
    return {
        **{name: getattr(record.cell, name) for name in ("formulation", "hull", "corridor")},
        "solver": shown.strategy,
        "status": shown.status,
        "iterations": shown.iterations,
        "repeats": len(record.successes),
        "median_ms": median,
        "iqr_ms": None if high is None or low is None else high - low,
        **{f"{name}_m": gap for name, gap in zip(names, gaps, strict=True)},
        "failed_attempts": "; ".join(f"{a.strategy}: {a.status}" for a in record.attempts if not a.succeeded),
        "feasibility_error": _scientific(shown.feasibility_error),
        "optimality_error": _scientific(shown.optimality_error),
        "keeps_corridor": keeps_corridor(record) if record.successes else None,
        "matched": record.cell.matched,
    }


def summary_rows(records: Sequence[Record], rows: Sequence[Row]) -> list[Row]:
    """A row for each formulation, pooling the repeats of its solved cells.

    Ratios are to RNCOA with the same hull and corridor, where both are solved.
    """
    summary: list[Row] = []
    medians = {record.cell: np.median(_milliseconds(record)) for record in records if record.successes}
    for formulation in HORIZONS:
        cells = [
            (record, row)
            for record, row in zip(records, rows, strict=True)
            if record.cell.formulation == formulation and record.cell.corridor in SHARED
        ]
        solved = [(record, row) for record, row in cells if record.successes]
        low, median, high = _quartiles([time for record, _ in solved for time in _milliseconds(record)])
        at_nodes, between = (
            [float(row[key] or 0.0) for _, row in solved] for key in ("hull_at_nodes_m", "hull_between_m")
        )
        pairs = [(record.cell, dataclasses.replace(record.cell, formulation="RNCOA")) for record, _ in solved]
        ratios = [float(medians[own] / medians[other]) for own, other in pairs if other in medians]
        summary.append(
            {
                "formulation": formulation,
                "solved": f"{len(solved)} of {len(cells)}",
                "failed_attempts": sum(not a.succeeded for record, _ in cells for a in record.attempts),
                "median_ms": median,
                "lower_quartile_ms": low,
                "upper_quartile_ms": high,
                "median_ratio_to_RNCOA": _quartiles(ratios)[1],
                "faster_than_RNCOA": f"{sum(ratio < 1 for ratio in ratios)} of {len(ratios)}",
                "median_iterations": _quartiles([r.successes[0].iterations or 0 for r, _ in solved])[1],
                "keeps_corridor": sum(bool(row["keeps_corridor"]) for _, row in solved),
                "hull_clips_at_nodes": sum(gap < -CLIP for gap in at_nodes),
                "hull_clips_between": sum(gap < -CLIP for gap in between),
                "least_hull_clearance_m": min(between, default=None),
            }
        )
    return summary


def hull_rows(records: Sequence[Record]) -> list[Row]:
    """The median time of each formulation with each hull."""
    times: dict[tuple[str, str], list[float]] = defaultdict(list)
    for record in records:
        if record.cell.corridor in SHARED:
            times[record.cell.formulation, record.cell.hull] += _milliseconds(record)
    return [
        {"formulation": name, **{hull: _quartiles(times[name, hull])[1] for hull in HULL_NAMES}}
        for name in HORIZONS
    ]


def _scientific(value: float | None) -> str | None:
    return None if value is None else f"{value:.1e}"


def _set_up(records: Sequence[Record]) -> str:
    return "matched" if records[0].cell.matched else "as in the paper"


def _milliseconds(record: Record) -> list[float]:
    return [1e3 * attempt.cpu_seconds for attempt in record.successes]


def _quartiles(values: Sequence[float]) -> list[float | None]:
    return list(np.percentile(values, [25, 50, 75]).tolist()) if values else [None] * 3


def _box_plot(records: Sequence[Record]) -> Figure:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    axes: Any = figure.subplots()
    groups: dict[tuple[str, str], list[Record]] = {}
    for record in records:
        if record.cell.corridor in SHARED:
            groups.setdefault((record.cell.formulation, record.cell.hull), []).append(record)
    for place, ((formulation, _), members) in enumerate(groups.items()):
        color = f"C{list(HORIZONS).index(formulation)}"
        times = [time for record in members for time in _milliseconds(record)]
        style = {"medianprops": {"color": "black"}, "flierprops": {"markersize": 2}}
        axes.boxplot(
            [times], positions=[place], widths=0.6, patch_artist=True, boxprops={"facecolor": color}, **style
        )
        if unsolved := sum(not record.successes for record in members):
            place_at_top = {"xycoords": ("data", "axes fraction"), "ha": "center", "fontsize": 7}
            axes.annotate(f"{unsolved} unsolved", (place, 0.95), **place_at_top)
    axes.set_xticks(range(len(groups)), ["\n".join(key) for key in groups], fontsize=7)
    scale = "log" if any(record.successes for record in records) else "linear"
    axes.set(yscale=scale, ylabel="CPU time of a solve (ms)", title=f"Corridors A1 to A4, {_set_up(records)}")
    axes.grid(axis="y", which="both", alpha=0.25)
    return figure


def _trajectories(records: Sequence[Record]) -> Figure:
    figure = Figure(figsize=(9, 6), layout="constrained")
    for place, formulation in enumerate(HORIZONS, start=1):
        axes = drawing.scene(figure, (2, 2, place), BOXES, ((-15, 12), (-4, 3), (-3, 5)), (2.2, 1, 1.1))
        axes.set_title(f"{formulation}, hull D")
        for record in records:
            if (record.cell.formulation, record.cell.hull) != (formulation, "D") or not record.successes:
                continue
            color = f"C{list(CORRIDORS).index(record.cell.corridor)}"
            poses = [model.pose_world(ca.DM(state)) for state in record.states]
            poses = [pose for pose in poses if float(pose[0][0]) < 12]
            axes.plot(
                *np.hstack([position.full() for position, _ in poses]),
                color=color,
                label=record.cell.corridor,
            )
            for pose in poses[::4]:
                drawing.prism(axes, np.array(paper_hull("D").vertices(*pose)).T, color, alpha=0.3)
        if axes.lines:
            axes.legend(fontsize=7, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
