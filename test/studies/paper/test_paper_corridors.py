"""The first study."""

import csv
import dataclasses
import json
import shutil
from collections import Counter

import casadi as ca
import numpy as np
import pytest

from rcoa_nmpc.cli.main import main
from rcoa_nmpc.model import paper_model as model
from rcoa_nmpc.studies.paper import corridor_problem, corridor_report
from rcoa_nmpc.studies.paper.corridor_clearance import keeps_corridor, measure
from rcoa_nmpc.studies.paper.corridor_problem import Cell, CellSolver, matrix
from rcoa_nmpc.studies.paper.corridors import QUICK_CELLS, Attempt, Record, run_corridors
from rcoa_nmpc.studies.paper.shooting import Shooting


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    directory = tmp_path_factory.mktemp("corridors")
    assert main(["reproduce", "corridors", "--quick", "--time-limit", "60", "--out", str(directory)]) == 0
    return directory


def test_the_matrix_is_the_papers():
    counts = Counter(cell.formulation for cell in matrix() if cell.corridor != "notch")
    assert counts == {"RNCOA": 20, "EOA": 25, "EEOA": 10, "DMDOA": 25}


def test_the_command_solves_each_formulation_and_measures_it(quick):
    rows = {
        row["formulation"]: row for row in csv.DictReader((quick / "corridors.csv").read_text().splitlines())
    }
    assert [(row["status"], row["repeats"]) for row in rows.values()] == [("converged", "2")] * 4
    assert all(float(row["feasibility_error"]) <= 2e-6 for row in rows.values())
    assert all(0 < float(row["optimality_error"]) <= 1e-3 for row in rows.values())
    for name in ("RNCOA", "DMDOA"):
        assert float(rows[name]["hull_at_nodes_m"]) == pytest.approx(0.0, abs=1e-3)
        assert 0.0 < float(rows[name]["vehicle_at_nodes_m"]) < 0.1
    assert "| DMDOA | D | A1 | IPOPT" in (quick / "corridors.md").read_text()
    assert all((quick / f"corridor-{name}.png").read_bytes()[1:4] == b"PNG" for name in ("times", "paths"))


def test_it_resumes_and_keeps_what_it_has(quick, tmp_path):
    shutil.copytree(quick / "cells", tmp_path / "cells")
    (before,) = run_corridors(tmp_path, QUICK_CELLS[:1], 2, 60.0)
    (after,) = run_corridors(tmp_path, QUICK_CELLS[:1], 3, 60.0)
    assert (len(before.attempts), len(after.attempts)) == (4, 5)
    assert after.attempts[:4] == before.attempts
    assert after.attempts[4].iterations == before.successes[0].iterations


def test_a_record_of_another_revision_is_kept_and_solved_again(quick, tmp_path, caplog):
    shutil.copytree(quick / "cells", tmp_path / "cells")
    path = tmp_path / "cells" / f"{QUICK_CELLS[0]}.json"
    saved = json.loads(path.read_text())
    del saved["revision"]
    path.write_text(json.dumps(saved))
    (record,) = run_corridors(tmp_path, QUICK_CELLS[:1], 1, 60.0)
    assert len(record.attempts) == 3 < len(saved["attempts"])
    assert "another revision" in caplog.text
    assert [json.loads(old.read_text()) for old in path.parent.glob("*.old")] == [saved]


def test_a_cell_is_timed_with_the_setting_that_solved_it_in_the_fewest_iterations():
    cell = QUICK_CELLS[0]
    names = corridor_problem.strategies(cell)
    tried = tuple(map(Attempt, names, ("converged", "converged", "inaccurate"), (50, 40, 9), (0.1, 0.2, 0.1)))
    assert Record(cell, tried[:1]).next_strategy(1) == names[1]
    record = Record(cell, tried)
    assert record.successes == [tried[1]]
    assert (record.next_strategy(1), record.next_strategy(2)) == (None, names[1])


def test_a_solver_that_stops_sooner_is_not_believed(monkeypatch):
    """With the paper's tolerance on a cost that was scaled further, it stops early and reports success."""
    monkeypatch.setattr(Cell, "cost_scale", 1e-5)
    monkeypatch.setattr(corridor_problem, "_stopping", lambda *_: {"tol": 1e-6})
    solution, residuals = CellSolver().solve(Cell("EOA", "D", "A1"), "IPOPT monotone")
    assert (solution.status, solution.succeeded) == ("inaccurate", False)
    assert residuals.optimality > 1e-3


def test_every_solver_is_asked_for_the_same_accuracy_of_the_same_cost():
    state = np.zeros(model.SIZE)
    state[model.POSITION_NED] = (0.0, 3.0, 4.0)
    for cell in QUICK_CELLS:
        problem, options = corridor_problem._problem(cell), corridor_problem._stopping(cell, "ipopt")
        cost = float(ca.Function("cost", [problem.state, problem.extras], [problem.cost])(state, 0))
        assert (options["tol"] / cost, options["constr_viol_tol"]) == pytest.approx((5e-4 / 25, 1e-6))


def test_the_papers_baselines_are_held_in_quadrants_and_not_in_bands():
    for cell in matrix():
        lower, upper = (limit[model.POSITION_NED] for limit in corridor_problem._state_limits(cell))
        held = cell.formulation != "RNCOA" and cell.corridor != "default"
        assert (np.isfinite(lower).astype(int) + np.isfinite(upper)).tolist() == [0, held, held]


def test_matched_cells_differ_in_the_formulation_alone():
    posed = {
        (
            cell.corridor,
            cell.horizon,
            len(corridor_problem.formulations(cell)),
            corridor_problem._steering(cell).seed,
            *np.concatenate(corridor_problem._state_limits(cell)),
            *corridor_problem.strategies(cell),
        )
        for cell in matrix(matched=True)
    }
    assert sorted(each[0] for each in posed) == ["A1", "A2", "A3", "A4"]


def test_a_path_that_slides_into_another_corridor_is_told():
    nodes = np.zeros((3, model.SIZE))
    nodes[:, model.POSITION_NED] = model.FLIP * np.array([(-15, 0, 4), (1, -0.5, -1.3), (15, -3, 0)])
    kept = [keeps_corridor(Record(Cell("EOA", "D", name), (), nodes)) for name in corridor_problem.CORRIDORS]
    assert kept == [False, False, True, False, None, None]


def test_a_cell_that_never_returns_is_recorded_once_for_each_strategy(tmp_path):
    records = run_corridors(tmp_path, QUICK_CELLS[:1], 20, 0.002)
    assert [attempt.status for attempt in records[0].attempts] == ["time limit"] * 3
    assert "| RNCOA | 0 of 1 | 3 |" in corridor_report.write_report(tmp_path, records)
    assert "FATROP mu=0.1: time limit" in (tmp_path / "corridors.csv").read_text()


@pytest.mark.parametrize("content", ["{", "[]", json.dumps({"attempts": [{}]})])
def test_a_damaged_record_is_named_and_kept(tmp_path, capsys, content):
    path = tmp_path / "cells" / "EOA-D-A1.json"
    path.parent.mkdir()
    path.write_text(content)
    assert main(["reproduce", "corridors", "--quick", "--out", str(tmp_path)]) == 2
    assert "EOA-D-A1.json: not a record" in capsys.readouterr().err
    assert path.read_text() == content


@pytest.mark.parametrize("study", ["corridors", "narrow-passage"])
def test_an_unusable_directory_is_refused_at_once(tmp_path, capsys, study):
    (tmp_path / "file").touch()
    assert main(["reproduce", study, "--out", str(tmp_path / "file")]) == 2
    assert "not a directory" in capsys.readouterr().err


def test_clearance_between_nodes_sees_a_box_that_the_nodes_jump():
    nodes = np.zeros((2, 12))
    nodes[:, 0], nodes[:, 1], nodes[:, 3] = (-6.0, 6.0), -0.9, 12.0 / 3.75
    gaps = measure(Record(Cell("DMDOA", "A", "A1"), (), nodes, [[1.5 * 9.81 / 4] * 4]))
    assert (gaps.hull_at_nodes, gaps.vehicle_at_nodes) == pytest.approx((0.775, 0.775), abs=1e-3)
    assert (gaps.hull_between, gaps.vehicle_between) == pytest.approx((-0.325, -0.325), abs=1e-3)


@pytest.mark.parametrize(("plugin", "formulation"), [("fatrop", "EEOA"), ("ipopt", "DMDOA")])
def test_the_assembled_derivatives_are_casadis_own(plugin, formulation):
    problem = dataclasses.replace(corridor_problem._problem(Cell(formulation, "D", "A1")), intervals=3)
    ours, theirs = (Shooting(problem, plugin, {}, compiled=compiled)._solver for compiled in (True, False))
    random = np.random.default_rng(0)
    point, multipliers = random.random(ours.numel_in("x0")), random.random(ours.numel_in("lbg"))
    for name, arguments in (("nlp_jac_g", [point, []]), ("nlp_hess_l", [point, [], 0.7, multipliers])):
        pairs = zip(*(solver.get_function(name).call(arguments) for solver in (ours, theirs)), strict=True)
        for first, second in pairs:
            np.testing.assert_allclose(first.full(), second.full(), rtol=1e-7, atol=1e-7)
