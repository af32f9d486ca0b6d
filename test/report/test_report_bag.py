"""Bags that we write, read back without ROS, and the choice of topics."""

import numpy as np
import pytest
from scripted_flight import POST, THRUSTS, record

pytest.importorskip("rosbags")

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.report.bag import write
from rcoa_nmpc.report.bag.boxes import boxes_from_sightings
from rcoa_nmpc.report.bag.load import Sighting
from rcoa_nmpc.report.bag.read import read_bag
from rcoa_nmpc.report.bag.topics import TYPES, choose_topics
from rcoa_nmpc.report.sources import completed
from rcoa_nmpc.world.box import Bounds
from rcoa_nmpc.world.timed_box import TimedBox

MOVER = TimedBox([3, -3, 2], [0.5, 1, 2], [0.9, 0, 0, 0.3], velocity=[0, 2, 0], appear=0.25, vanish=0.9)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    flown, path = (
        record([POST, MOVER], bounds=Bounds([-9, -9, 0], [9, 9, 9])),
        tmp_path_factory.mktemp("bags") / "a.b",
    )
    write.write_bag(path, flown)
    return flown, path


def test_a_bag_gives_back_the_flight(written):
    flown, path = written
    read = completed(read_bag(path))
    assert (read.outcome, read.vehicle, read.rate) == ("arrived", flown.vehicle, 100)
    assert read.states == pytest.approx(flown.states)
    assert read.clearance.values == pytest.approx(flown.clearance.values, abs=1e-3)
    assert read.commands.values == pytest.approx(np.tile(THRUSTS + 1, (100, 1)))
    assert read.tick_ms.values == pytest.approx(flown.tick_ms.values)
    assert [(round(time, 6), mode) for time, mode in read.modes] == [(0, "avoid"), (0.8, "hover")]
    assert read.horizons[5].values == pytest.approx(flown.horizons[5].values)
    assert read.horizons[5].times == pytest.approx(flown.horizons[5].times, abs=1e-6)
    assert read.path == pytest.approx(flown.path)
    assert [len(read.boxes_at(time)) for time in (0.2, 0.3, 0.88, 0.95)] == [1, 2, 2, 1]
    assert read.boxes_at(0.52)[1].center == pytest.approx(MOVER.after(0.52).center, abs=1e-6)
    assert len(read.obstacles) <= 3  # steady motion is one box, not one for each message


def test_the_mcap_file_reads_alone(written):
    assert len(read_bag(written[1] / "a.b.mcap").times) == 201


def test_a_bag_is_never_overwritten(written):
    with pytest.raises(InputError, match="new directory"):
        write.write_bag(written[1], written[0])


def test_an_interrupted_bag_leaves_nothing(written, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(write.messages, "hull", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write.write_bag(tmp_path / "bag", written[0])
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("a.b.mcap", lambda data: data[: len(data) // 2], "not a readable bag"),
        ("a.b.mcap", lambda data: b"", "not a readable bag"),
        ("a.b.mcap", lambda data: data[:9000] + b"\xff" * 9000 + data[18000:], "not a readable bag"),
        ("a.b.mcap", None, "files are missing"),
        ("metadata.yaml", None, "ros2 bag reindex"),
        ("metadata.yaml", lambda data: b"[", "not a readable bag"),
    ],
)
def test_a_damaged_bag_is_refused_by_name(written, tmp_path, name, damage, message):
    for file in written[1].iterdir():
        if file.name != name or damage:
            (tmp_path / file.name).write_bytes(
                damage(file.read_bytes()) if file.name == name else file.read_bytes()
            )
    with pytest.raises(InputError, match=message) as error:
        read_bag(tmp_path)
    assert str(tmp_path) in str(error.value)


def topics(*names):
    return [(name, TYPES.get(name.rpartition("/")[2], TYPES["odometry"])) for name in names]


FLEET = topics("/a/odometry", "/a/rotor_commands", "/b/odometry", "/b/rotor_commands", "/obstacles")


@pytest.mark.parametrize(
    ("recorded", "options", "chosen"),
    [
        (FLEET, {"namespace": "b/"}, ["/b/odometry", "/b/rotor_commands", "/obstacles"]),
        (FLEET, {"odometry": "a/odometry"}, ["/a/odometry", "/a/rotor_commands", "/obstacles"]),
        (topics("/a/rotor_commands", "/vio/odom", "/b/odometry"), {}, ["/a/rotor_commands", "/vio/odom"]),
        (topics("/odometry", "/truth"), {}, ["/odometry"]),
        (topics("/odometry", "/truth", "/mode"), {"odometry": "/truth"}, ["/mode", "/truth"]),
    ],
)
def test_the_vehicles_topics_are_found(recorded, options, chosen):
    assert sorted(choose_topics(recorded, **options)[1].values()) == chosen


@pytest.mark.parametrize(
    ("recorded", "options", "message"),
    [
        (FLEET, {}, "--namespace: /a, /b"),
        (FLEET, {"namespace": "c"}, "nothing was recorded in the namespace /c"),
        (FLEET, {"namespace": "a", "odometry": "odom"}, "no odometry on /odom, only on /a/odometry"),
        (topics("/a/rotor_commands", "/b/odometry"), {}, "--odometry: /b/odometry"),
        (topics("/vio", "/truth"), {}, "--odometry: /truth, /vio"),
        (
            [("/odometry", "px4_msgs/msg/VehicleOdometry")],
            {},
            "no nav_msgs/msg/Odometry.*topics are /odometry",
        ),
        ([], {}, "it is empty"),
    ],
)
def test_an_unclear_choice_of_topics_is_refused(recorded, options, message):
    with pytest.raises(InputError, match=message):
        choose_topics(recorded, **options)


def seen(time, x, key=("obstacles", "", 0), lifetime=np.inf):
    return time, Sighting(key, (x, 0, 0, 1, 0, 0, 0, 1, 1, 1), lifetime)


@pytest.mark.parametrize(
    ("sightings", "places"),
    [
        ([seen(-5, 1)], {0: [1], 99: [1]}),
        ([seen(0, 0), seen(1, 2), seen(2, 2), seen(3, 1)], {0.5: [1], 1.5: [2], 2.5: [1.5], 9: [1]}),
        ([seen(0, 0), seen(5, 3)], {4.9: [0], 5: [3]}),
        ([seen(0, 0), seen(0.1, 30)], {0.05: [0], 0.1: [30]}),
        ([seen(0, 1, lifetime=1), seen(2, 1, lifetime=1)], {0.9: [1], 1.5: [], 2.5: [1], 3.1: []}),
        ([seen(0, 1), (1, Sighting(("obstacles", "", 0)))], {0.5: [1], 1: []}),
        (
            [seen(0, 1), seen(0, 2, ("obstacles", "n", 0)), (1, Sighting(("obstacles", "n")))],
            {0: [1, 2], 1: [1]},
        ),
        ([seen(0, 0), (0.999, Sighting(("obstacles",))), seen(1, 2)], {0.5: [1], 2: [2]}),
    ],
    ids=[
        "latched",
        "moves",
        "put elsewhere",
        "too fast",
        "expires",
        "deleted",
        "one namespace",
        "added again",
    ],
)
def test_boxes_follow_their_markers(sightings, places):
    boxes = boxes_from_sightings(sightings)
    for time, expected in places.items():
        assert [
            box.after(time).center[0] for box in boxes if box.appear <= time < box.vanish
        ] == pytest.approx(expected)
