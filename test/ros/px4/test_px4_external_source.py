"""Outside odometry on its way to PX4. The values are fixed: a round trip hides a fault made twice."""

import math

import numpy as np
import pytest
import rig  # noqa: F401  # first: it skips this module without ROS

# isort: split
from hypothesis import given
from hypothesis import strategies as st
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation

from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.conversions import header_of, pose_of, vector_of
from rcoa_nmpc.ros.events import Events
from rcoa_nmpc.ros.px4.clock import ClockOffset
from rcoa_nmpc.ros.px4.external_source import ExternalSource

HALF = math.sqrt(0.5)
FACING_NORTH, UPSIDE_DOWN = (HALF, 0, 0, HALF), (0, 1, 0, 0)
NOW = 1000.0


def sample(stamp=NOW, position=(1, 2, 3), quaternion=FACING_NORTH, frame="map", child="base_link", **more):
    message = Odometry(header=header_of(frame, stamp), child_frame_id=child)
    message.header.stamp.nanosec *= bool(stamp)  # `header_of` never leaves it unset
    message.pose.pose = pose_of(np.array(position, float), np.array(quaternion, float))
    message.twist.twist.linear = vector_of(np.array(more.get("velocity", (0, 0, 0)), float))
    for part in ("pose", "twist"):
        getattr(message, part).covariance = np.diag(more.get(part, np.zeros(6))).astype(float).ravel()
    return message


class Feed:
    def __init__(self, px4_time=NOW, origin=(0, 0, 0)):
        self.events, offset = Events(), ClockOffset()
        if px4_time is not None:
            offset.note(px4_time, NOW)
        self.source = ExternalSource(origin, offset, self.events)

    def take(self, message, now=NOW, estimate=None, armed=False):
        return self.source.take(message, now, estimate, armed)

    def said(self, now=NOW):
        self.source.report(now, "map")
        return " ".join(event.text for event in self.events.take_current())


def test_pose_twist_and_variances_reach_px4s_frames():
    message = sample(velocity=(4, 5, 6), pose=(1, 2, 3, 4, 5, 6), twist=(7, 8, 9, 0, 0, 0))
    sent = Feed(origin=(0, 0, 0.5)).take(message)
    assert sent.position_ned == pytest.approx([2, 1, -2.5])
    assert sent.quaternion == pytest.approx([1, 0, 0, 0])
    assert sent.velocity_frd == pytest.approx([4, -5, -6])
    assert sent.position_variance_ned == pytest.approx([2, 1, 3])
    assert sent.attitude_variance_frd == pytest.approx([5, 4, 6])  # ROS states it about the world's axes
    assert sent.velocity_variance_frd == pytest.approx([7, 8, 9])


def test_a_twist_in_the_world_is_turned_into_the_body():
    sent = Feed().take(sample(child="map", velocity=(4, 5, 6), twist=(7, 8, 9, 0, 0, 0)))
    assert sent.velocity_frd == pytest.approx([5, 4, -6])
    assert sent.velocity_variance_frd == pytest.approx([8, 7, 9])


@given(st.lists(st.floats(-3, 3), min_size=3, max_size=3))
def test_any_attitude_agrees_with_the_matrices(rotation_vector):
    flu_to_enu = Rotation.from_rotvec(rotation_vector)
    sent = Feed().take(sample(quaternion=1.01 * np.roll(flu_to_enu.as_quat(), 1)))
    expected = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]) @ flu_to_enu.as_matrix() @ np.diag([1, -1, -1])
    assert Rotation.from_quat(np.roll(sent.quaternion, -1)).as_matrix() == pytest.approx(expected, abs=1e-9)
    assert np.linalg.norm(sent.quaternion) == pytest.approx(1, abs=1e-6)  # or PX4 drops it


@pytest.mark.parametrize("unknown", [np.zeros(6), (-1, 0, 0, 0, 0, 0)])
def test_what_the_source_does_not_state_is_nan(unknown):
    sent = Feed().take(sample(pose=unknown, twist=unknown))
    assert np.isnan([sent.velocity_frd, sent.position_variance_ned, sent.attitude_variance_frd]).all()


@pytest.mark.parametrize(
    ("px4_time", "stamp", "expected"),
    [
        (NOW - 0.004, NOW - 0.03, NOW - 0.03),  # PX4 synchronises its stamps
        (20.0, NOW - 0.03, 19.97),  # they count from its boot
        (20.0, 19.97, 19.97),  # and so do a simulator's
        (20.0, 0.0, 20.0),
        (None, NOW - 0.03, 0.0),
    ],
)
def test_the_stamp_is_put_on_px4s_clock(px4_time, stamp, expected):
    assert Feed(px4_time).take(sample(stamp)).time == pytest.approx(expected, abs=1e-6)


def test_the_offset_follows_a_step_of_px4s_clock():
    offset = ClockOffset()
    for stamp, arrival in [(5.0, 100.002), (5.01, 100.03), (2.0, 100.04)]:
        before = offset.seconds
        offset.note(stamp, arrival)
    assert (before, offset.seconds) == pytest.approx((95.002, 98.04))


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (sample(NOW - 3), "-3.00 s from the node's clock"),
        (sample(NOW + 3), "+3.00 s from the node's clock"),
        (sample(position=(math.nan, 0, 0)), "refused"),
        (sample(quaternion=(0, 0, 0, 0)), "refused"),
        (sample(pose=[math.inf] * 6), "not finite"),
        (sample(quaternion=UPSIDE_DOWN), "180° from PX4's"),
    ],
)
def test_a_bad_sample_is_dropped_and_named(message, words):
    feed = Feed()
    assert feed.take(message, estimate=State(0.0, np.zeros(3))) is None
    assert words in feed.said()


def test_a_second_source_in_another_frame_is_refused():
    feed = Feed()
    assert feed.take(sample(NOW - 0.02))
    assert feed.take(sample(frame="odom")) is None
    assert "only one source" in feed.said()


def test_a_fast_source_is_thinned_and_an_overtaken_sample_dropped():
    feed, stamps = Feed(), NOW + np.arange(360) / 360
    assert sum(feed.take(sample(stamp), stamp) is not None for stamp in stamps) == 120
    assert feed.take(sample(NOW + 0.9), NOW + 1) is None


def test_only_a_source_that_was_there_can_be_lost():
    feed = Feed()
    assert not feed.source.is_lost(NOW)
    feed.take(sample())
    assert feed.said(NOW + 0.3) == ""
    assert "is lost" in feed.said(NOW + 0.5)
    feed.take(sample(NOW + 1), NOW + 1)
    assert not feed.source.is_lost(NOW + 1)


@pytest.mark.parametrize("height", [3, 4])
def test_a_px4_that_does_not_follow_the_source_is_named(height):
    feed, estimate = Feed(), State(0.0, np.array([1.0, 2.0, height]))
    for now in NOW + np.arange(0, 4, 0.2):
        feed.take(sample(now), now, estimate)
    assert ("EKF2_EV_CTRL" in feed.said(now)) == (height == 4)
