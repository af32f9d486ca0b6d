"""The compiled code on other processors."""

import platform
import shutil
import subprocess

import casadi as ca
import numpy as np
import pytest
from random_qps import assert_it_takes_the_same_step_as_numpy

from rcoa_nmpc.solvers import c_source, calls
from rcoa_nmpc.solvers.kernel import Kernel

on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="needs a compiler for x86-64")
X = ca.SX.sym("x", 2)
Y = ca.vertcat(ca.fmax(X[0], X[1]) * ca.sin(X[0]), ca.if_else(X[0] < X[1], 2.0, ca.fabs(X[1])))


@pytest.mark.parametrize(
    ("compiler", "lanes"),
    [
        pytest.param(["cc", "-mavx512f"], 8, marks=on_x86),
        pytest.param(["cc", "-mavx"], 4, marks=on_x86),
        pytest.param(["cc", "-mno-avx"], 2, marks=on_x86),
        (["aarch64-linux-gnu-gcc"], 2),
    ],
)
def test_vectors_have_the_width_of_the_processor(compiler, lanes):
    if not shutil.which(compiler[0]):
        pytest.skip(f"needs {compiler[0]}")
    source = c_source.source_of(ca.Function("f", [X], [Y]), c_source.Width.DOUBLES)
    source += f'_Static_assert(sizeof(real) == {8 * lanes}, "width");'
    subprocess.run([*compiler, "-fsyntax-only", "-x", "c", "-"], input=source, text=True, check=True)


@on_x86
@pytest.mark.parametrize(
    ("flags", "lanes"), [("-mno-avx", 2), ("-mno-avx512f", 4), ("-mno-avx -D__AVX512F__", 8)]
)
def test_every_width_gives_the_same_numbers(monkeypatch, flags, lanes):
    """The widest is pieced together from narrow vectors, so that any processor runs it."""
    monkeypatch.setenv("CC", f"cc {flags}")
    assert calls.library().lanes() == min(2 * lanes, 8)
    long = ca.SX.sym("long", 11)
    items = [np.random.default_rng(0).normal(size=(11, size)) for size in (2, 11)]
    for rough, error in ((False, 1e-14), (True, 1e-6)):
        kernel = Kernel("narrow", [X, long], [Y, ca.sqrt(1 + long**2)[::-1] * X[0]], rough=rough)
        assert kernel.compiled
        for ours, theirs in zip(kernel(*items), kernel.function(*(x.T for x in items)), strict=True):
            np.testing.assert_allclose(ours, np.array(theirs).T, atol=error)
    assert_it_takes_the_same_step_as_numpy(4, 0)
