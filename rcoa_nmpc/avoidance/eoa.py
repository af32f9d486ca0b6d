"""EOA: each vertex v of the hull stays outside an ellipsoid with centre w (the paper's equation 2).

    1 - (v - w)ᵀ·B·(v - w) ≤ 0

The hull's edges and faces are not constrained, and may cut the ellipsoid.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from rcoa_nmpc.avoidance.ellipsoid import Ellipsoid
from rcoa_nmpc.avoidance.formulation import Constraint, Expression, Formulation
from rcoa_nmpc.avoidance.hulls import Hull


@dataclass(frozen=True, eq=False, kw_only=True)
class EOA(Formulation):
    """Points against an ellipsoid. It adds no variable and no cost."""

    ellipsoid: Ellipsoid
    hull: Hull

    def constraints(
        self, position: Expression, rotation: Expression, variables: Expression
    ) -> list[Constraint]:
        offsets = self.hull.vertices(position - self.ellipsoid.center, rotation)
        levels = ca.sum1(offsets * ca.mtimes(self.ellipsoid.matrix, offsets))
        return [Constraint(-np.inf, 1 - levels.T, 0.0)]
