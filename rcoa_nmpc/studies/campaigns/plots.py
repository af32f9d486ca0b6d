"""Figures of a campaign's tally, a panel for each vehicle."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rcoa_nmpc.files import PathLike, replacing
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.studies.campaigns.limits import level_width, slit_speeds
from rcoa_nmpc.studies.campaigns.slits import RUN_UP
from rcoa_nmpc.studies.campaigns.window import Window

Cases = list[dict[str, Any]]

_STYLES = {"hull": "o-", "sphere": "s--", "ellipsoid": "^:"}


def plot_tally(path: PathLike, result: dict[str, Any]) -> None:
    """Draw a map over width and speed if the campaign varies width, and else passes against speed."""
    cases = result["cases"]
    draw: Callable[[Axes, str, Cases], None] = _envelope if "width" in cases[0]["case"] else _against_speed
    vehicles = list(dict.fromkeys(case["case"]["vehicle"] for case in cases))
    figure = Figure(figsize=(5.5 * len(vehicles), 4.4), layout="constrained")
    for axes, vehicle in zip(figure.subplots(1, len(vehicles), squeeze=False)[0], vehicles, strict=True):
        own = [case for case in cases if case["case"]["vehicle"] == vehicle]
        draw(axes, vehicle, own)
        axes.set_title(f"{vehicle}, flights at each point: {own[0]['runs']}", parse_math=False)
        axes.set_xlabel("speed asked for, m/s")
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=110)


def _against_speed(axes: Axes, vehicle: str, cases: Cases) -> None:
    for variant, style in _STYLES.items():
        own = [case for case in cases if case["case"].get("variant", "hull") == variant]
        speeds = sorted({case["case"]["speed"] for case in own})
        at_speed = [[case for case in own if case["case"]["speed"] == speed] for speed in speeds]
        shares = [100 * np.mean([case["passed"] / case["runs"] for case in group]) for group in at_speed]
        if own:
            axes.plot(speeds, shares, style, label=variant, fillstyle="none")
    axes.set(ylabel="flights that pass, %", ylim=(-3, 103))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")


def _envelope(axes: Axes, vehicle: str, cases: Cases) -> None:
    speeds, widths = ([case["case"][axis] for case in cases] for axis in ("speed", "width"))
    shares = [case["passed"] / case["runs"] for case in cases]
    axes.scatter(speeds, widths, 190, shares, marker="s", cmap="RdYlBu", vmin=-0.25, vmax=1.25, zorder=2)
    for speed, width, case in zip(speeds, widths, cases, strict=True):
        axes.text(speed, width, str(case["passed"]), ha="center", va="center", fontsize=8)

    body, right, top = load_vehicle(vehicle), 1.6 * max(speeds), 1.15 * max(widths)
    grid = np.linspace(0.0, top, 200)
    limits = np.array([slit_speeds(body, Window(width=width), RUN_UP) or (np.nan,) * 2 for width in grid])
    slowest, fastest = limits.clip(max=right).T
    axes.axhspan(0.0, grid[np.isnan(slowest).sum().clip(max=len(grid) - 1)], color="0.8", linewidth=0)
    axes.fill_betweenx(grid, 0.0, slowest, color="0.8", linewidth=0, label="beyond geometry and thrust")
    axes.fill_betweenx(grid, fastest, right, color="0.8", linewidth=0)
    if level_width(body) < top:
        axes.axhline(level_width(body), color="0.4", linestyle="--", label="fits when level")
    axes.set(ylabel="slit width, m", xlim=(0, right), ylim=(0, top))
    axes.legend(loc="lower center", title="numbers: clean passes", fontsize=8, title_fontsize=8)
