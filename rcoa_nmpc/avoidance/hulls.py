"""The paper's five stand-ins for the vehicle's volume: PG, A, B, C and D."""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from rcoa_nmpc.avoidance.formulation import Expression
from rcoa_nmpc.declare import Array, number, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.hull import CORNER_SIGNS

HULL_NAMES = ("PG", "A", "B", "C", "D")


@dataclass(frozen=True, eq=False)
class Hull:
    """A box about the vehicle's centre. Zero half-lengths flatten it to a rectangle or a point."""

    half_lengths: Array  #: m, along its own axes
    body_fixed: bool = True  #: whether it turns with the body, or only moves with it
    turn: float = 0.0  #: rad, of its axes about the up axis

    def __post_init__(self) -> None:
        object.__setattr__(self, "half_lengths", vector("half_lengths", self.half_lengths))
        object.__setattr__(self, "turn", number("turn", self.turn))
        if self.half_lengths.min() < 0:
            raise InputError(f"half_lengths must not be negative, not {self.half_lengths.tolist()}")

    @property
    def is_point(self) -> bool:
        """Whether it has no extent at all."""
        return not self.half_lengths.any()

    def axes(self, rotation: Expression) -> Expression:
        """From the hull's frame to the world, given the rotation from the body to the world."""
        cos, sin = math.cos(self.turn), math.sin(self.turn)
        turn = ca.DM([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
        return ca.mtimes(rotation, turn) if self.body_fixed else turn

    def vertices(self, position: Expression, rotation: Expression) -> Expression:
        """Its 1, 4 or 8 distinct vertices in the world, one a column."""
        corners = np.unique(CORNER_SIGNS * self.half_lengths, axis=0)
        return ca.repmat(position, 1, len(corners)) + ca.mtimes(self.axes(rotation), corners.T)


def paper_hull(name: str, arm_length: float = 0.175, rotor_radius: float = 0.05) -> Hull:
    """One of the paper's hulls. The default lengths, in metres, are those of its vehicle."""
    reach = arm_length + rotor_radius
    side = math.sqrt(0.5) * arm_length + rotor_radius
    table = {
        "PG": ((0.0, 0.0, 0.0), False, 0.0),
        "A": ((reach, reach, 0.0), False, 0.0),
        "B": ((side, side, 0.0), True, math.pi / 4),
        "C": ((reach, reach, reach), False, 0.0),
        "D": ((side, side, 0.05), True, math.pi / 4),
    }
    if name not in table:
        raise InputError(f"there is no hull {name!r}; the hulls are {', '.join(HULL_NAMES)}")
    half_lengths, body_fixed, turn = table[name]
    return Hull(np.array(half_lengths), body_fixed, turn)
