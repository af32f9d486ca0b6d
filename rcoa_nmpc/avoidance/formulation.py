"""The interface that every formulation has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError

#: A CasADi SX, MX or DM.
Expression = Any


@dataclass(frozen=True, eq=False)
class Constraint:
    """lower ≤ expression ≤ upper, for each element of a column."""

    lower: float
    expression: Expression
    upper: float = np.inf

    def violation(self) -> float:
        """How far a numeric expression is outside its limits; 0 inside them."""
        value = np.array(ca.DM(self.expression))
        return float(np.maximum(self.lower - value, value - self.upper).max(initial=0.0))


class Formulation(ABC):
    """What one obstacle adds to one node of an optimal control problem: variables, constraints and a cost.

    `position` is the vehicle's centre in the world, in metres, and `rotation` turns its body into the world.
    """

    def limits(self) -> tuple[Array, Array]:
        """The lower and upper limit of each variable that the formulation adds."""
        return np.zeros(0), np.zeros(0)

    @abstractmethod
    def constraints(
        self, position: Expression, rotation: Expression, variables: Expression
    ) -> list[Constraint]:
        """What must hold at the node."""

    def penalty(self, variables: Expression) -> Expression:
        """What the node adds to the cost."""
        return 0.0

    def guess(self, position: Array, rotation: Array) -> Array:
        """Starting values of the variables that suit a guessed pose."""
        return np.zeros(0)

    def add_to(self, opti: ca.Opti, position: Expression, rotation: Expression | None = None) -> Expression:
        """Constrain one node of a `casadi.Opti` problem, and return the term to add to its cost.

        A planar model passes (x, y), which stands for z = 0. No `rotation` means a level vehicle.
        Set the pose's initial guess first: that of the new variables is derived from it.
        """
        position = ca.vec(ca.MX(position))
        rotation = ca.MX(ca.DM.eye(3) if rotation is None else rotation)
        if position.numel() not in (2, 3):
            raise InputError(f"position must have 2 or 3 elements, not {position.numel()}")
        if rotation.shape != (3, 3):
            raise InputError(f"rotation must be 3 by 3, not {rotation.shape[0]} by {rotation.shape[1]}")
        position = ca.vertcat(position, ca.DM.zeros(3 - position.numel()))

        lower, upper = self.limits()
        variables = opti.variable(lower.size) if lower.size else ca.MX(0, 1)
        if lower.size:
            opti.subject_to(opti.bounded(lower, variables, upper))
            pose = [np.array(opti.value(ca.densify(part), opti.initial())) for part in (position, rotation)]
            opti.set_initial(variables, self.guess(*pose))
        for row in self.constraints(position, rotation, variables):
            equality = row.lower == row.upper
            opti.subject_to(
                row.expression == row.lower
                if equality
                else opti.bounded(row.lower, row.expression, row.upper)
            )
        return self.penalty(variables)
