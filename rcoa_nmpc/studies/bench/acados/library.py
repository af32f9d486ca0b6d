"""Load acados, and compile what it is to call."""

from __future__ import annotations

import ctypes
from functools import cache
from pathlib import Path

import casadi as ca

from rcoa_nmpc.solvers.cache import load_library
from rcoa_nmpc.studies.bench.acados.installations import OPTIONAL, Installation

#: On top of the host's instructions and the relaxed arithmetic that our own code gets.
OPTIONS = ("-O2", "-ffp-contract=fast", "-w")
ENTRIES = ("", "_work", "_sparsity_in", "_sparsity_out", "_n_in", "_n_out")


@cache
def load(installation: Installation) -> tuple[ctypes.CDLL, ctypes.CDLL]:
    """acados and `glue.c`. FATROP and each acados have their own BLASFEO, so none can share a process."""
    for stem in ("blasfeo", "hpipm", "qdldl", *OPTIONAL.values()):
        for library in installation.libraries(stem):
            ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
    home = installation.home
    acados = ctypes.CDLL(str(home / "lib/libacados.so"), ctypes.RTLD_GLOBAL)
    includes = (f"-I{home / 'include' / part}" for part in ("", "blasfeo/include", "hpipm/include"))
    defines = (f"-DACADOS_WITH_{solver.upper()}" for solver in installation.solvers)
    options = (*OPTIONS, f"-DCURRENT={installation.current:d}", *defines, *includes)
    source = Path(__file__).with_name("glue.c").read_text()
    built_at = (home / "lib/libacados.so").stat().st_mtime
    glue = load_library("acados_glue", f"{source} {built_at}", options, lambda: source)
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
