"""The vertices of a `.ply`: as text, or binary in either byte order."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.maps.header import split_header, whole_number
from rcoa_nmpc.formats.maps.records import Field, binary_points, check_point_count, text_points

_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_OLD_NAMES = {"char": "int8", "uchar": "uint8", "short": "int16", "ushort": "uint16"}
_OLD_NAMES |= {"int": "int32", "uint": "uint32", "float": "float32", "double": "float64"}
_TYPES = {*_OLD_NAMES.values(), "int64", "uint64"}

logger = logging.getLogger(__name__)


@dataclass
class _Element:
    name: str
    count: int
    fields: list[Field] = field(default_factory=list)
    has_lists: bool = False


def read_ply(data: bytes) -> Array:
    """The points. A mesh gives only its vertices, with a warning."""
    lines, body = split_header(data, "end_header")
    form = next((words[1] for words in lines if words[0] == "format" and len(words) > 1), "")
    if lines[0] != ["ply"] or form not in _BYTE_ORDERS:
        raise InputError(f"the header must begin with `ply` and give a format of {', '.join(_BYTE_ORDERS)}")
    elements = _elements(lines, _BYTE_ORDERS[form])
    place = next((i for i, element in enumerate(elements) if element.name == "vertex"), None)
    if place is None:
        raise InputError("the header has no `element vertex`")
    earlier, vertices, later = elements[:place], elements[place], elements[place + 1 :]
    check_point_count(vertices.count)
    if any(element.has_lists and element.count for element in (*earlier, vertices)):
        raise InputError("lists within or before the vertices cannot be read; save it as a point cloud")
    if any(element.name == "face" and element.count for element in later):
        logger.warning("The map is a mesh. Only its vertices are obstacles, and its faces are not.")
    if form == "ascii":
        before, after = (sum(element.count for element in some) for some in (earlier, later))
        return text_points(body, vertices.fields, vertices.count, before=min(before, len(body)), after=after)
    skipped = sum(element.count * each.size for element in earlier for each in element.fields)
    return binary_points(body[skipped:], vertices.fields, vertices.count)


def _elements(lines: list[list[str]], byte_order: str) -> list[_Element]:
    elements: list[_Element] = []
    for words in lines:
        match words:
            case ["element", name, count]:
                elements.append(_Element(name, whole_number("element count", count)))
            case ["property", "list", _, _, _] if elements:
                elements[-1].has_lists = True
            case ["property", kind, name] if elements and _OLD_NAMES.get(kind, kind) in _TYPES:
                stored = np.dtype(byte_order + np.dtype(_OLD_NAMES.get(kind, kind)).char)
                elements[-1].fields.append(Field(name, stored))
            case ["element" | "property", *_]:
                raise InputError(f"the header's line {' '.join(words)[:80]!r} cannot be read")
    return elements
