"""Flights with more than four rotors, with tilted ones, and with one that stops."""

import dataclasses

import numpy as np
import pytest
from multirotors import FIREFLY, ring

from rcoa_nmpc import Controller, Mode, State, simulate
from rcoa_nmpc.studies.campaigns.campaign import Case
from rcoa_nmpc.studies.campaigns.catalogue import CAMPAIGNS
from rcoa_nmpc.studies.campaigns.trial import Trial

RINGS = {
    "five": ring(5),
    "twelve": ring(12),
    "canted": ring(6, cant_deg=20),
    "leaning": ring(6, cant_deg=10, forward_deg=12),
    "leaning_quadrotor": ring(4, forward_deg=12),
}


def trial(name, vehicle, seed=0, speed=3):
    return Trial(CAMPAIGNS[name], Case(vehicle=vehicle, speed=speed), seed)


def scenario(name, vehicle, duration=None, **plant):
    """A campaign's first, with this plant. `vehicle` is a preset's name or a vehicle."""
    named = isinstance(vehicle, str)
    base = trial(name, vehicle if named else "firefly").scenario()
    return dataclasses.replace(
        base,
        vehicle=base.vehicle if named else vehicle,
        duration=duration or base.duration,
        plant=dataclasses.replace(base.plant, **plant),
    )


@pytest.mark.parametrize("vehicle", ["firefly", "naki"])
def test_a_preset_rolls_through_a_slit_of_less_than_its_width(vehicle):
    assert trial("tight_slit", vehicle, speed=12).fly().failure == ""


@pytest.mark.usually  # each ring is compiled anew
@pytest.mark.parametrize("name", RINGS)
def test_any_ring_flies_round_a_box_and_ends_on_its_goal(name):
    result = simulate(scenario("round_a_box", RINGS[name], 7), whole_duration=True)
    assert (result.outcome.value, result.lost_rotors) == ("arrived", ())
    assert result.trace.positions[-1] == pytest.approx([8, 0, 2], abs=0.002)
    assert result.trace.thrusts[-1] == pytest.approx(RINGS[name].hover_thrusts, abs=0.01)


def test_the_hexarotor_gives_up_its_heading_and_holds_its_place():
    run = trial("lost_rotor_hover", "firefly", seed=7).fly()  # with delay, noise and a wrong mass
    assert run.failure == ""
    assert run.figures["hover_error"] < 0.3
    assert run.figures["final_yaw_rate"] < 1.0


@pytest.mark.parametrize("rotor", ["upper_rear_left", "lower_rear_left"])
def test_the_rotors_of_a_coaxial_pair_are_told_apart_and_the_heading_is_kept(rotor):
    result = simulate(scenario("round_a_box", "naki", fail_rotor=rotor, fail_rotor_at=1.0, rate_noise=0.02))
    assert (result.outcome.value, result.lost_rotors) == ("arrived", (rotor,))
    first = next(tick for tick in result.ticks if tick.fault)
    assert first.fault == f"lost rotor {rotor!r}"
    assert 1.0 < first.time < 1.3
    assert abs(result.trace.quaternions[-1, 3]) < 0.05


def test_a_quadrotor_says_why_it_falls():
    result = simulate(scenario("round_a_box", "x500", fail_rotor="rear_left", fail_rotor_at=0.5))
    first = next(tick for tick in result.ticks if tick.fault)
    assert first.fault.startswith("lost rotor 'rear_left', and the others cannot fly")
    assert first.time < 0.8
    assert result.summary()["lost_rotors"] == ["rear_left"]


@pytest.mark.parametrize("vehicle", ["x500", "firefly"])
def test_a_weak_rotor_on_a_loaded_vehicle_in_gusts_is_not_taken_for_lost(vehicle):
    faults = {"gust": 2.0, "rate_noise": 0.02, "velocity_noise": 0.03, "delay": 0.015}
    weak = {"fail_rotor": "front_left", "fail_rotor_at": 1.0, "fail_rotor_to": 0.75}
    result = simulate(scenario("loaded_hover", vehicle, 4, **faults, **weak), whole_duration=True)
    assert result.lost_rotors == ()
    assert np.abs(result.trace.positions - [0, 0, 2]).max() < 0.5


def test_a_load_that_weighs_as_much_as_a_rotor_lifts_and_hangs_under_it_is_no_loss():
    offset = np.array(FIREFLY.rotors[3].position) / len(FIREFLY.rotors)
    rotors = [dataclasses.replace(rotor, position=rotor.position - offset) for rotor in FIREFLY.rotors]
    flight = scenario("round_a_box", dataclasses.replace(FIREFLY, rotors=rotors), rate_noise=0.02)
    with Controller(FIREFLY) as controller:
        result = simulate(flight, 3, controller=controller)
    assert (result.outcome.value, result.lost_rotors) == ("arrived", ())


@pytest.mark.usually  # each ring is compiled anew
@pytest.mark.parametrize("name", ["twelve", "canted", "leaning"])
def test_any_ring_flies_on_without_a_rotor(name):
    result = simulate(scenario("round_a_box", RINGS[name], fail_rotor="r2", fail_rotor_at=1.0))
    assert (result.outcome.value, result.lost_rotors) == ("arrived", ("r2",))
    assert next(tick.time for tick in result.ticks if tick.fault) < 1.3


def test_a_vehicle_that_is_held_tilted_has_lost_no_rotor():
    with Controller(FIREFLY) as controller:
        controller.set_goal([3, 3, 2])
        for tick in range(300):
            controller.step(State(tick / 100, np.zeros(3), quaternion=np.array([0.99, 0.1, 0.1, 0])))
        assert controller.status().lost_rotors == ()


class Deaf:
    """From a time on, only the fallback flies."""

    def __init__(self, controller, since):
        self.controller, self.since = controller, since
        self.set_path, self.status = controller.set_path, controller.status

    def step(self, state):
        if state.time < self.since:
            return self.controller.step(state)
        return self.controller.fallback(state.time, state)


@pytest.mark.usually("lost")
@pytest.mark.parametrize(
    ("vehicle", "rotor"), [(FIREFLY, "left"), (RINGS["leaning"], "")], ids=["lost", "leaning"]
)
def test_the_fallback_stops_and_holds_such_vehicles(vehicle, rotor):
    flight = dataclasses.replace(scenario("round_a_box", vehicle, 8, fail_rotor=rotor), obstacles=())
    with Controller(vehicle) as controller:
        result = simulate(flight, controller=Deaf(controller, 1.0), whole_duration=True)
    assert (result.ticks[-1].mode, result.duration) == (Mode.FALLBACK, pytest.approx(8))
    assert result.trace.speeds[-1] < 0.05
    assert np.abs(result.trace.positions[:, 2] - 2).max() < 0.5


def test_a_new_flight_begins_with_all_rotors():
    healthy = scenario("round_a_box", "firefly", 1.5)
    with Controller(FIREFLY) as controller:
        broken = simulate(scenario("round_a_box", "firefly", 1.5, fail_rotor="right"), controller=controller)
        again = simulate(healthy, controller=controller)
    assert (broken.lost_rotors, again.lost_rotors) == (("right",), ())
    assert again.trace.positions[-1] == pytest.approx(simulate(healthy).trace.positions[-1], abs=1e-3)
