"""The second study's tables and figures."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Polygon, Rectangle

from rcoa_nmpc.avoidance.eoa import EOA
from rcoa_nmpc.declare import Array
from rcoa_nmpc.files import write_atomically
from rcoa_nmpc.studies.machine import machine
from rcoa_nmpc.studies.paper import drawing
from rcoa_nmpc.studies.paper import slit_problem as slit
from rcoa_nmpc.studies.paper.narrow_passage import EOA_RUN, EOA_SMOOTH, REPAIRED_RUN, Run, outline
from rcoa_nmpc.studies.paper.tables import Row, as_csv, as_markdown

X, Y, Z = range(3)


def write_report(directory: Path, groups: dict[str, list[Run]]) -> str:
    """Write a table for each group of runs, and draw the first group. Returns the tables."""
    tables = {title: [run_row(run) for run in runs] for title, runs in groups.items() if runs}
    text = "\n".join(f"## {title}\n\n{as_markdown(rows)}" for title, rows in tables.items())
    note = f"Times are the CPU time of a tick in avoidance mode on {machine()}."
    write_atomically(directory / "narrow-passage.md", f"# Narrow passage\n\n{note}\n\n{text}")
    everything: list[Row] = [{"group": title, **row} for title, rows in tables.items() for row in rows]
    write_atomically(directory / "narrow-passage.csv", as_csv(everything))

    runs = {run.name: run for run in next(iter(groups.values()))}
    drawing.save(_paths(list(runs.values())), directory / "slit-paths.png")
    drawing.save(_horizons(runs[REPAIRED_RUN]), directory / "slit-horizons.png")
    drawing.save(_eoa(runs[EOA_RUN]), directory / "slit-eoa.png")
    return text


def run_row(run: Run) -> Row:
    """One flight's figures. One that never reached the slit has no clearance to speak of."""
    times = 1e3 * np.array(run.cpu_seconds)
    end = float(run.trace.positions[-1, X])
    reached = run.clearance <= 0 or run.trace.positions[:, X].max() > slit.OPENING_MIN[X]
    return {
        "run": run.name,
        "outcome": run.outcome,
        "clearance_m": run.clearance if reached else None,
        "ended_at_x": end,
        "lowest_z": float(run.trace.positions[:, Z].min()),
        "mean_ms": float(times.mean()) if times.size else None,
        "max_ms": float(times.max()) if times.size else None,
        "min_ms": float(times.min()) if times.size else None,
        "lead_m": run.lead,
        "failed_solves": "; ".join(f"{count} {status}" for status, count in Counter(run.failures).items()),
    }


def _paths(runs: Sequence[Run]) -> Figure:
    figure = Figure(figsize=(10, 1.8 * len(runs)), layout="constrained")
    grid = figure.subplots(len(runs), 3, width_ratios=(3, 3, 1), squeeze=False)
    for run, (top, side, front) in zip(runs, grid, strict=True):
        positions, quaternions = run.trace.positions, run.trace.quaternions
        for axes, across in ((top, Y), (side, Z)):
            _walls(axes, X, across)
            axes.plot(positions[:, X], positions[:, across], color="C0", linewidth=1)
            _hulls(axes, positions[::50], quaternions[::50], X, across, "C1")
        top.set(xlim=(-10.5, 4), ylim=(0.6, 1.7))
        side.set(
            xlim=(-10.5, max(4, positions[:, X].max() + 1)), ylim=(min(0, positions[:, Z].min() - 0.5), 4)
        )
        top.set_title(f"{run.name}: {run.outcome}", loc="left", fontsize=9)
        _through_the_slit(front, run)
    return figure


def _horizons(run: Run) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    top, widths = figure.subplots(2, sharex=True)
    _walls(top, X, Y)
    start = slit.OPENING_MIN[X] - run.padding
    ends = np.array([plan.positions[-1, X] for plan in run.plans])
    for place, wanted in enumerate((start - 1.8, start - 0.5, slit.OPENING_MAX[X]) if ends.size else ()):
        plan = run.plans[int(np.abs(ends - wanted).argmin())]
        _hulls(top, plan.positions, plan.quaternions, X, Y, f"C{place}")
        spans = [np.ptp(outline(*pose)[:, Y]) for pose in zip(plan.positions, plan.quaternions, strict=True)]
        widths.plot(plan.positions[:, X], spans, "o-", color=f"C{place}", markersize=3)
    along, slope = np.array([-10.0, start, slit.OPENING_MAX[X]]), slit.BIG_M[2] / slit.BIG_M[0]
    opening = slope * np.maximum(start - along, 0.0)
    top.plot(
        along,
        slit.OPENING_MIN[Y] - opening,
        "k--",
        along,
        slit.OPENING_MAX[Y] + opening,
        "k--",
        linewidth=0.8,
    )
    width = slit.OPENING_MAX[Y] - slit.OPENING_MIN[Y]
    widths.plot(along, width + 2 * opening, "k--", linewidth=0.8, label="the funnel, of the padded slit")
    top.set(ylim=(0.6, 1.7), xlabel="", title=f"{run.name}: three horizons")
    widths.set(xlim=(-8, 1.5), ylim=(0, 0.7), xlabel="x (m)", ylabel="hull's width in y (m)")
    widths.legend(loc="lower left")
    return figure


def _eoa(run: Run) -> Figure:
    figure = Figure(figsize=(9, 3), layout="constrained")
    top, front = figure.subplots(1, 2, width_ratios=(3, 1))
    _walls(top, X, Y)
    for side in slit.formulations(EOA_SMOOTH):
        assert isinstance(side, EOA)
        (x, y, _), (length, width, _) = side.ellipsoid.center, 2 * side.ellipsoid.semi_axes
        top.add_patch(Ellipse((x, y), length, width, fill=False, edgecolor="C2"))
    every = max(1, math.ceil(slit.PERIOD / np.diff(run.trace.times).mean()))
    _hulls(top, run.trace.positions[::every], run.trace.quaternions[::every], X, Y, "C1")
    for plan in [plan for plan in run.plans if plan.positions[0, X] < slit.OPENING_MIN[X] - 1][-1:]:
        top.plot(plan.positions[:, X], plan.positions[:, Y], "o-", markersize=3, label="last plan 1 m short")
        top.legend(loc="upper left")
    top.set(xlim=(-4, 4), ylim=(0.2, 2.1), title=f"{run.name}: {run.outcome}")
    _through_the_slit(front, run)
    return figure


def _through_the_slit(axes: Any, run: Run) -> None:
    """The view along x of the poses alongside the walls."""
    _walls(axes, Y, Z)
    along = run.trace.positions[:, X]
    inside = np.flatnonzero((along > slit.OPENING_MIN[X] - 0.25) & (along < slit.OPENING_MAX[X] + 0.25))[::12]
    _hulls(axes, run.trace.positions[inside], run.trace.quaternions[inside], Y, Z, "C1")
    height = run.trace.positions[inside, Z].mean() if inside.size else slit.REFERENCE[1]
    axes.set(xlim=(0.75, 1.5), ylim=(height - 0.55, height + 0.55), aspect="equal")


def _walls(axes: Any, first: int, second: int) -> None:
    """The wall cut through the opening, in the plane of two axes."""
    low, size = slit.OPENING_MIN[[first, second]], (slit.OPENING_MAX - slit.OPENING_MIN)[[first, second]]
    grown = np.array([0.0 if first == X else 3.0, 3.0])
    axes.add_patch(Rectangle(tuple(low - grown), *(size + 2 * grown), color="0.75", linewidth=0, zorder=0))
    axes.add_patch(Rectangle(tuple(low), *size, color="white", linewidth=0, zorder=0))
    axes.set(xlabel=f"{'xyz'[first]} (m)", ylabel=f"{'xyz'[second]} (m)")


def _hulls(axes: Any, positions: Array, quaternions: Array, first: int, second: int, color: str) -> None:
    for position, quaternion in zip(positions, quaternions, strict=True):
        corners = outline(position, quaternion)[:, [first, second]]
        axes.add_patch(Polygon(corners, fill=False, edgecolor=color, linewidth=0.7))
