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
    assert "more than 3 boxes" in tracker.fault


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


PILLARS = np.array([[2, 0.4, 2], [4, -0.4, 2], [6, 0.4, 2], [8, 0.4, 2]])


def stream(rate, noise, centers, seconds, shuffled=False, seed=0):
    """The tracker's boxes after each message. `centers` is a function of time."""
    tracker, random = ObstacleTracker(timeout=1.0), np.random.default_rng(seed)
    for time in np.arange(0, seconds, 1 / rate):
        true = np.array(centers(time), dtype=float)
        order = random.permutation(len(true)) if shuffled and time else range(len(true))
        boxes = [Box(center, [0.4, 0.4, 4]) for center in true[order] + random.normal(0, noise, true.shape)]
        tracker.update([Sighting((i,), box, 1 + time) for i, box in enumerate(boxes)], 1 + time)
        yield time, true, tracker.boxes(1 + time, "map")[0]


def velocities(boxes):
    return np.array([box.velocity for box in boxes])


def test_renumbered_boxes_stay_as_they_are():
    for _, true, boxes in stream(10, 0.0, lambda time: PILLARS, 3, shuffled=True):
        assert [box.center.tolist() for box in boxes] == true.tolist()
        assert not velocities(boxes).any()


def test_boxes_that_swap_ids_between_messages_get_no_velocity(tracker):
    for step in range(20):
        for number in range(3):
            box = Box(PILLARS[(number + step) % 3], [1, 1, 1])
            tracker.update([Sighting((number,), box, 1 + 0.1 * step)], 1 + 0.1 * step)
        assert not velocities(tracker.boxes(1 + 0.1 * step, "map")[0]).any()


@pytest.mark.parametrize(
    ("rate", "noise", "shuffled"), [(30, 0.03, False), (10, 0.1, True), (100, [0.05, 0.005, 0], True)]
)
def test_jitter_is_no_velocity_and_is_averaged_out(rate, noise, shuffled):
    for _, _, boxes in stream(rate, noise, lambda time: PILLARS, 200 / rate, shuffled):
        assert not velocities(boxes).any()
    assert np.array([box.center for box in boxes]) == pytest.approx(PILLARS, abs=0.6 * np.max(noise))


@pytest.mark.parametrize(("rate", "noise", "speed"), [(30, 0.03, 1.0), (10, 0.03, 3.0), (20, 0.0, 0.2)])
def test_among_jittering_renumbered_boxes_the_one_that_moves_gets_its_velocity(rate, noise, speed):
    def centers(time):
        return [*PILLARS, [5, speed * (time - 1.5), 2]]

    for time, true, boxes in stream(rate, noise, centers, 3, shuffled=True):
        assert not velocities(boxes[:-1]).any()
        if time > 0.7:
            assert boxes[-1].velocity == pytest.approx([0, speed, 0], abs=0.15 * speed)
            assert boxes[-1].center == pytest.approx(true[-1], abs=0.08)


@pytest.mark.parametrize(("noise", "settling"), [(0.0, 0.1), (0.03, 0.6)])
def test_the_velocity_follows_a_start_a_turn_and_a_stop(noise, settling):
    def centers(time):
        return [[np.interp(time, [2, 4, 6], [0, 4, 0])] * 2 + [0]]

    for time, _, (box,) in stream(30, noise, centers, 8):
        if time % 2 > settling:
            assert box.velocity[0] == pytest.approx([0, 2, -2, 0][int(time // 2)], abs=0.4)


def test_a_box_that_hops_between_two_cells_gets_no_velocity():
    for _, _, boxes in stream(10, 0.0, lambda time: [[0.2 * (time % 0.7 > 0.35), 0, 0]], 5):
        assert not velocities(boxes).any()


def test_an_unread_obstacle_is_a_fault_until_it_is_mended_deleted_or_expires(tracker):
    key = ("obstacles", "", 1)
    for end, now in [([seen(2.0)], 1.0), ([Sighting(key[:1], None)], 1.0), ([], 3.0)]:
        tracker.update([seen(1.0)], 1.0)
        tracker.update([Sighting(key[:1], None), Sighting(key, None, lifetime=2.0, fault="why")], 1.0)
        assert (only_box(tracker, 1.0).center[0], tracker.fault) == (1.0, "why")
        tracker.update(end, now)
        tracker.boxes(now, "map")
        assert not tracker.fault
