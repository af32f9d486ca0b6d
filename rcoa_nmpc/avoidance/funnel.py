"""RNCOA as the flight controller uses it: the indicators minimised out, and their pull removed.

With M1 = M2, minimising the paper's penalty w·(γ1 + γ2) under its RNCOA constraints leaves

    w·d/M1 + (w/M3)·max(0, e - (M3/M1)·d)

where d is the hull's distance from the box along the conditional axis, and e is how far its worst vertex is
on the wrong side of the chosen face. The first term pulls the vehicle towards the box, and is dropped. The
second is an exact penalty on leaving a funnel of slope M3/M1, and needs one slack. The bound γ ≤ 1 goes with
the indicators, so no distance makes the problem infeasible.
"""  # noqa: RUF002

from __future__ import annotations

import casadi as ca

from rcoa_nmpc.model import algebra


def axial_distance(vertices: ca.SX, axis: ca.SX, center: ca.SX, half_length: ca.SX) -> ca.SX:
    """d: from the hull to the box's extent along the conditional axis; 0 alongside it.

    `vertices` is 3 by V in the world frame, and `center` is the box's coordinate along the unit `axis`.
    """
    way = algebra.sign_of(center - ca.dot(axis, ca.sum2(vertices) / vertices.shape[1]))
    return ca.fmax(0, way * center - algebra.support(vertices, way * axis) - half_length)


def funnel_room(vertices: ca.SX, normal: ca.SX, face: ca.SX, slope: ca.SX, distance: ca.SX) -> ca.SX:
    """How far each vertex is inside the funnel; the slack is the worst shortfall.

    `face` is the face's coordinate along its outward unit `normal`, and `distance` is `axial_distance`.
    """
    return vertices.T @ normal - face + slope * distance
