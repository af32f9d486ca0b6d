"""Named slices into the flat vectors that compiled functions exchange."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from rcoa_nmpc.declare import Array


class UpTo(int):
    """The size of a part that depends on the number of rotors. Zeros fill what a shorter value leaves."""


class Layout:
    """`Layout(position=3, speed=1)` has the slices `.position` and `.speed`, and a `.size` of 4."""

    def __init__(self, **sizes: int) -> None:
        self._slices: dict[str, slice] = {}
        self._roomy = {name for name, size in sizes.items() if isinstance(size, UpTo)}
        self.size = 0
        for name, size in sizes.items():
            self._slices[name] = slice(self.size, self.size + size)
            self.size += size
        self.__dict__.update(self._slices)

    def __getattr__(self, name: str) -> slice:
        raise AttributeError(name)

    def pack(self, **values: Any) -> Array:
        """A vector of the given parts, and zeros elsewhere. Matrices go in by columns, as in CasADi."""
        packed = np.zeros(self.size)
        for name, value in values.items():
            part, flat = packed[self._slices[name]], np.ravel(value, order="F")
            part[: len(flat) if name in self._roomy else None] = flat
        return packed

    def stack(self, **values: ca.SX | ca.DM) -> ca.SX:
        """The symbolic counterpart of `pack`. Every part must be given."""
        parts = []
        for name, place in self._slices.items():
            spare = place.stop - place.start - values[name].numel() if name in self._roomy else 0
            parts += [ca.vec(values[name]), ca.SX(spare, 1)]
        return ca.vertcat(*parts)

    def symbol(self, name: str) -> ca.SX:
        """A symbolic vector of this layout."""
        return ca.SX.sym(name, self.size)
