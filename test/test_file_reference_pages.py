"""The pages on scenarios, vehicles and campaigns agree with the code, and their examples load."""

import re
from pathlib import Path

import pytest

from rcoa_nmpc.declare import declarations
from rcoa_nmpc.formats import scenario, vehicle_file, yaml_tree
from rcoa_nmpc.formats.shipped import shipped_names
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.studies.campaigns.catalogue import CAMPAIGNS
from rcoa_nmpc.world.box import MAX_BOXES
from rcoa_nmpc.world.path import MAX_WAYPOINTS
from rcoa_nmpc.world.plant_settings import PlantSettings

DOCS = Path(__file__).parents[1] / "docs"


def section(page, heading):
    return (DOCS / page).read_text(encoding="utf-8").split(f"## {heading}\n")[1].split("\n## ")[0]


def rows(page, heading):
    return [line for line in section(page, heading).splitlines() if line.startswith("| `")]


def first_column(page, heading):
    return {row.split("`")[1] for row in rows(page, heading)}


def example(page, heading):
    return re.search(r"```yaml\n(.*?)```", section(page, heading), re.DOTALL)[1]


def declared_rows(owner, required=()):
    for name, declared in declarations(owner):
        default = getattr(owner, name)
        if name in required or default is None:
            shown = "required" if name in required else "the vehicle's"
        elif isinstance(default, str):
            yield f"| `{name}` | none |  | text | {declared.doc} |"
            continue
        else:
            shown = (
                f"[{', '.join(f'{x:g}' for x in default)}]" if isinstance(default, tuple) else f"{default:g}"
            )
        limits = f"{declared.low:g} to {declared.high:g}"
        if isinstance(default, bool):
            shown, limits = str(default).lower(), "true or false"
        yield f"| `{name}` | {shown} | {declared.unit} | {limits} | {declared.doc} |"


def test_the_tables_of_declared_keys():
    assert rows("scenarios.md", "The plant") == list(declared_rows(PlantSettings))
    assert rows("vehicles.md", "Numbers") == list(declared_rows(Vehicle, vehicle_file.REQUIRED_KEYS))


def test_every_other_key_is_listed():
    nested = {"start": scenario.START_KEYS, "path": scenario.PATH_KEYS, "bounds": scenario.BOUNDS_KEYS}
    keys = {f"{parent}.{key}" for parent, children in nested.items() for key in children}
    assert first_column("scenarios.md", "Keys") == {"version", *keys, *scenario.KEYS} - set(nested)
    assert first_column("scenarios.md", "Boxes") == set(scenario.BOX_KEYS)
    listed = first_column("vehicles.md", "Other keys") | first_column("vehicles.md", "Numbers")
    assert listed == {"version", *vehicle_file.KEYS}


@pytest.mark.parametrize(
    ("page", "heading", "names"),
    [
        ("scenarios.md", "Shipped scenarios", shipped_names("scenario")),
        ("vehicles.md", "Presets", shipped_names("vehicle")),
        ("campaigns.md", "The campaigns", CAMPAIGNS),
    ],
)
def test_everything_shipped_is_listed(page, heading, names):
    assert first_column(page, heading) == set(names)


def test_the_limits():
    text = section("scenarios.md", "How files are read")
    assert f"{yaml_tree.MAX_FILE_BYTES / 1e6:g} MB" in text
    assert f"{yaml_tree.MAX_DEPTH} levels" in text
    assert f"{yaml_tree.MAX_VALUES:,} values" in text
    assert f"{MAX_BOXES:,} boxes" in text
    assert f"{MAX_WAYPOINTS:,} waypoints" in text
    assert f"{scenario.MAX_DURATION:,g} s" in text


def test_the_examples_load(tmp_path):
    assert len(scenario.parse_scenario(example("scenarios.md", "An example")).obstacles) == 2
    (tmp_path / "mine.yaml").write_text(example("vehicles.md", "An example"))
    assert vehicle_file.load_vehicle(tmp_path / "mine.yaml").mass == 1.2
