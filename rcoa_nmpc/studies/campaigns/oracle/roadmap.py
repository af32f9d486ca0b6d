"""A rough shortest path for a ball, by Dijkstra's search over a grid that bends round the solids."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from rcoa_nmpc.declare import Array
from rcoa_nmpc.studies.campaigns.oracle.solids import Indices, Solids, lengths_of

WIDEST_SPACING = 0.25  # m
#: A node in the corner of a window needs one push from each side, and one more if they are not square.
_PUSHES = 3
#: Half of a node's neighbours. With the knight's moves, a level path is at most 3% longer than it need be.
_STEPS = [step for step in itertools.product((-1, 0, 1), repeat=3) if step > (0, 0, 0)]
_KNIGHTS_MOVES = [(2, 1, 0), (2, -1, 0), (1, 2, 0), (1, -2, 0)]


class Roadmap:
    """The ball is clear at every node. Edges are not checked, so a path may cut a corner or a gap too narrow.

    Nodes that are a little too near a solid are pushed out, which puts some in every passage however tight.
    """

    def __init__(self, solids: Solids, start: Array, goal: Array, radius: float) -> None:
        self._spacing = spacing = min(WIDEST_SPACING, 2 * radius / 3)
        axes = [
            np.linspace(low, high, max(int(np.ceil((high - low) / spacing)), 0) + 1)
            for low, high in zip(solids.low + radius, solids.high - radius, strict=True)
        ]
        distances = solids.on_grid(axes, radius)
        cells = np.argwhere(distances > radius - 0.75 * spacing)
        points = np.column_stack([axis[cell] for axis, cell in zip(axes, cells.T, strict=True)])
        tight = np.flatnonzero(distances[tuple(cells.T)] < radius - 1e-5)
        for _ in range(_PUSHES + 1):
            room, away = solids.nearest(points[tight], radius)
            points[tight] += (radius - room)[:, None] * away
            tight = tight[room < radius - 1e-3]
        cells, points = np.delete(cells, tight, axis=0), np.delete(points, tight, axis=0)
        self._points = np.vstack([points, start, goal])
        self._graph = self._connect(cells, distances.shape)

    def shortest(self) -> Array | None:
        """The nodes from the start to the goal, if any edges join them."""
        start, goal = len(self._points) - 2, len(self._points) - 1
        _, previous = dijkstra(self._graph, directed=False, indices=goal, return_predecessors=True)
        nodes = [start]
        while previous[nodes[-1]] >= 0:
            nodes.append(previous[nodes[-1]])
        return self._points[nodes] if nodes[-1] == goal else None

    def close(self, point: Array) -> None:
        """Cut every edge that passes this point closely."""
        graph, offsets = self._graph, self._points - point
        near = lengths_of(offsets) < 3 * self._spacing
        edges = np.flatnonzero(near[graph.indices])
        tails, heads = offsets[graph.indptr.searchsorted(edges, "right") - 1], offsets[graph.indices[edges]]
        along = -(tails * (heads - tails)).sum(axis=1) / graph.data[edges] ** 2
        passing = lengths_of(tails + along.clip(0, 1)[:, None] * (heads - tails))
        graph.data[edges[passing < self._spacing]] = np.inf

    def _connect(self, cells: Indices, shape: tuple[int, ...]) -> csr_matrix:
        # The padding lets a step be an offset into the flat grid, without wrapping round.
        padded, count = np.add(shape, 4), len(cells)
        strides = np.array([padded[1] * padded[2], padded[2], 1])
        flat, node_at = (cells + 2) @ strides, np.full(padded.prod(), -1, dtype=np.int32)
        node_at[flat] = np.arange(count)
        neighbours = [node_at[flat + strides @ step] for step in _STEPS]
        for move in np.array(_KNIGHTS_MOVES):
            between = np.minimum(*(node_at[flat + strides @ half] for half in (move // 2, move - move // 2)))
            neighbours.append(np.where(between < 0, -1, node_at[flat + strides @ move]))
        table = np.column_stack(neighbours)
        ends = [
            np.flatnonzero(lengths_of(self._points[:count] - end) < 2 * self._spacing)
            for end in self._points[count:]
        ]
        degrees = np.r_[(table >= 0).sum(axis=1), len(ends[0]), len(ends[1])]
        heads = np.concatenate([table[table >= 0], *ends])
        lengths = np.sqrt(
            sum((axis.repeat(degrees) - axis.take(heads)) ** 2 for axis in self._points.T.copy())
        )
        # A zero would be no edge at all.
        return csr_matrix((lengths + 1e-9, heads, np.r_[0, degrees.cumsum()]), shape=(count + 2, count + 2))
