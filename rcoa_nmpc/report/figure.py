"""A still figure: the flight from above and from the side, over its plots."""

from __future__ import annotations

import io
import itertools
import math
import warnings

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.frames import rotation_body_to_world
from rcoa_nmpc.model.state import QUATERNION
from rcoa_nmpc.report.charts import Chart, charts_of, headline_figures, rows_to_draw
from rcoa_nmpc.report.record import Record
from rcoa_nmpc.report.shape import box_facets, vehicle_facets

LINES = (
    "#1668dc",
    "#e8790c",
    "#0e9f8a",
    "#a347ba",
    "#c9a400",
    "#d6457f",
    "#3aa7d9",
    "#6f9a1c",
    "#8a5a3c",
    "#5b5fc7",
    "#7b8794",
    "#b03a2e",
)
STYLE = {
    "text.parse_math": False,  # a name with "$" in it stays text
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-7, 9),
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#e6eaf0",
    "legend.frameon": False,
}


def render_figure(record: Record) -> bytes:
    """The figure as a PNG file."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")  # a letter that the font lacks is drawn as a box
        charts = charts_of(record)
        wide = len(charts) % 2
        heights = [1.6] + [1.0] * math.ceil(len(charts) / 2)
        figure = Figure(figsize=(12, 0.6 + 2 * sum(heights)), layout="constrained")
        title = ": ".join(filter(None, (record.name[:80], record.outcome)))
        figures = "     ".join(f"{name}: {value[:40]}" for name, value in headline_figures(record))
        figure.suptitle(f"{title}\n{figures}", fontsize=10, linespacing=1.6)
        grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
        along = int(np.ptp(record.positions[:, 1]) > np.ptp(record.positions[:, 0]))
        _draw_view(figure.add_subplot(grid[0, 0]), record, (0, 1), "From above")
        _draw_view(figure.add_subplot(grid[0, 1]), record, (along, 2), "From the side")
        for i, chart in enumerate(charts):
            row, column = divmod(i + wide, 2)
            axes = figure.add_subplot(grid[1, :] if wide and i == 0 else grid[1 + row, column])
            _draw_chart(axes, chart, record)
        file = io.BytesIO()
        figure.savefig(file, format="png", dpi=120)
    return file.getvalue()


def _draw_view(axes: Axes, record: Record, plane: tuple[int, int], title: str) -> None:
    """The boxes at the closest approach, and the vehicle then and at even distances from there."""
    moment, radius = record.closest_time or 0.0, record.vehicle.reach
    facing = np.cross(*np.eye(3)[list(plane)])
    depths = record.positions @ facing
    faces = []
    for box in record.boxes_at(moment):
        # What lies wholly nearer or farther than the flight, such as a lintel, would hide the way through.
        middle, half = box.center @ facing, np.abs(facing @ box.rotation) @ box.size / 2
        if depths.min() - radius < middle + half and middle - half < depths.max() + radius:
            faces += [facet.points[:, plane] for facet in box_facets(box) if facet.normal @ facing > 1e-9]
    axes.add_collection(PolyCollection(faces, fc="#8496b066", ec="#4d5d75", lw=0.6), autolim=False)
    axes.plot(*record.path[:, plane].T, "--", color="#5f6b7c", lw=0.8, marker="o", mfc="none")
    axes.plot(*record.positions[:, plane].T, color=LINES[0], lw=1.2)
    flown = record.flown
    strobe = np.floor((flown - flown[record.row_at(moment)]) / max(4 * radius, flown[-1] / 16))
    facets = vehicle_facets(record.vehicle)
    for row in np.unique(strobe, return_index=True)[1]:
        rotation = rotation_body_to_world(record.states[row, QUATERNION])
        parts = [(record.positions[row] + facet.points @ rotation.T)[:, plane] for facet in facets]
        axes.add_collection(PolyCollection(parts, fc="#2b344255", ec="#2b3442", lw=0.4, zorder=3))
    track = record.positions[:, plane]
    axes.update_datalim([track.min(axis=0) - 4 * radius, track.max(axis=0) + 4 * radius])
    axes.set_aspect("equal", adjustable="datalim")
    axes.locator_params(nbins=7)
    axes.set(title=title, xlabel=f"{'xyz'[plane[0]]}, m", ylabel=f"{'xyz'[plane[1]]}, m")


def _draw_chart(axes: Axes, chart: Chart, record: Record) -> None:
    rows = rows_to_draw(chart.columns, 10_000)
    lines = [
        axes.plot(chart.series.times[rows], _broken(values, chart.wrap), color=colour, lw=1.1)[0]
        for values, colour in zip(chart.columns[rows].T, itertools.cycle(LINES))
    ]
    for name, value in chart.limits:
        axes.axhline(value, color="#cf2e2e", lw=0.8, ls="--")
        axes.text(
            0.995,
            value,
            name,
            color="#cf2e2e",
            ha="right",
            va="top" if value else "bottom",
            transform=axes.get_yaxis_transform(),
        )
    if record.closest_time is not None:
        axes.axvline(record.closest_time, color="#5f6b7c", lw=0.6)
    if chart.knee:
        axes.set_yscale("symlog", linthresh=chart.knee, linscale=0.5)
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.set_ylim(
            min(1.3 * np.nanmin(chart.columns), -chart.knee / 4),
            max(1.3 * np.nanmax(chart.columns), chart.knee),
        )
    if len(lines) > 1:
        beside_title = len(lines) <= 4
        axes.legend(
            lines,
            [name[: 14 if beside_title else 20] for name in chart.names],
            ncols=4 if beside_title else 3,
            loc="lower right" if beside_title else "upper center",
            bbox_to_anchor=(1, 0.97) if beside_title else (0.5, -0.3),
            handlelength=1,
            columnspacing=1,
        )
    axes.set(title=f"{chart.title}, {chart.unit}", xlabel="time, s", xlim=(0, record.duration))


def _broken(values: Array, wrap: float) -> Array:
    """With a gap where an angle wraps round."""
    return np.where(np.abs(np.diff(values, prepend=values[0])) > (wrap or np.inf) / 2, np.nan, values)
