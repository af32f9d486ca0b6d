"""The map's boxes hold what was seen, and leave open what is open."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from map_checks import CAMERA, KINDS, LIDAR, RADIUS, distances, grid, look, table, wall

from rcoa_nmpc.mapping.local_map import LocalMap
from rcoa_nmpc.studies.bench.scans import Scene, camera_rays, forest, lidar_rays
from rcoa_nmpc.world.obstacles import BOX
from rcoa_nmpc.world.sensors import Scan

FAR_AWAY = np.array([30_000.37, -20_000.81, 7.53])
places = st.tuples(*[st.floats(-5e4, 5e4)] * 3).map(np.array)
angles = st.floats(-math.pi, math.pi)


@settings(max_examples=25)
@given(
    places,
    st.tuples(*[st.floats(-1, 1)] * 4).filter(lambda q: math.hypot(*q) > 0.1),
    st.floats(0.6, 9),
    st.booleans(),
)
def test_every_return_on_a_wall_is_in_a_box_and_no_box_is_far_from_the_wall(place, turn, distance, is_camera):
    random, local_map = np.random.default_rng(0), LocalMap(RADIUS)
    seen = look(
        "camera" if is_camera else "rings",
        Scene([wall(distance, y=(-3, 3), z=(-3, 3))]),
        (0, 0, 0),
        random,
        noise=0,
    )
    scan = Scan(0, seen.sensor, place, np.array(turn) / math.hypot(*turn), seen.points)
    local_map.add(scan)
    returns = scan.points[np.isfinite(scan.points[:, 0])]
    returns = returns[random.integers(len(returns), size=100)] @ scan.rotation.T + place
    # A camera's returns are averaged in bins of a little over a pixel.
    assert distances(local_map, returns).max() < 0.005 + 0.015 * distance * is_camera
    rows, normal = table(local_map), scan.rotation[:, 0]
    standing_out = np.abs((rows[:, BOX.center] - place) @ normal - distance) + rows[:, BOX.half] @ np.abs(
        normal
    )
    assert standing_out.max() < 0.45
    assert (rows[:, BOX.axes] == np.eye(3).ravel()).all()
    assert not rows[:, BOX.velocity].any()


@pytest.mark.parametrize("kind", KINDS)
def test_a_noisy_wall_is_closed_to_the_vehicle_after_one_scan(kind):
    scene, local_map = Scene([wall(6)], yaw=0.3), LocalMap(RADIUS)
    local_map.add(look(kind, scene, (0, 0, 0), np.random.default_rng(1)))
    assert (
        distances(local_map, scene.to_world(grid(6, np.linspace(-3, 3, 25), np.linspace(0, 2.5, 12)))).max()
        < RADIUS
    )


@pytest.mark.parametrize(
    ("yaw", "thickness", "aside", "lost"),
    [
        (0, 0.2, 0, 0.01),
        (0, 0.05, 1.5, 0.01),
        (math.pi / 2, 0.4, 1.5, 0.01),
        (0.4, 0.2, 0, 0.045),
        (0.8, 0.4, 1.5, 0.04),
    ],
)
def test_a_slit_stays_open_after_a_noisy_approach(yaw, thickness, aside, lost):
    sides = [wall(0, thickness, y=(0.13, 30)), wall(0, thickness, y=(-30, -0.13))]
    scene, random, local_map = (
        Scene([*sides, wall(3)], yaw=yaw, origin=FAR_AWAY),
        np.random.default_rng(2),
        LocalMap(RADIUS),
    )
    for number, distance in enumerate(np.linspace(10, 0.8, 47)):
        local_map.add(
            look("camera", scene, (-distance, aside * (distance - 0.8) / 9, 0), random, time=number / 30)
        )
    assert (
        distances(local_map, scene.to_world(grid(np.linspace(-1, 1, 41), 0, [-0.1, 0, 0.1]))).min()
        > 0.13 - lost
    )
    assert (
        distances(local_map, scene.to_world(grid(0, [-0.13, 0.13], np.linspace(-0.2, 0.2, 9)))).max() < 0.02
    )


@pytest.mark.parametrize(("kind", "distance"), [("camera", 2), ("scattered", 1.5)])
def test_noise_does_not_pile_up_in_a_hover(kind, distance):
    random, local_map = np.random.default_rng(3), LocalMap(RADIUS)
    for number in range(80):
        local_map.add(
            look(kind, Scene([wall(distance + 0.06, y=(-2, 2))]), (0, 0, 0), random, time=number / 10)
        )
    gaps = distances(local_map, grid(distance - 0.44, np.linspace(-0.5, 0.5, 5), [0.2, 0.5]))
    assert gaps.min() > 0.45
    assert gaps.max() < 0.51


@settings(max_examples=12)
@given(places, angles, st.sampled_from([0.08, RADIUS, 0.45]), st.sampled_from(KINDS))
def test_a_door_is_still_open_from_afar(place, yaw, radius, kind):
    walls = [wall(0, y=(0.6, 9)), wall(0, y=(-9, -0.6)), wall(0, z=(2.1, 9)), [[-9, -9, -1], [9, 9, 0]]]
    scene, random, local_map = Scene(walls, yaw=yaw, origin=place), np.random.default_rng(4), LocalMap(radius)
    for y in (-0.8, 0.8, 0):
        local_map.add(look(kind, scene, (-2.5, y, 1), random))
    local_map.add(look(kind, Scene(yaw=yaw, origin=place), (-70, 0, 1), random))
    near, middle, far = local_map.obstacles()
    assert len(near) == len(middle) == 0 < len(far)
    assert distances(local_map, scene.to_world(grid(np.linspace(-1, 1, 21), 0, 1))).min() > radius
    assert distances(local_map, scene.to_world(grid(0, [-1, -0.6, 0.6, 1], 1.2))).max() < 0.1


def test_something_new_shows_at_once_at_any_distance():
    random, local_map, things = np.random.default_rng(5), LocalMap(RADIUS), []
    for x, y in [(30, 9), (3, -2), (9, 1), (20, -3), (35, 0)]:
        things.append(wall(x, y=(y - 0.6, y + 0.6), z=(0, 2)))
        local_map.add(look("rings", Scene(things), (0, 0, 0), random))
        assert distances(local_map, [x, y, 1]) < 0.5


def test_a_table_that_has_not_changed_is_the_same_object():
    random, local_map = np.random.default_rng(6), LocalMap(RADIUS)
    local_map.add(look("rings", Scene([wall(2, y=(1, 3)), wall(-30)]), (0, 0, 0), random))
    before = local_map.obstacles()
    copies = [rows.copy() for rows in before]
    assert all(a is b for a, b in zip(before, local_map.obstacles(), strict=True))
    local_map.add(look("camera", Scene([wall(1, y=(-0.5, 0), z=(0, 0.3))]), (0, 0, 0), random))
    near, _, far = local_map.obstacles()
    assert near is not before[0]
    assert far is before[2]
    assert len(far)
    assert all(np.array_equal(a, b) for a, b in zip(before, copies, strict=True))


def test_all_of_a_wall_of_100_m_is_remembered():
    scene, random, local_map = (
        Scene([wall(3, y=(0, 100), z=(-2, 6))]),
        np.random.default_rng(7),
        LocalMap(RADIUS),
    )
    for y in range(0, 101, 4):
        local_map.add(look("rings", scene, (0, y, 0), random, time=y))
        local_map.obstacles()
    assert distances(local_map, grid(3, np.linspace(0, 100, 150), [0, 2])).max() < RADIUS


def test_a_long_flight_keeps_memory_and_rows_bounded_and_repeats_exactly():
    random = np.random.default_rng(8)
    seen = forest(random).scan(LIDAR, lidar_rays(LIDAR, 20_000, random), (50, 0, 1.5), random, noise=0.02)
    local_map, again, sizes = LocalMap(RADIUS), LocalMap(RADIUS), []
    for number in range(256):
        scan = Scan(number, LIDAR, (19.7 * number, 0, 1.5), seen.quaternion, seen.points)
        local_map.add(scan)
        sizes.append((local_map.memory_bytes, sum(map(len, local_map.obstacles()))))
        if number < 10:
            again.add(scan)
            assert np.array_equal(table(again), table(local_map))
    first, second = np.reshape(sizes, (2, -1, 2)).max(axis=1)
    assert second[0] < min(1.05 * first[0], 120e6)
    assert 1000 < second[1] < 20_000


def test_a_large_image_gives_the_same_wall_as_a_small_one():
    local_map, random = LocalMap(RADIUS), np.random.default_rng(9)
    local_map.add(Scene([wall(2)]).scan(CAMERA, camera_rays(CAMERA, 640, 480), (0, 0, 0), random, noise=0.01))
    assert distances(local_map, grid(1.5, [-1, 0, 1], [-0.5, 0.5])) == pytest.approx(0.5, abs=0.025)
