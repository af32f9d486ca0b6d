"""A quadratic programme over a horizon, in the layout that `stagewise_qp.c` reads without copying.

A node's variables are z = (1, dx, du), so constant terms come first in every row and column.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.dynamics import RotorSet
from rcoa_nmpc.model.state import POSITION, RIGID_BODY
from rcoa_nmpc.ocp.slots import EMPTY_ROOM
from rcoa_nmpc.solvers.packed import Packed

#: How many adjacent states one soft row may depend on.
REACH = 7
#: The 1 and the position carry over to the next node as they are, and move nothing else.
CARRIED = 1 + POSITION.stop
#: A row and a column for each entry of a matrix that is stored.
Places = NDArray[np.int32]


@cache
def transition_places(rotors: RotorSet) -> Places:
    """The rigid body's rows, column by column; then each rotor's on the 1, its thrust and its command.

    The attitude and the velocity must not move the body rates.
    """
    body, size = range(1, 1 + RIGID_BODY.stop), 1 + rotors.state_size
    places = [(row, column) for column in (0, *range(CARRIED, size + rotors.number)) for row in body]
    thrusts = range(body.stop, size)
    for columns in ([0] * rotors.number, thrusts, range(size, size + rotors.number)):
        places += zip(thrusts, columns, strict=True)
    return np.array(places, np.int32)


class SoftRows:
    """`line·(1, dx) + slack ≥ 0` from the second node on. The rows of a group share one slack.

    The `shape` is of nodes, slots, groups and rows. A line has `REACH` states from `first_state`.
    """

    def __init__(self, shape: tuple[int, int, int, int], first_state: int, penalty: Array) -> None:
        self.shape, self.first_state = shape, first_state
        self.packed = Packed(*shape[:2], shape[2] * shape[3] * (1 + REACH))
        self.penalty = penalty  #: the slack's linear and quadratic cost

    def lines(self) -> Array:
        """By node, the groups of all its slots, and row."""
        lines = np.zeros((*self.shape, 1 + REACH))
        lines[..., 0] = EMPTY_ROOM
        lines[self.packed.choice.indices] = self.packed.items().reshape(-1, *lines.shape[2:])
        return lines.reshape(len(lines), -1, *lines.shape[3:])

    def room(self) -> Array:
        """By node and group, the least that any row has at the iterate."""
        packed, room = self.packed, np.full(self.shape[:3], EMPTY_ROOM)
        values = packed.numbers[:, :: 1 + REACH].reshape(-1, *self.shape[2:], packed.lanes)
        least = values.min(axis=2).swapaxes(1, 2).reshape(-1, self.shape[2])
        room[packed.choice.indices] = least[: len(packed.choice)]
        return room.reshape(len(room), -1)


class Stages:
    """The next node's (1, dx) is a transition times z, and a node's cost is half a quadratic form in z.

    `quadratics` hold the entries at `quadratic_places`, none of which is above the diagonal.
    """

    def __init__(
        self, rotors: RotorSet, quadratic_places: ArrayLike, faces: SoftRows, limits: SoftRows
    ) -> None:
        self.faces, self.limits, self._rotors, count = faces, limits, rotors, faces.shape[0]
        self.quadratic_places = np.ascontiguousarray(quadratic_places, np.int32)
        self.transitions = Packed(count, 1, len(transition_places(rotors)))
        self.quadratics = Packed(count, 1, len(self.quadratic_places))
        self.terminal = np.zeros((1 + rotors.state_size,) * 2)  #: the last node's form, whole

    def defects(self) -> Array:
        """By node, how far a step of the model ends from the next state."""
        number = self._rotors.number
        return np.hstack(
            [self.transitions.items(part) for part in (RIGID_BODY, slice(-3 * number, -2 * number))]
        )

    def dense_transitions(self) -> Array:
        """By node."""
        items, size = self.transitions.items(), len(self.terminal)
        dense = np.zeros((len(items), size, size + self._rotors.number))
        dense[:, :CARRIED, :CARRIED] = np.eye(CARRIED)
        dense[(slice(None), *transition_places(self._rotors).T)] = items
        return dense

    def dense_forms(self) -> Array:
        """By node, with the last."""
        items, size, (rows, columns) = self.quadratics.items(), len(self.terminal), self.quadratic_places.T
        dense = np.zeros((len(items) + 1, *[size + self._rotors.number] * 2))
        dense[:-1, rows, columns] = dense[:-1, columns, rows] = items
        dense[-1, :size, :size] = self.terminal
        return dense
