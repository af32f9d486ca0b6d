"""The planner's interpreted stand-ins fly the same worlds."""

import pytest
from flights import bounds, ended, walls
from scenarios import make_scenario, window

from rcoa_nmpc import load_scenario, simulate
from rcoa_nmpc.planning import native

START = (0, 0, 2)


@pytest.fixture(autouse=True)
def _no_library(monkeypatch):
    monkeypatch.setattr(native, "library", lambda: None)


def test_the_slit():
    ended(simulate(load_scenario("narrow_passage")), "arrived")


def test_a_slit_that_it_must_find():
    room = bounds((-12, -4, 0), (20, 4, 4))
    scenario = make_scenario((-9, 0, 2), [(9, 0, 2)], window((0, 0, 2), 0.3, 1.5), speed=6, bounds=room)
    ended(simulate(scenario), "arrived")


def test_a_detour():
    pocket, room = walls([(2, -2), (5, -2), (5, 2), (2, 2)]), bounds((-2, -4, 0), (10, 4, 4))
    result = ended(simulate(make_scenario(START, [(8, 0, 2)], pocket, bounds=room)), "arrived")
    assert result.distance_flown < 12


def test_a_small_world_with_no_way():
    wall, room = walls([(1.4, -2), (1.4, 2)]), bounds((-0.5, -0.6, 1.5), (3, 0.6, 2.5))
    result = ended(simulate(make_scenario(START, [(2.4, 0, 2)], wall, bounds=room)), "blocked")
    assert "no corridor" in result.reason
