"""The plots and headline figures of a flight, apart from how they are drawn."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import QUATERNION, VELOCITY
from rcoa_nmpc.report.record import Record, Series


@dataclass(frozen=True, eq=False)
class Chart:
    """Some lines against time."""

    key: str
    title: str
    unit: str
    names: tuple[str, ...]  #: one for each column of the series
    series: Series
    decimals: int
    limits: tuple[tuple[str, float], ...] = ()  #: named levels to mark
    knee: float = 0.0  #: if set, the axis is linear up to about here and logarithmic beyond
    wrap: float = 0.0  #: if set, the values are angles of this period

    @property
    def columns(self) -> Array:
        """A column for each line, with NaN where it has no value."""
        values = self.series.values.reshape(len(self.series.times), -1)
        return np.where(np.isfinite(values), values, np.nan)


def charts_of(record: Record) -> list[Chart]:
    """A chart for each thing that was recorded."""
    charts = []
    if record.clearance is not None and record.closest_time is not None:
        contact = (("contact", 0.0),)
        charts.append(Chart("clearance", "Clearance", "m", ("",), record.clearance, 3, contact, knee=0.01))
    attitude = Series(record.times, attitude_degrees(record))
    charts.append(Chart("attitude", "Attitude", "°", ("roll", "pitch", "yaw"), attitude, 1, wrap=360.0))
    charts.append(Chart("speed", "Speed", "m/s", ("",), Series(record.times, _speeds(record)), 2))
    if thrusts := record.thrusts or record.commands:
        title = "Rotor thrust" if record.thrusts else "Commanded thrust"
        names = tuple(
            rotor.name if record.vehicle_known else f"u{i}" for i, rotor in enumerate(record.vehicle.rotors)
        )
        most = (("limit", record.vehicle.thrust_max),) if record.vehicle_known else ()
        charts.append(
            Chart("thrust", title, "N", names, thrusts, 3 if record.vehicle.thrust_max < 1 else 2, most)
        )
    if record.tick_ms is not None:
        period = (("period", 1000 / record.rate),) if record.rate else ()
        names = ("",) if record.tick_ms.values.ndim == 1 else ("running median", "running worst")
        charts.append(Chart("tick", "Tick time", "ms", names, record.tick_ms, 2, period))
    return charts


def headline_figures(record: Record) -> list[tuple[str, str]]:
    """Each figure's name and its value as text."""
    figures = [("Vehicle", record.vehicle.name)] if record.vehicle_known else []
    if record.clearance is not None and record.closest_time is not None:
        least = float(np.nanmin(record.clearance.values))
        figures.append(("Least clearance", length_text(least)))
    figures.append(("Most roll", f"{np.abs(attitude_degrees(record)[:, 0]).max():.0f}°"))
    figures.append(("Top speed", f"{_speeds(record).max():.1f} m/s"))
    figures.append(("Duration", f"{record.duration:.2f} s"))
    if record.tick_ms is not None:
        ticks = record.tick_ms.values.reshape(len(record.tick_ms.times), -1)
        figures.append(("Median tick", f"{np.median(ticks[:, 0]):.2f} ms"))
        figures.append(("Worst tick", f"{ticks.max():.2f} ms"))
    return figures


def length_text(metres: float) -> str:
    """A length in the unit that suits it."""
    return f"{100 * metres:.1f} cm" if abs(metres) < 1 else f"{metres:.2f} m"


def attitude_degrees(record: Record) -> Array:
    """Roll, pitch and yaw of every state, with R = Rz·Ry·Rx."""
    rotations = Rotation.from_quat(np.roll(record.states[:, QUATERNION], -1, axis=1))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # any split of roll and yaw is right there
        return np.array(rotations.as_euler("xyz", degrees=True))


def rows_to_draw(columns: Array, most: int) -> NDArray[np.intp]:
    """At most about `most` row numbers, which keep both ends and the peaks and dips of every column."""
    count, width = columns.shape
    if count <= most:
        return np.arange(count)
    rows = {0, count - 1}
    for block in np.array_split(np.arange(count), most // (2 * width)):
        missing = np.isnan(columns[block])
        rows.update(block[np.where(missing, np.inf, columns[block]).argmin(axis=0)])
        rows.update(block[np.where(missing, -np.inf, columns[block]).argmax(axis=0)])
    return np.array(sorted(rows))


def _speeds(record: Record) -> Array:
    return np.linalg.norm(record.states[:, VELOCITY], axis=1)
