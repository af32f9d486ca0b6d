"""The Python API's example: a simulator that is not ours, judged by the true clearance."""

import importlib.util
import math
from pathlib import Path

import numpy as np
import pytest

from rcoa_nmpc.model.frames import rpy_from_quaternion
from rcoa_nmpc.sim.clearance import Clearance

multirotor = pytest.importorskip("rotorpy.vehicles.multirotor")


@pytest.fixture(scope="module")
def example():
    spec = importlib.util.spec_from_file_location(
        "example", Path(__file__).parents[1] / "examples/rotorpy_gap.py"
    )
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_the_vehicle_mixes_as_rotorpys_does(example):
    assert example.hummingbird().mixer == pytest.approx(multirotor.Multirotor(example.quad_params).f_to_TM)


def test_no_level_vehicle_fits_the_gap(example):
    clearance = Clearance(example.hummingbird(), example.WALLS)
    for yaw in np.radians(np.arange(0, 90, 5)):
        # The gap is thin, so it is enough that the vehicle touches somewhere on its way through.
        count = 61
        positions = np.linspace([-0.3, 0, 2], [0.3, 0, 2], count)
        quaternions = np.tile([math.cos(yaw / 2), 0, 0, math.sin(yaw / 2)], (count, 1))
        assert clearance.closest(np.zeros(count), positions, quaternions).distance < 0


def test_the_hummingbird_rolls_through_the_gap_and_stops_at_the_goal(example):
    states = example.fly()
    poses = zip(*((state.time, state.position, state.quaternion) for state in states), strict=True)
    assert Clearance(example.hummingbird(), example.WALLS).closest(*poses).distance > 0
    in_gap = min(states, key=lambda state: abs(state.position[0]))
    assert in_gap.position == pytest.approx([0, 0, 2], abs=1)
    assert abs(in_gap.position[1]) < example.GAP / 2
    assert abs(rpy_from_quaternion(in_gap.quaternion)[0]) > math.radians(30)
    assert math.dist(states[-1].position, example.GOAL) < 0.15
    assert np.linalg.norm(states[-1].velocity) < 0.1
