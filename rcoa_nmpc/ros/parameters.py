"""ROS parameters, made from the settings' own declarations."""

from __future__ import annotations

import array
import dataclasses
import difflib
from typing import Any, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from rcoa_nmpc.declare import LARGEST, Array, Declaration, declarations, vector

Settings = TypeVar("Settings")


def declare_settings(node: Node, defaults: Settings, live: tuple[str, ...] = ()) -> Settings:
    """Declare a parameter for each setting of a dataclass, and return it with the values that were given.

    The declaration checks each value, so `2` does for `2.0`, which rclpy's own check would refuse.
    All are read-only but those named in `live`.
    """
    values = {}
    for name, declaration in declarations(defaults):
        given = _given(node, name)
        value = getattr(defaults, name) if given is None else declaration.check(f"parameter {name}", given)
        descriptor = _describe(declaration, live=name in live)
        node.declare_parameter(
            name, list(value) if isinstance(value, tuple) else value, descriptor, ignore_override=True
        )
        if given is not None:
            values[name] = value
    return dataclasses.replace(defaults, **values)  # type: ignore[type-var]


def declare_point(
    node: Node, name: str, doc: str, default: Array | None, live: bool = False, unit: str = "m"
) -> Array | None:
    """Declare three numbers that may be left unset."""
    given = _given(node, name)
    point = default if given is None else vector(f"parameter {name}", given)
    descriptor = ParameterDescriptor(
        description=f"{doc} [{unit}]",
        additional_constraints="3 numbers",
        read_only=not live,
        dynamic_typing=True,
    )
    node.declare_parameter(name, None if point is None else point.tolist(), descriptor, ignore_override=True)
    return point


def unknown_parameters(node: Node) -> list[str]:
    """A sentence for each parameter that was given and never declared. rclpy passes over them in silence."""
    known = list(node.get_parameters_by_prefix(""))
    sentences = []
    for name in _overrides(node):
        if not node.has_parameter(name):
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"; did you mean {close[0]}?" if close else ""
            sentences.append(f"parameter {name} is unknown and has no effect{hint}")
    return sentences


def _overrides(node: Node) -> dict[str, Any]:
    # rclpy has no public way to read a value before its type is fixed. This is the same from Humble on.
    return dict(node._parameter_overrides)


def _given(node: Node, name: str) -> Any:
    value = getattr(_overrides(node).get(name), "value", None)
    return value.tolist() if isinstance(value, array.array) else value


def _describe(declaration: Declaration, live: bool) -> ParameterDescriptor:
    unit = f" [{declaration.unit}]" if declaration.unit else ""
    descriptor = ParameterDescriptor(
        description=declaration.doc + unit, read_only=not live, dynamic_typing=live
    )
    default, low, high = declaration.default, declaration.low, declaration.high
    if declaration.choices:
        descriptor.additional_constraints = " or ".join(declaration.choices)
    elif isinstance(default, tuple):
        limits = f" from {low:g} to {high:g}" if (low, high) != (-LARGEST, LARGEST) else ""
        descriptor.additional_constraints = f"{len(default)} numbers{limits}"
    elif isinstance(default, float):
        descriptor.floating_point_range = [FloatingPointRange(from_value=float(low), to_value=float(high))]
    elif isinstance(default, int) and not isinstance(default, bool):
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
    return descriptor
