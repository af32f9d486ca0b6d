"""The compiled code on other processors, and with other releases of DAQP."""

import platform
import re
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
from rcoa_nmpc.solvers.rti import RealTimeIteration
from rcoa_nmpc.solvers.stagewise_qp import CASADI_HOME, StagewiseQp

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


@pytest.fixture
def other_casadi(tmp_path, monkeypatch):
    """A copy of CasADi's DAQP, which the solver is then built against."""
    shutil.copytree(CASADI_HOME / "include" / "daqp", tmp_path / "include" / "daqp")
    (tmp_path / "libdaqp.so").symlink_to(min(CASADI_HOME.glob("libdaqp.*")))
    monkeypatch.setattr(stagewise_qp, "CASADI_HOME", tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("compiler", "lanes"),
    [
        pytest.param(["cc", "-mavx"], 4, marks=on_x86),
        pytest.param(["cc", "-mno-avx"], 2, marks=on_x86),
        (["aarch64-linux-gnu-gcc"], 2),
    ],
)
def test_vectors_have_the_width_of_the_processor(compiler, lanes):
    if not shutil.which(compiler[0]):
        pytest.skip(f"needs {compiler[0]}")
    source = c_source.batch_source(ca.Function("f", [X], [Y]), single=False)
    source += f'_Static_assert(sizeof(real) == {8 * lanes}, "width");'
    subprocess.run([*compiler, "-fsyntax-only", "-x", "c", "-"], input=source, text=True, check=True)


@on_x86
def test_two_lanes_give_the_same_numbers(problem, other_casadi, monkeypatch):
    monkeypatch.setenv("CC", "cc -mno-avx")
    kernel, items = Kernel("narrow", [X], [Y]), np.random.default_rng(0).normal(size=(7, 2))
    assert kernel.compiled
    np.testing.assert_allclose(kernel(items)[0], np.array(kernel.function(items.T)).T, atol=1e-14)
    assert_it_steps_as_the_dense_solver(*problem)


def test_daqp_may_name_its_flags_either_way(problem, other_casadi):
    constants = other_casadi / "include" / "daqp" / "constants.h"
    swapped, count = re.subn(
        r"\b(DAQP_)?(ACTIVE|LOWER)\b", lambda m: m[2] if m[1] else f"DAQP_{m[2]}", constants.read_text()
    )
    assert count >= 2
    constants.write_text(swapped)
    assert_it_steps_as_the_dense_solver(*problem)


@pytest.mark.parametrize("spoilt", ["include/daqp/api.h", "libdaqp.so"])
def test_a_daqp_that_does_not_fit_is_named_and_done_without(problem, other_casadi, spoilt, caplog):
    (other_casadi / spoilt).unlink()
    (other_casadi / spoilt).write_text("")
    solver = RealTimeIteration(problem[0])
    assert isinstance(solver.qp, DenseQp)
    assert solver.iterate()
    assert "DAQP" in caplog.text
