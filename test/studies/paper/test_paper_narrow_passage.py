"""The second study."""

import csv

import numpy as np
import pytest

from rcoa_nmpc.cli.main import main
from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.studies.paper import slit_problem
from rcoa_nmpc.studies.paper.narrow_passage import EOA_RUN, REPAIRED_RUN
from rcoa_nmpc.studies.paper.stack import PaperStack

SCENARIO = load_scenario("narrow_passage")


def test_the_problem_describes_the_scenario_that_it_is_judged_in():
    right, left, sill, lintel = SCENARIO.obstacles
    low = [
        right.center[0] - right.size[0] / 2,
        right.center[1] + right.size[1] / 2,
        sill.center[2] + sill.size[2] / 2,
    ]
    high = [
        left.center[0] + left.size[0] / 2,
        left.center[1] - left.size[1] / 2,
        lintel.center[2] - lintel.size[2] / 2,
    ]
    np.testing.assert_allclose([low, high], [slit_problem.OPENING_MIN, slit_problem.OPENING_MAX])


def test_the_command_flies_them_side_by_side(tmp_path):
    assert main(["reproduce", "narrow-passage", "--quick", "--out", str(tmp_path)]) == 0
    rows = {
        row["run"]: row for row in csv.DictReader((tmp_path / "narrow-passage.csv").read_text().splitlines())
    }
    assert len(rows) == 6
    repaired, ellipsoids = rows[REPAIRED_RUN], rows[EOA_RUN]
    assert (repaired["outcome"], ellipsoids["outcome"]) == ("arrived", "collided")
    assert float(repaired["clearance_m"]) > 0 > float(ellipsoids["clearance_m"])
    assert float(repaired["lead_m"]) > 0
    assert rows["Flight controller, defaults"]["outcome"] == "arrived"
    assert all(
        (tmp_path / f"slit-{name}.png").read_bytes()[1:4] == b"PNG" for name in ("paths", "horizons", "eoa")
    )


def test_the_interpreted_stack_answers_a_state_and_is_pulled_towards_the_wall():
    with PaperStack(cpu_limit=30.0) as stack:
        answer = stack.step(SCENARIO.start)
    front, _, back, _ = answer.thrusts
    assert answer.succeeded
    assert back > front + 0.5


def test_a_solve_that_is_ended_still_gives_thrusts():
    with PaperStack(slit_problem.SlitSettings(), cpu_limit=0.001) as stack:
        answer = stack.step(SCENARIO.start)
    assert (answer.status, answer.fresh, answer.plan) == ("time limit", False, None)
    assert answer.thrusts == pytest.approx(SCENARIO.vehicle.hover_thrusts)
