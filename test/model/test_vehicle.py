import dataclasses

import numpy as np
import pytest

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.shipped import shipped_names
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.hull import hull_vertices
from rcoa_nmpc.model.vehicle import Rotor
from rcoa_nmpc.sim.airframe import Airframe

PAPER = load_vehicle("paper")
SQUARE = [(1, 1), (-1, 1), (-1, -1), (1, -1)]


def rotors(places=SQUARE, spins=("cw", "ccw", "cw", "ccw"), names="abcd"):
    return tuple(
        Rotor(n, (0.1 * x, 0.1 * y, 0), s) for n, (x, y), s in zip(names, places, spins, strict=True)
    )


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"rotors": rotors()[:3]}, "4 to 12 rotors, not 3"),
        ({"rotors": rotors(names="aacd")}, "name of their own"),
        ({"rotors": rotors(places=[(2, 2), (1, 1), (-1, -1), (-2, -2)])}, "cannot steer roll and pitch"),
        ({"rotors": rotors(spins=["cw"] * 4)}, "cannot steer yaw"),
        ({"rotors": rotors(spins=["cw", "cw", "ccw", "ccw"])}, "cannot steer yaw"),
        ({"torque_per_thrust": 0}, "cannot steer yaw"),
        ({"rotors": rotors(places=[(x + 2, y) for x, y in SQUARE])}, "do not balance"),
        ({"mass": 9}, "thrust_max is 20 N, so the vehicle cannot hover.* 22.1 N"),
        ({"thrust_min": 4}, "thrust_min is 4 N, so the vehicle cannot hover"),
        ({"thrust_min": 30}, "must be below thrust_max"),
        ({"motor_order": (1, 2, 3, 4)}, "each of 0 to 3 once"),
        ({"motor_order": (0, 1, 2, 2.5)}, "each of 0 to 3 once"),
        ({"hull": ((225, 0, 0), (-225, 0, 0))}, "in metres"),
        ({"hull": ((0.1, 0, 0), (0.5, 0, 0))}, "round the centre of mass"),
        ({"hull": ((0, 0, float("nan")),)}, r"hull\[0\] must be finite"),
    ],
)
def test_an_unflyable_vehicle_is_refused_with_the_reason(changes, reason):
    with pytest.raises(InputError, match=reason):
        dataclasses.replace(PAPER, **changes)


def test_lists_become_tuples_so_that_a_vehicle_is_hashable():
    from_lists = dataclasses.replace(
        PAPER, rotors=list(PAPER.rotors), hull=[[0, 0, 0]], motor_order=[0, 1, 2, 3]
    )
    assert {from_lists} == {dataclasses.replace(PAPER, hull=((0.0, 0.0, 0.0),))}


def test_the_papers_mixer():
    # Its matrix, with the signs of pitch and yaw turned from NED to FLU.
    arm = 0.175
    assert PAPER.mixer.tolist() == [[1, 1, 1, 1], [0, -arm, 0, arm], [-arm, 0, arm, 0], [1, -1, 1, -1]]


@pytest.mark.parametrize("name", shipped_names("vehicle"))
def test_the_hull_and_the_reach_hold_each_preset(name):
    vehicle = load_vehicle(name)
    directions = np.random.default_rng(0).standard_normal((5000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    physical = Airframe(vehicle).reach_along(directions)
    assert (
        (directions @ hull_vertices(vehicle).T).max(axis=1) + vehicle.hull_rounding >= physical - 1e-9
    ).all()
    assert 0.99 * vehicle.reach < physical.max() <= vehicle.reach
