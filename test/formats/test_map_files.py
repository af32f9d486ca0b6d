"""Map files give the boxes that they hold, and damaged ones a message."""

import itertools
import struct

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx

from rcoa_nmpc import InputError, Map, load_map, load_scenario
from rcoa_nmpc.formats.map_file import MAX_MAP_BYTES
from rcoa_nmpc.model.frames import quaternion_from_rpy
from rcoa_nmpc.world.obstacles import BOX

POINTS = np.array([[0.125, 0.25, 0.5], [0.375, 0.5, 0.75], [np.nan] * 3, [-2.5, 3.5, 1.5]])
CORNERS = [[-2.5005, 3.4995, 1.4995, -2.4995, 3.5005, 1.5005], [0.125, 0.25, 0.5, 0.375, 0.5, 0.75]]
fuzz = settings(max_examples=60, deadline=None, suppress_health_check=list(HealthCheck))


def records(points, order):
    rows = np.zeros(len(points), [("i", "u1"), ("z", order + "f8"), ("x", order + "f4"), ("y", order + "f4")])
    rows["x"], rows["y"], rows["z"] = points.T
    return rows


def as_text(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows.tolist()).encode()


def lzf(plain):
    """Runs of one byte become copies that overlap their own output."""
    packed = b""
    for byte, run in itertools.groupby(plain):
        left = len(list(run))
        while left:
            copied = min(left - 1, 264) if left > 3 else 0
            packed += bytes([0, byte])
            if copied:
                packed += bytes([(copied - 2) << 5, 0] if copied < 9 else [7 << 5, copied - 9, 0])
            left -= 1 + copied
    return packed


def pcd(form, points=POINTS):
    rows = records(points, "<")
    header = (
        f"# .PCD v0.7\nFIELDS i z x y\nSIZE 1 8 4 4\nTYPE U F F F\nPOINTS {len(rows)}\nDATA {form}\n".encode()
    )
    if form != "binary_compressed":
        return header + (as_text(rows) if form == "ascii" else rows.tobytes())
    packed = lzf(b"".join(rows[name].tobytes() for name in rows.dtype.names))
    return header + struct.pack("<II", len(packed), rows.nbytes) + packed


def ply(form):
    rows = records(POINTS, ">" if "big" in form else "<")
    fields = "property uchar i\nproperty double z\nproperty float x\nproperty float32 y\n"
    header = f"ply\nformat {form} 1.0\ncomment a\nelement vertex {len(rows)}\n{fields}end_header\n"
    return header.encode() + (as_text(rows) if form == "ascii" else rows.tobytes())


def bt(cells):
    """Cells of 0.5 m. A full node is pruned to one leaf, as OctoMap does."""

    def node(keys, level):
        word, below, count = 0, b"", 1
        for child in range(8):
            own = [key for key in keys if all(key[i] >> level & 1 == child >> i & 1 for i in range(3))]
            if len(own) == 8**level:
                word, count = word | 2 << 2 * child, count + 1
            elif own:
                data, nodes = node(own, level - 1)
                word, below, count = word | 3 << 2 * child, below + data, count + nodes
        return struct.pack("<H", word) + below, count

    data, size = node([[value + 32768 for value in cell] for cell in cells], 15)
    return f"# Octomap OcTree binary file\nid OcTree\nsize {size}\nres 0.5\ndata\n".encode() + data


BLOCK = set(itertools.product(range(2), repeat=3))
CLOUDS = {f"{form}.pcd": pcd(form) for form in ("ascii", "binary", "binary_compressed")}
CLOUDS |= {f"{form}.ply": ply(form) for form in ("ascii", "binary_little_endian", "binary_big_endian")}
FILES = CLOUDS | {"tree.bt": bt(BLOCK | {(-3, 1, 4)})}


@pytest.fixture
def load(tmp_path):
    def read(name, data):
        (tmp_path / name).write_bytes(data)
        return load_map(tmp_path / name, resolution=1.0)

    return read


def corners(loaded):
    centers, halves = loaded.table[:, BOX.center], loaded.table[:, BOX.half]
    return np.array(sorted(np.hstack([centers - halves, centers + halves]).tolist()))


@pytest.mark.parametrize("name", CLOUDS)
def test_a_cloud_is_the_tight_box_in_each_cell(load, name):
    assert corners(load(name, FILES[name])) == approx(np.array(CORNERS))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["ascii.pcd", "ascii.ply"])
def test_text_saved_on_windows(load, name, encoding):
    data = FILES[name].decode().replace("\n", "\r\n").encode(encoding)
    assert corners(load(name, data)) == approx(np.array(CORNERS))


def test_neighbours_that_make_one_box_become_one(load):
    tower = BLOCK | set(itertools.product(range(2), range(2), range(2, 5)))
    assert corners(load("a.bt", bt(tower))).tolist() == [[0, 0, 0, 1, 1, 2.5]]


@fuzz
@given(st.sets(st.tuples(*[st.integers(-2, 1)] * 3), min_size=1, max_size=60))
def test_a_tree_fills_exactly_its_cells(load, cells):
    boxes = (2 * corners(load("a.bt", bt(cells)))).astype(int)
    filled = [cell for box in boxes for cell in itertools.product(*map(range, box[:3], box[3:]))]
    assert sorted(filled) == sorted(cells)


@pytest.mark.parametrize("name", FILES)
def test_a_file_cut_anywhere_is_refused(load, name):
    data = FILES[name]
    for length in range(0, len(data) - 4, 3):
        with pytest.raises(InputError, match="cut short" if length > 30 else name):
            load(name, data[:length])


@pytest.mark.parametrize("name", FILES)
@fuzz
@given(data=st.data())
def test_a_damaged_file_gives_a_map_or_a_message(load, name, data):
    damaged = bytearray(FILES[name])
    pieces = st.binary(max_size=4) | st.sampled_from([b"0", b"-1", b"9" * 17, b"nan", b"1e999", b"\n", b" "])
    for at, length, piece in data.draw(
        st.lists(st.tuples(st.integers(0, len(damaged)), st.integers(0, 4), pieces), min_size=1, max_size=3)
    ):
        damaged[at : at + length] = piece
    try:
        sound = np.isfinite(load(name, bytes(damaged)).table).all()
    except InputError as error:
        sound = name in str(error)
    assert sound


def test_millimetres_are_refused(load):
    wall = np.array(list(itertools.product([2.0], np.arange(20) / 20, np.arange(20) / 20)))
    assert len(load("m.pcd", pcd("binary", wall))) == 1
    with pytest.raises(InputError, match="millimetres"):
        load("mm.pcd", pcd("binary", 1000 * wall))


def test_the_limits(load, tmp_path):
    with pytest.raises(InputError, match="limit of 30,000,000"):
        load("a.pcd", pcd("binary").replace(b"POINTS 4", b"POINTS 30000001"))
    with open(tmp_path / "large.ply", "wb") as sparse:
        sparse.truncate(MAX_MAP_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        load_map(tmp_path / "large.ply")


def test_a_scenario_places_and_joins_its_maps(tmp_path):
    (tmp_path / "block.bt").write_bytes(bt(BLOCK))
    maps = "maps: [{file: block.bt}, {file: block.bt, position: [10, 0, 0], rpy_deg: [0, 0, 90]}]"
    path = "path: {waypoints: [[0, 0, 5]], heading_deg: Forward}"
    (tmp_path / "a.yaml").write_text(f"start: {{position: [0, 0, 5]}}\n{path}\n{maps}")
    scenario = load_scenario(tmp_path / "a.yaml")
    assert scenario.path.heading == "forward"
    assert scenario.map.table[:, BOX.center] == approx(np.array([[0.5, 0.5, 0.5], [9.5, 0.5, 0.5]]))
    assert scenario.map.table[1, BOX.axes] == approx([0, 1, 0, -1, 0, 0, 0, 0, 1])
    assert len(Map.joined([]).moved([1, 2, 3], quaternion_from_rpy([1, 2, 3]))) == 0
