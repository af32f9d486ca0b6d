"""The first study."""

import csv
import dataclasses
import json
import shutil
from collections import Counter

import numpy as np
import pytest

from rcoa_nmpc.cli.main import main
from rcoa_nmpc.studies.paper import corridor_problem, corridor_report
from rcoa_nmpc.studies.paper.corridor_clearance import measure
from rcoa_nmpc.studies.paper.corridor_problem import Cell, matrix
from rcoa_nmpc.studies.paper.corridors import QUICK_CELLS, Record, run_corridors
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
    for name in ("RNCOA", "DMDOA"):
        assert float(rows[name]["hull_at_nodes_m"]) == pytest.approx(0.0, abs=1e-3)
        assert 0.0 < float(rows[name]["vehicle_at_nodes_m"]) < 0.1
    assert "| DMDOA | D | A1 | IPOPT" in (quick / "corridors.md").read_text()
    assert all((quick / f"corridor-{name}.png").read_bytes()[1:4] == b"PNG" for name in ("times", "paths"))


def test_it_resumes_and_keeps_what_it_has(quick, tmp_path):
    shutil.copytree(quick / "cells", tmp_path / "cells")
    (before,) = run_corridors(tmp_path, QUICK_CELLS[:1], 2, 60.0)
    (after,) = run_corridors(tmp_path, QUICK_CELLS[:1], 3, 60.0)
    assert (len(before.attempts), len(after.attempts)) == (2, 3)
    assert after.attempts[:2] == before.attempts
    assert after.attempts[2].iterations == before.attempts[0].iterations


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
