"""The figures as the Markdown of docs/benchmarks.md."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from rcoa_nmpc.studies.bench import mapping, planner_tables
from rcoa_nmpc.studies.paper.tables import Row, as_markdown

Figures = dict[str, Any]

SOLVERS = {
    "ours": "Our whole `step`",
    "acados": "acados {release}, tuned",
    "acados_slower": "acados {release}, tuned",
    "paper": "The paper's stack, interpreted",
    "paper_compiled": "The paper's stack, compiled",
}
AXES = {"nodes": "Horizon nodes", "boxes": "Active boxes", "vertices": "Hull vertices"}
VERDICTS = {True: "holds", False: "**missed**", None: "not measured"}


def as_text(figures: Figures) -> str:
    """A section for each study that was run."""
    return "\n".join(_sections(figures)).rstrip()


def _sections(figures: Figures) -> Iterator[str]:
    yield f"Measured on {figures['machine']}{', with `--quick`' if figures['quick'] else ''}.\n"
    if figures["targets"]:
        yield "### Targets\n"
        yield as_markdown([_target(target) for target in figures["targets"]])
    for study, title in (("slit", "The slit"), ("forest", "A forest")):
        if study in figures:
            yield f"### {title}\n"
            yield from _comparison(figures[study], figures["acados_missing"])
    if "scaling" in figures:
        yield "### Scaling\n"
        yield as_markdown([_growth(axis, row) for axis, rows in figures["scaling"].items() for row in rows])
        if figures["acados_missing"]:
            yield f"Not compared: {figures['acados_missing']}.\n"
    if "boxes" in figures:
        yield "### Many boxes\n"
        yield as_markdown([_crowd(row) for row in figures["boxes"]])
    if "planner" in figures:
        yield from planner_tables.as_sections(figures["planner"])
    if "map" in figures:
        yield from mapping.as_sections(figures["map"])


def _comparison(study: Figures, acados_missing: str | None) -> Iterator[str]:
    solvers = study["solvers"]
    rows: list[Row] = [
        {
            "Solver": SOLVERS[name].format(**solver),
            **_times(solver),
            "Median over ours": f"{solver['median_ms'] / solvers['ours']['median_ms']:.1f}",
            "Its own flight": _flight(solver),
        }
        for name, solver in solvers.items()
    ]
    if acados_missing:
        rows.append(
            {**dict.fromkeys(rows[0]), "Solver": "acados", "Its own flight": f"not run: {acados_missing}"}
        )
    yield as_markdown(rows)
    for acados in (solver for solver in solvers.values() if "release" in solver):
        yield (
            f"- acados {acados['release']} had {study['slots_used']} slots. "
            f"The best of {acados['settings_tried']} settings: "
            f"{acados['settings']}. Its first command was a median "
            f"{acados['median_command_error_newtons']:.2g} N from ours."
        )
        if faster := acados.get("faster_but_failed"):
            share = faster["share_of_time"]
            yield f"- Looser settings took {share:.0%} of that time, and did not arrive: {_flight(faster)}."
    for name, solver in solvers.items():
        if "own_flight_median_ms" in solver:
            median = _ms(solver["own_flight_median_ms"])
            yield f"- {SOLVERS[name]}, took a median {median} ms in its own flight."
        if solver.get("failures"):
            title = SOLVERS[name].format(**solver)
            yield f"- {title}, failed on {solver['failures']} of {solver['count']} recorded states."
    parts = {**study["parts"], "one plan, outside `step`": study["planner"]}
    yield "\n" + as_markdown([{"Our part": name, **_times(times)} for name, times in parts.items()])


def _target(target: Figures) -> Row:
    ratio = None if target["ratio"] is None else f"{target['ratio']:.2f}"
    return {
        "Ratio": target["name"],
        "Measured": ratio,
        "Target": target["bound"],
        "": VERDICTS[target["holds"]],
    }


def _growth(axis: str, row: Figures) -> Row:
    ours, acados = row["ours"], row.get("acados")
    failures = [
        f"{name} {row[name]['failures']}" for name in ("ours", "acados") if row.get(name, {}).get("failures")
    ]
    return {
        "What grows": AXES[axis],
        "Size": row["size"],
        "Our median, ms": _ms(ours["median_ms"]),
        "Our p99, ms": _ms(ours["p99_ms"]),
        "The faster acados": acados and f"{acados['release']}, {acados['settings'].partition(',')[0]}",
        "Its median, ms": acados and _ms(acados["median_ms"]),
        "Median over ours": acados and f"{acados['median_ms'] / ours['median_ms']:.1f}",
        "Failed solves": ", ".join(failures) or "none",
    }


def _crowd(row: Figures) -> Row:
    return {
        "Boxes": row["boxes"],
        "Median `step`, ms": _ms(row["step"]["median_ms"]),
        "p99 `step`, ms": _ms(row["step"]["p99_ms"]),
        "Flight": _flight(row),
    }


def _times(times: Figures) -> Row:
    names = {"median_ms": "Median, ms", "p99_ms": "p99, ms", "max_ms": "Worst, ms"}
    return {title: _ms(times[key]) for key, title in names.items()}


def _ms(value: float | None) -> str:
    return "" if value is None else f"{value:.{3 if value < 1 else 2 if value < 10 else 1}f}"


def _flight(flight: Figures) -> str:
    return f"{flight['outcome']}, clearance {100 * flight['min_clearance']:.1f} cm"
