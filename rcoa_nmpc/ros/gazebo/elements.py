"""Small pieces of SDF. Everything goes through ElementTree, so a name can never become markup."""

from __future__ import annotations

from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from numpy.typing import ArrayLike


def add(parent: Element, tag: str, /, attributes: dict[str, str] | None = None, **children: Any) -> Element:
    """Append an element with a child for each keyword: text, a truth value, numbers, or a dict of such."""
    element = SubElement(parent, tag, attributes or {})
    for key, value in children.items():
        if isinstance(value, dict):
            add(element, key, **value)
        else:
            SubElement(element, key).text = _text(value)
    return element


def add_plugin(parent: Element, library: str, system: str, **children: Any) -> Element:
    """Append one of Gazebo's own systems."""
    names = {"filename": f"gz-sim-{library}-system", "name": f"gz::sim::systems::{system}"}
    return add(parent, "plugin", names, **children)


def add_solid(
    link: Element,
    name: str,
    geometry: dict[str, Any],
    colour: tuple[float, float, float],
    where: ArrayLike = (0, 0, 0, 0, 0, 0),
    collides_with: int = 0xFFFF,
) -> None:
    """Append a shape that is both seen and hit. Two shapes collide when their `collides_with` share a bit."""
    surface = {"contact": {"collide_bitmask": collides_with}}
    material = {"ambient": (*colour, 1), "diffuse": (*colour, 1)}
    add(link, "collision", {"name": f"{name}_collision"}, pose=where, geometry=geometry, surface=surface)
    add(link, "visual", {"name": f"{name}_visual"}, pose=where, geometry=geometry, material=material)


def pose(position: ArrayLike, rpy: ArrayLike = (0.0, 0.0, 0.0)) -> ArrayLike:
    """The six numbers of a pose."""
    return np.concatenate([position, rpy], dtype=float)


def inertial(mass: float, moments: ArrayLike) -> dict[str, Any]:
    """The children of an `inertial` with principal moments along the link's axes."""
    ixx, iyy, izz = np.asarray(moments, dtype=float)
    return {"mass": mass, "inertia": {"ixx": ixx, "ixy": 0, "ixz": 0, "iyy": iyy, "iyz": 0, "izz": izz}}


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return value
    return " ".join(f"{number + 0.0:.12g}" for number in np.atleast_1d(value))
