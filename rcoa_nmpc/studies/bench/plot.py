"""The scaling study as a picture."""

from __future__ import annotations

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter

from rcoa_nmpc.files import PathLike, replacing
from rcoa_nmpc.studies.bench.tables import AXES

_STYLES = {"acados": "s--", "ours": "o-"}


def plot_scaling(path: PathLike, scaling: dict[str, list[dict[str, Any]]]) -> None:
    """A panel for each axis: the median, shaded up to the 99th percentile."""
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    panels = figure.subplots(1, len(scaling), sharey=True)
    for axes, (axis, rows) in zip(panels, scaling.items(), strict=True):
        sizes = [row["size"] for row in rows]
        for name in (name for name in _STYLES if name in rows[0]):
            medians, tails = ([row[name][key] for row in rows] for key in ("median_ms", "p99_ms"))
            (line,) = axes.loglog(sizes, medians, _STYLES[name], label=name)
            axes.fill_between(sizes, medians, tails, color=line.get_color(), alpha=0.15, linewidth=0)
        axes.set_xticks(sizes, list(map(str, sizes)))
        axes.set_xticks([], minor=True)
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.set_xlabel(AXES[axis].lower())
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("one iteration, ms (median to p99)")
    panels[0].legend()
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=100)
