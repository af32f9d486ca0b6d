"""RNCOA, the nonconvex extension of RCOA to a hull: one pair of indicators serves all of its vertices.

With j the conditional axis and k that of a face, over the vertices i (the paper's equation 14):

    -max j_i ≤ -j_min + M1·g1
     min j_i ≤  j_max + M2·g2
    g1 + g2 ≤ 1,   g1, g2 in [0, 1]
    k_i ≥ k_max - M3·(g1 + g2)     for every i

These are the rows of `RCOA.constraints`, given the vertices in place of the centre.
"""

from __future__ import annotations

from dataclasses import dataclass

from rcoa_nmpc.avoidance.formulation import Expression
from rcoa_nmpc.avoidance.hulls import Hull
from rcoa_nmpc.avoidance.rcoa import RCOA


@dataclass(frozen=True, eq=False, kw_only=True)
class RNCOA(RCOA):
    """Once any vertex of `hull` is alongside the box, all must be beyond its named faces."""

    hull: Hull

    def _points(self, position: Expression, rotation: Expression) -> Expression:
        return self.hull.vertices(position, rotation)
