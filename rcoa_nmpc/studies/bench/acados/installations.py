"""Find acados: the wheel of `scripts/get-acados`, and the build that ACADOS_SOURCE_DIR names."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from rcoa_nmpc.errors import InputError, RcoaError
from rcoa_nmpc.solvers.cache import cache_directory

#: The libraries of its optional QP solvers. Each that a build has renumbers the others in its headers.
OPTIONAL = {
    "HPMPC": "hpmpc",
    "OOQP": "ooqp",
    "OSQP": "osqp",
    "Clarabel": "clarabel",
    "qpDUNES": "qpdunes",
    "qpOASES": "qpOASES",
    "DAQP": "daqp",
    "QORE": "qore",
}


class AcadosMissing(RcoaError):
    """There is no acados to compare with."""


@dataclass(frozen=True)
class Installation:
    """A directory with acados's `lib` and `include`."""

    name: str
    home: Path
    current: bool  #: whether it has the C interface of 0.6, and not the wheel's

    def libraries(self, stem: str) -> list[Path]:
        """The shared libraries whose names begin so."""
        return sorted((self.home / "lib").glob(f"lib{stem}*.so"))

    @property
    def solvers(self) -> list[str]:
        """Those of `OPTIONAL` that it was built with."""
        return [solver for solver, stem in OPTIONAL.items() if self.libraries(stem)]


def installations() -> list[Installation]:
    """One or both. Raises `AcadosMissing` for none."""
    wheels = Path(os.environ.get("RCOA_NMPC_ACADOS") or cache_directory() / "acados")
    found = [
        Installation("0.2.2", library.parents[1], current=False)
        for library in wheels.glob("lib/python*/site-packages/acados/install/lib/libacados.so")
    ]
    if source := os.environ.get("ACADOS_SOURCE_DIR"):
        found.append(_built_in(Path(source)))
    if not found:
        raise AcadosMissing(f"acados is not in {wheels}; run scripts/get-acados, or set ACADOS_SOURCE_DIR")
    return found


def _built_in(home: Path) -> Installation:
    header = home / "include/acados/ocp_nlp/ocp_nlp_constraints_bgh.h"
    for needed in (home / "lib/libacados.so", header):
        if not needed.is_file():
            raise InputError(f"ACADOS_SOURCE_DIR has no {needed}: install acados with shared libraries")
    if b"use_idxs_rev" not in header.read_bytes():
        raise InputError(f"the acados in ACADOS_SOURCE_DIR, {home}, is too old: use 0.6")
    return Installation("from source", home, current=True)
