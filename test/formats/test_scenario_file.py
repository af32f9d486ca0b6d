import contextlib
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.controller_file import load_controller_settings
from rcoa_nmpc.formats.scenario import load_scenario, parse_scenario
from rcoa_nmpc.formats.shipped import shipped_names
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.sim.clearance import clearance
from rcoa_nmpc.world.box import MAX_BOXES

LEAST = "start: {position: [0, 0, 2]}\npath: {waypoints: [[6, 0, 2]]}\n"
FULL = """\
version: 1  # 30° naïve
vehicle: {preset: paper, mass: 2}
start: {position: [-10, 1.1, 2]}
path:
  waypoints: [[8, 1.1, 2]]
  stop: after_obstacles
obstacles:
  - {center: [0.5, -1.5, 2], size: [1, 5, 8], pass: [+y]}
controller: {horizon: paper, delay: 0.001, planner: false}
"""


def box(text):
    return LEAST + f"obstacles:\n  - {{center: [3, 0, 2], {text}}}\n"


def test_only_the_start_and_the_path_are_required():
    scenario = parse_scenario(LEAST)
    assert (scenario.vehicle.name, scenario.obstacles, scenario.bounds) == ("paper", (), None)
    assert scenario.duration == 15 + 3 * 6 / scenario.controller.speed


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        *(("0.001", spelling) for spelling in ("1e-3", "1E-03", ".001", "+0.0010", "'0.001'")),
        *(("[+y]", spelling) for spelling in ("+y", "+Y", "['+Y']", "' +y '")),
        *(("false", spelling) for spelling in ("False", "no", "OFF")),
        ("mass: 2", "mass: 2.0"),
        ("-10", "-010"),
        ("-10", "\N{MINUS SIGN}10"),
        (": ", ":\N{NO-BREAK SPACE}"),
        ("paper", "Paper"),
        ("after_obstacles", "AFTER_OBSTACLES"),
        ("version: 1", "---\nversion: 1.0"),
        ("version: 1", "plant:\nbounds: null"),
        ("false}\n", "false}\n---\n"),
        ("{center", "{<<: {size: [9, 9, 9], pass: -z}, center"),
    ],
)
def test_other_spellings_mean_the_same(usual, other):
    assert usual in FULL
    assert repr(parse_scenario(FULL.replace(usual, other))) == repr(parse_scenario(FULL))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_mean_the_same(tmp_path, encoding):
    (tmp_path / "scenario.yaml").write_bytes(FULL.replace("\n", "\r\n").encode(encoding))
    assert repr(load_scenario(tmp_path / "scenario.yaml")) == repr(parse_scenario(FULL))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("- 1", "must hold keys"),
        ("path: {waypoints: [[0, 0, 2]]}", "start is required"),
        ("start: {velocity: [1, 0, 0]}\npath: {waypoints: [[0, 0, 2]]}", ":1: start.position is required"),
        (LEAST + "version: 2\nnovelty: 1", ":3: version is 2, but this release reads only 1"),
        (LEAST + "obstacle: []", ":3: obstacle is an unknown key; did you mean 'obstacles'?"),
        (LEAST + "Duration: 3", "did you mean 'duration'?"),
        (
            LEAST + "controller: {horizn: paper}",
            "controller.horizn is an unknown key; did you mean 'horizon'?",
        ),
        (LEAST + "controller: {horizon: long}", "controller.horizon must be"),
        (LEAST + "controller: {planner: 2}", "controller.planner must be true or false"),
        (LEAST + "controller: absent.yaml", "controller must hold settings or name a file"),
        (LEAST + "duration: 1\nduration: 2", ":4: duplicate key 'duration', first given on line 3"),
        (LEAST + "duration: 1e9", ":3: duration must be between"),
        (LEAST + "duration: 1:30", "duration must be a finite number"),
        (LEAST + "duration: 1,5", "write decimals with a point"),
        (LEAST + "plant: {mass_scale: 1,1}", "write decimals with a point"),
        (LEAST + "plant: {delay: -1}", "plant.delay must be between"),
        (LEAST + "plant: {motor_lag: 30}", "plant.motor_lag must be between"),
        (LEAST + "plant: 3", "plant must hold keys"),
        (LEAST + "vehicle: kingfischer", "did you mean 'kingfisher'?"),
        (LEAST + "vehicle: {preset: paper, mass: true}", "vehicle.mass must be a finite number"),
        (LEAST + "vehicle: {preset: paper, mass: 20}", "cannot hover"),
        (LEAST + "vehicle: {mass: 2}", "vehicle.rotors is required"),
        (LEAST + "bounds: {min: [0, 0, 5], max: [1, 1, 1]}", "bounds.min [0.0, 0.0, 5.0] must be below"),
        (LEAST + "name: !!python/name:os.getcwd x", "is not allowed"),
        (LEAST + "---\n" + LEAST, "a second document"),
        (LEAST + "plant:\n\tdelay: 1", "indent with spaces"),
        (LEAST + "plant: {delay: 1", "not valid YAML"),
        (LEAST + "plant: &loop {delay: *loop}", "names no finished anchor"),
        (LEAST.replace("[[6, 0, 2]]", "[6, 0, 2]"), ":2: path.waypoints must be a list of points"),
        (LEAST.replace("[[6, 0, 2]]", "[]"), "path.waypoints must be a list of 1 to"),
        (LEAST.replace("2]}", "2], velocity: [500, 0, 0]}"), "start speed must be between"),
        (box("size: [1, 1]"), ":4: obstacles[0].size must be a list of 3 numbers"),
        (box("size: [1, -1, 1]"), ":4: obstacles[0].size must be positive"),
        (box("size: [1, .nan, 1]"), "obstacles[0].size must be a finite number"),
        (box("size: [1, 1e999, 1]"), "obstacles[0].size must be finite"),
        (box("size: [1, 1, 1], rpy: [0, 0, 1]"), "did you mean 'rpy_deg'?"),
        (box("size: [1, 1, 1], pass: left"), "obstacles[0].pass names 'left'"),
        (box("size: [1, 1, 1], pass: [+y, -y]"), "obstacles[0].pass takes one face"),
        (box("size: [1, 1, 1], appear: 2, vanish: 1"), "obstacles[0].vanish must be later"),
    ],
)
def test_a_bad_file_is_refused_by_line_and_key(tmp_path, text, message):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        load_scenario(tmp_path / "bad.yaml")
    assert str(refusal.value).startswith(str(tmp_path / "bad.yaml"))


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 30}]\n" for i in range(9))
CHAIN = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(50))
PAST_A_LIMIT = {
    "larger than the limit": "#" * 4_000_001,
    "deeper than the limit": "name: " + "[" * 20 + "]" * 20,
    "nesting": "name: " + "[" * 1_000_000,
    "nesting is deeper": CHAIN,
    "limit of 500000 values": ALIASES,
    f"limit of {MAX_BOXES}": LEAST
    + "obstacles: [&b {center: [9, 9, 9], size: [1, 1, 1]}"
    + ", *b" * MAX_BOXES
    + "]",
}


@pytest.mark.parametrize("message", PAST_A_LIMIT)
def test_limits(tmp_path, message):
    (tmp_path / "big.yaml").write_text(PAST_A_LIMIT[message])
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "big.yaml")


def test_files_are_found_from_the_file_that_names_them(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "heavy.yaml").write_text("preset: paper\nmass: 3")
    (tmp_path / "tuning.yaml").write_text("margin: 1e-1")
    (tmp_path / "run.yaml").write_text(LEAST + "vehicle: parts\\heavy.yaml\ncontroller: tuning.yaml")
    scenario = load_scenario(tmp_path / "run.yaml")
    assert (scenario.name, scenario.vehicle.mass, scenario.controller.margin) == ("run", 3, 0.1)


def test_a_vehicle_that_is_its_own_preset_is_refused(tmp_path):
    (tmp_path / "self.yaml").write_text("preset: self.yaml")
    with pytest.raises(InputError, match="in a circle"):
        load_vehicle(tmp_path / "self.yaml")


@pytest.mark.parametrize("load", [load_scenario, load_vehicle, load_controller_settings])
def test_what_is_not_a_file_is_refused(tmp_path, load):
    with pytest.raises(InputError, match="is a directory"):
        load(tmp_path)
    with pytest.raises(InputError, match="absent"):
        load(tmp_path / "absent.yaml")


@pytest.mark.parametrize("name", shipped_names("scenario"))
def test_each_shipped_scenario_starts_clear(name):
    scenario = load_scenario(name)
    start = scenario.start
    assert clearance(scenario.vehicle, scenario.obstacles, start.position, start.quaternion) > 0.5


@given(st.floats(-1e6, 1e6), st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}", "'{!r}'"]))
def test_any_number_reads_back(value, spelling):
    assert parse_scenario(LEAST.replace("[0,", f"[{spelling.format(value)},")).start.position[0] == value


TOKENS = re.findall(r"[\w.+-]+|\s+|.", FULL)
DEBRIS = st.sampled_from([*TOKENS, "[]", "{}", "~", "1e400", "-0", "*a", "&a ", "<<", "? ", "!", "|", "\x7f"])


@settings(max_examples=150)
@given(st.dictionaries(st.integers(0, len(TOKENS) - 1), DEBRIS | st.text(max_size=4), min_size=1, max_size=3))
def test_a_damaged_file_gives_a_scenario_or_an_input_error(damage):
    with contextlib.suppress(InputError):
        assert parse_scenario("".join(damage.get(i, token) for i, token in enumerate(TOKENS))).duration > 0
