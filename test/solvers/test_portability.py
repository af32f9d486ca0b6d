"""The compiled code on other processors."""

import platform
import shutil
import subprocess

import casadi as ca
import numpy as np
import pytest
from nlp_cases import flight

from rcoa_nmpc.solvers import c_source, stagewise_qp
from rcoa_nmpc.solvers.dense_qp import DenseQp
from rcoa_nmpc.solvers.kernel import Kernel
from rcoa_nmpc.solvers.linearisation import Linearisation
from rcoa_nmpc.solvers.stagewise_qp import StagewiseQp

on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="needs a compiler for x86-64")
X = ca.SX.sym("x", 2)
Y = ca.vertcat(ca.fmax(X[0], X[1]) * ca.sin(X[0]), ca.if_else(X[0] < X[1], 2.0, ca.fabs(X[1])))


def assert_it_steps_as_the_dense_solver(data, linear):
    start, answers = data.snapshot(), []
    for qp in (StagewiseQp(data, linear, 50, np.inf), DenseQp(data, linear, 50)):
        data.restore(start)
        linear.update()
        qp.step()
        answers.append(data.commands.copy())
    assert np.abs(answers[0] - start["commands"]).max() > 0.1
    np.testing.assert_allclose(*answers, atol=2e-3)


@pytest.fixture
def problem():
    data = flight(faces=[((0, 1, 0.3), 0.6)], slot_count=1)
    return data, Linearisation(data, 1.0)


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
    source = c_source.source_of(ca.Function("f", [X], [Y]), single=False)
    source += f'_Static_assert(sizeof(real) == {8 * lanes}, "width");'
    subprocess.run([*compiler, "-fsyntax-only", "-x", "c", "-"], input=source, text=True, check=True)


@on_x86
@pytest.mark.parametrize("flag", ["-mno-avx", "-mno-avx512f"])
def test_fewer_lanes_give_the_same_numbers(problem, monkeypatch, flag):
    monkeypatch.setattr(stagewise_qp, "qp_library", stagewise_qp.qp_library.__wrapped__)
    monkeypatch.setenv("CC", f"cc {flag}")
    long = ca.SX.sym("long", 11)
    kernel = Kernel("narrow", [X, long], [Y, ca.sqrt(1 + long**2)[::-1] * X[0]])
    items = [np.random.default_rng(0).normal(size=(7, size)) for size in (2, 11)]
    assert kernel.compiled
    for ours, theirs in zip(kernel(*items), kernel.function(*(x.T for x in items)), strict=True):
        np.testing.assert_allclose(ours, np.array(theirs).T, atol=1e-14)
    assert_it_steps_as_the_dense_solver(*problem)
