"""A quadratic programme over a horizon, in the layout that `stagewise_qp.c` reads without copying."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.dynamics import RotorSet

#: How many adjacent states one soft row may depend on.
REACH = 7
#: Numbers in a cache line, which is also the widest vector.
LINE = 8


def padded_width(variables: int) -> int:
    """Of a row that holds a factor for each variable, and then a constant term."""
    return variables // LINE * LINE + LINE


def aligned_zeros(*shape: int) -> Array:
    """An array that begins with a cache line."""
    spare = np.zeros(math.prod(shape) + LINE)
    return spare[-spare.ctypes.data // spare.itemsize % LINE :][: math.prod(shape)].reshape(shape)


class SoftRows:
    """`values + jacobians·dx + slack ≥ 0` from the second node on. The rows of a group share one slack."""

    def __init__(self, shape: tuple[int, int, int], first_state: int, penalty: Array) -> None:
        self.values = aligned_zeros(*shape)  #: by node, group and row
        self.by_state = aligned_zeros(*shape[:2], REACH, shape[2])
        self.jacobians = self.by_state.swapaxes(
            2, 3
        )  #: as `values`, and by `REACH` states from `first_state`
        self.first_state = first_state
        self.penalty = penalty  #: the slack's linear and quadratic cost


class Stages:
    """The next state's step is `dynamics·(dx, du) + defects`. Of `hessians`, the lower triangle counts."""

    def __init__(self, rotors: RotorSet, faces: SoftRows, limits: SoftRows) -> None:
        count, both = len(faces.values), rotors.state_size + rotors.number
        self.faces, self.limits = faces, limits
        self.transitions = aligned_zeros(count, rotors.state_size, padded_width(both))
        self.quadratics = aligned_zeros(count + 1, padded_width(both), padded_width(both))
        self.dynamics, self.defects = self.transitions[..., :both], self.transitions[..., both]
        self.hessians, self.gradients = self.quadratics[:, :both, :both], self.quadratics[:, both, :both]
