"""What is known of one flight, whether it came from the simulator, a trace or a bag."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import POSITION
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.report.map_view import boxes_near
from rcoa_nmpc.world.box import Bounds, Box
from rcoa_nmpc.world.map import Map
from rcoa_nmpc.world.timed_box import lifetime


@dataclass(frozen=True, eq=False)
class Series:
    """Values against time, a row for each of the rising `times`."""

    times: Array  #: s
    values: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """One flight. Every time counts from its first state; what was not recorded is None or empty."""

    name: str
    start: float = 0.0  #: s, the first state's time on the clock of the source
    times: Array  #: s, rising from zero; at least two
    states: Array  #: a row for each time, laid out as `State.as_vector`
    vehicle: Vehicle
    vehicle_known: bool = True  #: False: `vehicle` only stands in for the drawing
    outcome: str = ""
    thrusts: Series | None = None  #: N, what the rotors gave
    commands: Series | None = None  #: N, what they were told
    clearance: Series | None = None  #: m
    tick_ms: Series | None = None  #: of each tick; or two columns, a running median and a running worst
    rate: float | None = None  #: Hz, of the ticks
    modes: tuple[tuple[float, str], ...] = ()  #: each mode, with the time at which it began
    horizons: tuple[Series, ...] = ()  #: predicted poses; each holds from its first time
    obstacles: tuple[Box, ...] = ()  #: as in a scenario: where they are at time zero, and perhaps timed
    map: Map | None = None
    sightings: Array | None = None  #: time, x, y, z of some of the sensors' returns, in order of time
    path: Array = field(default_factory=lambda: np.zeros((0, 3)))  #: m, the waypoints
    bounds: Bounds | None = None
    notes: tuple[str, ...] = ()  #: what the reader should know of missing or doubtful data

    @property
    def duration(self) -> float:
        """In seconds."""
        return float(self.times[-1])

    @property
    def positions(self) -> Array:
        """In metres, one a row."""
        return self.states[:, POSITION]

    @property
    def rotor_count(self) -> int | None:
        """As the thrusts have it, if any were recorded."""
        series = self.thrusts or self.commands
        return series.values.shape[1] if series else None

    @property
    def closest_time(self) -> float | None:
        """When the clearance was least, if anything was ever there to clear."""
        if self.clearance is None or not np.isfinite(self.clearance.values).any():
            return None
        return float(self.clearance.times[np.nanargmin(self.clearance.values)])

    @cached_property
    def flown(self) -> Array:
        """The length of the track up to each row, in metres."""
        return np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(self.positions, axis=0), axis=1))]

    @cached_property
    def course(self) -> float:
        """The direction to watch along, in radians from east: the track's round the closest approach."""
        here = self.flown[self.row_at(self.closest_time or 0.0)]
        rows = np.searchsorted(self.flown[:-1], here + np.array([-20, 20]) * self.vehicle.reach)
        east, north, _ = self.positions[rows[1]] - self.positions[rows[0]]
        if math.hypot(east, north) < self.vehicle.reach:
            return 0.0
        # Worlds are mostly built along the axes, and a gap is best seen square on.
        course = math.atan2(north, east)
        off_axis = math.remainder(course, math.pi / 2)
        return course - off_axis if abs(off_axis) < math.radians(15) else course

    @cached_property
    def floor(self) -> float:
        """The height of the drawn ground: the fence's floor, zero or a box's foot, if not far below."""
        lowest = float(self.positions[:, 2].min())
        feet = sorted(float(box.center[2] - box.size[2] / 2) for box in self.obstacles)
        heights = [float(self.bounds.min[2]) if self.bounds else 0.0, *(z for z in feet if z < lowest - 2)]
        return next((z for z in heights if -0.01 <= lowest - z <= 10), math.floor(lowest) - 2.0)

    @cached_property
    def drawn(self) -> tuple[Box, ...]:
        """The obstacles, and as boxes the part of the map that is near the track."""
        return self.obstacles + (boxes_near(self.map, self.positions) if self.map else ())

    def row_at(self, time: float) -> int:
        """The last row at or before `time`."""
        return max(int(np.searchsorted(self.times, time, side="right")) - 1, 0)

    def mode_at(self, time: float) -> str:
        """The mode at `time`; empty before the first that is known."""
        begun = bisect.bisect_right(self.modes, time + 1e-9, key=lambda change: change[0])
        return self.modes[begun - 1][1] if begun else ""

    def boxes_at(self, time: float) -> list[Box]:
        """Those of `drawn` that exist at `time`, where they then are."""
        return [box.after(time) for box in self.drawn if lifetime(box)[0] <= time < lifetime(box)[1]]


def mode_changes(times: Array, modes: list[str]) -> tuple[tuple[float, str], ...]:
    """Only the samples at which the mode differs from the one before."""
    return tuple((float(times[i]), mode) for i, mode in enumerate(modes) if i == 0 or mode != modes[i - 1])
