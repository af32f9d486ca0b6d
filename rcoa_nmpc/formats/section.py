"""Typed access to one mapping of a file. Every error names the file, the line and the key."""

from __future__ import annotations

import difflib
import re
import reprlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from rcoa_nmpc.declare import Array, declarations, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import PathLike
from rcoa_nmpc.formats.yaml_tree import Mapping, read_tree

T = TypeVar("T")

FORMAT_VERSION = 1

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def suggestion(word: str, valid: Iterable[str]) -> str:
    """What to tell someone who wrote `word`: the nearest valid word if one is near, and all of them."""
    choices = list(valid)
    lowered = word.lower()[:100]
    close = difflib.get_close_matches(lowered, choices, n=1) or [c for c in choices if c.startswith(lowered)]
    return (f"did you mean {close[0]!r}? " if close else "") + f"The choices are {', '.join(choices)}"


def open_document(path: PathLike, text: str | None = None) -> Section:
    """The top level of a file whose `version`, if it gives one, this release can read."""
    tree = read_tree(path, text)
    if not isinstance(tree, Mapping):
        problem = "is empty" if tree is None else "must hold keys with values, as in `version: 1`"
        raise InputError(f"{path}: the file {problem}")
    document = Section(tree, Path(path), "")
    if "version" in document and document.number("version") != FORMAT_VERSION:
        raise document.error("version", f"is {tree['version']}, but this release reads only {FORMAT_VERSION}")
    tree.pop("version", None)
    return document


class Section:
    """A mapping at some place in a file. A key without a value counts as absent."""

    def __init__(self, mapping: Mapping, file: Path, prefix: str) -> None:
        self.file = file
        self._mapping = mapping
        self._prefix = prefix

    def __contains__(self, key: str) -> bool:
        return self._mapping.get(key) is not None

    def expect(self, keys: Iterable[str], required: Iterable[str] = ()) -> None:
        """Refuse any key that is not among `keys`, and the lack of any that is `required`."""
        valid = list(keys)
        for key in self._mapping:
            if key not in valid:
                hint = "write decimals with a point" if key.isdigit() else suggestion(key, valid)
                raise self.error(key, f"is an unknown key; {hint}")
        for key in required:
            if key not in self:
                raise self.error(key, "is required")

    def is_section(self, key: str) -> bool:
        """Whether the key holds keys of its own."""
        return isinstance(self._mapping.get(key), Mapping)

    def section(self, key: str) -> Section:
        """The mapping under `key`; an empty one if it is absent."""
        return self._section(key, self._mapping[key] if key in self else Mapping(self._mapping.line))

    def sections(self, key: str, limit: int) -> list[Section]:
        """The mappings listed under `key`."""
        items = self._list(key, limit)
        return [self._section(f"{key}[{i}]", item) for i, item in enumerate(items)]

    def text(self, key: str, default: str = "") -> str:
        """A name or a word."""
        if key not in self:
            return default
        if not isinstance(self._mapping[key], str):
            raise self.error(key, f"must be text, not {_shown(self._mapping[key])}")
        return str(self._mapping[key])

    def is_word(self, key: str, word: str) -> bool:
        """Whether the key holds this word, in any case."""
        return str(self._mapping.get(key)).lower() == word

    def words(self, key: str) -> str:
        """One word or a list of them, as one text."""
        value = self._mapping.get(key)
        if isinstance(value, list) and all(isinstance(item, str) for item in value):
            return " ".join(value)
        return self.text(key)

    def number(self, key: str) -> float:
        """A number, however it is spelled."""
        return self._number(key, self._mapping[key])

    def vector(self, key: str, length: int = 3) -> Array:
        """A list of `length` numbers; zeros if it is absent."""
        return self._vector(key, self._mapping[key] if key in self else ["0"] * length, length)

    def points(self, key: str, limit: int) -> list[Array]:
        """A list of points."""
        items = self._list(key, limit)
        if items and isinstance(items[0], str):
            raise self.error(key, "must be a list of points, as in [[0, 0, 2]]")
        return [self._vector(f"{key}[{i}]", item, 3) for i, item in enumerate(items)]

    def declared(self, owner: type) -> dict[str, Any]:
        """The values given here for the settings that `owner` declares, each in its declared type."""
        values: dict[str, Any] = {}
        for key, declaration in declarations(owner):
            if key not in self:
                continue
            if isinstance(declaration.default, bool):
                values[key] = _TRUTH.get(self.text(key).lower(), self.text(key))
            elif isinstance(declaration.default, str):
                values[key] = self.text(key).lower() if declaration.choices else self.text(key)
            elif isinstance(declaration.default, tuple):
                values[key] = tuple(self.vector(key, len(declaration.default)).tolist())
            else:
                values[key] = self.number(key)
        return values

    def build(self, make: Callable[..., T], /, *args: Any, **kwargs: Any) -> T:
        """Call a constructor whose errors begin with a key, and add the key's place to them."""
        try:
            return make(*args, **kwargs)
        except InputError as error:
            key, _, rest = str(error).partition(" ")
            raise self.error(key, rest) from None

    def error(self, key: str, message: str) -> InputError:
        """The error to raise about `key`."""
        line = self._mapping.lines.get(key.partition("[")[0], self._mapping.line)
        return InputError(f"{self.file}:{line}: {self._prefix}{key[:100]} {message}")

    def _section(self, key: str, value: Any) -> Section:
        if not isinstance(value, Mapping):
            raise self.error(key, f"must hold keys with values, not {_shown(value)}")
        return Section(value, self.file, f"{self._prefix}{key}.")

    def _list(self, key: str, limit: int) -> list[Any]:
        items = self._mapping[key] if key in self else []
        if not isinstance(items, list):
            raise self.error(key, f"must be a list, not {_shown(items)}")
        if len(items) > limit:
            raise self.error(key, f"lists {len(items)} entries, more than the limit of {limit}")
        return items

    def _number(self, key: str, value: Any) -> float:
        if isinstance(value, str) and _NUMBER.fullmatch(value):
            return float(value)
        comma = isinstance(value, str) and _NUMBER.fullmatch(value.replace(",", ""))
        hint = "; write decimals with a point, and no commas" if comma else ""
        raise self.error(key, f"must be a finite number, not {_shown(value)}{hint}")

    def _vector(self, key: str, value: Any, length: int) -> Array:
        if not isinstance(value, list) or len(value) != length:
            raise self.error(key, f"must be a list of {length} numbers in brackets, not {_shown(value)}")
        return self.build(vector, key, [self._number(key, item) for item in value], length)


def _shown(value: Any) -> str:
    """A short form of a value for a message, close to how the file spells it."""
    if value is None:
        return "nothing"
    shown = reprlib.repr(dict(value) if isinstance(value, dict) else value)[:100]
    return shown if isinstance(value, str) else shown.replace("'", "")
