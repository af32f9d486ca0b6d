"""Clouds, images and maps sent to a running node."""

import itertools

import numpy as np
import pytest
from rig import at, goal, quality  # first: it skips this module without ROS
from sensor_messages import LIVOX, cloud, image, wall

# isort: split
from sensor_msgs.msg import PointCloud2

from rcoa_nmpc.model.frames import quaternion_from_rpy, rotation_body_to_world
from rcoa_nmpc.ros import conversions as convert
from rcoa_nmpc.ros.controller import frame_tree
from rcoa_nmpc.ros.controller.transform import Transform
from rcoa_nmpc.ros.depth_images import Pinhole
from rcoa_nmpc.ros.point_clouds import points_from_cloud
from rcoa_nmpc.ros.pose_broadcaster import _stamped
from rcoa_nmpc.ros.receipts import Receipt
from rcoa_nmpc.world.obstacles import BOX

NORTH = quaternion_from_rpy([0, 0, np.pi / 2])
EYE = Pinhole((40, 30), (30.0, 30.0), (19.5, 14.5))
needs_tf = pytest.mark.skipif(frame_tree.tf2_ros is None, reason="needs tf2_ros")


class Vehicle:
    """Stands at (0, 0, 2), facing north, with a goal. It keeps the scans that its controller was given."""

    def __init__(self, rig, **parameters):
        self.rig, self.node = rig, rig.controller(goal=[0, 1, 2], lidar_elevation_deg=[-45, 45], **parameters)
        self.scans, self.time, self._steps = [], 1.0, itertools.count(100)
        add_scan = self.node.controller.add_scan
        self.node.controller.add_scan = lambda scan: (self.scans.append(scan), add_scan(scan))

    def tick(self, position=(0, 0, 2)):
        self.time = next(self._steps) / 100
        self.rig.answer(at(self.time, position, quaternion=NORTH))

    def send(self, topic, message):
        def count():
            return sum(Receipt.from_message(each).topic.startswith(topic) for each in self.rig.receipts)

        before = count()
        self.rig.publish(topic, message)
        self.rig.until(lambda: count() > before)

    def see(self, topic, make, *arguments, **options):
        """The returns of a message, where the controller is told that they are in the world."""
        self.tick()
        count = len(self.scans)
        self.send(topic, make(*arguments, stamp=self.time, **options))
        self.tick()
        if len(self.scans) > count:
            scan = self.scans[-1]
            return np.nan_to_num(scan.points, posinf=0, neginf=0) @ scan.rotation.T + scan.position
        return None

    @property
    def holds(self):
        return self.node.controller._tick.scheduler.path is None

    @property
    def map_centers(self):
        given = self.node.controller._tick.scheduler.map
        return given and given.table[:, BOX.center]


def in_world(points, origin=(0, 0, 2)):
    """Of points along the body's axes."""
    return points @ rotation_body_to_world(NORTH).T + origin


def test_every_frame_gives_the_same_wall(rig):
    mountings = {
        "lidar_position": [0.1, 0.0, 0.0],
        "lidar_rpy_deg": [0, 0, 90],
        "camera_position": [0.2, 0.0, 0.0],
    }
    vehicle, ahead = Vehicle(rig, **mountings), wall(3)
    x, y, z = ahead.T
    for frame, points, options, origin in [
        ("livox_frame", np.column_stack([y, 0.1 - x, z]), {"layout": LIVOX, "order": ">"}, 0.1),
        ("base_link", ahead, {}, 0.1),
        ("map", in_world(ahead), {}, 0.1),
        ("eye_optical", np.column_stack([-y, -z, x - 0.2]), {}, 0.2),
    ]:
        lost = np.array([[0, 0, 0], [np.nan, 1, 1], [np.inf, np.inf, -np.inf]])
        seen = vehicle.see("points", cloud, np.vstack([points, lost]), frame=frame, **options)
        assert seen[:-3] == pytest.approx(in_world(ahead), abs=1e-5)
        assert vehicle.scans[-1].position == pytest.approx([0, origin, 2])
        rest = vehicle.scans[-1].points[-3:]
        assert not (np.isfinite(rest).all(axis=1) & rest.any(axis=1)).any()
    assert [type(scan.sensor).__name__ for scan in vehicle.scans] == 3 * ["Lidar"] + ["Camera"]
    assert len({scan.sensor for scan in vehicle.scans}) == 4
    assert vehicle.see("points", cloud, [], frame="map").shape == (0, 3)
    assert not vehicle.holds
    assert not {"bad_scan", "sensor_setup"} & set(rig.events())
    vehicle.see("points", cloud, ahead[:, ::-1], frame="base_link")
    rig.event("sensor_setup", "lidar_elevation_deg")


def test_a_scan_is_placed_at_its_stamp_whether_it_comes_early_or_late(rig):
    vehicle = Vehicle(rig)
    vehicle.tick()
    vehicle.send("points", cloud(wall(3), "base_link", 1.015))
    for step in (1, 2, 3):
        vehicle.tick([0.01 * step, 0, 2])
    vehicle.send("points", cloud(wall(3), "base_link", 1.004))
    vehicle.tick([0.04, 0, 2])
    placed = [(scan.time, scan.position[0]) for scan in vehicle.scans]
    assert np.array(placed) == pytest.approx(np.array([(1.015, 0.015), (1.004, 0.004)]))


def test_scans_reach_the_controller_in_one_order_however_they_came(rig):
    vehicle = Vehicle(rig)
    vehicle.tick()
    vehicle.tick()
    for frame, stamp in [("map", 1.01), ("base_link", 1.01), ("map", 1.0)]:
        vehicle.send("points", cloud(wall(3), frame, stamp))
    vehicle.tick()
    assert [scan.time for scan in vehicle.scans] == pytest.approx([1.0, 1.01, 1.01])
    assert vehicle.scans[0].sensor == vehicle.scans[2].sensor != vehicle.scans[1].sensor


def test_it_holds_until_a_scan_is_usable_and_says_why(rig):
    vehicle = Vehicle(rig, expected_sensors=1)
    vehicle.tick()
    rig.event("no_scan", "0 of 1 expected_sensors")
    truncated = cloud(wall(3), "base_link", 1.0)
    truncated.width += 1
    for message, words in [
        (truncated, "truncated"),
        (cloud(wall(3) * 1000, "base_link", 1.01), "unit"),
        (cloud(wall(3), "base_link", 3484.0), "ROS time"),
    ]:
        vehicle.send("points", message)
        vehicle.tick()
        rig.event("no_scan", words)
        assert vehicle.holds
    assert "ROS time" in rig.events()["bad_scan"]
    vehicle.see("points", cloud, wall(3), frame="base_link")
    assert not vehicle.holds
    # A jump of the clock empties the local map, and leaves no scan that could fill it.
    rig.answer(at(0.2, quaternion=NORTH))
    assert vehicle.holds


def test_an_image_waits_for_its_camera_info_from_best_effort_publishers(rig):
    vehicle = Vehicle(rig, camera_position=[0.2, 0.0, 0.0])
    counts = np.full((30, 40), 3000)
    counts[0, 0], counts[0, 1] = 2000, 0
    picture, info = image(counts, "<u2"), EYE.to_message(convert.header_of("eye_optical", 1.0))
    images = rig.peer.create_publisher(type(picture), "depth", quality(reliable=False))
    infos = rig.peer.create_publisher(type(info), "camera_info", quality(reliable=False))
    rig.answer(at(1.0, quaternion=NORTH))
    rig.until(lambda: vehicle.node.loop.pending.scans.faults, lambda: images.publish(picture))
    vehicle.tick(), vehicle.tick()
    rig.event("no_scan", "camera_info")
    assert vehicle.holds
    rig.until(lambda: not vehicle.node.loop.pending.scans.faults, lambda: infos.publish(info))
    vehicle.tick()
    (scan,) = vehicle.scans
    assert scan.points[:2].ravel() == pytest.approx([2, 1.3, 29 / 30, np.nan, np.nan, np.nan], nan_ok=True)
    assert (scan.sensor.no_return_is_free, vehicle.holds) == (False, False)
    assert scan.sensor.fov_deg == pytest.approx((67.38, 53.13), abs=0.01)
    assert vehicle.see("depth", image, counts[:20], "<u2") is None
    rig.event("bad_scan", "40 by 20")
    assert vehicle.see("depth", image, counts, "<f4") is None
    rig.event("bad_scan", "unit")


def test_without_tf_a_sensor_is_at_the_origin_and_a_map_must_be_in_the_world_frame(rig, monkeypatch):
    monkeypatch.setattr(frame_tree, "tf2_ros", None)
    vehicle = Vehicle(rig)
    assert vehicle.see("points", cloud, wall(3)) == pytest.approx(in_world(wall(3)), abs=1e-5)
    rig.event("sensor_setup", "lidar_position")
    vehicle.send("map_points", cloud(wall(5), "site"))
    vehicle.tick()
    rig.event("bad_map", "tf2_ros is not installed")
    assert vehicle.holds


@needs_tf
def test_tf_gives_mountings_and_places_clouds_and_maps_of_other_frames(rig):
    from tf2_msgs.msg import TFMessage

    vehicle = Vehicle(rig)
    assert vehicle.see("points", cloud, wall(3)) is None
    rig.event("no_scan", "tf does not connect it to base_link")
    assert vehicle.holds
    optical = Transform([0.2, 0, 0], [0.5, -0.5, 0.5, -0.5])
    transforms = []
    for parent, child, pose in [
        ("base_link", "lidar", Transform([0, 0, 0.1], [0, 0, 0, 1])),
        ("base_link", "eye_optical", optical),
        ("site", "map", Transform([10, 0, 0])),
    ]:
        transforms.append(_stamped(convert.header_of(parent, 1.0), child, pose.translation, pose.quaternion))
    rig.peer.create_publisher(TFMessage, "tf_static", quality(latched=True)).publish(
        TFMessage(transforms=transforms)
    )
    behind = rig.until(lambda: [vehicle.see("points", cloud, wall(3))] * (not vehicle.holds))[0]
    assert behind == pytest.approx(in_world(wall(3) * [-1, -1, 1], (0, 0, 2.1)), abs=1e-5)
    rig.publish("camera_info", EYE.to_message(convert.header_of("eye_optical", 1.0)))
    top_left = vehicle.see("depth", image, np.full((30, 40), 3.0))[0]
    assert top_left == pytest.approx([-1.95, 3.2, 3.45], abs=1e-5)
    registered = vehicle.see("points", cloud, in_world(wall(3), (10, 0, 2)), frame="site")
    assert registered == pytest.approx(in_world(wall(3)), abs=1e-5)
    vehicle.send("map_points", cloud(wall(15), "site"))
    vehicle.tick()
    assert vehicle.map_centers[:, 0] == pytest.approx(5)


@pytest.mark.parametrize(("patience", "kind"), [(np.inf, "no_map"), (0.0, "bad_map")])
def test_a_first_map_that_has_not_come_holds_the_vehicle_and_is_a_fault_only_when_overdue(
    rig, monkeypatch, patience, kind
):
    monkeypatch.setattr("rcoa_nmpc.ros.controller.map_input.PATIENCE", patience)
    publisher = rig.peer.create_publisher(PointCloud2, "map_points", quality(latched=True))
    vehicle = Vehicle(rig)
    rig.event(kind, "map_points", vehicle.tick)
    assert vehicle.holds
    assert ("bad_map" in rig.events()) == (kind == "bad_map")
    publisher.publish(cloud(wall(5), "map"))
    rig.until(lambda: not vehicle.holds, vehicle.tick)


def test_each_map_replaces_the_last_beside_the_file(rig, tmp_path):
    header = "ply\nformat ascii 1.0\nelement vertex 1\n" + "".join(f"property float {a}\n" for a in "xyz")
    (tmp_path / "site.ply").write_text(header + "end_header\n9 0 0\n")
    early = rig.peer.create_publisher(PointCloud2, "map_points", quality(latched=True))
    early.publish(cloud(wall(5), "map"))
    vehicle = Vehicle(rig, map_file=str(tmp_path / "site.ply"))
    rig.until(lambda: rig.receipts)
    vehicle.tick()
    assert (set(vehicle.map_centers[:, 0]), vehicle.holds) == ({5, 9}, False)
    for points, places, holds in [(wall(6) * 1000, {5, 9}, True), (wall(7), {7, 9}, False), ([], {9}, False)]:
        vehicle.send("map_points", cloud(points, "map"))
        vehicle.tick()
        assert (set(vehicle.map_centers[:, 0]), vehicle.holds) == (places, holds)
        if holds:
            rig.event("bad_map", "metres")


def test_the_local_map_is_drawn_only_for_a_subscriber_and_silence_blocks(rig):
    vehicle = Vehicle(rig, heading="forward")
    for _ in range(15):
        vehicle.see("points", cloud, wall(3), frame="base_link")
    assert vehicle.node.controller._tick.scheduler.points is None
    drawings = rig.listen(PointCloud2, "local_map")
    rig.until(lambda: drawings, lambda: vehicle.see("points", cloud, wall(3), frame="base_link"))
    assert drawings[0].header.frame_id == "map"
    assert points_from_cloud(drawings[0])[:, 1].mean() == pytest.approx(3, abs=0.05)
    rig.publish("goal_pose", goal([0, 2, 2]))
    rig.until(lambda: vehicle.node.loop.pending.target.waypoints[0, 1] == 2, vehicle.tick)
    assert vehicle.node.loop.pending.target.heading == "forward"
    rig.event("blocked", "the lidar has sent no scan", vehicle.tick)
