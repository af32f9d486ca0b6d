"""Frames, bad values, resets and stamps. The values are fixed: a round trip hides a fault made twice."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from px4_messages import odometry
from scipy.spatial.transform import Rotation

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.frames import rotation_body_to_world, rpy_from_quaternion
from rcoa_nmpc.ros.px4.clock import Px4Clock
from rcoa_nmpc.ros.px4.frames import swap_attitude
from rcoa_nmpc.ros.px4.odometry import OdometryReader, state_from_px4

HALF = math.sqrt(0.5)


def test_ned_becomes_enu():
    state = state_from_px4(
        odometry(position=[1, 2, -3], velocity=[4, 5, -6], angular_velocity=[1, 2, 3]), 0.0
    )
    assert state.position.tolist() == [2, 1, 3]
    assert state.velocity.tolist() == [5, 4, 6]
    assert state.body_rates.tolist() == [1, -2, -3]
    assert np.degrees(rpy_from_quaternion(state.quaternion)) == pytest.approx([0, 0, 90])


def test_facing_east_with_the_right_side_down_and_the_nose_up():
    q = np.roll(Rotation.from_euler("ZYX", [90, 20, 30], degrees=True).as_quat(), 1)
    assert np.degrees(rpy_from_quaternion(swap_attitude(q))) == pytest.approx([30, -20, 0], abs=1e-9)


@given(st.lists(st.floats(-3, 3), min_size=3, max_size=3))
def test_any_attitude_agrees_with_the_matrices(rotation_vector):
    frd_to_ned = Rotation.from_rotvec(rotation_vector)
    expected = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]) @ frd_to_ned.as_matrix() @ np.diag([1, -1, -1])
    converted = swap_attitude(np.roll(frd_to_ned.as_quat(), 1))
    assert rotation_body_to_world(converted) == pytest.approx(expected, abs=1e-9)


def test_a_velocity_in_the_body_frame_is_turned_into_the_world():
    facing_east = odometry(q=[HALF, 0, 0, HALF], velocity=[1, 2, 3], velocity_frame=3)
    assert state_from_px4(facing_east, 0.0).velocity == pytest.approx([1, -2, -3])


def test_a_world_of_any_heading_is_read_like_ned():
    message = odometry(pose_frame=2, velocity_frame=2, position=[1, 2, -3])
    assert state_from_px4(message, 0.0).position.tolist() == [2, 1, 3]


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("position", [math.nan, 0, 0]),
        ("position", [1e200, 0, 0]),
        ("velocity", [0, math.inf, 0]),
        ("angular_velocity", [0, 0, math.nan]),
        ("q", [math.nan, 0, 0, 0]),
        ("q", [0, 0, 0, 0]),
        ("pose_frame", 0),
        ("velocity_frame", 0),
        ("velocity_frame", 2),
    ],
)
def test_a_bad_field_is_named_and_the_next_message_is_served(field, value):
    reader = OdometryReader()
    with pytest.raises(InputError, match=f"^{field} "):
        reader.read(odometry(**{field: value}), 0.0)
    assert reader.read(odometry(timestamp_sample=10_001), 0.01).state.time == pytest.approx(0.01, abs=1e-5)


def test_the_origin_places_px4_in_the_world():
    sample = OdometryReader(origin=(10, 20, 30)).read(odometry(position=[1, 2, -3]), 0.0)
    assert sample.state.position.tolist() == [12, 21, 33]


@pytest.mark.parametrize(
    ("change", "jump"),
    [
        ({"position": [2.1, 0, 0], "reset_counter": 1}, [0, 2, 0]),  # the counter wraps
        ({"q": [HALF, 0, 0, HALF], "reset_counter": 0}, None),
        ({"position": [0.2, 0, 0], "reset_counter": 0}, None),
        ({"position": [2.1, 0, 0]}, None),
    ],
)
def test_only_a_large_counted_reset_is_a_jump(change, jump):
    reader, steady = OdometryReader(), {"velocity": [10, 0, 0], "reset_counter": 255}
    assert reader.read(odometry(**steady), 0.0).jump is None
    sample = reader.read(
        odometry(**steady | {"timestamp_sample": 10_001, "position": [0.1, 0, 0]} | change), 0.01
    )
    assert sample.jump is None if jump is None else sample.jump == pytest.approx(jump)


def last_velocity(north_at, claimed_speed, resets_at=lambda time: 0):
    reader = OdometryReader()
    for time in np.arange(1, 7, 0.02):
        fields = {"position": [north_at(time), 0, 0], "velocity": [claimed_speed, 0, 0]}
        message = odometry(timestamp_sample=round(time * 1e6), reset_counter=resets_at(time), **fields)
        sample = reader.read(message, time)
    return sample.state.velocity


def test_a_velocity_that_the_position_belies_is_corrected():
    assert last_velocity(lambda time: 3 * time, 3.5) == pytest.approx([0, 3, 0], abs=0.01)


def test_a_jump_is_not_taken_for_speed():
    assert last_velocity(lambda time: 3 * time + 2 * (time > 6.9), 3) == pytest.approx([0, 3, 0])
    counted = last_velocity(lambda time: 3 * time + 0.2 * (time > 6.9), 3, lambda time: int(time > 6.9))
    assert counted == pytest.approx([0, 3, 0])


def steps(stamps, arrivals):
    clock = Px4Clock()
    return np.diff(
        [clock.advance(round(stamp * 1e6), at) for stamp, at in zip(stamps, arrivals, strict=True)]
    )


@pytest.mark.parametrize(
    ("stamps", "arrivals", "expected"),
    [
        pytest.param([5, 5.008, 5.024], [0, 0.016, 0.048], [0.008, 0.016], id="half speed"),
        pytest.param([5, 5.01, 5.02], [0, 0.002, 0.004], [0.01, 0.01], id="five times as fast"),
        pytest.param([5, 5.01, 5.02], [0, 2.01, 2.02], [0.01, 0.01], id="paused"),
        pytest.param([5, 6, 6.01], [0, 1, 1.01], [1, 0.01], id="messages lost"),
        pytest.param([5, 5.01, 5.21], [0, 0.2, 0.21], [0.01, 0.2], id="one held up"),
        pytest.param([5, 0.001, 0.009], [0, 0.01, 0.02], [0.01, 0.008], id="reset to zero"),
        pytest.param([5, 6.5, 6.508], [0, 0.01, 0.02], [0.01, 0.008], id="stepped forward"),
        pytest.param([1.8e9, 30, 1.8e9 + 0.02], [0, 0.01, 0.02], [0.01, 0.01], id="boot time for a moment"),
        pytest.param([0, 0, 0], [0, 0.01, 0.03], [0.01, 0.02], id="unstamped"),
    ],
)
def test_the_clock_gives_the_true_step(stamps, arrivals, expected):
    assert steps(stamps, arrivals) == pytest.approx(expected, abs=1e-6)


@given(st.lists(st.integers(0, 2**52), min_size=2, max_size=30, unique=True))
def test_no_stamps_make_time_stand_still_or_leap(stamps_us):
    taken = steps(np.array(stamps_us) * 1e-6, 0.01 * np.arange(len(stamps_us)))
    assert 0 < taken.min() <= taken.max() < 0.6


def test_a_repeated_message_is_dropped():
    reader = OdometryReader()
    assert reader.read(odometry(), 0.0) is not None
    assert reader.read(odometry(), 0.01) is None
