"""RCOA, relaxed convex obstacle avoidance: a point against a box, with linear constraints and a linear cost.

In the box's frame, with X the conditional axis and Y the axis of the face to pass (equations 6 to 9):

    cost  w·(g1 + g2)
    -X ≤ -x_min + M1·g1
     X ≤  x_max + M2·g2
    g1 + g2 ≤ 1,   g1, g2 in [0, 1]
    Y ≥ y_max - M3·(g1 + g2)     or     Y ≤ y_min + M3·(g1 + g2)

A second face adds the same row for Z with M4, which is the paper's corner (equation 13).
The indicators g are free to grow, so avoidance is soft, and the problem is infeasible
farther than M1 before the box, M2 past it or M3 on the wrong side.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from rcoa_nmpc.avoidance.formulation import Constraint, Expression, Formulation
from rcoa_nmpc.declare import Array, check_declared, setting
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.world.box import Box

AXES = ("x", "y", "z")


@dataclass(frozen=True, eq=False, kw_only=True)
class RCOA(Formulation):
    """Pass `box` by the one or two faces that it names. The defaults are those of the paper's slit."""

    box: Box
    axis: str = setting("x", "", "The conditional axis, in the box's frame.", choices=AXES)
    weight: float = setting(190.0, "", "w, the cost of an indicator.", 1e-9)
    big_m: tuple[float, float, float, float] = setting((50.0, 50.0, 3.0, 3.0), "m", "M1 to M4.", 1e-9)
    exclusive: bool = setting(True, "", "Require g1 + g2 ≤ 1. The paper's slit limits a joint sum instead.")

    def __post_init__(self) -> None:
        check_declared(self)
        if not self.box.faces:
            raise InputError("the box must name the faces to pass, such as faces=['+y']")
        if any(face[1] == self.axis for face in self.box.faces):
            raise InputError(
                f"the faces {list(self.box.faces)} must not be on the conditional axis {self.axis}"
            )

    def limits(self) -> tuple[Array, Array]:
        return np.zeros(2), np.ones(2)

    def constraints(
        self, position: Expression, rotation: Expression, variables: Expression
    ) -> list[Constraint]:
        points = self._in_box_frame(self._points(position, rotation))
        half, along = self.box.size / 2, AXES.index(self.axis)
        m1, m2, *face_constants = self.big_m
        g1, g2 = variables[0], variables[1]
        rows = [
            Constraint(-half[along], ca.mmax(points[along, :]) + m1 * g1),
            Constraint(-np.inf, ca.mmin(points[along, :]) - m2 * g2, half[along]),
        ]
        if self.exclusive:
            rows.append(Constraint(-np.inf, g1 + g2, 1.0))
        for face, m in zip(self.box.faces, face_constants, strict=False):
            across = AXES.index(face[1])
            outward = points[across, :].T if face[0] == "+" else -points[across, :].T
            rows.append(Constraint(half[across], outward + m * (g1 + g2)))
        return rows

    def penalty(self, variables: Expression) -> Expression:
        return self.weight * (variables[0] + variables[1])

    def guess(self, position: Array, rotation: Array) -> Array:
        """The least indicators that the conditional axis allows."""
        along = AXES.index(self.axis)
        reach = np.array(self._in_box_frame(self._points(ca.DM(position), rotation)))[along]
        gaps = np.array([-reach.max(), reach.min()]) - self.box.size[along] / 2
        return np.clip(gaps / self.big_m[:2], 0.0, 1.0)

    def _points(self, position: Expression, rotation: Expression) -> Expression:
        """What stands for the vehicle, a point a column. Of one point, the maximum and minimum are linear."""
        return position

    def _in_box_frame(self, points: Expression) -> Expression:
        return ca.mtimes(self.box.rotation.T, points - ca.repmat(self.box.center, 1, points.shape[1]))
