"""EEOA: the vehicle's ellipsoid (A, centre v) does not overlap the obstacle's (B, centre w).

They are apart if and only if some λ in [0, 1] has (the paper's equation 1)

    K(λ) = 1 - (w - v)ᵀ·(B⁻¹/(1 - λ) + A⁻¹/λ)⁻¹·(w - v) ≤ 0

The factor λ·(1 - λ) is taken out of the inverse here: the same function, but finite at λ = 0 and 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from rcoa_nmpc.avoidance.ellipsoid import Ellipsoid
from rcoa_nmpc.avoidance.formulation import Constraint, Expression, Formulation
from rcoa_nmpc.avoidance.hulls import Hull
from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class EEOA(Formulation):
    """The ellipsoid inscribed in `hull` against an ellipsoid. Its one variable is λ."""

    ellipsoid: Ellipsoid
    hull: Hull

    def __post_init__(self) -> None:
        if self.hull.half_lengths.min() <= 0:
            raise InputError("EEOA needs a hull with a volume, such as C or D")

    def limits(self) -> tuple[Array, Array]:
        return np.zeros(1), np.ones(1)

    def constraints(
        self, position: Expression, rotation: Expression, variables: Expression
    ) -> list[Constraint]:
        return [Constraint(-np.inf, self._overlap(position, rotation, variables[0]), 0.0)]

    def guess(self, position: Array, rotation: Array) -> Array:
        """The middle. The best λ for a pose is often near 0, where K curves too sharply to start from."""
        return np.array([0.5])

    def _overlap(self, position: Expression, rotation: Expression, share: Expression) -> Expression:
        axes = self.hull.axes(rotation)
        vehicle_inverse = ca.mtimes([axes, ca.diag(self.hull.half_lengths**2), axes.T])
        blend = share * ca.DM(np.linalg.inv(self.ellipsoid.matrix)) + (1 - share) * vehicle_inverse
        offset = position - self.ellipsoid.center
        # Cramer's rule, since an MX graph that holds a linear solver cannot be expanded.
        a, b, c = ca.horzsplit(blend)
        adjugate = ca.horzcat(ca.cross(b, c), ca.cross(c, a), ca.cross(a, b))
        return 1 - share * (1 - share) * ca.dot(offset, ca.mtimes(adjugate, offset)) / ca.dot(
            a, adjugate[:, 0]
        )
