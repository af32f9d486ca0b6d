"""Whatever a marker draws lies inside the boxes that it is read as."""

import itertools

import numpy as np
import pytest
from rig import cube, listed  # first: it skips this module without ROS

# isort: split
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker, MarkerArray

from rcoa_nmpc.ros import conversions as convert
from rcoa_nmpc.ros.controller import obstacles
from rcoa_nmpc.ros.controller.obstacles import ARROW_STRIP, ObstacleReader
from rcoa_nmpc.ros.controller.tracking import ObstacleTracker
from rcoa_nmpc.ros.events import Events

CORNERS = np.array(list(itertools.product([-0.5, 0.5], repeat=3)))
triples = st.tuples(*[st.floats(-3, 3)] * 3).map(np.array)


class Topic:
    def __init__(self):
        self.reader, self.tracker = ObstacleReader(Events()), ObstacleTracker(1.0)

    def boxes(self, *markers, now=1.0):
        self.tracker.update(self.reader.from_markers(MarkerArray(markers=list(markers))), now)
        return self.tracker.boxes(now, "map")[0]


def inside(boxes, points):
    return np.any(
        [(np.abs((points - b.center) @ b.rotation) <= b.size / 2 + 1e-5).all(1) for b in boxes], axis=0
    )


def body_of(kind, points, scale):
    """Points on what RViz draws."""
    if kind in (Marker.CUBE_LIST, Marker.SPHERE_LIST, Marker.POINTS):
        reach = {
            Marker.CUBE_LIST: CORNERS,
            Marker.SPHERE_LIST: np.eye(3) / 2,
            Marker.POINTS: CORNERS * [1, 1, 0],
        }
        return (points[:, None] + reach[kind] * scale).reshape(-1, 3)
    if kind == Marker.TRIANGLE_LIST:
        return (np.vstack([np.eye(3), [0.2, 0.3, 0.5]]) @ (points * scale).reshape(-1, 3, 3)).reshape(-1, 3)
    starts, ends = (points[::2], points[1::2]) if kind == Marker.LINE_LIST else (points[:-1], points[1:])
    line = np.vstack([starts, ends, 0.3 * starts + 0.7 * ends])
    return (line[:, None] + np.eye(3) * scale[0] / 2).reshape(-1, 3)


KINDS = [Marker.LINE_STRIP, Marker.LINE_LIST, Marker.CUBE_LIST, Marker.SPHERE_LIST, Marker.POINTS]


@pytest.mark.parametrize("kind", [*KINDS, Marker.TRIANGLE_LIST, ARROW_STRIP])
@given(st.lists(triples, min_size=6, max_size=6), triples, triples)
def test_the_boxes_hold_the_body(kind, points, position, turn):
    points, scale, rotation = np.array(points), np.array([0.2, 0.3, 0.4]), Rotation.from_rotvec(turn)
    marker = listed(kind, points, scale, pose=convert.pose_of(position, np.roll(rotation.as_quat(), 1)))
    assert inside(Topic().boxes(marker), rotation.apply(body_of(kind, points, scale)) + position).all()


@given(st.sets(st.tuples(*[st.integers(0, 3)] * 3), min_size=1))
def test_merged_voxels_fill_just_the_cells_that_were_given(cells):
    grid = list(itertools.product(range(-1, 5), repeat=3))
    centers = (0.1 * np.array(list(cells)) + 40.05).astype(np.float32)
    boxes = Topic().boxes(listed(Marker.CUBE_LIST, centers, [0.1] * 3))
    assert inside(boxes, 0.1 * np.array(grid) + 40.05).tolist() == [cell in cells for cell in grid]


def test_a_wall_of_more_voxels_than_there_may_be_boxes_is_one_box():
    cells = 0.1 * np.array(list(itertools.product([0], range(120), range(100))))
    (wall,) = Topic().boxes(listed(Marker.CUBE_LIST, cells, [0.1] * 3))
    assert wall.size == pytest.approx([0.1, 12, 10])


def test_a_list_of_too_many_boxes_is_a_fault(monkeypatch):
    monkeypatch.setattr(obstacles, "MAX_BOXES", 7)
    topic = Topic()
    topic.boxes(listed(Marker.SPHERE_LIST, CORNERS))
    assert "8 boxes" in topic.tracker.fault


def test_a_wire_frame_is_solid_and_a_hoop_is_not():
    edges = [pair for pair in itertools.combinations(CORNERS, 2) if np.abs(pair[0] - pair[1]).sum() == 1]
    hoop = [pair for pair in edges if pair[0][0] == pair[1][0] == 0.5]
    points = np.vstack([np.reshape(edges, (-1, 3)), np.reshape(hoop, (-1, 3)) + np.array([4.5, 0, 0])])
    boxes = Topic().boxes(listed(Marker.LINE_LIST, points, [0.02, 0, 0]))
    assert inside(boxes, np.array([[0, 0, 0], [5, 0, 0], [5, 0.5, 0]])).tolist() == [True, False, True]


def test_an_arrow_and_a_sheet_have_bodies():
    arrow, sheet = Topic().boxes(
        cube([0, 0, 0], [2, 0.1, 0.1], type=Marker.ARROW), cube([0, 0, 0], [0, 2, -2], id=1)
    )
    assert [*arrow.center, *arrow.size, *sheet.size] == pytest.approx([1, 0, 0, 2, 0.2, 0.2, 0.01, 2, 2])


def test_a_list_is_replaced_and_deleted_whole():
    topic, many = Topic(), listed(Marker.CUBE_LIST, CORNERS)
    for change, left in [
        (listed(Marker.CUBE_LIST, CORNERS[:3]), 3),
        (listed(Marker.CUBE_LIST, []), 0),
        (cube([0, 0, 0]), 1),
        (Marker(action=Marker.DELETE), 0),
        (Marker(action=Marker.DELETEALL), 0),
    ]:
        assert len(topic.boxes(many)) == 8
        assert len(topic.boxes(change)) == left


def test_a_list_that_moves_gets_its_velocity():
    topic = Topic()
    for time in (1.0, 1.1, 1.2):
        boxes = topic.boxes(listed(Marker.SPHERE_LIST, 2 * CORNERS + time, stamp=time), now=time)
    assert np.array([box.velocity for box in boxes]) == pytest.approx(np.ones((8, 3)))


def test_a_local_map_that_slides_along_a_wall_gives_it_no_velocity():
    topic = Topic()
    for step in range(10):
        wall = [(0.25 * (step + cell), 1, 2) for cell in range(8)]
        (box,) = topic.boxes(listed(Marker.CUBE_LIST, wall, stamp=1 + 0.1 * step), now=1 + 0.1 * step)
        assert not box.velocity.any()
