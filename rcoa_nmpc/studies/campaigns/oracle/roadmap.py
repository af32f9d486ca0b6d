"""A rough shortest path for a ball, by Dijkstra's search over a grid that bends round the solids."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import NDArray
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
_BLOCK = 2048  # nodes whose edges fit in the processor's cache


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
        clear = np.delete(np.arange(len(cells)), tight)
        self._points = np.vstack([points.take(clear, 0), start, goal])
        self._graph = self._connect(cells.take(clear, 0), distances.shape)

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
        coordinates = self._points.T.copy()
        steps, moves = np.array(_STEPS) @ strides, np.array(_KNIGHTS_MOVES)
        halves = (moves // 2 @ strides, (moves - moves // 2) @ strides)
        offsets, edges = np.r_[steps, moves @ strides], []
        for first in range(0, count, _BLOCK):
            nodes = flat[first : first + _BLOCK]
            table = node_at.take(offsets[:, None] + nodes)
            for half in halves:
                table[len(steps) :][node_at.take(half[:, None] + nodes) < 0] = -1
            edges.append(_edges(coordinates, first, table))
        for end in (count, count + 1):
            near = lengths_of(self._points[:count] - self._points[end]) < 2 * self._spacing
            edges.append(_edges(coordinates, end, np.flatnonzero(near).astype(np.int32)[:, None]))
        lengths, heads, degrees = map(np.concatenate, zip(*edges, strict=True))
        return csr_matrix((lengths, heads, np.r_[0, degrees.cumsum()]), shape=(count + 2, count + 2))


def _edges(
    coordinates: Array, first: int, table: NDArray[np.int32]
) -> tuple[Array, NDArray[np.int32], Indices]:
    """Their lengths and heads, and each node's count. A column lists a node's neighbours, or -1 for none."""
    squares, neighbours = np.zeros(table.shape), table.astype(np.intp)
    for axis in coordinates:
        along = axis.take(neighbours)
        along -= axis[first : first + table.shape[1]]
        squares += np.square(along, out=along)
    joined = table >= 0
    # A zero would be no edge at all.
    return np.sqrt(squares.T[joined.T]) + 1e-9, table.T[joined.T], joined.sum(axis=0)
