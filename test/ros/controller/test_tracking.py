import numpy as np
import pytest

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.ros.controller import tracking
from rcoa_nmpc.ros.controller.tracking import ObstacleTracker, Sighting
from rcoa_nmpc.ros.events import ERROR, LOG_PERIOD, SHOWN_FOR, Events
from rcoa_nmpc.world.box import Box


def seen(x, stamp=0.0, key=("obstacles", "", 1), **more):
    return Sighting(key, Box([x, 0, 0], [1, 1, 1]), stamp, **more)


def only_box(tracker, now):
    (box,), _ = tracker.boxes(now, "map")
    return box


@pytest.fixture
def tracker():
    return ObstacleTracker(timeout=1.0)


@pytest.fixture
def moving(tracker):
    tracker.update([seen(0.0, 10.0)], 10.0)
    tracker.update([seen(0.2, 10.1)], 10.15)
    return tracker


def test_velocity_comes_from_the_stamps_and_not_from_the_arrivals(moving):
    box = only_box(moving, 10.2)
    assert box.velocity == pytest.approx([2, 0, 0])
    assert box.center == pytest.approx([0.4, 0, 0])


def test_stamps_on_another_clock_still_give_the_velocity(tracker):
    tracker.update([seen(0.0, 1e9)], 5.0)
    tracker.update([seen(0.5, 1e9 + 0.25)], 5.25)
    box = only_box(tracker, 5.25)
    assert (box.center[0], box.velocity[0]) == pytest.approx((0.5, 2.0))


def test_noise_in_the_poses_is_smoothed(tracker):
    random = np.random.default_rng(0)
    speeds = []
    for time in np.arange(1.0, 4.0, 0.02):
        tracker.update([seen(2 * time + random.normal(0, 0.01), time)], time)
        speeds.append(only_box(tracker, time).velocity[0])
    assert np.mean(speeds[30:]) == pytest.approx(2.0, abs=0.05)
    assert np.std(speeds[30:]) < 0.2  # a bare difference gives 0.7


def test_delete_all_and_add_in_one_message_keeps_the_velocity(moving):
    moving.update([Sighting(("obstacles",), None), seen(0.4, 10.2)], 10.2)
    assert only_box(moving, 10.2).velocity == pytest.approx([2, 0, 0])


@pytest.mark.parametrize(
    "sighting",
    [seen(0.2, 10.2), seen(30.0, 10.2), seen(0.4, 0.0), seen(0.4, 9.0), seen(0.4, 12.0)],
    ids=["stopped", "put elsewhere", "unstamped", "stamp goes back", "long unseen"],
)
def test_a_box_is_at_rest_where_no_velocity_can_be_told(moving, sighting):
    moving.update([sighting], 10.2)
    box = only_box(moving, 10.3)
    assert not box.velocity.any()
    assert box.center[0] == sighting.box.center[0]


def test_a_moving_box_goes_stale_and_stays_until_it_is_seen_again(moving):
    only_box(moving, 10.2)
    assert not moving.has_news(11.1)
    assert moving.has_news(11.2)
    box = only_box(moving, 100.0)
    assert (box.center[0], box.velocity[0], moving.stale_count) == pytest.approx((2.3, 0, 1))
    moving.update([seen(5.0, 100.0)], 100.0)
    assert moving.stale_count == 0


def test_a_still_box_never_goes_stale(tracker):
    tracker.update([seen(1.0, 1.0)], 1.0)
    assert only_box(tracker, 1e6).center[0] == 1.0
    assert not tracker.has_news(2e6)
    assert tracker.stale_count == 0


def test_a_lifetime_runs_from_the_last_arrival(tracker):
    tracker.update([seen(1.0, lifetime=2.0)], 1.0)
    tracker.update([seen(1.0, lifetime=2.0)], 2.0)
    assert only_box(tracker, 3.9)
    assert tracker.has_news(4.0)
    assert tracker.boxes(4.0, "map") == ([], set())


def test_a_clock_set_back_keeps_the_boxes_and_restarts_their_lifetimes(tracker):
    tracker.update([seen(0.0, 500.0, lifetime=2.0)], 500.0)
    tracker.update([seen(0.2, 500.1, lifetime=2.0)], 500.1)
    only_box(tracker, 500.1)
    assert tracker.has_news(0.0)
    box = only_box(tracker, 0.0)
    assert (box.center[0], box.velocity[0]) == (0.2, 0.0)
    assert only_box(tracker, 0.5)
    assert tracker.boxes(2.1, "map")[0] == []


def test_deleting_takes_one_box_one_namespace_or_one_topic(tracker):
    keys = [("obstacles", "a", 1), ("obstacles", "a", 2), ("obstacles", "b", 1), ("detections", "x")]
    tracker.update([seen(x, key=key) for x, key in enumerate(keys)], 0.0)
    for key, left in [(keys[0], [1, 2, 3]), (("obstacles", "a"), [2, 3]), (("obstacles",), [3])]:
        tracker.update([Sighting(key, None)], 0.0)
        assert [box.center[0] for box in tracker.boxes(0.0, "map")[0]] == left


def test_boxes_in_another_frame_are_set_apart(tracker):
    frames = ["map", "/map", "", "camera"]
    tracker.update([seen(0, key=(frame,), frame=frame) for frame in frames], 0.0)
    boxes, others = tracker.boxes(0.0, "map")
    assert (len(boxes), others) == (3, {"camera"})


def test_the_number_of_boxes_is_limited(tracker, monkeypatch):
    monkeypatch.setattr(tracking, "MAX_BOXES", 3)
    with pytest.raises(InputError, match="2 boxes are left out"):
        tracker.update([seen(0, key=(number,)) for number in range(5)], 0.0)
    assert len(tracker) == 3


def test_events_are_logged_once_a_period_and_shown_until_they_pass():
    now = [0.0]
    events = Events(lambda: now[0])
    for _ in range(100):
        events.report("late", "it is late")
    events.report("dead", "it is dead", ERROR)
    assert [event.key for event in events.take_unlogged()] == ["late", "dead"]
    now[0] = max(SHOWN_FOR, LOG_PERIOD)
    assert [event.key for event in events.take_current()] == ["dead", "late"]
    assert events.take_current() == []
    events.report("late", "it is late again")
    assert [event.text for event in events.take_unlogged()] == ["it is late again"]
