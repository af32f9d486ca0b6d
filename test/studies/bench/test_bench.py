"""The benchmark runs and judges rightly. No test here depends on how long anything takes."""

import dataclasses
import json

import casadi as ca
import numpy as np
import pytest
from pytest import approx

from rcoa_nmpc.cli.main import main
from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.ocp.slots import EMPTY_FACE, FACE
from rcoa_nmpc.solvers.rti import RealTimeIteration
from rcoa_nmpc.solvers.steps import affine, moved
from rcoa_nmpc.studies.bench import crowding, scaling, tables, targets, timing
from rcoa_nmpc.studies.bench.acados import model
from rcoa_nmpc.studies.bench.acados.installations import AcadosMissing, installations
from rcoa_nmpc.studies.bench.acados.link import Acados
from rcoa_nmpc.studies.bench.acados.solver import Settings
from rcoa_nmpc.studies.bench.comparison import by_speed
from rcoa_nmpc.studies.bench.contestants import PARTS
from rcoa_nmpc.studies.bench.problems import is_filled, slots_used, with_slot_count
from rcoa_nmpc.studies.bench.recording import record


@pytest.fixture(scope="module")
def slit():
    return record(load_scenario("narrow_passage"))


def test_acados_is_given_the_cost_that_our_step_has(slit):
    data = slit.shape.problem()
    data.restore(with_slot_count(slit.moments[40].problem, slit.shape.slot_count))
    data.states[3, 3:7] /= np.linalg.norm(data.states[3, 3:7])
    linear = RealTimeIteration(data).linear
    linear.update()
    form = linear.dense_forms()[3]
    parameters = np.append(data.steps[3], data.targets[3])
    _, gradient, hessian, *_ = model.cost(data, 0, False)(data.states[3], data.commands[3], [], parameters)
    step = ca.SX.sym("step", len(data.start) - 1)
    of_step = ca.diagcat(ca.DM.eye(4), ca.evalf(affine(moved(ca.SX(data.states[3]), step), step)[:, 1:]))
    np.testing.assert_allclose(gradient.T @ of_step, form[:1, 1:], atol=1e-7)
    np.testing.assert_allclose(of_step.T @ hessian @ of_step, form[1:, 1:], atol=1e-7, rtol=1e-5)


def test_without_acados_the_other_rows_run(monkeypatch, tmp_path, capfd):
    monkeypatch.setenv("RCOA_NMPC_ACADOS", str(tmp_path))
    monkeypatch.delenv("ACADOS_SOURCE_DIR", raising=False)
    plot = tmp_path / "scaling.png"
    status = main(["bench", "slit", "scaling", "--quick", "--json", "--plot", str(plot)])
    figures = json.loads(capfd.readouterr().out)

    solvers = figures["slit"]["solvers"]
    assert set(solvers) == {"ours", "paper", "paper_compiled"}
    assert all(0 < row["median_ms"] <= row["p99_ms"] <= row["max_ms"] for row in solvers.values())
    assert solvers["ours"]["outcome"] == "arrived"
    assert all(figures["slit"]["parts"][part]["median_ms"] > 0 for part in PARTS)
    assert figures["slit"]["planner"]["count"] > 0
    assert all(rows[1]["size"] == 2 * rows[0]["size"] for rows in figures["scaling"].values())
    assert plot.read_bytes().startswith(b"\x89PNG")

    against_paper, *against_acados = (target["holds"] for target in figures["targets"])
    assert against_acados == [None, None]
    assert status == (0 if against_paper else 1)
    assert f"not run: acados is not in {tmp_path}; run scripts/get-acados" in tables.as_text(figures)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["slot"], "the studies are"), (["slit", "--plot", "x.png"], "scaling"), (["--plot", "x.doc"], ".png")],
)
def test_bad_arguments_are_refused_at_once(arguments, cause, capfd):
    assert main(["bench", *arguments]) == 2
    assert cause in capfd.readouterr().err


@pytest.mark.parametrize(
    ("change", "holds"),
    [
        ({}, [True, True, True]),
        ({"median_ms": 1.1}, [False, False, True]),
        ({"p99_ms": 2.1}, [True, True, False]),
        ({"outcome": "collided"}, [False, False, False]),
    ],
)
def test_a_slow_or_failed_flight_misses_its_targets(change, holds):
    solvers = {
        "ours": {"median_ms": 1.0, "p99_ms": 2.0, "outcome": "arrived", **change},
        "acados": {"median_ms": 10.0, "p99_ms": 16.0},
        "paper": {"median_ms": 200.0, "own_flight_median_ms": 150.0},
    }
    assert [target.holds for target in targets.judge({"slit": {"solvers": solvers}})] == holds


def test_solvers_take_turns_through_every_tick():
    turns = []

    @dataclasses.dataclass
    class Named:
        name: str

        def restart(self):
            turns.append((self.name, None))

        def take_turn(self, ticks):
            turns.append((self.name, list(ticks)))

    timing.interleave([Named("a"), Named("b")], timing.TURN + 1, rounds=2)
    once = [(name, ticks) for ticks in (None, list(range(timing.TURN)), [timing.TURN]) for name in "ab"]
    assert turns == 2 * once


def test_dropping_spare_slots_keeps_every_face():
    first, second = (FACE.pack(normal=(0, 1, 0), face=face) for face in (1.0, 2.0))
    problem = {"slots": np.array([[EMPTY_FACE, first, EMPTY_FACE, second], [EMPTY_FACE] * 3 + [first]])}
    assert slots_used([problem]) == 2
    packed = with_slot_count(problem, 2)["slots"]
    assert is_filled(packed).tolist() == [[True, True], [True, False]]
    assert np.array_equal(packed[is_filled(packed)], [first, second, first])


def test_more_active_boxes_fill_every_slot(slit):
    problems, _ = scaling.replay(slit, dataclasses.replace(slit.shape, slot_count=12))
    assert is_filled(problems[len(problems) // 2]["slots"]).all()


def test_a_larger_forest_holds_the_smaller():
    few, many = (np.array([box.center for box in crowding.pillars(n).obstacles]) for n in (10, 1000))
    assert len(np.unique(many, axis=0)) == 1000
    assert np.array_equal(few, many[:10])


def test_a_long_horizon_has_a_target_of_its_own():
    def row(size, theirs):
        return {"size": size, "ours": {"median_ms": 1.0, "failures": 0}, "acados": {"median_ms": theirs}}

    figures = {"scaling": {"nodes": [row(12, 0.1), row(36, 3.9), row(120, 2.0)]}}
    assert [target.holds for target in targets.judge(figures)] == [False, True]


def test_the_targets_are_taken_against_the_faster_acados():
    rivals = [{"release": "a", "median_ms": 2.0}, {"release": "b", "median_ms": 1.0}]
    assert by_speed(rivals) == {"acados": rivals[1], "acados_slower": rivals[0]}


def test_a_source_directory_without_a_usable_acados_is_refused(monkeypatch, tmp_path, capfd):
    monkeypatch.setenv("ACADOS_SOURCE_DIR", str(tmp_path))
    assert main(["bench", "slit"]) == 2
    assert "libacados.so" in capfd.readouterr().err
    for name in ("lib/libacados.so", "include/acados/ocp_nlp/ocp_nlp_constraints_bgh.h"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).touch()
    assert main(["bench", "slit"]) == 2
    assert "too old" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("current", "settings"),
    [
        (False, Settings("input", "qpOASES", 0)),
        (True, Settings("input", "DAQP", 0)),
        (True, Settings("slot", mode="ROBUST", tolerance=1e-10, residual_tolerance=1e-7)),
    ],
)
def test_acados_solves_the_same_qp(slit, current, settings):
    try:
        found = [each for each in installations() if each.current == current]
    except AcadosMissing:
        found = []
    if not found or settings.qp_solver not in ("HPIPM", *found[0].solvers):
        pytest.skip(f"needs {settings.qp_solver} in {'ACADOS_SOURCE_DIR' if current else 'RCOA_NMPC_ACADOS'}")
    moments = slit.moments[::3]
    with Acados(found[0]) as acados:
        acados.use(slit.shape, settings)
        steps = acados.steps([moment.problem for moment in moments])
    # HPIPM does not converge on a few problems in the slit when their rows share slacks.
    assert np.mean([step.succeeded for step in steps]) >= (0.9 if settings.qp_solver == "HPIPM" else 1)
    errors = [
        np.abs(step.commands[0] - moment.thrusts).max() for step, moment in zip(steps, moments, strict=True)
    ]
    # Our QP may stop short of the optimum when its work runs out.
    assert np.percentile(errors, 80) == approx(0.0, abs=1e-4)
