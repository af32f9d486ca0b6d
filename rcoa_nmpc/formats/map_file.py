"""A map from a point cloud or an OctoMap."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from rcoa_nmpc.declare import LARGEST, Array, number
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import PathLike, read_bytes, without_byte_order_mark
from rcoa_nmpc.formats.maps.octomap import RESOLUTIONS, read_octomap
from rcoa_nmpc.formats.maps.pcd import read_pcd
from rcoa_nmpc.formats.maps.ply import read_ply
from rcoa_nmpc.world.map import Map

MAX_MAP_BYTES = 1_000_000_000
DEFAULT_RESOLUTION = 0.1  # m
#: m. A vehicle would fly between points that lie farther apart, so they are no map of surfaces in metres.
WIDEST_SPACING = 1.0
_FEW = 100  # points; fewer may have been placed one by one, and say nothing of their unit
_SAMPLE = 1000


def load_map(path: PathLike, resolution: float = DEFAULT_RESOLUTION) -> Map:
    """The map in a .pcd, .ply or .bt file, in metres. Raises `InputError`.

    A cloud becomes the tight box round its points in each cell of `resolution`. A .bt file has its own.
    """
    resolution = number("resolution", resolution, *RESOLUTIONS)
    suffix = Path(path).suffix.lower()
    if suffix not in (".pcd", ".ply", ".bt"):
        raise InputError(f"{path}: a map must be a .pcd, .ply or .bt file")
    data = without_byte_order_mark(read_bytes(path, MAX_MAP_BYTES))
    try:
        if suffix == ".bt":
            return Map.of_corners(*read_octomap(data))
        points = true_returns(read_pcd(data, MAX_MAP_BYTES) if suffix == ".pcd" else read_ply(data))
        check_unit(points)
        return Map.of_points(points, resolution)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def true_returns(points: Array) -> Array:
    """A ray that did not return is stored as NaN, or as one of many points at the very origin."""
    kept, at_origin = np.isfinite(points).all(axis=1), ~points.any(axis=1)
    return np.asarray(points[kept & ~at_origin if at_origin.sum() > 1 else kept])


def check_unit(points: Array) -> None:
    """Refuse a cloud that cannot be in metres."""
    if (farthest := np.abs(points).max(initial=0.0)) > LARGEST:
        raise InputError(f"a point lies {farthest:.3g} from the origin; a map must be in metres")
    if len(points) < _FEW:
        return
    # A slab through the middle of a large cloud is as dense as the whole, and far quicker to index.
    along = points[:, np.ptp(points, axis=0).argmax()]
    offsets = np.abs(along - np.median(along))
    slab = np.unique(points[offsets <= np.quantile(offsets, min(100 * _SAMPLE / len(points), 1.0))], axis=0)
    if len(slab) < _FEW:
        return
    spacing = np.median(KDTree(slab).query(slab[:: 1 + len(slab) // _SAMPLE], k=[2])[0])
    if spacing > WIDEST_SPACING:
        raise InputError(
            f"neighbouring points lie {spacing:.3g} apart, so the cloud is too sparse, "
            "or in millimetres or centimetres; a map must be in metres"
        )
