"""Multirotor NMPC with whole-body obstacle avoidance.

The names in `__all__` are the public API. They are imported on first use, so that a node can set its signal
handlers and thread counts before NumPy loads.
"""

from __future__ import annotations

import importlib
from typing import Any

from rcoa_nmpc import compat

compat.install()

_HOMES = {
    "Bounds": "world.box",
    "Box": "world.box",
    "Camera": "world.sensors",
    "Command": "control.command",
    "Controller": "control.controller",
    "ControllerSettings": "world.settings",
    "InputError": "errors",
    "Map": "world.map",
    "Lidar": "world.sensors",
    "Mode": "control.command",
    "Path": "world.path",
    "Prediction": "control.command",
    "RcoaError": "errors",
    "Rotor": "model.vehicle",
    "Scan": "world.sensors",
    "State": "model.state",
    "Status": "control.command",
    "Trajectory": "world.trajectory",
    "Vehicle": "model.vehicle",
    "largest_deviation": "model.state",
    "load_controller_settings": "formats.controller_file",
    "load_map": "formats.map_file",
    "load_scenario": "formats.scenario",
    "load_vehicle": "formats.vehicle_file",
    "simulate": "sim.loop",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
