"""The reader of serialised odometry, against rclpy's own."""

import contextlib
import struct

import numpy as np
import pytest
import rig  # noqa: F401  # first: it skips this module without ROS

# isort: split
from hypothesis import given
from hypothesis import strategies as st
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.ros import conversions as convert
from rcoa_nmpc.ros.odometry_bytes import PLAIN, read_odometry

frames = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=20)


@given(frames, frames, st.integers(0, 2**31 - 1), st.integers(0, 10**9 - 1), st.integers(0, 2**32))
def test_it_reads_what_rclpy_wrote_at_every_alignment(frame, child, seconds, nanoseconds, seed):
    random, message = np.random.default_rng(seed), Odometry(child_frame_id=child)
    message.header.frame_id = frame
    message.header.stamp.sec, message.header.stamp.nanosec = seconds, nanoseconds
    message.pose.pose = convert.pose_of(random.normal(size=3), random.normal(size=4))
    twist, root = message.twist.twist, random.normal(size=(6, 6))
    twist.linear, twist.angular = map(convert.vector_of, random.normal(size=(2, 3)))
    message.pose.covariance, message.twist.covariance = (root @ root.T).ravel(), root.ravel()
    reading, expected = read_odometry(serialize_message(message)), convert.state_from_odometry(message)
    assert reading[:3] == ((seconds, nanoseconds), frame, child)
    assert reading[4:] == (convert.xyz(twist.linear), convert.xyz(twist.angular))
    for field in ("time", "position", "quaternion", "position_deviation"):
        np.testing.assert_array_equal(getattr(reading.pose, field), getattr(expected, field))


def test_another_byte_order_is_read_too():
    numbers = [1, 2, 3, 0, 0, 0, 1, *[0] * 36, 4, 5, 6, 7, 8, 9, *[0] * 36]
    reading = read_odometry(struct.pack(">4x iI I4s I4s 85d", 7, 5, 4, b"map", 4, b"hub", *numbers))
    assert reading[:3] == ((7, 5), "map", "hub")
    assert (reading.pose.position.tolist(), reading.angular) == ([1, 2, 3], (7, 8, 9))


def test_a_message_that_is_cut_short_is_refused():
    whole = serialize_message(Odometry(child_frame_id="base_link"))
    for length in (2, 10, 20, 300, len(whole) - 8):
        with pytest.raises(InputError, match=f"{length} bytes are not a nav_msgs/Odometry"):
            read_odometry(whole[:length])


@given(st.binary(max_size=30), st.integers(0, 900))
def test_any_bytes_give_a_reading_or_an_input_error(head, length):
    with contextlib.suppress(InputError):
        assert read_odometry(PLAIN + head + b"\xff" * length).pose.position.shape == (3,)
