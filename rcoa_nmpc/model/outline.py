"""The hull's edges, for drawing."""

from __future__ import annotations

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.hull import hull_vertices
from rcoa_nmpc.model.vehicle import Vehicle


def hull_edges(vehicle: Vehicle) -> Array:
    """The edges of the controller's hull, as pairs of points in the body frame. The hull may be flat."""
    vertices = hull_vertices(vehicle)
    centred = vertices - vertices.mean(axis=0)
    _, spread, directions = np.linalg.svd(centred)
    try:
        hull = ConvexHull(centred @ directions[: max(2, np.count_nonzero(spread > 1e-6))].T)
    except QhullError:  # a point or a line has no edges worth drawing
        return np.zeros((0, 2, 3))
    if hull.ndim == 2:
        return vertices[hull.simplices]
    # Qhull splits each face into triangles: an edge is real only where two planes meet.
    pairs = [
        np.intersect1d(hull.simplices[i], hull.simplices[j])
        for i, neighbours in enumerate(hull.neighbors)
        for j in neighbours
        if i < j and not np.allclose(hull.equations[i], hull.equations[j], atol=1e-6)
    ]
    return vertices[np.array(pairs)]
