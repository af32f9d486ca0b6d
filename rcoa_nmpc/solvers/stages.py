"""A quadratic programme over a horizon, in the layout that `stagewise_qp.c` reads without copying.

A node's variables are z = (1, du, dx), so constant terms come first in every row and column.
`steps` defines dx.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.dynamics import RotorSet
from rcoa_nmpc.ocp.slots import EMPTY_ROOM
from rcoa_nmpc.solvers.packed import Packed
from rcoa_nmpc.solvers.steps import STEP

#: On how many adjacent numbers of dx one soft row may depend.
REACH = 6
#: So many of them carry over to the next node, beside what is stored of a transition.
CARRIED = STEP.turn.stop
#: A row and a column for each entry of a matrix that is stored.
Places = NDArray[np.int32]


@cache
def transition_places(rotors: RotorSet) -> Places:
    """Each rotor's on the 1, its command and its thrust; then the rigid body's rows, column by column.

    The position must move nothing else, and the attitude and the velocity neither the attitude nor the rates.
    """
    count = rotors.number
    thrusts, dx = np.arange(STEP.size, STEP.size + count), 1 + count
    columns = ([0] * count, range(1, dx), dx + thrusts)
    places = [place for each in columns for place in zip(thrusts, each, strict=True)]
    moving = (*range(dx), *range(dx + STEP.position.stop, dx + STEP.size + count))
    return np.array(places + [(row, column) for column in moving for row in range(STEP.size)], np.int32)


class SoftRows:
    """`line·(1, dx) + slack ≥ 0` from the second node on. The rows of a group share one slack.

    The `shape` is of nodes, slots, groups and rows. A line has `REACH` factors, from dx's `first_state`.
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
    """The next node's dx is a transition times z, and a node's cost is half a quadratic form in z.

    `quadratics` hold the entries at `quadratic_places`, none of which is above the diagonal.
    """

    def __init__(
        self, rotors: RotorSet, quadratic_places: ArrayLike, faces: SoftRows, limits: SoftRows
    ) -> None:
        self.faces, self.limits, self._rotors, count = faces, limits, rotors, faces.shape[0]
        self.quadratic_places = np.ascontiguousarray(quadratic_places, np.int32)
        self.transitions: Array = np.zeros((count, len(transition_places(rotors))), np.float32)
        self.quadratics = Packed(count, 1, len(self.quadratic_places))
        size = STEP.size + rotors.number
        #: The last node's cost is half the sum of the squares of this times (dx, 1).
        self.terminal = np.zeros((size, size + 1))

    def defects(self) -> Array:
        """By node, the step from the next state to where the model ends."""
        rotors, body = np.split(self.transitions, [3 * self._rotors.number], axis=1)
        return np.hstack([body[:, : STEP.size], rotors[:, : self._rotors.number]]).astype(float)

    def dense_transitions(self) -> Array:
        """By node."""
        size, dx = len(self.terminal), 1 + self._rotors.number
        dense = np.zeros((len(self.transitions), size, dx + size))
        dense[(slice(None), *transition_places(self._rotors).T)] = self.transitions
        dense[:, :CARRIED, dx : dx + CARRIED] += np.eye(CARRIED)
        return dense

    def dense_forms(self) -> Array:
        """By node, with the last."""
        items, (rows, columns) = self.quadratics.items(), self.quadratic_places.T
        no_inputs = np.zeros((len(self.terminal), self._rotors.number))
        last = np.hstack([self.terminal[:, -1:], no_inputs, self.terminal[:, :-1]])
        dense = np.zeros((len(items), *[last.shape[1]] * 2))
        dense[:, rows, columns] = dense[:, columns, rows] = items
        return np.vstack([dense, [last.T @ last]])
