"""A vehicle that finds itself off its route is led back only where there is a clear way."""

import numpy as np
import pytest

from rcoa_nmpc import Box, ControllerSettings, load_vehicle
from rcoa_nmpc.model.dynamics import DISTURBANCE
from rcoa_nmpc.planning.plan import Request
from rcoa_nmpc.planning.planner import Planner
from rcoa_nmpc.world.obstacles import Obstacles

VEHICLE = load_vehicle("crazyflie")
HOME = np.array([0.0, 0.0, 1.0])


def plans_at(places, boxes):
    """For a vehicle that is at each (position, velocity) in turn, a tenth of a second apart."""
    planner, obstacles = Planner(VEHICLE, ControllerSettings()), Obstacles.gather(boxes)
    for index, (position, velocity) in enumerate(places):
        state = np.concatenate(
            [position, (1, 0, 0, 0), velocity, np.zeros(3), np.full(4, VEHICLE.mass * 9.81 / 4)]
        )
        yield planner.plan(Request(0.1 * index, state, np.zeros(DISTURBANCE.size), obstacles, None, 0, 0))


def room_on_the_way(position, plan, box):
    """The least distance to an upright box, on a straight line to the plan and then along it."""
    points = np.vstack([np.linspace(position, plan.positions[0], 50), plan.positions])
    return np.linalg.norm(np.maximum(np.abs(points - box.center) - box.size / 2, 0), axis=1).min()


def test_at_rest_it_is_not_drawn_back_past_a_corner():
    pillar, aside = Box((0.53, 0.53, 1), (1, 1, 2)), np.array([0.06, -0.07, 1.0])
    home = np.array([-0.07, 0.06, 1.0])
    *_, plan = plans_at([(home, (0, 0, 0)), (aside, (0, 0, 0))], [pillar])
    assert room_on_the_way(aside, plan, pillar) > 0.075


def test_where_the_way_back_is_clear_it_keeps_its_place():
    wall = Box((0.6, 0, 1), (1, 2, 2))
    *_, plan = plans_at([(HOME, (0, 0, 0)), ((-0.1, 0.1, 1), (0, 0, 0))], [wall])
    assert plan.positions[-1] == pytest.approx(HOME, abs=1e-6)
