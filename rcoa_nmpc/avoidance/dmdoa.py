"""DMDOA: the dual of the distance between the hull and a box is positive (the paper's equation 3).

With the box {y: A_o·y ≤ b_o}, the hull {y: A_v·y ≤ b_v} in its own frame, and the hull's pose (R, v):

    -b_vᵀ·μ + (A_o·v - b_o)ᵀ·λ ≥ margin
    -A_vᵀ·μ + Rᵀ·A_oᵀ·λ = 0
    ‖A_oᵀ·λ‖ = 1,   λ ≥ 0,   μ ≥ 0

Duality gives +A_vᵀ·μ in the second row. The printed sign mirrors the hull through its centre,
which changes nothing for a centred box, and a `Hull` is one. A point needs neither μ nor that row.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from rcoa_nmpc.avoidance.formulation import Constraint, Expression, Formulation
from rcoa_nmpc.avoidance.hulls import Hull
from rcoa_nmpc.declare import Array, check_declared, setting
from rcoa_nmpc.world.box import Box

#: The outward normals of a box's faces, in its own frame.
NORMALS = np.vstack([np.eye(3), -np.eye(3)])
BOX_DUALS = slice(0, 6)
HULL_DUALS = slice(6, 12)


@dataclass(frozen=True, eq=False, kw_only=True)
class DMDOA(Formulation):
    """The whole hull against a box, exactly. Its variables are λ, then μ."""

    box: Box
    hull: Hull
    margin: float = setting(0.0, "m", "The least signed distance. A solver cannot hold the printed > 0.")

    def __post_init__(self) -> None:
        check_declared(self)

    def limits(self) -> tuple[Array, Array]:
        count = BOX_DUALS.stop if self.hull.is_point else HULL_DUALS.stop
        return np.zeros(count), np.full(count, np.inf)

    def constraints(
        self, position: Expression, rotation: Expression, variables: Expression
    ) -> list[Constraint]:
        box_duals = variables[BOX_DUALS]
        a_o, b_o = self._half_spaces()
        direction = ca.mtimes(a_o.T, box_duals)
        distance = ca.dot(ca.mtimes(a_o, position) - b_o, box_duals)
        rows = [Constraint(1.0, ca.sumsqr(direction), 1.0)]
        if not self.hull.is_point:
            hull_duals = variables[HULL_DUALS]
            distance -= ca.dot(ca.DM(np.tile(self.hull.half_lengths, 2)), hull_duals)
            balance = -ca.mtimes(NORMALS.T, hull_duals) + ca.mtimes(self.hull.axes(rotation).T, direction)
            rows.append(Constraint(0.0, balance, 0.0))
        return [Constraint(self.margin, distance), *rows]

    def guess(self, position: Array, rotation: Array) -> Array:
        """The duals of the plane that parts the vehicle's centre from the box, or of the nearest face."""
        a_o, b_o = self._half_spaces()
        beyond = a_o @ position - b_o
        box_duals = np.maximum(beyond, 0.0) if beyond.max() > 0 else np.eye(6)[beyond.argmax()]
        box_duals /= np.linalg.norm(box_duals)
        if self.hull.is_point:
            return box_duals
        direction = np.array(self.hull.axes(rotation)).T @ a_o.T @ box_duals
        return np.concatenate([box_duals, np.maximum(NORMALS @ direction, 0.0)])

    def _half_spaces(self) -> tuple[Array, Array]:
        a_o = NORMALS @ self.box.rotation.T
        return a_o, a_o @ self.box.center + np.tile(self.box.size / 2, 2)
