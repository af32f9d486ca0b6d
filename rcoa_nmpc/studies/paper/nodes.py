"""Formulations applied to the paper's model: one node's terms, and a first guess for a whole horizon."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from rcoa_nmpc.avoidance.formulation import Constraint, Expression, Formulation
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model import paper_model as model
from rcoa_nmpc.studies.paper.shooting import INPUTS, Problem, Trajectory


@dataclass(frozen=True, eq=False)
class Terms:
    """What several obstacles add to one node."""

    variables: ca.SX
    limits: tuple[Array, Array]
    constraints: list[Constraint]
    cost: Expression


def avoid(state: ca.SX, formulations: Sequence[Formulation]) -> Terms:
    """The terms of all `formulations` at `state`, with their variables in that order."""
    position, rotation = model.pose_world(state)
    lowers, uppers = zip(*(formulation.limits() for formulation in formulations), strict=True)
    symbols = [ca.SX.sym("extra", lower.size) for lower in lowers]
    pairs = list(zip(formulations, symbols, strict=True))
    return Terms(
        ca.vertcat(*symbols),
        (np.concatenate(lowers), np.concatenate(uppers)),
        [row for formulation, own in pairs for row in formulation.constraints(position, rotation, own)],
        sum(formulation.penalty(own) for formulation, own in pairs),
    )


def level_flight(
    problem: Problem, start: Array, formulations: Sequence[Formulation], side: tuple[float, float]
) -> Trajectory:
    """From `start`, a level flight along x at its speed, at the y and z of `side`.

    Extras beyond those of `formulations` start at zero.
    """
    speed = float(model.forward_speed(ca.DM(start)))
    times = np.linspace(0.0, problem.horizon, problem.intervals + 1)[1:]
    positions = np.array([(start[model.POSITION_NED][0] + speed * time, *side) for time in times])
    states = np.zeros((problem.intervals, model.SIZE))
    states[:, model.POSITION_NED], states[:, model.VELOCITY_BODY] = model.FLIP * positions, (speed, 0.0, 0.0)
    extras = np.zeros((problem.intervals, problem.extras.numel()))
    for row, position in zip(extras, positions, strict=True):
        guessed = [value for formulation in formulations for value in formulation.guess(position, np.eye(3))]
        row[: len(guessed)] = guessed
    inputs = np.full((problem.intervals, INPUTS), model.HOVER_INPUT)
    return Trajectory(np.vstack([start, states]), inputs, extras)
