"""The planner's study runs and judges rightly. No test here depends on how long anything takes."""

import json
import math

import numpy as np
import pytest
from flights import bounds, walls
from scenarios import make_scenario

from rcoa_nmpc import Box
from rcoa_nmpc.cli.main import main
from rcoa_nmpc.planning.space import Space, Tree
from rcoa_nmpc.studies.bench import crowding, planner, planner_tables, route_search, tables, targets
from rcoa_nmpc.world.obstacles import Obstacles


def test_without_its_peer_the_study_runs(monkeypatch, capfd):
    monkeypatch.setattr(route_search, "peer", lambda: None)
    monkeypatch.setattr(planner, "FLOWN", ("rooms", "swap"))
    monkeypatch.setattr(planner, "KINDS", ("rooms",))
    monkeypatch.setattr(planner, "BOX_COUNTS", (10, 100))
    status = main(["bench", "planner", "--quick", "--json"])
    figures = json.loads(capfd.readouterr().out)

    study = figures["planner"]
    assert [row["outcomes"] for row in study["worlds"].values()] == [{"arrived": n} for n in (1, 1, 2)]
    assert all(0 < row["median_ms"] <= row["max_ms"] for row in study["worlds"].values())
    once, often = (rows[1] for rows in study["growth"].values())
    assert once["setter"]["count"] == once["next_step"]["count"] == 1
    assert often["setter"]["count"] == often["next_step"]["count"] > 30
    assert 48 < study["searches"]["forest"][0]["ours"]["length"] < 52
    assert status == int(not all(target["holds"] for target in figures["targets"]))
    assert "`dijkstra3d` is not installed" in tables.as_text(figures)


def test_the_largest_world_has_all_its_boxes():
    assert len(crowding.pillars(planner.BOX_COUNTS[-1]).obstacles) == 10_000


@pytest.mark.parametrize(
    ("worst", "outcome", "median", "holds"),
    [
        (30, "blocked", 8, [True, True]),
        (31, "blocked", 9, [False, False]),
        (9, "blocked", 11, [False, False]),
        (9, "timeout", 4, [False, True]),
    ],
)
def test_slow_plans_and_failed_flights_miss_their_targets(worst, outcome, median, holds):
    worlds = {
        "forest": {"median_ms": 3, "max_ms": 6, "outcomes": {"arrived": 1}},
        "no_way": {"median_ms": 5, "max_ms": worst, "outcomes": {outcome: 1}},
    }
    rows = [
        {"boxes": n, "plan": {"median_ms": ms, "max_ms": 3 * ms}, "outcome": "arrived"}
        for n, ms in ((1, 4), (10, median))
    ]
    judged = targets.judge({"planner": {"worlds": worlds, "growth": {"once": rows}}})
    assert [target.holds for target in judged] == holds


def test_a_peer_that_wins_is_said_to():
    ours, grid = ({"search_ms": a, "setup_ms": b, "length": c} for a, b, c in ((5, 1, 10), (1, 9, 12)))
    verdict = planner_tables._verdict("coarsest", [{"ours": ours, "coarsest": grid}])
    assert "faster than ours in 1 by its search alone, and in 0 with" in verdict
    assert "shorter in 0" in verdict


def test_the_grid_is_free_where_the_ball_fits():
    space = Space(Tree(Obstacles.gather([Box((1, 0.4, 0), (0.2, 0.2, 0.2))]).table))
    free = route_search.free_cells(space, (np.zeros(3), np.array([2.1, 1.1, 0.6])), 0.5, 0.3)
    assert free.shape == (5, 3, 2)
    assert np.argwhere(~free).tolist() == [[2, 1, 0]]


def test_both_searches_go_round_a_wall():
    pytest.importorskip("dijkstra3d", reason="dijkstra3d is an optional peer; see docs/benchmarks.md")
    wall, room = walls([(3, -3), (3, 2)]), bounds((-1, -3, 1), (7, 4, 3))
    found = route_search.compare(make_scenario((0, 0, 2), [(6, 0, 2)], wall, bounds=room), rounds=1)
    assert set(found) == {"ours", "complete", "coarsest"}
    assert all(1 < each["length"] / (2 * math.hypot(3, 2)) < 1.8 for each in found.values())
