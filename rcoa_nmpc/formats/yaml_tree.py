"""YAML as a tree of text, within limits.

Scalars stay text until a key's declaration says what they are. YAML 1.1 would read `1e-3` as a word,
`010` as eight and `1:30` as ninety, and would let a repeated key silently replace the first.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import yaml

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import PathLike, read_text

MAX_FILE_BYTES = 4_000_000
MAX_DEPTH = 12
MAX_VALUES = 500_000  #: counted with every alias expanded

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = ("", "~", "null", "Null", "NULL")
# What word processors and web pages put in place of a space and a minus sign.
_TYPOGRAPHY = {0xA0: " ", 0x202F: " ", 0x200B: None, 0x2212: "-"}


class Mapping(dict[str, Any]):
    """A YAML mapping that knows the line of each key."""

    def __init__(self, line: int) -> None:
        super().__init__()
        self.line = line
        self.lines: dict[str, int] = {}


def read_tree(path: PathLike, text: str | None = None) -> Any:
    """The one document of a file, or of `text` in its place, as nested `Mapping`, list, str and None."""
    text = (read_text(path, MAX_FILE_BYTES) if text is None else text).translate(_TYPOGRAPHY)
    try:
        return _Builder(str(path), yaml.parse(text, Loader=_LOADER)).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        begun = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
        tabbed = "\t" in "".join(text.split("\n")[line : line + 1])
        hint = "; indent with spaces, not tabs" if tabbed else ""
        raise InputError(f"{path}:{line + 1}: not valid YAML: {error.problem}{begun}{hint}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from None


class _Builder:
    """Builds the tree from the parser's events, so that a limit stops the parser as soon as it is passed."""

    def __init__(self, file: str, events: Iterator[Any]) -> None:
        self._file = file
        self._events = events
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = 0
        self._deepest = 0

    def document(self) -> Any:
        tree = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                content = self._value(next(self._events), 1)
                if tree is not None and content is not None:
                    raise self._error(event, "a second document begins here; a file holds only one")
                tree = tree if content is None else content
        return tree

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"*{event.anchor} names no finished anchor above it")
            value, size, height = self._anchors[event.anchor]
            self._count(event, size, depth + height)
            return value
        if event.tag and not event.tag.endswith((":str", ":int", ":float", ":bool", ":seq", ":map")):
            raise self._error(event, f"the tag {event.tag} is not allowed")
        values_before, deepest_before, self._deepest = self._values, self._deepest, depth
        self._count(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in _NULLS else event.value.strip()
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._items()]
        else:
            value = self._mapping(event, depth)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - values_before, self._deepest - depth)
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _mapping(self, start: Any, depth: int) -> Mapping:
        mapping = Mapping(start.start_mark.line + 1)
        for event in self._items():
            key = self._value(event, depth + 1)
            if not isinstance(key, str):
                raise self._error(event, "a key must be a word")
            if key in mapping:
                raise self._error(event, f"duplicate key {key!r}, first given on line {mapping.lines[key]}")
            mapping.lines[key] = event.start_mark.line + 1
            mapping[key] = self._value(next(self._events), depth + 1)
        merged = mapping.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, Mapping):
                raise self._error(start, "<< must name a mapping")
            for key in base.keys() - mapping.keys():
                mapping[key], mapping.lines[key] = base[key], base.lines[key]
        return mapping

    def _items(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._error(event, f"nesting is deeper than the limit of {MAX_DEPTH}")
        if self._values > MAX_VALUES:
            raise self._error(event, f"the file holds more than the limit of {MAX_VALUES} values")

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._file}:{event.start_mark.line + 1}: {message}")
