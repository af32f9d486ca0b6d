"""The readers of clouds and depth images."""

import array

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sensor_messages import DATATYPES, LIVOX, cloud, image, wall  # first: it skips this module without ROS

# isort: split
from scipy.spatial import KDTree
from sensor_msgs.msg import CameraInfo, Image, PointCloud2, PointField
from std_msgs.msg import Header

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.mapping.local_map import LocalMap
from rcoa_nmpc.model.frames import quaternion_from_rpy
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.controller.pose_history import PoseHistory
from rcoa_nmpc.ros.controller.scan_checks import check_unit
from rcoa_nmpc.ros.depth_images import MOST_RAYS, Pinhole, depth_from_image, points_from_depth
from rcoa_nmpc.ros.map_surface import SPACING, surface_points
from rcoa_nmpc.ros.point_clouds import points_from_cloud
from rcoa_nmpc.world.map import Map
from rcoa_nmpc.world.sensors import Camera, Scan

FUZZ = settings(max_examples=150, deadline=None)
VGA = Pinhole((640, 480), (385.0, 385.0), (319.5, 239.5))
SIZES = st.integers(0, 6) | st.sampled_from([12, 16, 2**16, 2**31, 2**32 - 1])
BYTES = st.binary(max_size=40).map(lambda data: array.array("B", 8 * data))


@st.composite
def layouts(draw):
    fields, offset = {}, 0
    for name in draw(st.permutations(["x", "y", "z", "ring"])):
        kind = draw(st.sampled_from(list(DATATYPES)))
        offset += draw(st.integers(0, 3))
        fields[name] = kind, offset
        offset += int(kind[1])
    return fields, offset + draw(st.integers(0, 5))


@FUZZ
@given(layouts(), st.sampled_from("<>"), st.sampled_from([1, 2, 6]), st.integers(0, 5))
def test_a_cloud_reads_the_same_in_any_layout(layout, order, rows, padding):
    points = np.arange(18).reshape(6, 3) * 7
    message = cloud(points, layout=layout, order=order, rows=rows, row_padding=padding)
    assert np.array_equal(points_from_cloud(message), points)


@FUZZ
@given(
    st.lists(st.tuples(SIZES, st.integers(0, 11)), min_size=2, max_size=4), SIZES, SIZES, SIZES, SIZES, BYTES
)
def test_any_cloud_is_read_whole_or_refused(fields, height, width, point_step, row_step, data):
    fields = [
        PointField(name=n, offset=at, datatype=kind) for n, (at, kind) in zip("xyzx", fields, strict=False)
    ]
    message = PointCloud2(
        height=height, width=width, fields=fields, point_step=point_step, row_step=row_step, data=data
    )
    try:
        assert points_from_cloud(message).shape == (height * width, 3)
    except InputError:
        assert height * width > 0


@FUZZ
@given(
    st.sampled_from(["16UC1", "32FC1", "rgb8"]), st.integers(0, 2), SIZES, SIZES, SIZES, BYTES, st.booleans()
)
def test_any_image_is_read_whole_or_refused(encoding, order, height, width, step, data, is_free):
    message = Image(height=height, width=width, encoding=encoding, is_bigendian=order, step=step, data=data)
    try:
        depth = depth_from_image(message)
    except InputError:
        return
    pinhole = Pinhole((width, height), (3.0, 3.0), (width / 2, height / 2))
    points = points_from_depth(depth, pinhole, Camera(no_return_is_free=is_free))
    assert points.shape == (height * width, 3)
    assert not (points[:, 0] <= 0).any()


@FUZZ
@given(st.lists(st.floats() | st.floats(0, 6), min_size=12, max_size=12), SIZES, SIZES, SIZES, st.booleans())
def test_any_calibration_gives_a_camera_or_is_refused(numbers, width, height, binning, has_p):
    message = CameraInfo(width=width, height=height, binning_x=binning)
    message.k[:], message.p[:] = numbers[:9], numbers if has_p else 0
    try:
        pinhole = Pinhole.from_message(message)
    except InputError:
        return
    assert Camera(fov_deg=pinhole.fov_deg).covers(np.array([1.0, 0, 0]))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"width": 2602}, "truncated"),
        ({"height": 5000}, "over the limit"),
        ({"fields": []}, "x, y and z"),
        ({"point_step": 10}, "point_step"),
    ],
)
def test_a_bad_cloud_names_its_cause(change, words):
    message = cloud(wall(3), layout=LIVOX)
    for name, value in change.items():
        setattr(message, name, value)
    with pytest.raises(InputError, match=words):
        points_from_cloud(message)


def test_only_metres_pass():
    ranges = np.r_[np.linspace(0.5, 120, 50), np.zeros(99), np.full(99, np.inf), np.nan]
    check_unit(ranges, 40)
    for scale in (1e3, 1e-4):
        with pytest.raises(InputError, match="unit"):
            check_unit(ranges * scale, 40)


@pytest.mark.parametrize("order", "<>")
def test_both_encodings_follow_rep_117_and_118(order):
    metres = depth_from_image(image([[1.5, 0, -2], [np.nan, np.inf, -np.inf]], order + "f4", row_padding=3))
    assert np.array_equal(metres, [[1.5, np.nan, np.nan], [np.nan, np.inf, -np.inf]], equal_nan=True)
    counts = depth_from_image(image([[1500, 0], [65535, 300]], order + "u2", row_padding=1))
    assert counts.ravel() == pytest.approx([1.5, np.nan, np.nan, 0.3], nan_ok=True)


def test_a_binned_and_cropped_calibration_keeps_its_rays():
    message = VGA.to_message(Header())
    assert Pinhole.from_message(message) == VGA
    message.binning_x = message.binning_y = 2
    message.roi.x_offset, message.roi.width = 120, 400
    assert Pinhole.from_message(message) == Pinhole((200, 240), (192.5, 192.5), (99.5, 119.5))


def mapped(depth, **camera):
    local, sensor = LocalMap(0.25), Camera(fov_deg=VGA.fov_deg, **camera)
    points = points_from_depth(depth.astype(np.float32), VGA, sensor)
    for number in range(3):
        local.add(Scan(number / 30, sensor, [0, 0, 0], [1, 0, 0, 0], points))
    return local


@pytest.mark.parametrize(
    ("value", "is_free", "empty"),
    [(np.nan, False, False), (np.nan, True, True), (np.inf, False, True), (-np.inf, True, False)],
)
def test_only_what_is_known_to_be_empty_becomes_free(value, is_free, empty):
    local = mapped(np.full((480, 640), value), no_return_is_free=is_free)
    assert local.seen_free([[2, 0, 0], [8, 1, 1]]).tolist() == [empty, empty]
    assert not len(local.points())


@pytest.mark.parametrize("column", range(100, 104))
@pytest.mark.parametrize("behind", [8.0, np.inf, np.nan])
def test_thinning_keeps_a_pole_of_one_pixel(column, behind):
    depth = np.full((480, 640), behind)
    depth[:, column] = 3.0
    points = mapped(depth).points()
    pole = points[points[:, 0] < 5]
    assert pole[:, :2] == pytest.approx(np.tile([3, 3 * (319.5 - column) / 385], (len(pole), 1)), abs=0.03)
    assert np.ptp(pole[:, 2]) > 3


def test_thinning_and_the_sky_leave_a_noisy_wall_where_it_is():
    depth = 2 + 0.04 * np.random.default_rng(0).standard_normal((480, 640))
    depth[:360] = np.inf
    points = points_from_depth(depth.astype(np.float32), VGA, Camera())
    assert len(points) <= MOST_RAYS
    assert points[points[:, 0] < 10, 0].mean() == pytest.approx(2, abs=0.01)
    ((_, noise),) = mapped(depth)._measured.values()
    assert noise == pytest.approx(0.01, rel=0.3)


def test_a_pose_is_interpolated_the_short_way_round_and_on_the_states_clock():
    poses = PoseHistory()
    poses.note(100.0, State(7.0, np.zeros(3), quaternion=quaternion_from_rpy([0, 0, 0.2])))
    poses.note(100.1, State(7.1, np.array([1.0, 0, 0]), quaternion=-quaternion_from_rpy([0, 0, 0.4])))
    time, pose = poses.at(100.025)
    assert (time, pose.translation[0], pose.heading(0.0)) == pytest.approx((7.025, 0.25, 0.25), abs=1e-3)
    assert (poses.is_early_for(100.2), poses.is_early_for(100.1), poses.at(99.9)) == (True, False, None)
    poses.note(101.0, State(8.0, np.zeros(3)))
    assert poses.at(100.5) is None
    poses.note(5.0, State(5.0, np.zeros(3)))
    with pytest.raises(InputError, match="ROS time"):
        poses.at(101.0)


def test_a_map_becomes_points_all_over_its_faces():
    turn = quaternion_from_rpy([0, 0, np.pi / 2])
    boxes = Map.of_corners(np.array([[0.0, 0, 0], [5, 5, 5]]), np.array([[1, 0.45, 2], [5, 5, 5]]))
    points = surface_points(boxes.moved([0, 0, 0], turn)) @ [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    assert len(np.unique(points.round(6), axis=0)) == len(points)
    on_box = points[points[:, 0] < 4]
    assert len(points) == len(on_box) + 1
    assert np.abs(on_box / [0.5, 0.225, 1] - 1).max(axis=1) == pytest.approx(1)
    anywhere = np.random.default_rng(0).random((300, 3))
    anywhere[np.arange(300), np.arange(300) % 3] = np.arange(300) % 2
    assert KDTree(on_box).query(anywhere * [1, 0.45, 2])[0].max() < SPACING / np.sqrt(2)
    assert surface_points(Map.of_corners(np.zeros((1, 3)), np.full((1, 3), 1e3))) is None
