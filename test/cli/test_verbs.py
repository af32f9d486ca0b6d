"""The simulate, compile and campaign verbs, with the real controller."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from rcoa_nmpc.cli.doctor import judge_times
from rcoa_nmpc.cli.main import main
from rcoa_nmpc.errors import RcoaError
from rcoa_nmpc.ros.process import require_ros
from rcoa_nmpc.sim.trace import read_trace

ROOT = Path(__file__).parents[2]
HOVER = "start: {position: [0, 0, 2]}\npath: {waypoints: [[0, 0, 2]]}\n"


def test_simulate_prints_one_object_and_writes_the_trace(tmp_path, capfd):
    assert main(["simulate", "narrow_passage", "--json", "--trace", str(tmp_path / "t.csv")]) == 0
    summary, trace = json.loads(capfd.readouterr().out), read_trace(tmp_path / "t.csv")
    assert summary["outcome"] == "arrived"
    assert 0 < summary["min_clearance"] < 0.125
    assert 0 < summary["tick_ms"]["median"] <= summary["tick_ms"]["p99"] <= summary["tick_ms"]["max"]
    assert 0 < np.diff(trace.times).min() <= np.diff(trace.times).max() <= 0.002
    assert (trace.modes[0], trace.modes[-1]) == ("avoid", "hover")


def test_any_other_outcome_exits_with_one(tmp_path, capfd):
    (tmp_path / "short.yaml").write_text(HOVER + "duration: 0.1")
    assert main(["simulate", str(tmp_path / "short.yaml")]) == 1
    assert capfd.readouterr().out.startswith("short: timeout after 0.10 s")


def test_compile_fills_the_cache(capfd):
    assert main(["compile", "--vehicle", "paper"]) == 0
    assert "ready" in capfd.readouterr().out
    assert list(Path(os.environ["RCOA_NMPC_CACHE"]).glob("*.so"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("simulate narow_passage", "did you mean 'narrow_passage'?"),
        ("simulate bad.yaml --json", "bad.yaml:3: duration must be a finite number"),
        ("simulate good.yaml --trace .", "it is a directory"),
        ("simulate good.yaml --trace good.yaml", "it is the scenario file"),
        ("sdf good.yaml -o good.yaml", "it is the scenario file"),
        ("compile --vehicle x50", "did you mean 'x500'?"),
        ("compile --controller good.yaml", "start is an unknown key"),
        ("campaign slits", "did you mean 'slit'?"),
        ("campaign slit --tilt 5", "does not vary tilt"),
        ("campaign slit --speed nan", "--speed must be between"),
        ("campaign forest --variant cube", "--variant must be"),
        ("campaign recovery --plot p.png", "does not vary"),
        ("campaign slit --plot p.doc", "must end in"),
        ("campaign slit --save-failures good.yaml", "is not a directory"),
    ],
)
def test_bad_input_exits_with_two_and_one_line(tmp_path, monkeypatch, capfd, arguments, message):
    monkeypatch.chdir(tmp_path)
    Path("good.yaml").write_text(HOVER)
    Path("bad.yaml").write_text(HOVER + "duration: soon")
    assert main(arguments.split()) == 2
    output, error = capfd.readouterr()
    assert (output, error.count("\n"), Path("good.yaml").read_text()) == ("", 1, HOVER)
    assert message in error


def test_a_missing_extra_is_named(monkeypatch, capfd):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["campaign", "slit", "--dask", "tcp://127.0.0.1:1"]) == 2
    assert 'pip install ".[dask]"' in capfd.readouterr().err


def test_without_ros_the_demo_flies_in_one_process_and_says_why(tmp_path, monkeypatch, capfd):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    assert main(["demo", "--report", str(tmp_path / "flight.html")]) == 0
    printed = capfd.readouterr()
    assert "arrived" in printed.out
    assert "ROS 2 is not available" in printed.err
    assert (tmp_path / "flight.html").stat().st_size > 10_000


@pytest.mark.parametrize(("machine", "advice"), [("x86_64", "pip install"), ("aarch64", "no wheels")])
def test_the_wheels_of_ros_are_advised_only_where_they_exist(monkeypatch, machine, advice):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    monkeypatch.setattr("platform.machine", lambda: machine)
    with pytest.raises(RcoaError, match=advice):
        require_ros()


def test_the_doctor_reports_on_each_part(capfd):
    status = main(["doctor", "narrow_passage"])
    lines = capfd.readouterr().out.splitlines()
    subjects = ["computer", "compiler", "cache", "ROS", "extras", "tick", "plan"]
    assert [line.split()[1] for line in lines] == subjects
    assert status == any(line.startswith("FAILED") for line in lines)


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_the_doctor_fails_without_a_working_compiler(tmp_path, monkeypatch, capfd, compiler):
    (tmp_path / "file").touch()
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setenv("RCOA_NMPC_CACHE", str(tmp_path / "file" / "cache"))
    assert main(["doctor"]) == 1
    printed = capfd.readouterr().out
    assert "FAILED compiler" in printed
    assert "cannot write to" in printed


def test_the_doctor_tells_a_slow_computer_from_a_fast_one():
    assert [finding.verdict for finding in judge_times(0.5, 20, 100)] == ["ok", "ok"]
    assert [finding.verdict for finding in judge_times(5.0, 200, 100)] == ["FAILED", "note"]
    assert "about 50 Hz" in judge_times(5.0, 200, 100)[0].text


def test_perturbed_starts_pass_the_slit(capfd):
    assert main(["campaign", "slit", "--runs", "4", "--jobs", "1", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["passed"] == 4


def test_a_saved_failure_replays_exactly(tmp_path, capfd):
    (tmp_path / "timid.yaml").write_text("margin: 0.2")  # too much for the slit
    options = ["--controller", str(tmp_path / "timid.yaml"), "--save-failures", str(tmp_path / "failed")]
    assert main(["campaign", "robust_slit", "--seed", "7", "--runs", "1", "--json", *options]) == 1
    (case,) = json.loads(capfd.readouterr().out)["cases"]
    (saved,) = (tmp_path / "failed").iterdir()
    main(["simulate", str(saved), "--seed", str(case["failures"][0]["seed"]), "--json"])
    assert json.loads(capfd.readouterr().out)["min_clearance"] == case["figures"]["min_clearance"]["min"]


def session_members(session):
    """The command line of each living process in a session."""
    members = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            state, _, _, its_session = (process / "stat").read_text().rpartition(")")[2].split()[:4]
            if int(its_session) == session and state != "Z":
                members.append((process / "cmdline").read_text())
        except OSError:
            continue
    return members


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(
    ("arguments", "number"),
    [
        ("simulate narrow_passage --trace t.csv", signal.SIGTERM),
        ("compile", signal.SIGINT),
        ("campaign slit --jobs 2", signal.SIGTERM),
    ],
)
def test_a_signal_while_compiling_leaves_no_traceback_file_or_orphan(tmp_path, arguments, number):
    compiler, started, work = tmp_path / "slow-cc", tmp_path / "started", tmp_path / "work"
    compiler.write_text(f'#!/bin/sh\ncase "$*" in *-shared*) touch {started}; exec sleep 600;; esac\n')
    compiler.chmod(0o755)
    work.mkdir()
    search_path = os.pathsep.join([str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])])
    environment = os.environ | {
        "CC": str(compiler),
        "RCOA_NMPC_CACHE": str(tmp_path),
        "PYTHONPATH": search_path,
    }
    command = [sys.executable, "-m", "rcoa_nmpc", *arguments.split()]
    with subprocess.Popen(
        command, cwd=work, env=environment, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            wait_until(lambda: started.exists() or process.poll() is not None)
            process.send_signal(number)
            _, error = process.communicate(timeout=120)
            wait_until(lambda: not session_members(process.pid))
        finally:
            if session_members(process.pid):
                os.killpg(process.pid, signal.SIGKILL)
    assert (process.returncode, list(work.iterdir())) == (128 + number, [])
    assert error.rstrip().endswith("interrupted")
    assert "Traceback" not in error
