"""The trajectory example: a plant and a rival controller that are not ours."""

import importlib
from pathlib import Path

import pytest

pytest.importorskip("rotorpy.vehicles.multirotor")


def test_it_has_under_half_the_error_of_rotorpys_geometric_controller(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples")
    example = importlib.import_module("rotorpy_eight")
    eight = example.FigureOfEight(10, example.CENTER, laps=1)
    assert example.nmpc_error(eight) < example.geometric_error(eight) / 2
