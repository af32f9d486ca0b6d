"""A cloud's points, from rows of text or from packed records."""

from __future__ import annotations

import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError

MAX_MAP_POINTS = 30_000_000


@dataclass(frozen=True)
class Field:
    """One named part of every point."""

    name: str
    type: np.dtype
    count: int = 1

    @property
    def size(self) -> int:
        """Bytes."""
        return self.type.itemsize * self.count


def check_point_count(count: int) -> None:
    """Refuse a cloud by its header, before any of it is read."""
    if count > MAX_MAP_POINTS:
        raise InputError(f"the cloud has {count:,} points, more than the limit of {MAX_MAP_POINTS:,}")


def binary_points(body: memoryview, fields: Sequence[Field], count: int, *, by_field: bool = False) -> Array:
    """From one point after another; or, `by_field`, from all of one field after all of another."""
    places, stride = _coordinates(fields), sum(field.size for field in fields)
    if len(body) < count * stride:
        raise InputError(f"the file is cut short: it holds {len(body) // stride:,} of {count:,} points")
    points = np.empty((count, 3))
    for axis, place in enumerate(places if count else ()):
        field, offset = fields[place], sum(field.size for field in fields[:place])
        first, step = (offset * count, field.size) if by_field else (offset, stride)
        with np.errstate(invalid="ignore"):
            points[:, axis] = np.ndarray((count,), field.type, body, first, (step,))
    return points


def text_points(
    body: memoryview, fields: Sequence[Field], count: int, *, before: int = 0, after: int = 0
) -> Array:
    """From a line for each point. The header promises other lines `before` and `after` them."""
    columns = [sum(field.count for field in fields[:place]) for place in _coordinates(fields)]
    width = sum(field.count for field in fields)
    text = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8", errors="replace")
    rows = filter(None, (line.partition("#")[0].replace("\x1a", "").split() for line in text))
    numbers = _numbers(itertools.islice(rows, before, before + count), columns, width)
    points = np.fromiter(numbers, dtype=float).reshape(-1, 3)
    if len(points) < count:
        raise InputError(f"the file is cut short: it holds {len(points):,} of {count:,} points")
    if not after and next(rows, None):
        raise InputError(f"the file holds more than the {count:,} points that its header gives")
    return points


def _numbers(rows: Iterable[list[str]], columns: list[int], width: int) -> Iterator[float]:
    x, y, z = columns
    for index, row in enumerate(rows, 1):
        if len(row) != width:
            cause = "is cut short" if len(row) < width else "does not fit its header"
            raise InputError(f"the file {cause}: point {index:,} has {len(row)} values, not {width}")
        try:
            yield from (float(row[x]), float(row[y]), float(row[z]))
        except ValueError:
            shown = " ".join(row)[:80]
            hint = "; write decimals with a point, and no commas" if "," in shown else ""
            raise InputError(f"point {index:,} must be numbers, not {shown!r}{hint}") from None


def _coordinates(fields: Sequence[Field]) -> list[int]:
    names = [field.name for field in fields]
    if any(names.count(axis) != 1 or fields[names.index(axis)].count != 1 for axis in "xyz"):
        raise InputError(f"a point must have one each of x, y and z, but has {' '.join(names)[:100]!r}")
    return [names.index(axis) for axis in "xyz"]
