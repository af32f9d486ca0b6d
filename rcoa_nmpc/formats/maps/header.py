"""The lines of text with which every kind of map file begins."""

from __future__ import annotations

import re

from rcoa_nmpc.errors import InputError

MAX_HEADER_BYTES = 1_000_000

_LINE = re.compile(rb"([^\r\n]*)(?:\r\n|\r|\n|\Z)")


def split_header(data: bytes, last: str) -> tuple[list[list[str]], memoryview]:
    """The words of each line, in lower case, down to the one that begins with `last`; and what follows it."""
    lines = []
    for match in _LINE.finditer(data, 0, MAX_HEADER_BYTES):
        if words := match[1].decode("utf-8", errors="replace").lower().partition("#")[0].split():
            lines.append(words)
            if words[0] == last:
                return lines, memoryview(data)[match.end() :]
    raise InputError(f"the header has no line `{last}`: the file is cut short, or of another format")


def whole_number(name: str, word: str) -> int:
    """A count in a header."""
    if not re.fullmatch(r"\+?[0-9]{1,18}", word):
        raise InputError(f"the header's {name} must be a whole number, not {word[:40]!r}")
    return int(word)
