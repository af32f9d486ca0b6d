"""A program written against the first release keeps working."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import surface

ROOT = Path(__file__).parents[2]
RELEASE = ROOT / "test" / "fixtures" / "release_02bb446"


def lines(name):
    return set((RELEASE / name).read_text(encoding="utf-8").splitlines())


@pytest.fixture(scope="module")
def today():
    return {*surface.python(), *surface.command_line(), *surface.launch_files(ROOT)}


def test_names_signatures_verbs_flags_and_launch_arguments_stay(today):
    assert lines("surface.txt") - today == set()


def test_no_released_call_needs_a_new_argument(today):
    released = lines("surface.txt")
    calls = {line.split()[1] for line in released if line.startswith("argument")}
    required = {line for line in today - released if line.endswith(" required")}
    assert {line for line in required if line.split()[1] in calls} == set()


def test_topics_services_and_parameters_stay(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "test" / "ros")
    from rig import Rig

    from rcoa_nmpc.ros.controller.node import ControllerNode
    from rcoa_nmpc.ros.simulator.node import SimulatorNode

    with Rig() as rig:
        nodes = {
            "controller": rig.build(ControllerNode, realtime=False),
            "simulator": rig.build(SimulatorNode),
        }
        today = {line for label, node in nodes.items() for line in surface.node(label, node)}
    assert lines("nodes.txt") - today == set()


@pytest.mark.parametrize("with_ros", [False, True])
def test_the_import_paths_that_it_showed_stay(with_ros):
    if with_ros:
        pytest.importorskip("rclpy", reason="needs ROS 2 or its wheels")
    program = (RELEASE / "imports.txt").read_text().split("# With ROS")[with_ros]
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_python_examples_of_its_manual_run_unchanged(capsys):
    examples = re.findall(r"```python\n(.*?)```", (RELEASE / "examples.md").read_text(), re.DOTALL)
    assert len(examples) == 3
    for example in examples:
        exec(example, {})
    assert "arrived" in capsys.readouterr().out
