"""How any number of rotors share the load, with all of them and without one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from multirotors import FIREFLY, ring

from rcoa_nmpc import ControllerSettings, Rotor, State, load_vehicle
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.allocation import allocation, flies_without
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.sim.plant import Plant
from rcoa_nmpc.world.plant_settings import PlantSettings

NAKI = load_vehicle("naki")


def push_and_spin(vehicle, thrusts):
    """The size of the rotors' acceleration, and the angular one, as the plant has them."""
    plant = Plant(vehicle, PlantSettings(motor_lag=0, drag=(0, 0, 0)), State(0.0, np.zeros(3)))
    plant.command(thrusts.tolist())
    plant.advance(0.001, (0, 0, 0))
    changes = np.array(plant.body) / 0.001
    return np.linalg.norm(changes[7:10] + np.array([0, 0, 9.81])), changes[10:]


@given(st.integers(4, 12), st.floats(0, 25), st.floats(-15, 15))
def test_the_hover_thrusts_bear_the_weight_without_a_torque(count, cant, forward):
    vehicle = ring(count, cant, forward)
    push, spin = push_and_spin(vehicle, vehicle.hover_thrusts)
    assert (push, *spin) == pytest.approx((9.81, 0, 0, 0), abs=1e-5)


@pytest.mark.parametrize(
    ("vehicle", "holds_heading"), [(FIREFLY, False), (NAKI, True), (ring(8), True), (ring(12, 10), True)]
)
def test_the_others_hover_without_any_one_rotor(vehicle, holds_heading):
    for rotor in range(len(vehicle.rotors)):
        shares = allocation(vehicle, (rotor,))
        push, spin = push_and_spin(vehicle, shares.hover)
        assert (push, *spin) == pytest.approx((9.81, 0, 0, 0), abs=1e-3)
        assert (shares.hover[rotor], shares.holds_heading) == (0, holds_heading)
        steered = 4 if holds_heading else 3
        assert (shares.gain @ shares.inverse_gain)[:steered, :steered] == pytest.approx(
            np.eye(steered), abs=1e-3
        )


@pytest.mark.parametrize(
    ("vehicle", "lost"),
    [(load_vehicle("paper"), (0,)), (ring(6, thrust_max=3.2), (0,)), (NAKI, (0, 5)), (NAKI, tuple(range(8)))],
)
def test_too_few_or_too_weak_rotors_cannot_fly_on(vehicle, lost):
    assert not flies_without(vehicle, lost)


def test_a_lost_rotor_lowers_the_planners_limits_in_place():
    settings = ControllerSettings()
    limits, whole = VehicleLimits.of(FIREFLY, settings), VehicleLimits.of(FIREFLY, settings)
    limits.update(FIREFLY, settings, (2,))
    assert limits.lift == pytest.approx(4 / 6 * whole.lift, rel=1e-3)
    assert limits.hard_braking < 0.7 * whole.hard_braking
    assert limits.radius == whole.radius


@pytest.mark.parametrize(
    ("axis", "reason"),
    [
        ((0, 0, 0), "upwards"),
        ((0, 0, -1), "upwards"),
        ((1, 0, 0), "upwards"),
        ((0, float("nan"), 1), "finite"),
        ((0, 1), "3 numbers"),
    ],
)
def test_a_bad_axis_is_refused(axis, reason):
    with pytest.raises(InputError, match=f"axis must .*{reason}"):
        Rotor("a", (1, 0, 0), "cw", axis)


@pytest.mark.parametrize(
    ("count", "changes", "reason"),
    [
        (13, {}, "4 to 12 rotors, not 13"),
        (6, {"mass": 5}, "cannot hover"),
        (6, {"motor_order": (3, 1, 0, 2)}, "list of 6 numbers"),
        (6, {"rotors": [Rotor(r.name, r.position, "cw") for r in FIREFLY.rotors]}, "cannot steer yaw"),
        (
            6,
            {"rotors": [Rotor(r.name, np.add(r.position, [0.3, 0, 0]), r.spin) for r in FIREFLY.rotors]},
            "balance",
        ),
    ],
)
def test_a_ring_that_cannot_fly_is_refused(count, changes, reason):
    with pytest.raises(InputError, match=reason):
        ring(count, **changes)


def test_a_file_gives_axes_and_an_order_for_its_own_rotors(tmp_path):
    file = tmp_path / "v.yaml"
    rotors = [f"{{position: {list(r.position)}, spin: {r.spin}, axis: [0.2, 0, 2]}}" for r in FIREFLY.rotors]
    text = f"preset: x500\nrotors: [{', '.join(rotors)}]\n"
    file.write_text(text)
    assert load_vehicle(file).axes == pytest.approx(np.tile([0.0995, 0, 0.995], (6, 1)), abs=1e-4)
    assert load_vehicle(file).motor_order == (0, 1, 2, 3, 4, 5)
    file.write_text(text + "motor_order: [5, 4, 3, 2, 1, 0]")
    assert load_vehicle(file).motor_order == (5, 4, 3, 2, 1, 0)
    file.write_text(text + "motor_order: [0, 1, 2, 3]")
    with pytest.raises(InputError, match=r"v\.yaml:3: motor_order must be a list of 6 numbers"):
        load_vehicle(file)
