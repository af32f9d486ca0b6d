"""What has left is cleared, what is thin stays, and what is not there never shows."""

import dataclasses

import numpy as np
import pytest
from map_checks import CAMERA, KINDS, LIDAR, RADIUS, RINGS, distances, grid, look, table, wall

from rcoa_nmpc.errors import InputError, RcoaError
from rcoa_nmpc.mapping import native
from rcoa_nmpc.mapping.local_map import LocalMap
from rcoa_nmpc.studies.bench.scans import Scene
from rcoa_nmpc.world.sensors import Scan

ORIGIN, LEVEL = (0, 0, 0), (1, 0, 0, 0)


@pytest.mark.parametrize("behind", [[], [wall(8)]], ids=["sky", "wall"])
@pytest.mark.parametrize("kind", KINDS)
def test_what_has_left_is_cleared_in_a_few_scans(kind, behind):
    random, local_map = np.random.default_rng(0), LocalMap(RADIUS)
    person, front = wall(3, 0.3, (-0.3, 0.3), (-0.2, 1.2)), grid(3, [-0.3, 0, 0.3], [0, 0.5, 1])
    for number in range(4):
        local_map.add(look(kind, Scene([person, *behind]), ORIGIN, random, time=number / 10))
        assert distances(local_map, front).max() < 0.1
    for number in range(4, 9):
        local_map.add(look(kind, Scene(behind), ORIGIN, random, time=number / 10))
    assert distances(local_map, front).min() > 1
    assert local_map.seen_free(front).all()


def test_what_is_hidden_or_out_of_view_is_not_cleared():
    random, local_map = np.random.default_rng(1), LocalMap(RADIUS)
    local_map.add(look("camera", Scene([wall(3, y=(-1, 1))]), ORIGIN, random))
    for number in range(10):
        local_map.add(look("camera", Scene([wall(1)]), ORIGIN, random, heading=np.pi * (number % 2)))
    assert distances(local_map, grid(3, [-0.9, 0, 0.9], [-1, 0, 1])).max() < 0.1


@pytest.mark.parametrize("behind", [[], [wall(9)]], ids=["sky", "wall"])
def test_rays_that_pass_beside_a_pole_do_not_clear_it(behind):
    azimuths = np.unique(np.arctan2(RINGS[:, 1], RINGS[:, 0]).round(6))
    on_ray, step = np.abs(azimuths).min(), np.median(np.diff(azimuths))
    scene, random, local_map = (
        Scene(behind, [[6, 0, 0, 0, 0.01, 4]]),
        np.random.default_rng(2),
        LocalMap(RADIUS),
    )
    local_map.add(look("rings", scene, (0, 0, 1), random, heading=on_ray))
    for number in range(40):
        scan = look("rings", scene, (0, 0, 1), random, heading=on_ray + step / 2, time=number / 10)
        assert not (scan.points[:, 0] < 7).any()
        local_map.add(scan)
    assert distances(local_map, grid(6, 0, np.linspace(1, 3, 9))).max() < 0.1


@pytest.mark.parametrize("kind", KINDS)
def test_a_pole_is_in_the_map_all_through_an_approach(kind):
    scene, random, local_map = (
        Scene([wall(12)], [[8, 0.3, 0, 0, 0.01, 4]]),
        np.random.default_rng(3),
        LocalMap(RADIUS),
    )
    for number, x in enumerate(np.linspace(0, 7, 36)):
        local_map.add(look(kind, scene, (x, 0, 1), random, time=number / 10))
        if x > 3:
            assert distances(local_map, grid(8, 0.3, [1, 1.25, 1.5])).max() < (RADIUS if x < 6 else 0.06)


@pytest.mark.parametrize("kind", KINDS)
def test_stray_returns_leave_nothing_that_lasts(kind):
    random, local_map, strays = np.random.default_rng(4), LocalMap(RADIUS), 0
    for number in range(30):
        scan = look(kind, Scene([wall(5, y=(-5, 5))]), ORIGIN, random, time=number / 10)
        stray = random.random(len(scan.points)) < 0.002
        scan.points[stray] *= random.uniform(0.1, 0.7, (stray.sum(), 1))
        strays += np.isfinite(scan.points[stray, 0]).sum()
        local_map.add(scan)
        # A few fall together by chance, and look like something small.
        assert (local_map.points()[:, 0] < 3.6).sum() < 10
    assert strays > 200
    for number in range(30, 38):
        local_map.add(look(kind, Scene([wall(5, y=(-5, 5))]), ORIGIN, random, time=number / 10))
    assert (local_map.points()[:, 0] < 3.6).sum() == 0


def test_the_vehicles_own_rotors_are_no_obstacle_and_hide_what_is_behind_them():
    rotor, local_map = wall(0.12, 0.01, (-0.05, 0.05), (0, 0.04)), LocalMap(RADIUS)
    scan = look("camera", Scene([rotor]), ORIGIN, np.random.default_rng(5))
    local_map.add(scan, vehicle=np.array([-0.1, 0, 0]))
    assert len(table(local_map)) == 0
    assert local_map.seen_free(np.array([[3, 0, 0.5], [3, 0, -0.5]])).tolist() == [False, True]
    local_map.add(scan, vehicle=np.array([-0.3, 0, 0]))
    assert len(table(local_map)) > 0


def test_noisy_returns_from_the_rotors_tips_are_no_obstacle():
    random, local_map = np.random.default_rng(9), LocalMap(RADIUS)
    scene = Scene([wall(RADIUS - 0.005, 0.01, (-0.04, 0.04), (0, 0.02)), wall(3)])
    for number in range(20):
        local_map.add(look("scattered", scene, ORIGIN, random, time=number / 10))
        assert distances(local_map, ORIGIN) > 2.5


@pytest.mark.parametrize("kind", KINDS)
def test_rows_that_are_no_returns_change_nothing(kind):
    scan = look(kind, Scene([wall(4, y=(-2, 2))]), ORIGIN, np.random.default_rng(6))
    missing, tables = np.isnan(scan.points[:, 0]), []
    for filler in (np.nan, np.inf, -np.inf, 0.0, (1, np.nan, 0), 3e38):
        scan.points[missing], local_map = filler, LocalMap(RADIUS)
        local_map.add(scan)
        tables.append(table(local_map))
    assert len(tables[0])
    assert all(np.array_equal(rows, tables[0]) for rows in tables)


@pytest.mark.parametrize("kind", KINDS)
def test_returns_beyond_the_range_are_free_space_and_no_obstacle(kind):
    scan, local_map = (
        look(kind, Scene([wall(5)]), ORIGIN, np.random.default_rng(7), noise=0),
        LocalMap(RADIUS),
    )
    local_map.add(
        dataclasses.replace(scan, sensor=dataclasses.replace(scan.sensor, range=4, no_return_is_free=False))
    )
    assert len(table(local_map)) == len(local_map.points()) == 0
    assert local_map.seen_free(np.array([[3.8, 0, 0.5], [4.2, 0, 0.5]])).tolist() == [True, False]


def test_returns_outside_the_stated_view_are_obstacles_too():
    scan, local_map = (
        look("camera", Scene([wall(2)]), ORIGIN, np.random.default_rng(8), noise=0),
        LocalMap(RADIUS),
    )
    local_map.add(dataclasses.replace(scan, sensor=LIDAR))
    assert distances(local_map, [2, 0, -0.8]) < 0.02


def test_unusable_input_is_refused_by_name():
    with pytest.raises(InputError, match="radius"):
        LocalMap(float("nan"))
    with pytest.raises(InputError, match="vehicle"):
        LocalMap(RADIUS).add(Scan(0, CAMERA, ORIGIN, LEVEL, []), vehicle=np.array([5e8, 0, 0]))
    with pytest.raises(InputError, match="position"):
        LocalMap(RADIUS).mark_flown(np.array([np.nan, 0, 0]))
    with pytest.raises(InputError, match="N by 3"):
        LocalMap(RADIUS).seen_free(np.zeros((4, 2)))


def test_without_a_compiler_the_message_says_so(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(native, "library", native.library.__wrapped__)
    with pytest.raises(RcoaError, match="Install gcc"):
        LocalMap(RADIUS)
