"""The report: one HTML file that holds its own data, style and scripts."""

from __future__ import annotations

import base64
import hashlib
import json
import math
from importlib import resources
from string import Template
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.outline import hull_edges
from rcoa_nmpc.model.state import POSE, POSITION, QUATERNION
from rcoa_nmpc.report.charts import Chart, charts_of, headline_figures, rows_to_draw
from rcoa_nmpc.report.map_view import dots_of
from rcoa_nmpc.report.record import Record
from rcoa_nmpc.report.shape import vehicle_facets
from rcoa_nmpc.world.box import Box
from rcoa_nmpc.world.timed_box import lifetime

SCRIPTS = ("common.js", "camera.js", "solids.js", "scene.js", "orbit.js", "plot.js", "player.js")

# These keep the page of an hour's flight to a few megabytes.
MOST_POSES = 20_000
MOST_CHART_ROWS = 10_000
MOST_HORIZON_NODES = 40_000


def render_page(record: Record) -> bytes:
    """The whole page, in UTF-8."""
    style, script = _asset("page.css"), "\n".join(_asset(name) for name in SCRIPTS)
    # With no "<" in it, no name can end the element that holds the data.
    flight = json.dumps(_flight(record), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    page = Template(_asset("page.html")).substitute(
        style=style, style_hash=_digest(style), script=script, script_hash=_digest(script), flight=flight
    )
    return page.encode()


def _asset(name: str) -> str:
    return (resources.files("rcoa_nmpc.report") / "page" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    """The form in which the page's security policy names the only script and style that may run."""
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _flight(record: Record) -> dict[str, Any]:
    origin = np.round(record.positions[0])  # offsets are short to write, however far out the world is
    closest = record.closest_time
    rows = np.linspace(0, len(record.times) - 1, MOST_POSES).round().astype(int)
    rows = np.union1d(rows, [record.row_at(closest or 0.0)])
    nodes = sum(len(horizon.times) for horizon in record.horizons)
    horizons = record.horizons[:: max(1, math.ceil(nodes / MOST_HORIZON_NODES))]
    seen = np.empty((0, 4)) if record.sightings is None else record.sightings
    return {
        "name": record.name,
        "outcome": record.outcome,
        "notes": record.notes,
        "figures": headline_figures(record),
        "duration": _numbers(record.duration, 6),
        "closest": None if closest is None else _numbers(closest, 6),
        "course": record.course,
        "origin": origin.tolist(),
        "floor": record.floor - origin[2],
        "bounds": record.bounds and _numbers(np.array([record.bounds.min, record.bounds.max]) - origin),
        "path": _numbers(record.path - origin),
        "vehicle": _vehicle(record),
        "obstacles": [_obstacle(box, origin) for box in record.drawn],
        "map": _numbers(dots_of(record.map) - origin, 2) if record.map else [],
        "seen": {"times": _numbers(seen[:, 0], 3), "points": _numbers(seen[:, 1:] - origin, 2)},
        "poses": {
            "times": _numbers(record.times[rows], 6),
            "rows": _poses(record.states[rows, POSE], origin),
        },
        "horizons": {
            "times": _numbers([horizon.times[0] for horizon in horizons], 6),
            "poses": [_poses(horizon.values, origin) for horizon in horizons],
        },
        "modes": {"times": [time for time, _ in record.modes], "names": [mode for _, mode in record.modes]},
        "charts": [_chart(chart) for chart in charts_of(record)],
    }


def _numbers(values: ArrayLike, decimals: int = 4) -> Any:
    """Rounded, as nested lists, with None for what is not finite."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array.round(decimals).astype(object), None).tolist()  # type: ignore[call-overload]


def _poses(poses: Array, origin: Array) -> Any:
    quaternions = poses[:, QUATERNION]
    # q and -q are one attitude, but the page interpolates between neighbours.
    flips = np.cumsum(np.r_[False, np.sum(quaternions[1:] * quaternions[:-1], axis=1) < 0])
    return _numbers(np.hstack((poses[:, POSITION] - origin, quaternions * (-1.0) ** flips[:, None])))


def _vehicle(record: Record) -> dict[str, Any]:
    vehicle = record.vehicle
    return {
        "radius": vehicle.reach,
        "thrust_max": vehicle.thrust_max,
        "axes": _numbers(vehicle.axes),
        "hubs": [rotor.position for rotor in vehicle.rotors],
        "hull": _numbers(hull_edges(vehicle)) if record.vehicle_known else [],
        "facets": [
            {
                "part": facet.part,
                "points": _numbers(facet.points),
                "center": _numbers(facet.points.mean(axis=0)),
                "normal": _numbers(facet.normal),
            }
            for facet in vehicle_facets(vehicle)
        ],
    }


def _obstacle(box: Box, origin: Array) -> dict[str, Any]:
    since, until = lifetime(box)
    return {
        "name": box.name,
        "shape": box.shape,
        "since": _numbers(since, 6),
        "until": _numbers(until, 6),
        "center": _numbers(box.center + since * box.velocity - origin),
        "size": _numbers(box.size),
        "quaternion": _numbers(box.quaternion, 7),
        "velocity": _numbers(box.velocity, 6),
    }


def _chart(chart: Chart) -> dict[str, Any]:
    rows = rows_to_draw(chart.columns, MOST_CHART_ROWS)
    lines = zip(chart.names, chart.columns[rows].T, strict=True)
    return {
        "key": chart.key,
        "title": chart.title,
        "unit": chart.unit,
        "decimals": chart.decimals,
        "knee": chart.knee,
        "wrap": chart.wrap,
        "limits": [{"name": name, "value": value} for name, value in chart.limits],
        "times": _numbers(chart.series.times[rows], 6),
        "lines": [{"name": name, "values": _numbers(values, chart.decimals + 2)} for name, values in lines],
    }
