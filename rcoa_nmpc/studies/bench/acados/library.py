"""Find acados, and compile what it is to call."""

from __future__ import annotations

import ctypes
import os
from functools import cache
from pathlib import Path

import casadi as ca

from rcoa_nmpc.errors import RcoaError
from rcoa_nmpc.solvers.cache import cache_directory, load_library

#: On top of the host's instructions and the relaxed arithmetic that our own code gets.
OPTIONS = ("-O2", "-ffp-contract=fast", "-w")
ENTRIES = ("", "_work", "_sparsity_in", "_sparsity_out", "_n_in", "_n_out")


class AcadosMissing(RcoaError):
    """There is no acados to compare with."""


def installation() -> Path:
    """The `install` directory of the wheel that `scripts/get-acados` fetched."""
    home = Path(os.environ.get("RCOA_NMPC_ACADOS") or cache_directory() / "acados")
    for library in home.glob("lib/python*/site-packages/acados/install/lib/libacados.so"):
        return library.parents[1]
    raise AcadosMissing(f"acados is not in {home}; run scripts/get-acados")


@cache
def load() -> tuple[ctypes.CDLL, ctypes.CDLL]:
    """acados and `glue.c`. FATROP has a slower BLASFEO of the same name, so they cannot share a process."""
    home = installation()
    for name in ("libblasfeo.so", "libhpipm.so", "libqpOASES_e.so.3.1", "libacados.so"):
        acados = ctypes.CDLL(str(home / "lib" / name), ctypes.RTLD_GLOBAL)
    includes = (f"-I{home / 'include' / part}" for part in ("", "blasfeo/include", "hpipm/include"))
    source = Path(__file__).with_name("glue.c").read_text()
    glue = load_library("acados_glue", source, (*OPTIONS, "-DACADOS_WITH_QPOASES", *includes))
    for part in ("dims", "in", "out", "solver_opts", "solver"):
        getattr(acados, f"ocp_nlp_{part}_create").restype = Handle
    glue.configure.restype = glue.function_create.restype = Handle
    return acados, glue


class Handle(ctypes.c_void_p):
    """A pointer that ctypes does not turn into an int, which it would pass back cut to 32 bits."""


def entry_points(function: ca.Function) -> ctypes.Array[ctypes.c_void_p]:
    """Those of `function` as CasADi's own generated C, which is how acados takes a model."""

    def write() -> str:
        generator = ca.CodeGenerator("model", {"casadi_int": "int", "force_canonical": True})
        generator.add(function)
        return str(generator.dump())

    name = function.name()
    library = load_library(
        f"acados_{name}", f"{function.serialize()} {ca.CasadiMeta.version()}", OPTIONS, write
    )
    addresses = (ctypes.cast(getattr(library, name + entry), ctypes.c_void_p) for entry in ENTRIES)
    return (ctypes.c_void_p * len(ENTRIES))(*addresses)
