"""The manual's commands and examples work, its links lead somewhere, and its tables agree with the code."""

import dataclasses
import re
import shlex
from pathlib import Path

import pytest

import rcoa_nmpc
from rcoa_nmpc.cli import main as cli
from rcoa_nmpc.declare import declarations

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
#: These take minutes or depend on the load, so only their arguments are checked here. Each has its own tests.
LONG = ("bench", "bench-ros", "reproduce", "soak", "demo", "doctor")


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def commands(source):
    found = re.findall(r"python -m rcoa_nmpc ([^`\n]+)", source)
    return [shlex.split(command, comments=True) for command in found]


def is_quick(verb, *arguments):
    from_a_real_flight = arguments[:1] == ("flight",)
    return verb not in LONG and not from_a_real_flight and (verb != "campaign" or "--runs" in arguments)


@pytest.mark.parametrize("page", [page for page in PAGES if commands(text(page))])
def test_commands(page, tmp_path, monkeypatch):
    for command in commands(text(page)):
        cli.parse(command)
    monkeypatch.chdir(tmp_path)
    for name in re.findall(r"Save it as `(\S+)`", text(page)):
        Path(name).write_text(blocks(page, "yaml")[0])
    for command in commands("".join(blocks(page, "sh"))):
        if is_quick(*command):
            assert cli.main([*command, "--jobs", "1"] if command[0] == "campaign" else command) == 0, command


def test_python_examples(capsys):
    for example in blocks("python-api.md", "python"):
        exec(example, {})
    assert "arrived" in capsys.readouterr().out


def test_the_api_page_names_all_that_is_public():
    page = text("python-api.md")
    methods = [name for name in vars(rcoa_nmpc.Controller) if not name.startswith("_")]
    assert [name for name in [*rcoa_nmpc.__all__, *methods] if f"`{name}" not in page] == []
    for name in ("State", "Command", "Box", "Bounds", "Path", "Prediction", "Status"):
        (row,) = [line for line in page.splitlines() if line.startswith(f"| `{name}` |")]
        assert all(f"`{field.name}`" in row for field in dataclasses.fields(getattr(rcoa_nmpc, name))), name


def test_the_table_of_settings(tmp_path):
    expected = []
    for name, declared in declarations(rcoa_nmpc.ControllerSettings):
        if isinstance(declared.default, bool):
            default, limits = str(declared.default).lower(), "true or false"
        elif isinstance(declared.default, str):
            default, limits = declared.default, " or ".join(declared.choices)
        else:
            default, limits = f"{declared.default:g}", f"{declared.low:g} to {declared.high:g}"
        expected.append(f"| `{name}` | {default} | {declared.unit} | {limits} | {declared.doc} |")
    section = text("tuning.md").split("## Settings")[1].split("\n## ")[0]
    assert [line for line in section.splitlines() if line.startswith("| `")] == expected
    (tmp_path / "controller.yaml").write_text(blocks("tuning.md", "yaml")[0])
    assert rcoa_nmpc.load_controller_settings(tmp_path / "controller.yaml").preferred_margin == 0.4


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], anchor
