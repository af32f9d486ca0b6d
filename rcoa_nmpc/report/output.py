"""Writing a report in the form that its file name asks for."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from pathlib import Path

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import PathLike, check_writable, write_atomically
from rcoa_nmpc.report.record import Record

#: The module and function for each suffix. Only the one in use is imported: the page needs no extra.
RENDERERS = {
    ".html": ("webpage", "render_page"),
    ".png": ("figure", "render_figure"),
    ".gif": ("animation", "render_animation"),
}

#: Recording the plan of every so many ticks is enough for a smooth replay.
PREDICTION_EVERY = 2


def check_report(path: PathLike) -> None:
    """Refuse at once a report that could not be written, so that no flight is made for nothing."""
    _renderer(path)
    check_writable(path)


def write_report(path: PathLike, record: Record) -> None:
    """Write a page, a figure or an animation, whole or not at all."""
    write_atomically(path, _renderer(path)(record))


def _renderer(path: PathLike) -> Callable[[Record], bytes]:
    suffix = Path(path).suffix.lower()
    if suffix not in RENDERERS:
        raise InputError(f"{path}: a report's name must end in one of {', '.join(RENDERERS)}")
    module, function = RENDERERS[suffix]
    return getattr(importlib.import_module(f"{__package__}.{module}"), function)
