"""A quick way to make the frozen records that a tick hands out."""

from __future__ import annotations

from typing import TypeVar

T = TypeVar("T")
_new, _set = object.__new__, object.__setattr__


def record(kind: type[T], **fields: object) -> T:
    """From all of its fields. A frozen dataclass sets them one by one, which would take a tenth of a step."""
    _set(made := _new(kind), "__dict__", fields)
    return made
