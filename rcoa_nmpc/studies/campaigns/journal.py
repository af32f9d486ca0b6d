"""A file that keeps a campaign's runs as they finish, so that it can go on after an interruption."""

from __future__ import annotations

import dataclasses
import json
from pathlib import Path

from rcoa_nmpc.declare import number
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import check_writable, read_text, write_atomically
from rcoa_nmpc.formats.section import FORMAT_VERSION
from rcoa_nmpc.studies.campaigns.campaign import Campaign, Case, Run
from rcoa_nmpc.world.settings import ControllerSettings

MAX_BYTES = 500_000_000  #: over a million flights


class Journal:
    """A line of JSON that says what is flown, and then one for each run."""

    def __init__(self, path: Path, campaign: Campaign, settings: ControllerSettings, slowdown: float) -> None:
        changed = {k: v for k, v in vars(settings).items() if v != getattr(ControllerSettings(), k)}
        subject = {"campaign": campaign.name, "options": campaign.options, "slowdown": slowdown}
        head = json.dumps({"version": FORMAT_VERSION, **subject, "controller": changed}) + "\n"
        check_writable(path)
        text = (read_text(path, MAX_BYTES) if path.exists() else "") or head
        if not text.startswith(head):
            raise InputError(
                f"{path}: it does not begin with {head.strip()}; resume with those, or name a new file"
            )
        # A last line without its end was cut short, and that flight is flown again.
        lines = text[len(head) :].split("\n")[:-1]
        runs = [_run(line, f"{path}, line {row}") for row, line in enumerate(lines, start=2) if line.strip()]
        self.runs = {(run.case, run.seed): run for run in runs}  #: those that it held at first
        self._path = path
        write_atomically(path, head + "".join(f"{line}\n" for line in lines))

    def add(self, run: Run) -> None:
        """Keep it."""
        try:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(json.dumps(dataclasses.asdict(run)) + "\n")
        except OSError as error:
            raise InputError(f"cannot write to {self._path}: {error.strerror}") from None


def _run(line: str, place: str) -> Run:
    try:
        saved = json.loads(line)
        case = Case(**saved["case"])
        hash(case)  # which fails for a list in place of a value
        figures = {name: number(name, value) for name, value in saved["figures"].items()}
        texts = str(saved["outcome"]), str(saved["failure"])
        return Run(case, int(saved["seed"]), *texts, figures, number("max_plan_ms", saved["max_plan_ms"]))
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{place}: not a run ({error}); delete that line to fly it again") from None
