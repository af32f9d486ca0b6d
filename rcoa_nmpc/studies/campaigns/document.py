"""A generated scenario as the text of its file."""

from __future__ import annotations

import json
import re
from numbers import Real
from typing import Any

from rcoa_nmpc.formats.section import FORMAT_VERSION
from rcoa_nmpc.studies.campaigns.campaign import Document

_PLAIN_WORD = re.compile(r"(?!null$)[-+]?[a-z]\w*")


def scenario_text(document: Document, comment: str = "") -> str:
    """YAML in the style of the shipped files: a line for each key, and one for each box."""
    lines = [f"# {line}" for line in comment.splitlines()] + [f"version: {FORMAT_VERSION}"]
    for key, value in document.items():
        if key == "obstacles":
            lines += ["obstacles:", *(f"  - {_flow(box)}" for box in value)]
        else:
            lines.append(f"{key}: {_flow(value)}")
    return "\n".join(lines) + "\n"


def _flow(value: Any) -> str:
    if isinstance(value, str | bool):
        return value if isinstance(value, str) and _PLAIN_WORD.fullmatch(value) else json.dumps(value)
    if isinstance(value, Real):
        return f"{float(value) + 0.0:.9g}"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    return "[" + ", ".join(_flow(item) for item in value) + "]"
