"""The tick's collision check among more boxes than it holds at once."""

import numpy as np
from pytest import approx

from rcoa_nmpc import Box, Controller, State, load_vehicle
from rcoa_nmpc.control.nearby import FEW

VEHICLE = load_vehicle("kingfisher")


def test_the_boxes_that_it_holds_go_along_with_the_vehicle():
    far = [Box([x, 50, 0], [1, 1, 1]) for x in range(FEW + 1)]
    controller = Controller(VEHICLE)
    controller.set_obstacles([*far, Box([20, 0, -1.25], [4, 4, 1])])
    controller.set_goal([40, 0, 0], speed=5)
    clearances = {}
    for tick in range(401):
        state = State(tick / 100, np.array([tick / 20, 0, 0]), np.array([5.0, 0, 0]))
        assert controller.step(state).fault == ""
        clearances[tick / 20] = controller.status().predicted_clearance
    assert clearances[5] == np.inf
    assert clearances[20] == approx(0.65, abs=0.15)
