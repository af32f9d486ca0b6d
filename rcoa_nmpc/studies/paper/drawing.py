"""What the figures of both studies share."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from rcoa_nmpc.declare import Array
from rcoa_nmpc.files import replacing
from rcoa_nmpc.model.hull import CORNER_SIGNS
from rcoa_nmpc.world.box import Box

#: The corners of each face of a prism whose corners are in the order of `CORNER_SIGNS`.
_FACES = np.array([[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]])


def scene(
    figure: Figure,
    place: tuple[int, int, int],
    boxes: Iterable[Box],
    limits: tuple[tuple[float, float], ...],
    aspect: tuple[float, float, float],
) -> Any:
    """3D axes at `place` in the figure's grid, holding the boxes."""
    axes: Any = figure.add_subplot(*place, projection="3d")
    for box in boxes:
        prism(axes, box.center + (CORNER_SIGNS * box.size / 2) @ box.rotation.T, "grey", alpha=0.15)
    axes.set(xlim=limits[0], ylim=limits[1], zlim=limits[2], xlabel="x (m)", ylabel="y (m)", zlabel="z (m)")
    axes.set_box_aspect(aspect, zoom=0.95)
    axes.view_init(elev=20, azim=-145)
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=7, pad=0)
    axes.xaxis.labelpad = axes.yaxis.labelpad = axes.zaxis.labelpad = -2
    return axes


def prism(axes: Any, corners: Array, color: str, alpha: float) -> None:
    """Draw the solid with these eight corners."""
    axes.add_collection3d(
        Poly3DCollection(corners[_FACES], facecolor=color, edgecolor=color, linewidth=0.4, alpha=alpha)
    )


def save(figure: Figure, path: Path) -> None:
    """Write the figure whole, or not at all."""
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=100)
