"""Named slices into the flat vectors that compiled functions exchange."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from rcoa_nmpc.declare import Array


class Layout:
    """`Layout(position=3, speed=1)` has the slices `.position` and `.speed`, and a `.size` of 4."""

    def __init__(self, **sizes: int) -> None:
        self._slices: dict[str, slice] = {}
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
            packed[self._slices[name]] = np.ravel(value, order="F")
        return packed

    def stack(self, **values: ca.SX | ca.DM) -> ca.SX:
        """The symbolic counterpart of `pack`. Every part must be given."""
        return ca.vertcat(*(ca.vec(values[name]) for name in self._slices))

    def symbol(self, name: str) -> ca.SX:
        """A symbolic vector of this layout."""
        return ca.SX.sym(name, self.size)
