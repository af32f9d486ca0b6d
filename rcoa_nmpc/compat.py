"""Import paths that a released manual, example or launch file shows, and that have moved since."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: For each old module: where its names are now, and those of them that were renamed.
MOVED: dict[str, tuple[str, dict[str, str]]] = {
    "rcoa_nmpc.world.scenario": ("rcoa_nmpc.formats.scenario", {}),
    "rcoa_nmpc.world.vehicle_file": ("rcoa_nmpc.formats.vehicle_file", {}),
    "rcoa_nmpc.ros.pilot": ("rcoa_nmpc.ros.controller.base", {"PilotNode": "BaseControllerNode"}),
    "rcoa_nmpc.ros.controller": ("rcoa_nmpc.ros.controller.node", {}),
}


def moved_names(old_module: str) -> Callable[[str], Any]:
    """The `__getattr__` of an old module. A package that has taken over its name sets this itself."""
    home, renamed = MOVED[old_module]

    def find(name: str) -> Any:
        # Only a class can be told from a submodule without importing ROS.
        if name.startswith("__") or (home.startswith(old_module) and not name[0].isupper()):
            raise AttributeError(f"module {old_module!r} has no attribute {name!r}")
        return getattr(importlib.import_module(home), renamed.get(name, name))

    return find


class _MovedModules:
    """Finds and loads the old modules, once no file has answered to their name."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """The default will do."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = moved_names(module.__name__)


def install() -> None:
    """Make the old paths importable."""
    sys.meta_path.append(_MovedModules())
