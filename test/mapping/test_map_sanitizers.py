"""The C of the map, the planner and the QP, under the address and undefined-behaviour sanitizers."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
FLAGS = ("-Og", "-g", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")


def runtime(name):
    try:
        command = [*shlex.split(os.environ.get("CC") or "cc"), f"-print-file-name={name}"]
        path = subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("there is no C compiler")
    if not Path(path).is_absolute():
        pytest.skip(f"the compiler has no {name}")
    return path


@pytest.mark.parametrize(
    ("part", "word", "count"), [("map", "mapped", 1), ("planner", "arrived", 3), ("qp", "solved", 2)]
)
def test_the_sanitizers_find_nothing(part, word, count):
    runtime("libubsan.so")
    environment = os.environ | {
        # The sanitizer must find the C++ library at the start, or CasADi cannot throw.
        "LD_PRELOAD": f"{runtime('libasan.so')} {runtime('libstdc++.so')}",
        "ASAN_OPTIONS": "detect_leaks=0",  # Python never frees all that it has
        "PYTHONPATH": os.pathsep.join([str(HERE.parents[1]), *sys.path]),
    }
    if subprocess.run([sys.executable, "-c", ""], env=environment, capture_output=True).returncode:
        pytest.skip("the address sanitizer does not start on this kernel")
    command = [sys.executable, str(HERE / "sanitized_run.py"), part, *FLAGS]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr[-4000:]
    assert done.stdout.count(word) == count, done.stdout
