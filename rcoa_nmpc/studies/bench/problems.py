"""Recorded problems, and the sizes that a solver is built for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.hull import hull_vertices
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.horizon import Horizon
from rcoa_nmpc.ocp.slots import FACE

#: What `ProblemData.snapshot` returns.
Snapshot = dict[str, Array]
#: An empty slot leaves this many metres of room. Ours leave far more, which would slow an interior point.
SPARE_FACE = FACE.pack(face=-1.0)


@dataclass(frozen=True)
class Shape:
    """All that fixes a problem's size."""

    vehicle: Vehicle
    horizon: Horizon
    slot_count: int
    vertex_count: int | None = None  #: of a prism in place of the vehicle's hull; even

    def problem(self) -> ProblemData:
        """An empty problem of this shape."""
        data = ProblemData(self.vehicle, self.horizon, slot_count=self.slot_count)
        if self.vertex_count not in (None, len(data.hull)):
            data.hull = _prism(hull_vertices(self.vehicle), self.vertex_count or 0)
        return data


def slots_used(problems: Iterable[Snapshot]) -> int:
    """The most slots that any one node fills, and at least 1."""
    return max(1, *(int(is_filled(problem["slots"]).sum(axis=1).max()) for problem in problems))


def is_filled(slots: Array) -> NDArray[np.bool_]:
    """By node and slot."""
    return np.asarray(slots[..., FACE.normal].any(axis=-1))


def with_slot_count(problem: Snapshot, count: int) -> Snapshot:
    """The problem with each node's filled slots first, and the spare ones dropped."""
    filled = is_filled(problem["slots"])
    slots = np.where(filled[..., None], problem["slots"], SPARE_FACE)
    order = np.argsort(~filled, axis=1, kind="stable")[:, :count, None]
    return {**problem, "slots": np.take_along_axis(slots, order, axis=1)}


def _prism(hull: Array, count: int) -> Array:
    """As tall and as wide as the hull."""
    angles = np.linspace(0.0, 2 * np.pi, count // 2, endpoint=False)
    ring = np.linalg.norm(hull[:, :2], axis=1).max() * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.vstack([np.insert(ring, 2, z, axis=1) for z in (hull[:, 2].min(), hull[:, 2].max())])
