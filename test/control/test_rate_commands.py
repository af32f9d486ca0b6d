"""An autopilot's rate loop flies the vehicle on `body_rates` and `collective_thrust` alone."""

import dataclasses

import numpy as np
import pytest

from rcoa_nmpc import Controller, ControllerSettings, State, load_scenario, load_vehicle
from rcoa_nmpc.control.rate_command import RateCommand
from rcoa_nmpc.sim.flight import Flight

STEPS = 4  # of the rate loop in a tick


@pytest.mark.parametrize(("name", "told", "true_lag"), [("kingfisher", 0.0, 0.035), ("firefly", 0.08, 0.08)])
def test_a_rate_loop_flies_past_three_boxes(name, told, true_lag):
    vehicle = dataclasses.replace(load_vehicle(name), rate_lag=(told,) * 3)
    scenario = dataclasses.replace(load_scenario("three_boxes"), vehicle=vehicle)
    flight, unmix = Flight(scenario), np.linalg.pinv(vehicle.mixer)
    with Controller(vehicle, dataclasses.replace(scenario.controller, learn_torque=False)) as controller:
        controller.set_bounds(scenario.bounds)
        controller.set_obstacles(scenario.obstacles)
        controller.set_path(scenario.path)
        while flight.outcome is None:
            command = controller.step(flight.state)
            for _ in range(STEPS):
                torque = vehicle.inertia * (command.body_rates - flight.state.body_rates) / true_lag
                flight.command(unmix @ [command.collective_thrust, *torque], command.mode)
                flight.advance(0.01 / STEPS)
    assert flight.outcome.value == "arrived"
    assert flight.result().min_clearance > 0.3


def test_the_optimiser_and_the_fallback_both_give_rates_that_level_the_vehicle():
    vehicle = load_vehicle("x500")
    rolled = State(0.0, np.zeros(3), quaternion=np.array([0.98, 0.2, 0, 0]))
    with Controller(vehicle, ControllerSettings(learn_torque=False)) as controller:
        command = controller.step(rolled)
        controller.reset()
        for each in (command, controller.fallback(0.01, rolled)):
            assert -vehicle.max_body_rates[0] <= each.body_rates[0] < -0.5
            assert each.collective_thrust == pytest.approx(each.thrusts.sum())


def test_without_torque_the_rates_are_kept_within_the_vehicles_limits():
    vehicle = load_vehicle("sih")
    rates, _ = RateCommand(vehicle).from_thrusts(vehicle.hover_thrusts, np.array([1, -20, 30]))
    assert rates == pytest.approx([1, -6, 2])
