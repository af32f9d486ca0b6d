"""Settings declared once, with default, unit and range.

The file readers, the ROS parameters and the tables in the docs are all derived from these declarations.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rcoa_nmpc.errors import InputError

Array = NDArray[np.float64]
T = TypeVar("T")

#: No coordinate, size or speed may exceed this, so that products of inputs stay far from overflow.
LARGEST = 1e7


@dataclass(frozen=True)
class Declaration:
    """What is known about one setting. Its type is that of its default: bool, int, float, str or tuple."""

    default: Any
    unit: str
    doc: str
    low: float
    high: float
    choices: tuple[str, ...]

    def check(self, name: str, value: Any) -> Any:
        """Return `value` in the declared type, or raise `InputError` naming the setting."""
        if isinstance(self.default, bool):
            if not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, not {value!r}")
            return value
        if isinstance(self.default, str):
            if not isinstance(value, str) or (self.choices and value not in self.choices):
                raise InputError(f"{name} must be {' or '.join(self.choices) or 'text'}, not {value!r}")
            return value
        if isinstance(self.default, tuple):
            return tuple(self._number(name, item) for item in vector(name, value, len(self.default)).tolist())
        checked = self._number(name, value)
        if isinstance(self.default, int):
            if checked != int(checked):
                raise InputError(f"{name} must be a whole number, not {value!r}")
            return int(checked)
        return checked

    def _number(self, name: str, value: Any) -> float:
        return number(name, value, self.low, self.high)


def setting(
    default: T,
    unit: str,
    doc: str,
    low: float = -LARGEST,
    high: float = LARGEST,
    choices: tuple[str, ...] = (),
) -> T:
    """Declare a dataclass field. The range is inclusive, and applies to each element of a tuple."""
    declaration = Declaration(default, unit, doc, low, high, choices)
    return dataclasses.field(default=default, metadata={"declaration": declaration})


def declarations(owner: Any) -> Iterator[tuple[str, Declaration]]:
    """The declared settings of a dataclass or of an instance, by name."""
    for field in dataclasses.fields(owner):
        if "declaration" in field.metadata:
            yield field.name, field.metadata["declaration"]


def check_declared(instance: Any) -> None:
    """Check and convert every declared setting of a frozen dataclass. Call it from `__post_init__`."""
    for name, declaration in declarations(instance):
        object.__setattr__(instance, name, declaration.check(name, getattr(instance, name)))


def number(name: str, value: Any, low: float = -LARGEST, high: float = LARGEST) -> float:
    """`value` as a float within the inclusive range."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    if not low <= value <= high:  # type: ignore[operator]
        raise InputError(f"{name} must be between {low:g} and {high:g}, not {value!r}")
    return float(value)


def vector(name: str, value: ArrayLike, length: int = 3) -> Array:
    """`value` as a read-only array of `length` finite numbers."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a list of {length} numbers, not {value!r}") from None
    if array.shape != (length,):
        raise InputError(f"{name} must be a list of {length} numbers, not {value!r}")
    if not math.hypot(*array.tolist()) <= LARGEST:
        raise InputError(f"{name} must be finite and within ±{LARGEST:g}, not {array.tolist()}")
    array.flags.writeable = False
    return array
