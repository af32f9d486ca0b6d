"""The first study's problem (the paper's equation 17): round two joined boxes by a given corridor."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from rcoa_nmpc.avoidance.dmdoa import DMDOA
from rcoa_nmpc.avoidance.eeoa import EEOA
from rcoa_nmpc.avoidance.ellipsoid import Ellipsoid
from rcoa_nmpc.avoidance.eoa import EOA
from rcoa_nmpc.avoidance.formulation import Constraint, Formulation
from rcoa_nmpc.avoidance.hulls import HULL_NAMES, paper_hull
from rcoa_nmpc.avoidance.rncoa import RNCOA
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model import paper_model as model
from rcoa_nmpc.model.state import State
from rcoa_nmpc.solvers.nlp import TOLERANCE_OPTION
from rcoa_nmpc.studies.paper.nodes import avoid, level_flight
from rcoa_nmpc.studies.paper.shooting import Problem, Shooting, Solution, Trajectory
from rcoa_nmpc.world.box import Box

# Given by the paper.
BOXES = (
    Box(np.array([0.0, 0.0, 1.0]), np.array([10.0, 2.0, 4.0])),
    Box(np.array([0.0, -1.5, 0.0]), np.array([10.0, 1.0, 2.0])),
)
HORIZONS = {"RNCOA": 4.8, "EOA": 4.8, "EEOA": 3.5, "DMDOA": 3.75}  #: s
INTERVALS = 80
TOLERANCE = 1e-6
START = np.array([-15.0, 0.0, 0.0])
YAW_LIMIT = math.radians(20.0)

# Not given by the paper. The weights are relative to w1 = 1.
INPUT_MAX = 10.0  #: N
LEAST_SPEED = 5.0  #: m/s, v_T
INDICATOR_WEIGHT = 500.0  #: w2
PROGRESS_WEIGHT = 0.1  #: w3
BIG_M = (100.0, 100.0, 6.0, 6.0)  #: m; the funnel's slope is that of the paper's slit
REGULARISATION = 0.1  #: on the inputs and body rates, which the printed cost leaves free
YAW_WEIGHT = 1.0  #: nothing else decides the yaw, and FATROP crawls along so flat a direction
PITCH_LIMIT = math.radians(80.0)  #: keeps the iterates off the Euler angles' singularity
MAX_ITERATIONS = 300

#: Solver settings by name. A cell takes the first of its formulation's `strategies` that converges.
STRATEGIES: dict[str, tuple[str, dict[str, Any]]] = {
    "FATROP mu=0.1": ("fatrop", {TOLERANCE_OPTION["fatrop"]: TOLERANCE, "mu_init": 0.1}),
    "FATROP mu=1": ("fatrop", {TOLERANCE_OPTION["fatrop"]: TOLERANCE, "mu_init": 1.0}),
    "FATROP mu=0.01": ("fatrop", {TOLERANCE_OPTION["fatrop"]: TOLERANCE, "mu_init": 0.01}),
    "IPOPT probing": ("ipopt", {"tol": TOLERANCE, "mu_strategy": "adaptive", "mu_oracle": "probing"}),
    "IPOPT adaptive": ("ipopt", {"tol": TOLERANCE, "mu_strategy": "adaptive"}),
    "IPOPT monotone": ("ipopt", {"tol": TOLERANCE}),
}


@dataclass(frozen=True)
class Corridor:
    """A way round the boxes. RNCOA is told the faces; the others get a seed and limits on y and z."""

    faces: tuple[str, ...]
    seed: tuple[float, float]  #: m, y and z
    lower: tuple[float, float] = (-math.inf, -math.inf)
    upper: tuple[float, float] = (math.inf, math.inf)
    speed: float = 12.0  #: m/s, at the start


#: The paper gives the seed and limits of A1 alone; the rest follow its pattern.
CORRIDORS = {
    "A1": Corridor(("+y",), (2.0, 1.0), lower=(-0.1, -0.25)),
    "A2": Corridor(("+z",), (0.0, 4.0), lower=(-0.1, -0.25), upper=(0.1, math.inf), speed=8.0),
    "A3": Corridor(("-z",), (0.0, -2.0), lower=(-0.1, -math.inf), upper=(0.1, 0.25)),
    "A4": Corridor(("-y",), (-3.0, 0.0), lower=(-math.inf, -0.25), upper=(0.1, 0.25)),
    "default": Corridor((), (0.0, 0.0)),
    "notch": Corridor(("-y", "+z"), (0.0, 0.0)),
}
#: RNCOA has one pair of indicators for both boxes, so it is given the box that holds them,
#: or for the notch the box whose -y and +z faces are the notch's two walls.
ENVELOPE = (np.array([0.0, -0.5, 1.0]), np.array([10.0, 3.0, 4.0]))
NOTCH = (np.zeros(3), np.array([10.0, 2.0, 2.0]))


@dataclass(frozen=True)
class Cell:
    """One entry of the study's matrix."""

    formulation: str
    hull: str
    corridor: str

    def __str__(self) -> str:
        return f"{self.formulation}-{self.hull}-{self.corridor}"


def matrix() -> list[Cell]:
    """The paper's 80 cells, and RNCOA through the notch, which shows the two-axis corner."""
    return [
        Cell(formulation, hull, corridor)
        for formulation in HORIZONS
        for hull in (("C", "D") if formulation == "EEOA" else HULL_NAMES)
        for corridor in CORRIDORS
        if corridor != ("default" if formulation == "RNCOA" else "notch")
    ]


def formulations(cell: Cell) -> list[Formulation]:
    """What keeps the vehicle out of the boxes in this cell."""
    hull = paper_hull(cell.hull)
    if cell.formulation == "RNCOA":
        center, size = NOTCH if cell.corridor == "notch" else ENVELOPE
        box = Box(center, size, faces=CORRIDORS[cell.corridor].faces)
        return [RNCOA(box=box, hull=hull, weight=INDICATOR_WEIGHT, big_m=BIG_M)]
    if cell.formulation == "DMDOA":
        return [DMDOA(box=box, hull=hull) for box in BOXES]
    kind = EOA if cell.formulation == "EOA" else EEOA
    return [kind(ellipsoid=Ellipsoid.from_box(box), hull=hull) for box in BOXES]


def strategies(cell: Cell) -> list[str]:
    """Three settings of the solver that the paper uses for this formulation."""
    solver = "IPOPT" if cell.formulation == "DMDOA" else "FATROP"
    return [name for name in STRATEGIES if name.startswith(solver)]


class CellSolver:
    """Solves cells from their seeds, and keeps each solver that it has built."""

    def __init__(self) -> None:
        self._solvers: dict[tuple[Cell, str], Shooting] = {}
        self._seeds: dict[Cell, Trajectory] = {}

    def prepare(self, cell: Cell, strategy: str) -> None:
        """Do all that comes before the solve: build, compile and seed."""
        if (cell, strategy) not in self._solvers:
            plugin, options = STRATEGIES[strategy]
            problem = _problem(cell)
            start = model.from_state(State(0.0, START, np.array([CORRIDORS[cell.corridor].speed, 0.0, 0.0])))
            self._seeds[cell] = level_flight(problem, start, formulations(cell), _steering(cell).seed)
            self._solvers[cell, strategy] = Shooting(
                problem, plugin, {**options, "max_iter": MAX_ITERATIONS}, compiled=True
            )

    def solve(self, cell: Cell, strategy: str) -> Solution:
        """One cold solve."""
        self.prepare(cell, strategy)
        return self._solvers[cell, strategy].solve(self._seeds[cell], _state_limits(_steering(cell)))


def _steering(cell: Cell) -> Corridor:
    """RNCOA needs neither a seed nor limits: its faces steer it."""
    return CORRIDORS["default" if cell.formulation == "RNCOA" else cell.corridor]


def _problem(cell: Cell) -> Problem:
    state = ca.SX.sym("state", model.SIZE)
    position, _ = model.pose_world(state)
    terms = avoid(state, formulations(cell))
    cost = ca.sumsqr(position[1:]) + terms.cost
    cost += REGULARISATION * ca.sumsqr(state[model.RATES_BODY]) + YAW_WEIGHT * state[model.YAW] ** 2
    # FATROP does not scale a problem, and stalls on a large one: make the largest weight 1.
    scale = 1 / INDICATOR_WEIGHT if cell.formulation == "RNCOA" else 1.0
    return Problem(
        intervals=INTERVALS,
        horizon=HORIZONS[cell.formulation],
        input_max=INPUT_MAX,
        state=state,
        extras=terms.variables,
        extra_limits=terms.limits,
        constraints=[*terms.constraints, Constraint(LEAST_SPEED, model.forward_speed(state))],
        cost=scale * cost,
        final_cost=-scale * PROGRESS_WEIGHT * position[0],
        input_weight=scale * REGULARISATION,
    )


def _state_limits(corridor: Corridor) -> tuple[Array, Array]:
    lower, upper = np.full(model.SIZE, -np.inf), np.full(model.SIZE, np.inf)
    corners = model.FLIP * np.array([(-np.inf, *corridor.lower), (np.inf, *corridor.upper)])
    lower[model.POSITION_NED], upper[model.POSITION_NED] = corners.min(axis=0), corners.max(axis=0)
    lower[model.YAW], upper[model.YAW] = -YAW_LIMIT, YAW_LIMIT
    lower[model.PITCH], upper[model.PITCH] = -PITCH_LIMIT, PITCH_LIMIT
    return lower, upper
