"""A generated scenario as the text of its file, and as a `Scenario`."""

from __future__ import annotations

import dataclasses
import json
import re
from numbers import Real
from typing import Any

import numpy as np
import yaml

from rcoa_nmpc.formats.scenario import Scenario, parse_scenario
from rcoa_nmpc.formats.section import FORMAT_VERSION
from rcoa_nmpc.formats.shipped import locate
from rcoa_nmpc.studies.campaigns.campaign import Document

_PLAIN_WORD = re.compile(r"(?!null$)[-+]?[a-z]\w*")


def scenario_text(document: Document, comment: str = "") -> str:
    """YAML in the style of the shipped files: a line for each key, and one for each item of a long list."""
    lines = [f"# {line}" for line in comment.splitlines()] + [f"version: {FORMAT_VERSION}"]
    for key, value in document.items():
        if key in ("obstacles", "maps", "sensors"):
            lines += [f"{key}:", *(f"  - {_flow(item)}" for item in value)]
        else:
            lines.append(f"{key}: {_flow(value)}")
    return "\n".join(lines) + "\n"


def scenario_of(document: Document) -> Scenario:
    """Just what reading its text gives, but boxes that differ only in their centres are read only once."""
    boxes = document.get("obstacles", [])
    shapes = [_flow({key: value for key, value in box.items() if key != "center"}) for box in boxes]
    examples = dict(zip(shapes, boxes, strict=True))
    scenario = parse_scenario(scenario_text(document | {"obstacles": list(examples.values())}))
    read = dict(zip(examples, scenario.obstacles, strict=True))
    centers = np.array([[float(_number(value)) for value in box["center"]] for box in boxes])
    centers.flags.writeable = False
    obstacles = tuple(read[shape].moved_to(center) for shape, center in zip(shapes, centers, strict=True))
    return dataclasses.replace(scenario, obstacles=obstacles)


def shipped_document(name: str) -> Document:
    """A shipped scenario, for a campaign to vary."""
    document = yaml.safe_load(locate("scenario", name).read_text(encoding="utf-8"))
    return {key: value for key, value in document.items() if key != "version"}


def _number(value: Any) -> str:
    return f"{float(value) + 0.0:.9g}"


def _flow(value: Any) -> str:
    if isinstance(value, str | bool):
        return value if isinstance(value, str) and _PLAIN_WORD.fullmatch(value) else json.dumps(value)
    if isinstance(value, Real):
        return _number(value)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    return "[" + ", ".join(_flow(item) for item in value) + "]"
