"""Boxes that are in a scenario for only part of the flight."""

from __future__ import annotations

import math
from dataclasses import dataclass

from rcoa_nmpc.declare import number
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.world.box import Box


@dataclass(frozen=True, eq=False)
class TimedBox(Box):
    """A box that exists from `appear` until `vanish`. Like any box, it moves from `center` at time zero."""

    appear: float = 0.0  #: s
    vanish: float = math.inf  #: s

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "appear", number("appear", self.appear, 0.0))
        object.__setattr__(self, "vanish", number("vanish", self.vanish, 0.0, math.inf))
        if self.vanish <= self.appear:
            raise InputError(f"vanish must be later than appear ({self.appear:g} s), not {self.vanish:g}")


def lifetime(box: Box) -> tuple[float, float]:
    """When any box appears and when it vanishes."""
    return (box.appear, box.vanish) if isinstance(box, TimedBox) else (0.0, math.inf)
