"""Clearance against values worked out by hand, and against a cloud of points on the vehicle."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from multirotors import ring
from pytest import approx

from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.frames import quaternion_from_rpy, rotation_body_to_world
from rcoa_nmpc.sim.airframe import ACCURACY, Airframe
from rcoa_nmpc.sim.clearance import Clearance, clearance
from rcoa_nmpc.world.box import Bounds, Box
from rcoa_nmpc.world.timed_box import TimedBox

PAPER = load_vehicle("paper")
LEVEL, ORIGIN = [1, 0, 0, 0], [0, 0, 0]
SEEDS = st.integers(0, 2**32)


def attitude(*rpy_deg):
    return quaternion_from_rpy(np.radians(rpy_deg))


@pytest.mark.parametrize(
    ("box", "quaternion", "expected"),
    [
        (Box([1.5, 0, 0], [1, 9, 9]), LEVEL, 1 - 0.225),  # a rotor's rim
        (Box([1.5, 0, 0], [1, 9, 9]), attitude(0, 0, 45), 1 - 0.175 / math.sqrt(2) - 0.05),
        (Box([0, 0, -1.5], [9, 9, 1]), LEVEL, 1 - 0.02),  # the body's underside
        (Box([0.175, 0, 0.6], [0.01, 0.01, 1]), LEVEL, 0.1 - 0.005),  # a rod above a disc
        (Box([0.09, 0.02, 0], [0.01, 0.01, 1]), LEVEL, 0.015 - 0.005),  # a rod beside an arm
        (
            Box([0.081, 0.081, 0], [0.002, 0.002, 1]),
            LEVEL,
            math.sqrt(2) * 0.03,
        ),  # an edge, between two rotors
        (Box([0.975, 0.9, 0], [1, 1, 1]), LEVEL, 0.5 - 0.05),  # an edge, off a rotor
        (Box([0.7, 0, 0], [1, 9, 9]), LEVEL, -0.025),  # a rim inside a wall
        (Box([0, 0, 0], [2, 9, 9]), LEVEL, -1.05),  # wholly inside; the body is the deepest part
        (Box([1.015, 0, 0], [0.03, 4000, 4000]), attitude(0, 90, 0), 1 - 0.02),  # a huge thin wall
    ],
)
def test_known_distances(box, quaternion, expected):
    assert clearance(PAPER, [box], ORIGIN, quaternion) == approx(expected, abs=ACCURACY)


@pytest.mark.parametrize("name", ["paper", "x500", "crazyflie"])
def test_symmetric_poses_before_a_wall_which_stall_fcl_when_it_is_asked_plainly(name):
    vehicle = load_vehicle(name)
    check, airframe = Clearance(vehicle, [Box([0.5, 0, 0], [1, 8, 8])]), Airframe(vehicle)
    for rpy in itertools.product((0, 45, 90), repeat=3):
        extent = airframe.reach_along(rotation_body_to_world(attitude(*rpy))[0])
        assert check.at([-1, 0, 0], attitude(*rpy)) == approx(1 - extent, abs=ACCURACY)


def test_the_papers_slit_takes_the_vehicle_only_when_rolled():
    check, middle = Clearance(PAPER, load_scenario("narrow_passage").obstacles), [0.45, 1.125, 2]
    assert check.at(middle, attitude(90, 0, 0)) == approx(0.125 - 0.02)
    assert check.at(middle, attitude(60, 0, 0)) == approx(0.125 - 0.225 / 2 - 0.005 * math.sqrt(3) / 2)
    assert check.at(middle, LEVEL) == approx(-0.1)


def test_bounds_count_and_an_empty_world_is_infinitely_clear():
    check = Clearance(PAPER, [], Bounds([-5, -5, 0], [5, 5, 4]))
    assert check.at([0, 0, 1], LEVEL) == approx(0.98)
    assert check.at([0, 0, 1], attitude(90, 0, 0)) == approx(1 - 0.225)
    assert check.at([0, 5, 1], LEVEL) == approx(-0.225)
    assert clearance(PAPER, [], ORIGIN, LEVEL) == math.inf


def test_boxes_move_appear_and_vanish():
    check = Clearance(PAPER, [TimedBox([5.5, 0, 0], [1, 9, 9], velocity=[-1, 0, 0], appear=1, vanish=3)])
    times = [0.5, 1.0, 2.5, 3.0]
    assert check.series(times, [ORIGIN] * 4, [LEVEL] * 4) == approx([math.inf, 3.775, 2.275, math.inf])
    assert check.closest(times, [ORIGIN] * 4, [LEVEL] * 4).time == 2.5


def point_cloud(vehicle, spacing):
    def steps(half):
        return np.linspace(-half, half, 2 * math.ceil(half / spacing) + 1)

    def grid(*halves):
        return np.stack(np.meshgrid(*map(steps, halves)), axis=-1).reshape(-1, 3)

    def squeezed(points, axes, radius):
        lengths = np.linalg.norm(points[:, axes], axis=1, keepdims=True)
        points[:, axes] *= radius / np.maximum(lengths, radius)
        return points

    radius, arm = vehicle.rotor_radius, vehicle.arm_radius
    disc = squeezed(grid(radius, radius, vehicle.rotor_thickness / 2), slice(2), radius)
    ball = squeezed(grid(arm, arm, arm), slice(3), arm)
    parts = [grid(*np.array(vehicle.body_size) / 2) + vehicle.body_center]
    for rotor in vehicle.rotors:
        parts += [
            disc @ np.roll(np.linalg.svd([rotor.axis])[2], -1, axis=0) + rotor.position,
            *(ball + share * np.array(rotor.position) for share in np.linspace(0, 1, 40)),
        ]
    return np.vstack(parts)


HUMMINGBIRD = load_vehicle("hummingbird")
CANTED = ring(6, cant_deg=30, forward_deg=10)
CLOUDS = {vehicle: point_cloud(vehicle, 0.005) for vehicle in (HUMMINGBIRD, CANTED)}


def random_attitude(random):
    quaternion = random.standard_normal(4)
    return quaternion / np.linalg.norm(quaternion)


@given(SEEDS, st.sampled_from(list(CLOUDS)))
def test_it_agrees_with_a_point_cloud_near_any_box_anywhere(seed, vehicle):
    random = np.random.default_rng(seed)
    box = Box(random.uniform(-5000, 5000, 3), 10 ** random.uniform(-2, 2, 3), random_attitude(random))
    feature = box.size / 2 * random.choice([-1, 0, 1], 3)
    position = box.center + box.rotation @ (feature + np.sign(feature) * random.uniform(0, 0.3, 3))
    quaternion = random_attitude(random)
    points = (position + CLOUDS[vehicle] @ rotation_body_to_world(quaternion).T - box.center) @ box.rotation
    sampled = np.linalg.norm(np.maximum(np.abs(points) - box.size / 2, 0), axis=1).min()
    distance = max(clearance(vehicle, [box], position, quaternion), 0)
    assert sampled - (0.004 if sampled < 0.02 else 0.0006) <= distance <= sampled + ACCURACY


@pytest.mark.parametrize("seed", range(4))
def test_skipping_samples_and_boxes_never_loses_the_minimum(seed):
    random = np.random.default_rng(seed)
    times = np.linspace(0, 1.1, 550)
    positions = np.column_stack([6 * times, 0.1 * np.sin(9 * times), 0 * times])
    quaternions = np.array([quaternion_from_rpy([5 * t, 3 * t, seed]) for t in times])
    boxes = [
        Box(
            [x, side, 0],
            random.uniform(0.1, 0.6, 3),
            random_attitude(random),
            random.uniform(-1, 1, 3) * [3, 0.1, 0],
        )
        for x in np.linspace(0, 7, 12)
        for side in (-0.9, 0.9)
    ]
    check = Clearance(PAPER, boxes)
    each = check.series(times, positions, quaternions)
    closest = check.closest(times, positions, quaternions)
    assert closest.distance == approx(each.min(), abs=ACCURACY)
    pose = each.argmin()
    alone = [clearance(PAPER, [box], positions[pose], quaternions[pose], times[pose]) for box in boxes]
    assert (each.min(), closest.obstacle) == (
        approx(min(alone), abs=ACCURACY),
        f"obstacles[{np.argmin(alone)}]",
    )
