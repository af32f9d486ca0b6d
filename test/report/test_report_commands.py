"""`plot`, and the reports and bags of `simulate`."""

import json
import re
from pathlib import Path

import pytest
from scripted_flight import flight

from rcoa_nmpc.cli.main import main
from rcoa_nmpc.sim.trace import write_trace

SCENARIO = """
version: 1
start: {position: [0, 0, 2]}
path: {waypoints: [[4, 0, 2]]}
obstacles: [{center: [2, 0.5, 2], size: [0.4, 0.4, 4]}]
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_trace("flight.csv", flight().trace)
    Path("post.yaml").write_text(SCENARIO)
    Path("empty").mkdir()
    Path("text.db3").write_text("not a database")
    Path("trace.html").write_text(Path("flight.csv").read_text())


def data_of(page):
    return json.loads(re.search('id="flight">(.*?)</script>', Path(page).read_text(encoding="utf-8"))[1])


def test_a_trace_and_its_scenario_give_a_page_beside_the_trace(capsys):
    assert main(["plot", "flight.csv", "--scenario", "post.yaml"]) == 0
    assert Path(capsys.readouterr().out.strip()).samefile("flight.html")
    assert ["Least clearance", f"{100 * flight().min_clearance:.1f} cm"] in data_of("flight.html")["figures"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plot missing.csv", "no such file"),
        ("plot post.yaml", "not a trace"),
        ("plot empty", "no metadata.yaml"),
        ("plot text.db3", "not a readable bag"),
        ("plot trace.html", "it is the flight itself"),
        ("plot flight.csv -o out.pdf", "must end in one of .html, .png, .gif"),
        ("plot flight.csv -o flight.csv/out.html", "not a directory"),
        ("plot flight.csv --namespace a", "are for bags"),
        ("plot flight.csv --vehicle papr", "paper"),
        ("simulate post.yaml --report out.txt", "must end in one of"),
        ("simulate post.yaml --bag empty", "new directory"),
        ("simulate post.yaml --trace out.html --report out.html", "a name of their own"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(arguments, message, capsys):
    pytest.importorskip("rosbags")
    before = {file: file.stat().st_mtime_ns for file in Path().iterdir()}
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert {file: file.stat().st_mtime_ns for file in Path().iterdir()} == before


def test_a_simulated_flight_its_report_and_the_report_of_its_bag_agree(capfd):
    pytest.importorskip("rosbags")
    main(["simulate", "post.yaml", "--report", "out/page.html", "--bag", "out/run.1", "--json"])
    summary = json.loads(capfd.readouterr().out)
    assert main(["plot", "out/run.1"]) == 0
    for page in (data_of("out/page.html"), data_of("out/run.1.html")):
        assert page["outcome"] == summary["outcome"]
        assert min(page["charts"][0]["lines"][0]["values"]) == pytest.approx(
            summary["min_clearance"], abs=1e-3
        )
        assert len(page["horizons"]["times"]) == pytest.approx(summary["ticks"] / 2, abs=1)
        assert [chart["key"] for chart in page["charts"]] == [
            "clearance",
            "attitude",
            "speed",
            "thrust",
            "tick",
        ]
