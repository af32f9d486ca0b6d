"""The vehicles and scenarios that come with the package."""

from __future__ import annotations

import os
from pathlib import Path

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import PathLike
from rcoa_nmpc.formats.section import suggestion

_DATA = Path(__file__).parents[1] / "data"


def shipped_names(kind: str) -> list[str]:
    """The names of every shipped "vehicle" or "scenario"."""
    return sorted(file.stem for file in (_DATA / f"{kind}s").glob("*.yaml"))


def locate(kind: str, name_or_path: PathLike, directory: Path = Path()) -> Path:
    """The file of a shipped "vehicle" or "scenario" by that name, or else that path from `directory`."""
    given, names = os.fspath(name_or_path), shipped_names(kind)
    if given.lower() in names:
        return _DATA / f"{kind}s" / f"{given.lower()}.yaml"
    path = relative_file(given, directory)
    if not given or not os.path.exists(path):
        hint = suggestion(Path(given).stem or "?", names)
        raise InputError(f"{kind} {given!r} is neither a file nor a shipped name; {hint}")
    return path


def relative_file(given: str, directory: Path) -> Path:
    """A path as written in a file that lies in `directory`, perhaps with the separators of Windows."""
    path = directory / os.path.expanduser(given)
    return path if os.path.exists(path) else directory / given.replace("\\", "/")
