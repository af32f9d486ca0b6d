"""Flights that know the world only from a sensor or a map file, judged on the true shapes."""

import dataclasses

import numpy as np
import pytest
from flights import between, bounds, ended, story, walls
from scenarios import make_scenario

from rcoa_nmpc import Controller, InputError, Mode, load_vehicle, simulate

CAMERA = {"type": "camera", "pixels": [80, 60], "rate": 15, "noise": 0.005, "delay": 0.03}
LIDAR = {"type": "lidar", "points": 10000, "noise": 0.02}
HALL = bounds([-3, -6, 0], [16, 6, 4])
WALL = [between([5, -6, 0], [5.3, 2, 4])]


def sensed(sensor, goal, obstacles=(), start=(0, 0, 1.5), **more):
    more = {"vehicle": "kingfisher", "bounds": HALL} | more
    return make_scenario(start, [goal], obstacles, sensors=[sensor], **more)


def headings(result):
    w, x, y, z = result.trace.quaternions.T
    return np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


@pytest.mark.parametrize("sensor", [CAMERA, LIDAR], ids=["camera", "lidar"])
def test_it_goes_round_a_wall_that_only_its_sensor_knows(sensor):
    result = ended(simulate(sensed(sensor, [10, 0, 1.5], WALL)), "arrived")
    assert result.trace.positions[:, 1].max() > 2


def test_a_camera_turns_to_look_before_it_flies_to_a_goal_behind_it():
    pillar = [between([6, -0.4, 0], [6.5, 0.4, 4])]
    result = ended(simulate(sensed(CAMERA, [0, 0, 1.5], pillar, start=[8, 0, 1.5])), "arrived")
    moved = np.linalg.norm(result.trace.positions - [8, 0, 1.5], axis=1) > 0.3
    assert abs(headings(result)[moved.argmax()]) > np.radians(120)


def test_a_short_range_holds_the_speed_down():
    open_field = {"speed": 12, "bounds": bounds([-3, -6, 0], [43, 6, 4])}
    near, far = (
        ended(simulate(sensed(CAMERA | {"range": reach}, [40, 0, 1.5], **open_field)), "arrived")
        for reach in (3, 20)
    )
    assert near.trace.speeds.max() < 7 < 10 < far.trace.speeds.max()


def test_a_silent_sensor_brings_it_to_rest_and_is_named():
    result = simulate(sensed(CAMERA | {"kill_at": 1.0}, [14, 0, 1.5], [between([11, -6, 0], [11.3, 5, 4])]))
    ended(result, "blocked")
    assert "camera has sent no scan" in result.reason
    assert result.trace.speeds[-1] < 0.1


def test_a_sensor_does_not_hide_the_silence_of_its_twin():
    twins = [CAMERA, CAMERA | {"kill_at": 1.0, "rpy_deg": [0, 0, 90]}]
    scenario = make_scenario([0, 0, 1.5], [[14, 0, 1.5]], vehicle="kingfisher", bounds=HALL, sensors=twins)
    assert "sensors[1]" in ended(simulate(scenario), "blocked").reason


def test_a_goal_straight_up_is_reached_by_slopes_that_the_camera_sees():
    result = ended(simulate(sensed(CAMERA, [0, 0, 3.2], start=[0, 0, 1], duration=30)), "arrived")
    assert np.linalg.norm(result.trace.positions[:, :2], axis=1).max() > 0.5


def test_a_slope_at_the_edge_of_the_view_is_no_dead_end():
    ahead = CAMERA | {"position": [0.1, 0, 0]}
    ended(simulate(sensed(ahead, [4, 0, 1.65], start=[0, 0, 3], duration=30)), "arrived")


def test_it_does_not_climb_into_a_slab_that_it_cannot_see():
    slab = [between([-0.6, -0.6, 2], [0.6, 0.6, 2.1])]
    result = simulate(sensed(CAMERA, [0, 0, 3.2], slab, start=[0, 0, 1], duration=30))
    assert result.outcome in ("arrived", "blocked"), story(result)
    assert result.min_clearance > 0


def test_a_sealed_room_ends_blocked():
    room = walls([(-2, -2), (2, -2), (2, 2), (-2, 2), (-2, -2)])
    ended(simulate(sensed(LIDAR, [10, 0, 1.5], room, duration=40)), "blocked")


def wall_cloud(path):
    y, z = np.meshgrid(np.arange(-6, 2, 0.05), np.arange(0, 4, 0.05))
    header = f"ply\nformat ascii 1.0\nelement vertex {y.size}\n"
    header += "".join(f"property float {axis}\n" for axis in "xyz") + "end_header"
    np.savetxt(
        path, np.column_stack([np.full(y.size, 5.0), y.ravel(), z.ravel()]), header=header, comments=""
    )
    return [{"file": str(path)}]


@pytest.mark.parametrize("realtime", [False, True])
def test_a_given_map_is_flown_round(tmp_path, realtime):
    scenario = make_scenario(
        [0, 0, 1.5], [[10, 0, 1.5]], vehicle="kingfisher", bounds=HALL, maps=wall_cloud(tmp_path / "wall.ply")
    )
    if not realtime:
        assert ended(simulate(scenario), "arrived").trace.positions[:, 1].max() > 2
        return
    with Controller(scenario.vehicle, realtime=True) as controller:
        simulate(dataclasses.replace(scenario, duration=0.02), controller=controller)
        assert controller.step(dataclasses.replace(scenario.start, time=0.03)).mode is Mode.AVOID
        assert controller.status().route[:, 1].max() > 2


def test_what_is_no_scan_and_no_map_is_refused():
    with Controller(load_vehicle("kingfisher")) as controller:
        with pytest.raises(InputError, match="scan must be a Scan"):
            controller.add_scan(np.zeros((4, 3)))
        with pytest.raises(InputError, match="load_map"):
            controller.set_map("wall.ply")


def test_a_vehicle_too_small_for_the_map_is_told_so_when_it_is_blocked():
    result = ended(simulate(sensed(LIDAR, [0, 0, -1], vehicle="crazyflie")), "blocked")
    assert "the map's cell size has grown the margin to 0.08 m" in result.reason


def test_before_a_shaft_that_it_cannot_look_down_it_seeks_another_way():
    shaft = [between([x, -0.6, 0], [x + 0.2, 0.6, 6]) for x in (-0.6, 0.4)]
    shaft += [between([-0.4, y, 0], [0.4, y + 0.2, 6]) for y in (-0.6, 0.4)]
    tower = {"start": [0, 0, 5.4], "bounds": bounds([-1, -3, 0], [8, 3, 6]), "duration": 60}
    result = ended(simulate(sensed(CAMERA, [0, 0, 0.6], shaft, **tower)), "blocked")
    assert result.reason.startswith("no corridor")
    assert result.reason.endswith("steep ways that the sensors cannot see")


def test_to_climb_in_a_corridor_it_steps_back_and_looks_at_what_is_over_it():
    sides = [{"center": (2, side * 1.15, 2), "size": (12, 1, 6)} for side in (1, -1)]
    more = {"vehicle": "x500", "speed": 2, "bounds": bounds([-4, -2, 0], [8, 2, 4]), "duration": 25}
    ended(simulate(sensed({"type": "camera"}, (5, 0, 1.8), sides, (0, 0, 1), **more)), "arrived")
