"""Simulated cameras and lidars, and the clearance from the shapes that they see."""

import dataclasses
import os
import shlex
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from pd_controller import PdController
from pytest import approx
from scipy.optimize import minimize

from rcoa_nmpc import Box, InputError, Map, load_vehicle, simulate
from rcoa_nmpc.formats.scenario import parse_scenario
from rcoa_nmpc.ros.gazebo.world import world_sdf
from rcoa_nmpc.sim import sightings
from rcoa_nmpc.sim.airframe import Airframe
from rcoa_nmpc.sim.clearance import Clearance
from rcoa_nmpc.sim.range_sensors import RangeSensors
from rcoa_nmpc.sim.ray_caster import SOURCE, RayCaster
from rcoa_nmpc.sim.solids import Solids

WALL = "obstacles: [{center: [5.5, 0, 2], size: [1, 40, 40]}]\n"
PLATE = Map.of_corners(np.array([[3.0, -1, 1]]), np.array([[4.0, 1, 3]]))


def scenario_with(text):
    start = (
        "vehicle: kingfisher\nstart: {position: [0, 0, 2]}\npath: {waypoints: [[0, 0, 2]]}\nduration: 0.3\n"
    )
    return parse_scenario(start + text)


def reading(text):
    scenario = scenario_with(text)
    return RangeSensors(scenario).read(0, scenario.start)


def in_world(scan):
    return scan.points[np.isfinite(scan.points[:, 0])] @ scan.rotation.T + scan.position


def shapes(random, count, around=0.0):
    boxes = []
    for shape in np.resize(["box", "cylinder", "sphere"], count).tolist():
        a, b, c = random.uniform(0.02, 2.5, 3)
        size = {"box": (a, b, c), "cylinder": (a, a, 3 * c), "sphere": (a, a, a)}[shape]
        center = around + random.choice([-1, 1], 3) * random.uniform(2, 6, 3)
        boxes.append(Box(center, size, random.standard_normal(4), shape=shape))
    return boxes


def outside_by(box, points):
    """Negative inside, and never more than the distance."""
    local, half = (points - box.center) @ box.rotation, box.size / 2
    if box.shape == "sphere":
        return np.linalg.norm(local, axis=-1) - half[0]
    if box.shape == "cylinder":
        return np.maximum(np.hypot(local[..., 0], local[..., 1]) - half[0], np.abs(local[..., 2]) - half[2])
    return (np.abs(local) - half).max(axis=-1)


def unit_rays(random, rows, columns):
    rays = random.standard_normal((3, rows, columns))
    rays[:, 0, :3] = np.eye(3)
    return (rays / np.linalg.norm(rays, axis=0)).astype(np.float32)


@pytest.mark.parametrize("around", [0.0, 3e6])
def test_rays_end_where_marching_along_them_does(around):
    random = np.random.default_rng(1)
    boxes, rays, origin = shapes(random, 60, around), unit_rays(random, 21, 23), np.full(3, around)
    ranges = RayCaster(Solids(boxes)).ranges(0.0, origin, rays, 9.0).ravel()
    marched = np.zeros(len(ranges))
    for _ in range(500):
        points = origin + marched[:, None] * rays.reshape(3, -1).T
        marched = np.minimum(marched + np.min([outside_by(box, points) for box in boxes], axis=0), 9.0)
    assert 50 < np.isfinite(ranges).sum() < 400
    assert np.nan_to_num(ranges, nan=9.0) == approx(marched, abs=2e-3)


def test_a_depth_image_is_upright_and_flat_on_a_wall():
    sensor = "sensors: [{type: camera, pixels: [40, 30], position: [0.1, 0, 0]}]\n"
    assert reading(WALL + sensor).depth == approx(np.full((30, 40), 4.9), abs=1e-4)
    depth = reading("obstacles: [{shape: sphere, center: [4, 2, 3], size: [1, 1, 1]}]\n" + sensor).depth
    assert 0 < np.isfinite(depth[:15, :20]).sum() == np.isfinite(depth).sum()


def test_the_floor_returns_and_the_fence_does_not():
    bounds = "bounds: {min: [-3, -3, 0.5], max: [3, 3, 4]}\n"
    points = in_world(reading(bounds + "sensors: [{type: lidar, rpy_deg: [0, 20, 0]}]").scan)
    assert points[:, 2] == approx(0.5, abs=1e-4)
    assert np.median(points[:, 0]) > 3


def test_a_lidar_keeps_to_its_view_and_never_repeats():
    scenario = scenario_with(WALL + "sensors: [{type: lidar, points: 2000}]")
    sensors = RangeSensors(scenario)
    first, second = (sensors.read(0, scenario.start).scan for _ in range(2))
    assert 1950 < len(first.points) <= 2000
    assert first.sensor.covers(in_world(first) - first.position).all()
    assert not set(map(tuple, in_world(first))) & set(map(tuple, in_world(second)))
    np.testing.assert_array_equal(RangeSensors(scenario).read(0, scenario.start).scan.points, first.points)


def test_noise_and_lost_returns():
    for ahead, depth in ((3, 2), (1, 4)):
        image = reading(
            WALL + f"sensors: [{{type: camera, noise: 0.01, dropout: 0.2, position: [{ahead}, 0, 0]}}]"
        ).depth
        assert (np.nanstd(image), np.isnan(image).mean()) == approx((0.01 * depth**2, 0.2), rel=0.05)
    points = in_world(reading(WALL + "sensors: [{type: lidar, noise: 0.02}]").scan) - [0, 0, 2]
    assert np.std(np.linalg.norm(points, axis=1) * (1 - 5 / points[:, 0])) == approx(0.02, rel=0.05)


def test_what_moves_and_vanishes_is_seen_where_it_is():
    box = "obstacles: [{center: [5.5, 0, 2], size: [1, 40, 40], velocity: [-1, 0, 0], vanish: 2}]\n"
    scenario = scenario_with(box + "sensors: [{type: camera, pixels: [1, 1]}]")
    states = (dataclasses.replace(scenario.start, time=time) for time in (1.0, 3.0))
    assert [RangeSensors(scenario).read(0, state).depth.item() for state in states] == approx(
        [4, np.nan], nan_ok=True
    )


class Listener(PdController):
    def __init__(self, vehicle):
        super().__init__(vehicle, [0, 0, 2])
        self.boxes, self.map, self.scans, self.heard_at = (), None, [], []

    def set_obstacles(self, boxes, time):
        self.boxes += boxes

    def set_map(self, given):
        self.map = given

    def prediction(self):
        return None

    def add_scan(self, scan):
        self.scans.append(scan)

    def step(self, state):
        self.heard_at += [state.time] * (len(self.scans) - len(self.heard_at))
        return super().step(state)


def listen(text):
    scenario = dataclasses.replace(scenario_with(text), map=PLATE)
    listener = Listener(scenario.vehicle)
    return listener, simulate(scenario, controller=listener)


def test_the_controller_is_told_the_world_only_without_sensors():
    told, result = listen(WALL)
    assert (len(told.boxes), told.map, told.scans) == (1, PLATE, [])
    assert (result.closest.obstacle, result.min_clearance) == ("map", approx(3 - 0.1425, abs=1e-3))
    told, _ = listen(WALL + "sensors: [{type: camera, rate: 20, delay: 0.03, kill_at: 0.12}]")
    assert (told.boxes, told.map) == ((), None)
    assert [scan.time for scan in told.scans] == approx([0, 0.05, 0.1])
    assert told.heard_at == approx([0, 0.08, 0.13])
    assert set(in_world(told.scans[0])[:, 0].round(3)) == {3, 5}


def test_a_scan_is_cast_from_the_true_pose_and_placed_at_the_measured_one():
    noisy = reading(WALL + "sensors: [{type: camera, pixels: [1, 1]}]\nplant: {position_noise: 0.1}")
    assert noisy.depth.item() == approx(5)
    assert 0.01 < np.linalg.norm(noisy.scan.position - [0, 0, 2]) < 0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sensors: [{type: camra}]", "did you mean 'camera'"),
        ("sensors: [{type: lidar, pixels: [4, 4]}]", r"sensors\[0\].pixels is an unknown key"),
        ("sensors: [{type: camera, pixels: [4.5, 4]}]", "whole numbers"),
        ("obstacles: [{shape: cylinder, center: [5, 0, 0], size: [1, 2, 3]}]", "same in x and y"),
        ("maps: [{file: absent.bt}]", r"maps\[0\].file .* no such file"),
    ],
)
def test_bad_keys(text, message):
    with pytest.raises(InputError, match=message):
        scenario_with(text)


def test_clearance_from_round_shapes_is_the_widest_gap_along_any_direction():
    random, vehicle = np.random.default_rng(2), load_vehicle("kingfisher")
    airframe = Airframe(vehicle)
    for box in shapes(random, 9):
        x, y, z = box.size / 2

        def overlap(direction, part, box=box, x=x, y=y, z=z):
            unit = direction / np.linalg.norm(direction)
            a, b, c = np.abs(unit @ box.rotation)
            reach = {"box": a * x + b * y + c * z, "cylinder": np.hypot(a, b) * x + c * z, "sphere": x}[
                box.shape
            ]
            return reach + airframe.extent(unit, part) - unit @ (box.center - airframe.centers[part])

        if box.shape != "box":
            gaps = [-minimize(overlap, box.center, (part,), "Nelder-Mead").fun for part in (0, 1, 2, 3, 8)]
            assert Clearance(vehicle, [box]).at([0, 0, 0], [1, 0, 0, 0]) == approx(min(gaps), abs=5e-4)


@pytest.mark.parametrize(("shape", "gap"), [("cylinder", 0.01), ("sphere", 0.01), ("cylinder", -0.01)])
def test_the_corner_of_the_box_round_a_shape_is_free(shape, gap):
    vehicle = load_vehicle("kingfisher")
    center = np.array([0.0775, 0.1, 0]) + (0.065 + 1 + gap) * np.sqrt([0.5, 0.5, 0])
    assert Clearance(vehicle, [Box(center, [2, 2, 2], shape=shape)]).at([0, 0, 0], [1, 0, 0, 0]) == approx(
        gap, abs=2e-4
    )


def test_an_sdf_world_has_the_true_shapes():
    scenario = scenario_with("obstacles: [{shape: cylinder, center: [5, 0, 2], size: [0.4, 0.4, 3]}]")
    world = ElementTree.fromstring(world_sdf(dataclasses.replace(scenario, map=PLATE), for_px4=True))
    assert [each.text for each in world.find(".//collision/geometry/cylinder")] == ["0.2", "3"]
    assert world.findtext(".//model[@name='map']//collision/geometry/box/size") == "1 2 2"


def test_the_c_is_clean_under_the_sanitizers(tmp_path):
    flags = ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", f"-I{SOURCE.parent}"]
    command, program = [*shlex.split(os.environ.get("CC") or "cc"), *flags], tmp_path / "rays"
    trial = subprocess.run([*command, "-xc", "-", "-o", program], input=b"int main(){}", capture_output=True)
    # Through a shell, a cross compiler's program fails as any other does.
    if trial.returncode or subprocess.run(["sh", "-c", '"$0"', program], capture_output=True).returncode:
        pytest.skip("the compiler has no working address and undefined-behaviour sanitizers")
    subprocess.run([*command, Path(__file__).with_name("rays_driver.c"), "-o", program, "-lm"], check=True)
    random = np.random.default_rng(3)
    some = shapes(random, 200)
    # Halving distances make the deepest tree, and equal centres one that cannot be split by position.
    halving = [Box([5 * 0.5**i, 3, 0], [1, 1, 1]) for i in range(300)]
    for boxes, grid in ((some, (9, 14)), (some[:1], (1, 3)), (some[:2] * 50, (5, 5)), (halving, (8, 8))):
        solids, rays = Solids(boxes), unit_rays(random, *grid)
        rows = np.hstack(
            [solids.centers, solids.rotations.reshape(-1, 9), solids.forms, solids.world_extents()]
        )
        parts = (np.array([len(boxes), *grid]), rows, np.zeros(3), rays, np.full(grid, 20, np.float32))
        done = subprocess.run(
            [program], input=b"".join(part.tobytes() for part in parts), capture_output=True
        )
        assert (done.returncode, done.stderr) == (0, b"")
        expected = RayCaster(solids).ranges(0.0, np.zeros(3), rays, 20.0).ravel()
        assert np.frombuffer(done.stdout, np.float32) % 20 == approx(np.nan_to_num(expected), abs=1e-3)


def test_the_record_of_returns_stays_small_and_keeps_the_earliest(monkeypatch):
    monkeypatch.setattr(sightings, "MAX_SIGHTINGS", 300)
    scenario = scenario_with(WALL + "bounds: {min: [-3, -3, 0], max: [9, 3, 4]}\nsensors: [{type: camera}]")
    seen = simulate(scenario, controller=Listener(scenario.vehicle), prediction_every=5).sightings
    assert 150 < len(seen) <= 300
    assert (np.median(seen[:, 0]), seen[:, 1]) == (0, approx(5, abs=1e-3))
