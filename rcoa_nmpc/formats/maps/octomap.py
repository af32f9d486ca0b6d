"""OctoMap's `.bt`: a tree written depth first, with two bits for each child of each inner node."""

from __future__ import annotations

from array import array
from functools import cache

import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.declare import Array, number
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.maps.header import split_header, whole_number

MAX_NODES = 50_000_000
RESOLUTIONS = (0.001, 10.0)  # m

_DEPTH = 16
_UNKNOWN, _OCCUPIED = 0, 2  # 1 is free, and 3 an inner node
# A node is one integer: the x, y and z of its lowest cell, 16 bits each, and above them its depth.
_DEPTH_SHIFT = 3 * _DEPTH
_CHILD_STEPS = [sum((child >> axis & 1) << axis * _DEPTH for axis in range(3)) for child in range(8)]


def read_octomap(data: bytes) -> tuple[Array, Array]:
    """The lowest and the highest corner of each occupied leaf, in metres."""
    if not data.startswith(b"# Octomap OcTree binary file"):
        raise InputError("this is not an OctoMap binary tree; convert an .ot file with `convert_octree`")
    lines, body = split_header(data, "data")
    header = {words[0]: " ".join(words[1:]) for words in lines}
    size, resolution = whole_number("size", header.get("size", "")), _resolution(header.get("res", ""))
    if size > MAX_NODES:
        raise InputError(f"the tree has {size:,} nodes, more than the limit of {MAX_NODES:,}")
    if not size:
        return np.empty((0, 3)), np.empty((0, 3))
    words = np.frombuffer(body, "<u2", min(len(body) // 2, size))
    nodes = _inner_nodes(words.tolist())
    children = (words[: len(nodes), None] >> np.arange(0, 16, 2, dtype=np.uint16)) & 3
    if (found := 1 + np.count_nonzero(children != _UNKNOWN)) != size:
        raise InputError(f"the file is damaged: it holds {found:,} nodes, and its header gives {size:,}")
    parent, child = np.nonzero(children == _OCCUPIED)
    sides = 1 << (_DEPTH - 1 - (nodes[parent] >> _DEPTH_SHIFT))
    leaves = nodes[parent] + sides * np.array(_CHILD_STEPS)[child]
    cells = (leaves[:, None] >> _DEPTH * np.arange(3)) % 2**_DEPTH - 2 ** (_DEPTH - 1)
    return resolution * cells, resolution * (cells + sides[:, None])


def _resolution(text: str) -> float:
    try:
        return number("res", float(text), *RESOLUTIONS)
    except ValueError:
        low, high = RESOLUTIONS
        raise InputError(
            f"the header's res must be {low:g} to {high:g}, in metres, not {text[:40]!r}"
        ) from None


def _inner_nodes(words: list[int]) -> NDArray[np.int64]:
    """The node that each word describes."""
    nodes, waiting = array("q"), [0]
    for word in words:
        node = waiting.pop()
        nodes.append(node)
        if inner := word & (word >> 1) & 0x5555:
            waiting += [node + step for step in _steps_to_children(inner, node >> _DEPTH_SHIFT)]
        elif not waiting:
            return np.array(nodes, dtype=np.int64)
    raise InputError("the file is cut short: its tree is not complete")


@cache
def _steps_to_children(inner: int, depth: int) -> list[int]:
    """Last child first, for a stack."""
    if depth == _DEPTH - 1:
        raise InputError(f"the file is damaged: its tree is deeper than {_DEPTH} levels")
    side, deeper = 1 << (_DEPTH - 1 - depth), 1 << _DEPTH_SHIFT
    return [side * _CHILD_STEPS[child] + deeper for child in reversed(range(8)) if inner >> 2 * child & 1]
