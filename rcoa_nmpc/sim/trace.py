"""The plant's true state through a flight, and its CSV file."""

from __future__ import annotations

import csv
import io
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.control.command import Mode
from rcoa_nmpc.declare import LARGEST, Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import PathLike, read_text, replacing
from rcoa_nmpc.model.state import (
    BODY_RATES,
    MAX_ROTORS,
    MIN_ROTORS,
    POSITION,
    QUATERNION,
    ROTOR_THRUSTS,
    VELOCITY,
    State,
)

BODY_COLUMNS = "t,x,y,z,qw,qx,qy,qz,vx,vy,vz,wx,wy,wz"
MAX_FILE_BYTES = 500_000_000

_HEADER = re.compile(r"^.*\b(qx|vx)\b.*$", re.IGNORECASE | re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Trace:
    """A row for each sample. A row's mode, and its thrusts without lag, are those that led up to it."""

    times: Array  #: s
    states: Array  #: laid out by the slices of `model.state`, with each rotor's actual thrust
    modes: NDArray[np.str_]

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice) -> Trace:
        return Trace(self.times[rows], self.states[rows], self.modes[rows])

    def state(self, row: int) -> State:
        """The rigid body in one row."""
        return State.from_vector(float(self.times[row]), self.states[row])

    @property
    def positions(self) -> Array:
        """m, world frame."""
        return self.states[:, POSITION]

    @property
    def quaternions(self) -> Array:
        """w, x, y, z."""
        return self.states[:, QUATERNION]

    @property
    def velocities(self) -> Array:
        """m/s, world frame."""
        return self.states[:, VELOCITY]

    @property
    def body_rates(self) -> Array:
        """rad/s, body frame."""
        return self.states[:, BODY_RATES]

    @property
    def thrusts(self) -> Array:
        """N."""
        return self.states[:, ROTOR_THRUSTS]

    @property
    def speeds(self) -> Array:
        """m/s."""
        return np.array(np.linalg.norm(self.velocities, axis=1))

    @property
    def rolls(self) -> Array:
        """rad, with R = Rz·Ry·Rx."""
        w, x, y, z = self.quaternions.T
        return np.array(np.arctan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z))

    @property
    def tilts(self) -> Array:
        """rad, between the body's up axis and the vertical."""
        w, x, y, z = self.quaternions.T
        return np.array(2 * np.arctan2(np.hypot(x, y), np.hypot(w, z)))


def columns(rotor_count: int = MIN_ROTORS) -> list[str]:
    """The names in the file's header."""
    return [*BODY_COLUMNS.split(","), *(f"u{rotor}" for rotor in range(rotor_count)), "mode"]


def join_traces(traces: list[Trace]) -> Trace:
    """One trace from consecutive ones."""
    times, states, modes = zip(*((trace.times, trace.states, trace.modes) for trace in traces), strict=True)
    return Trace(np.concatenate(times), np.concatenate(states), np.concatenate(modes))


def write_trace(path: PathLike, trace: Trace) -> None:
    """Write the CSV file, whole or not at all."""
    names = columns(trace.thrusts.shape[1])
    row_format = ",".join(["%.9f"] * (len(names) - 1) + ["%s\n"])
    with replacing(path) as scratch, open(scratch, "w", encoding="utf-8", newline="") as stream:
        stream.write(",".join(names) + "\n")
        for time, state, mode in zip(trace.times.tolist(), trace.states, trace.modes.tolist(), strict=True):
            stream.write(row_format % (time, *state.tolist(), mode))


def read_trace(path: PathLike) -> Trace:
    """Read the CSV file, also after a spreadsheet has saved it. Raises `InputError`."""
    text = read_text(path, MAX_FILE_BYTES)
    header = _HEADER.search(text, 0, 10_000)
    if header is None:
        raise InputError(f"{path}: not a trace: no row names the columns {','.join(columns())}")
    delimiter, lines_above = max(",;\t", key=header[0].count), text.count("\n", 0, header.start())
    decimal_mark = "." if delimiter == "," else ","
    reader = csv.reader(io.StringIO(text[header.start() :]), delimiter=delimiter, skipinitialspace=True)
    rows = (cells for cells in ([cell.strip() for cell in row] for row in reader) if any(cells))
    numbers, modes = [], []
    try:
        *number_columns, mode_column = _find_columns(next(rows))
        for cells in rows:
            if len(cells) <= max(mode_column, *number_columns):
                raise ValueError(f"the row has only {len(cells)} values")
            numbers.append([float(cells[column].replace(decimal_mark, ".")) for column in number_columns])
            modes.append(Mode(cells[mode_column].lower()).value)
            _check_row(numbers)
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}:{lines_above + reader.line_num}: not a trace: {error}") from None
    if not numbers:
        raise InputError(f"{path}: the trace has no rows")
    table = np.array(numbers)
    return Trace(table[:, 0], table[:, 1:], np.array(modes))


def _find_columns(header: list[str]) -> list[int]:
    names = [name.lower() for name in header]
    wanted = columns(
        max(rotor + 1 for rotor in range(MAX_ROTORS) if rotor < MIN_ROTORS or f"u{rotor}" in names)
    )
    if wrong := [column for column in wanted if names.count(column) != 1]:
        raise ValueError(f"the header must name each of these columns once: {', '.join(wrong)}")
    return [names.index(column) for column in wanted]


def _check_row(rows: list[list[float]]) -> None:
    time, *state = rows[-1]
    if not (abs(time) < 1e12 and all(abs(value) <= 2 * LARGEST for value in state)):
        raise ValueError("a value is not finite, or is out of range")
    if len(rows) > 1 and time < rows[-2][0]:
        raise ValueError("t runs backwards")
    if abs(sum(value * value for value in state[QUATERNION]) - 1.0) > 0.05:
        raise ValueError("qw, qx, qy, qz is not a unit quaternion")
