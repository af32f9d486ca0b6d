"""The computer that a study ran on."""

from __future__ import annotations

import platform
import re
from pathlib import Path

import casadi as ca


def machine() -> str:
    """What the times were measured on."""
    try:
        named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    except OSError:
        named = None
    return f"{named[1] if named else platform.machine()}, CasADi {ca.CasadiMeta.version()}"
