"""How one iteration's time grows with the horizon's nodes, the active boxes and the hull's vertices."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.ocp.horizon import Horizon
from rcoa_nmpc.ocp.slots import FACE
from rcoa_nmpc.solvers.rti import RealTimeIteration
from rcoa_nmpc.studies.bench.acados.search import FEW_CHOICES, KNOWN_GOOD, Search
from rcoa_nmpc.studies.bench.acados.solver import Settings
from rcoa_nmpc.studies.bench.comparison import Tuned, by_speed
from rcoa_nmpc.studies.bench.contestants import AcadosIteration, OurIteration
from rcoa_nmpc.studies.bench.problems import Shape, Snapshot, is_filled, with_slot_count
from rcoa_nmpc.studies.bench.recording import Recording
from rcoa_nmpc.studies.bench.timing import interleave

LOG = logging.getLogger("rcoa_nmpc")

AXES = ("nodes", "boxes", "vertices")
FEWEST_BOXES = 6
#: Each further copy of a face is turned by this many radians more, and set back by this many metres more.
COPY_TURN, COPY_SETBACK = 0.002, 0.002


def grow(
    recording: Recording, factors: tuple[int, ...], rivals: Sequence[Tuned]
) -> dict[str, list[dict[str, Any]]]:
    """For each axis, the times at these multiples of its default."""
    figures: dict[str, list[dict[str, Any]]] = {axis: [] for axis in AXES}
    for axis in AXES:
        for factor in factors:
            size, shape = _grown(recording.shape, axis, factor)
            LOG.info("timing %d %s", size, axis)
            figures[axis].append({"size": size, **_measure(shape, *replay(recording, shape), rivals)})
    return figures


def _grown(shape: Shape, axis: str, factor: int) -> tuple[int, Shape]:
    if axis == "nodes":
        steps = tuple(step / factor for step in shape.horizon.steps for _ in range(factor))
        return len(steps), dataclasses.replace(shape, horizon=Horizon(steps))
    if axis == "boxes":
        return factor * FEWEST_BOXES, dataclasses.replace(shape, slot_count=factor * FEWEST_BOXES)
    count = factor * len(shape.problem().hull)
    return count, dataclasses.replace(shape, vertex_count=count if factor > 1 else None)


def replay(recording: Recording, shape: Shape) -> tuple[list[Snapshot], list[Array]]:
    """The recorded states and references at another shape, each with the iterate that the last one left."""
    recorded, data = recording.shape, shape.problem()
    solver = RealTimeIteration(data)
    between_nodes = recorded.horizon.state_weights(shape.horizon.times)
    step_of = np.arange(len(shape.horizon)) * len(recorded.horizon) // len(shape.horizon)
    problems, answers, last_time = [], [], None
    for moment in recording.moments:
        problem = with_slot_count(moment.problem, recorded.slot_count)
        data.start[...], data.disturbance[...] = problem["start"], problem["disturbance"]
        data.targets[...], data.timing[...] = between_nodes @ problem["targets"], problem["timing"][step_of]
        data.slots[...] = _copies(problem["slots"][step_of], shape.slot_count)
        if last_time is None:
            data.states[...], data.commands[...] = (
                between_nodes @ problem["states"],
                problem["commands"][step_of],
            )
        else:
            solver.shift(moment.state.time - last_time)
        last_time = moment.state.time
        problems.append(data.snapshot())
        solver.iterate()
        answers.append(data.commands[0].copy())
    return problems, answers


def _copies(slots: Array, count: int) -> Array:
    """Fill `count` slots with near copies of the real faces, so that all are close to binding."""
    real = np.maximum(is_filled(slots).sum(axis=1), 1)[:, None]
    if count == slots.shape[1]:
        return slots
    copy, source = np.divmod(np.arange(count), real)
    copies = np.take_along_axis(slots, source[..., None], axis=1)
    copies[..., FACE.face] -= COPY_SETBACK * copy[..., None]
    copies[..., FACE.lean] += COPY_TURN * copy[..., None]
    return copies


def _measure(
    shape: Shape, problems: list[Snapshot], answers: list[Array], rivals: Sequence[Tuned]
) -> dict[str, Any]:
    ours, iterations = OurIteration(shape, problems), []
    for acados, settings, _ in rivals:
        search = Search(acados, shape, problems, answers, runs=2)
        search.attempt([settings, Settings(), *KNOWN_GOOD])
        search.refine(FEW_CHOICES)
        best = next(iter(search.ranking()), settings)
        iterations.append(AcadosIteration(acados, shape, best, problems, answers))
    interleave([ours, *iterations], len(problems), rounds=1)
    theirs = by_speed([each.figures() for each in iterations])
    return {"ours": ours.times.figures() | {"failures": ours.failures}, **theirs}
