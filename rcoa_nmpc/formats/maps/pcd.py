"""The Point Cloud Library's `.pcd`: ascii, binary and binary_compressed."""

from __future__ import annotations

import struct

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.maps.header import split_header, whole_number
from rcoa_nmpc.formats.maps.records import Field, binary_points, check_point_count, text_points

_TYPES = ("f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")
_SIZES = struct.Struct("<II")


def read_pcd(data: bytes, max_bytes: int) -> Array:
    """The points as they are stored. Like PCL, it does not move them by `VIEWPOINT`."""
    lines, body = split_header(data, "data")
    header = {words[0]: words[1:] for words in lines}
    fields, count, form = _fields(header), _count(header), " ".join(header["data"])
    check_point_count(count)
    if count and not body:
        raise InputError("the file is cut short: no points follow its header")
    if form == "ascii":
        return text_points(body, fields, count)
    if form == "binary":
        return binary_points(body, fields, count)
    if form != "binary_compressed":
        raise InputError(f"DATA must be ascii, binary or binary_compressed, not {form[:40]!r}")
    if len(body) < _SIZES.size or len(body) < _SIZES.size + _SIZES.unpack_from(body)[0]:
        raise InputError("the file is cut short within its compressed points")
    packed, unpacked = _SIZES.unpack_from(body)
    if unpacked > max_bytes:
        raise InputError(f"unpacked, the file is larger than the limit of {max_bytes / 1e6:g} MB")
    if unpacked != count * sum(field.size for field in fields):
        # PCL leaves padding out of what it compresses.
        fields = [field for field in fields if field.name != "_"]
    if unpacked != count * sum(field.size for field in fields):
        raise InputError(f"the file is damaged: {unpacked:,} bytes do not make the header's {count:,} points")
    plain = _unpack_lzf(bytes(body[_SIZES.size : _SIZES.size + packed]), unpacked)
    return binary_points(memoryview(plain), fields, count, by_field=True)


def _fields(header: dict[str, list[str]]) -> list[Field]:
    names, sizes, kinds = (header.get(key, []) for key in ("fields", "size", "type"))
    counts = header.get("count", ["1"] * len(names))
    if not len(names) == len(sizes) == len(kinds) == len(counts) > 0:
        raise InputError("the header needs FIELDS, SIZE and TYPE, and any COUNT, all of one length")
    fields = []
    for name, size, kind, count in zip(names, sizes, kinds, counts, strict=True):
        if kind + size not in _TYPES:
            raise InputError(f"the header has no such TYPE and SIZE as {f'{kind} {size}'[:40]!r}")
        fields.append(Field(name, np.dtype(f"<{kind}{size}"), whole_number("COUNT", count)))
    return fields


def _count(header: dict[str, list[str]]) -> int:
    def given(key: str, default: str = "") -> int:
        return whole_number(key.upper(), " ".join(header.get(key, [default])))

    return given("points") if "points" in header else given("width") * given("height", "1")


def _unpack_lzf(packed: bytes, size: int) -> bytearray:
    """Each token is a run of plain bytes, or a copy of earlier output that may overlap its own."""
    plain, at = bytearray(), 0
    try:
        while len(plain) < size:
            length, low = divmod(packed[at], 32)
            at += 1
            if not length:
                plain += packed[at : at + low + 1]
                at += low + 1
                continue
            if length == 7:
                length += packed[at]
                at += 1
            length, back = length + 2, 256 * low + packed[at] + 1
            at += 1
            if (first := len(plain) - back) < 0:
                break
            piece = plain[first : first + length]
            plain += piece if back >= length else (piece * (length // back + 1))[:length]
    except IndexError:
        pass
    if len(plain) != size or at != len(packed):
        raise InputError("the file is damaged: its compressed points do not unpack")
    return plain
