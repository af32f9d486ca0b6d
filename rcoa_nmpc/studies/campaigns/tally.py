"""A campaign's runs, counted and judged."""

from __future__ import annotations

import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.special import betaincinv

from rcoa_nmpc.studies.campaigns.campaign import Campaign, Case, Run, no_wreck

LISTED_FAILURES = 10
CONFIDENCE = 0.95


def tally(campaign: Campaign, runs: Iterable[Run], slowdown: float = 0.0) -> dict[str, Any]:
    """The whole result as plain values for JSON. It does not depend on the order of the runs."""
    by_case: dict[Case, list[Run]] = defaultdict(list)
    for run in sorted(runs, key=lambda run: run.seed):
        by_case[run.case].append(run)
    cases = [_tally_case(campaign, case, by_case[case]) for case in campaign.cases() if case in by_case]
    every = [run for case in campaign.cases() for run in by_case[case]]
    slowed = "" if slowdown == campaign.slowdown else f"--slowdown={_plain(slowdown)}"
    return {
        "campaign": campaign.name,
        "criterion": campaign.criterion,
        "slowdown": slowdown,
        "options": f"{campaign.options} {slowed}".strip(),
        "met": all(case["met"] for case in cases) and bool(campaign.meets_overall(every)),
        "runs": sum(case["runs"] for case in cases),
        "passed": sum(case["passed"] for case in cases),
        "wreck_share_bound": _wreck_share_bound(every),
        "figures": _spreads(every),
        "cases": cases,
    }


def _wreck_share_bound(runs: Sequence[Run]) -> float:
    """Clopper and Pearson's one-sided bound on the chance that such a flight does not end whole."""
    whole = sum(no_wreck([run]) for run in runs)
    return float(betaincinv(len(runs) - whole + 1, whole, CONFIDENCE)) if whole else 1.0


def _spreads(runs: Sequence[Run]) -> dict[str, dict[str, float]]:
    figures: dict[str, list[float]] = defaultdict(list)
    for run in runs:
        for name, value in run.figures.items():
            figures[name].append(value)
    return {
        name: {"min": min(values), "mean": float(np.mean(values)), "max": max(values)}
        for name, values in figures.items()
    }


def _tally_case(campaign: Campaign, case: Case, runs: Sequence[Run]) -> dict[str, Any]:
    return {
        "case": campaign.coordinates(case),
        "met": bool(campaign.meets(case, runs)) and all(run.outcome != "error" for run in runs),
        "runs": len(runs),
        "passed": sum(not run.failure for run in runs),
        "outcomes": dict(Counter(run.outcome for run in runs).most_common()),
        "figures": _spreads(runs),
        "max_plan_ms": max(run.max_plan_ms for run in runs),
        "failures": [{"seed": run.seed, "failure": run.failure} for run in runs if run.failure],
    }


def describe(result: dict[str, Any]) -> str:
    """A `tally` for a person to read: a row for each case, then how to replay the first failures."""
    cases = result["cases"]
    figures = list(dict.fromkeys(name for case in cases for name in case["figures"]))
    rows = [[*cases[0]["case"], "passed", "outcomes", *figures, "max_plan_ms", ""]]
    for case in cases:
        outcomes = ", ".join(f"{count} {outcome}" for outcome, count in case["outcomes"].items())
        spreads = [" / ".join(f"{v:.3f}" for v in case["figures"].get(name, {}).values()) for name in figures]
        coordinates = [_plain(value) for value in case["case"].values()]
        spreads.append(f"{case['max_plan_ms']:.1f}")
        met = "" if case["met"] else "not met"
        rows.append([*coordinates, f"{case['passed']}/{case['runs']}", outcomes, *spreads, met])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines.append("Figures are least / mean / greatest, in m, m/s and s.")
    if ratio := result["figures"].get("distance_ratio"):
        lines.append(f"The flights that arrived flew {ratio['mean']:.3f} times the shortest way, on average.")
    bound = 100 * result["wreck_share_bound"]
    lines.append(f"With {CONFIDENCE:.0%} confidence, at most {bound:.3g}% of such flights end in a wreck.")

    failures = [(case["case"], failure) for case in cases for failure in case["failures"]]
    for coordinates, failure in failures[:LISTED_FAILURES]:
        flags = " ".join(f"--{axis}={shlex.quote(_plain(value))}" for axis, value in coordinates.items())
        flags += f" {result['options']}" if result["options"] else ""
        lines.append(
            f"{failure['failure']}: campaign {result['campaign']} {flags} --seed={failure['seed']} --runs=1"
        )
    if len(failures) > LISTED_FAILURES:
        lines.append(f"... and {len(failures) - LISTED_FAILURES} more failures, which --json lists")
    count, verdict = f"{result['passed']} of {result['runs']}", "met" if result["met"] else "NOT met"
    lines.append(f"{result['campaign']}: {count} passed; criterion {verdict}: {result['criterion']}")
    return "\n".join(lines)


def _plain(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"
