"""What the map has seen to be free, and what it has not."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from map_checks import CAMERA, KINDS, LIDAR, RADIUS, grid, look, table, wall

from rcoa_nmpc.mapping.local_map import LocalMap
from rcoa_nmpc.studies.bench.scans import Scene
from rcoa_nmpc.world.sensors import Camera, Lidar, Scan

ORIGIN, LEVEL = (0, 0, 0), (1, 0, 0, 0)
sensors = st.builds(Camera, fov_deg=st.tuples(st.floats(20, 150), st.floats(20, 150))) | st.builds(
    Lidar, range=st.just(10.0), elevation_deg=st.tuples(st.floats(-90, -1), st.floats(10, 90))
)


@settings(max_examples=30)
@given(
    sensors,
    st.tuples(*[st.floats(-5e4, 5e4)] * 3),
    st.tuples(*[st.floats(-1, 1)] * 4).filter(lambda q: math.hypot(*q) > 0.1),
)
def test_an_empty_cloud_frees_the_view_and_nothing_else(sensor, place, turn):
    scan, local_map = Scan(0, sensor, place, np.array(turn) / math.hypot(*turn), []), LocalMap(RADIUS)
    local_map.add(scan)
    points = np.random.default_rng(0).normal(0, 4, (2000, 3))
    # Within a cell of the view's edge, either answer is right.
    around = points[:, None] + grid(*[[-1.8 * local_map.cell, 0, 1.8 * local_map.cell]] * 3)
    in_view = sensor.covers(around) & (np.linalg.norm(around, axis=2) < sensor.range)
    free = local_map.seen_free(points @ scan.rotation.T + scan.position)
    assert free[in_view.all(axis=1)].all()
    assert not free[~in_view.any(axis=1)].any()
    assert len(table(local_map)) == 0


@pytest.mark.parametrize("sensor", [CAMERA, LIDAR])
def test_no_return_frees_nothing_if_the_sensor_says_so(sensor):
    local_map = LocalMap(RADIUS)
    local_map.add(Scan(0, dataclasses.replace(sensor, no_return_is_free=False), ORIGIN, LEVEL, []))
    assert not local_map.seen_free(grid(np.linspace(0.1, 9, 40), [-0.1, 0.1], 0.1)).any()


@pytest.mark.parametrize("kind", KINDS)
def test_lost_returns_do_not_free_what_is_behind_a_wall(kind):
    random, local_map = np.random.default_rng(1), LocalMap(RADIUS)
    for _ in range(20):
        scan = look(kind, Scene([wall(2.5, 0.02)]), ORIGIN, random)
        scan.points[random.random(len(scan.points)) < 0.1] = np.nan
        local_map.add(scan)
    across, up = np.linspace(-2, 2, 50), np.linspace(0, 1, 30)
    assert not local_map.seen_free(grid([2.55, 2.7, 3.2, 6], across, up)).any()
    assert local_map.seen_free(grid(2.3, across, up)).mean() > 0.98


def test_nothing_is_free_behind_a_wall_between_a_lidars_few_rings():
    lidar = Lidar(elevation_deg=(-15, 15))
    azimuth, up = np.radians(grid(np.arange(0, 360, 0.2), np.linspace(-15, 15, 16), 0).T[:2])
    rays = np.column_stack([np.cos(up) * np.cos(azimuth), np.cos(up) * np.sin(azimuth), np.sin(up)])
    local_map = LocalMap(RADIUS)
    local_map.add(Scene([wall(5)]).scan(lidar, rays, ORIGIN, np.random.default_rng(2), noise=0.02))
    across, up = np.linspace(-3, 3, 30), np.linspace(-1, 1, 60)
    assert not local_map.seen_free(grid([5.2, 8], across, up)).any()
    assert local_map.seen_free(grid(4.6, across, up)).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_way_past_a_box_is_free_from_the_sensor_on(kind):
    local_map = LocalMap(RADIUS)
    local_map.add(look(kind, Scene([wall(1, 2, y=(0.15, 1))]), ORIGIN, np.random.default_rng(3)))
    assert local_map.seen_free(grid(np.linspace(0.02, 2, 60), 0, 0)).all()
    assert not local_map.seen_free(grid(np.linspace(1.1, 4, 20), 0.6, 0.1)).any()


def test_what_was_near_is_remembered_long_after():
    random, local_map = np.random.default_rng(4), LocalMap(RADIUS)
    local_map.add(look("camera", Scene(), ORIGIN, random))
    for _ in range(70):
        local_map.add(look("camera", Scene(), ORIGIN, random, heading=math.pi))
    assert local_map.seen_free(grid([1, 2, 2.8], [-0.5, 0.5], 0)).all()
    assert not local_map.seen_free(grid([-0.1, 0.1], [-1, 1], 0)).any()


def test_what_is_hit_later_is_no_longer_free():
    random, local_map, point = np.random.default_rng(5), LocalMap(RADIUS), np.array([[2.06, 0.06, 0.3]])
    local_map.add(look("rings", Scene(), ORIGIN, random))
    assert local_map.seen_free(point).all()
    local_map.add(look("camera", Scene([wall(2.06)]), ORIGIN, random))
    assert not local_map.seen_free(point).any()


@given(st.tuples(*[st.floats(-5e4, 5e4)] * 3).map(np.array), st.floats(0.05, 1))
def test_the_flown_ball_is_free_to_within_a_cell(place, radius):
    local_map, directions = LocalMap(radius), np.random.default_rng(6).normal(size=(100, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    assert not local_map.seen_free(place[None]).any()
    local_map.mark_flown(place)
    assert not local_map.seen_free(place, or_flown=False)
    reach = 0.87 * local_map.cell  # from a cell's centre to its corner
    assert local_map.seen_free(place + max(radius - reach, 0.0) * directions).all()
    assert not local_map.seen_free(place + (max(radius, reach) + reach) * directions).any()


@given(st.floats(0.05, 0.5), st.floats(0, 1))
def test_a_vehicle_cannot_creep_on_by_the_room_that_it_has_taken_up(radius, start):
    local_map, height = LocalMap(radius), start
    for _ in range(300):
        local_map.mark_flown(np.array([0.03, 0.05, height]))
        height += 0.005 * local_map.seen_free(np.array([[0.03, 0.05, height + max(radius, 0.07)]])).item()
    assert height < start + local_map.cell


def test_flying_through_a_slit_does_not_clear_its_sides():
    random, local_map = np.random.default_rng(7), LocalMap(RADIUS)
    scene = Scene([wall(1, y=(0.13, 2)), wall(1, y=(-2, -0.13))])
    for x in np.linspace(0, 1.2, 13):
        local_map.add(look("camera", scene, (x, 0, 0), random))
        local_map.mark_flown(np.array([x, 0, 0]))
    assert local_map.seen_free(np.array([[1, 0, 0]])).all()
    sides = local_map.points()
    assert np.abs(sides - (1, 0.19, 0)).max(axis=1).min() < 0.1
    assert np.abs(sides - (1, -0.19, 0)).max(axis=1).min() < 0.1
