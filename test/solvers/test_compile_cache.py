import json
import logging
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from rcoa_nmpc.control.controller import LIBRARIES
from rcoa_nmpc.solvers import cache

SOURCE = "int answer(void) { return VALUE; }"


@pytest.fixture
def directory(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("RCOA_NMPC_CACHE", str(tmp_path / "cache"))
    caplog.set_level(logging.INFO, "rcoa_nmpc")
    return tmp_path / "cache"


def answer(value=42):
    return cache.load_library("answer", SOURCE, (f"-DVALUE={value}",)).answer()


def run(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, "-m", "rcoa_nmpc", *arguments],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_a_second_load_is_a_hit_and_any_change_is_a_miss(directory, caplog, monkeypatch):
    assert (answer(), answer(), caplog.text.count("compiling")) == (42, 42, 1)
    assert (answer(7), caplog.text.count("compiling")) == (7, 2)
    monkeypatch.setattr(cache, "_processor", lambda: "another processor")
    assert (answer(), caplog.text.count("compiling")) == (42, 3)


def test_a_second_start_is_a_hit_and_another_horizon_is_a_miss(tmp_path):
    run("compile")
    warm = tmp_path / "cache"
    warm.mkdir()
    for library in cache.cache_directory().glob("*.so"):
        if not library.name.startswith("qp9-"):
            (warm / library.name).symlink_to(library)
    assert "compiling" not in run("compile", RCOA_NMPC_CACHE=str(warm)).stderr
    (tmp_path / "short.yaml").write_text("version: 1\nhorizon: paper\n")
    for planners in warm.glob("qp40-*"):
        planners.unlink()
    log = run("compile", "--controller", tmp_path / "short.yaml", RCOA_NMPC_CACHE=str(warm)).stderr
    assert "compiling qp9" in log
    assert re.search(rf"compiling qp40 \(\d+ of {LIBRARIES}\)", log)


def test_progress_counts_hits_too_and_is_silent_if_all_are(directory, caplog):
    answer(1)
    caplog.clear()
    for _ in range(2):
        with cache.compile_progress("the quiz", 3):
            assert [answer(1), answer(2), answer(3)] == [1, 2, 3]
    first, *counted, last = caplog.messages
    assert first == f"compiling the quiz (once; kept in {directory})"
    assert counted == ["compiling answer (2 of 3)", "compiling answer (3 of 3)"]
    assert last.startswith("the quiz is ready after")


def test_many_starts_at_once_leave_one_whole_file(directory):
    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(answer, [42] * 6)) == {42}
    assert len(list(directory.iterdir())) == 1


def test_a_torn_file_is_compiled_again(directory, tmp_path, monkeypatch):
    answer()
    (whole,) = directory.iterdir()
    (tmp_path / whole.name).write_bytes(whole.read_bytes()[:3000])
    monkeypatch.setenv("RCOA_NMPC_CACHE", str(tmp_path))
    assert answer() == 42


def test_a_cache_that_cannot_be_written_still_works(directory, caplog):
    directory.write_text("A file in the way stops even root, which permissions do not.")
    assert answer() == 42
    assert "cannot write" in caplog.text


def test_without_a_compiler_it_flies_the_slit_interpreted_and_says_so(tmp_path):
    done = run("simulate", "narrow_passage", "--json", CC="no-such-compiler", RCOA_NMPC_CACHE=str(tmp_path))
    assert done.stderr.count("running interpreted") == 1
    assert json.loads(done.stdout)["min_clearance"] > 0.02


def test_a_library_that_is_compiled_meanwhile_is_compiled_once(directory, caplog):
    caplog.set_level("INFO", "rcoa_nmpc")
    with cache.compile_progress("the quiz", 2), cache.compile_meanwhile(answer):
        assert answer() == 42
    assert caplog.text.count("compiling answer") == 1
