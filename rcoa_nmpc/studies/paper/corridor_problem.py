"""The first study's problem (the paper's equation 17): round two joined boxes by a given corridor.

The paper poses it differently for each formulation. A `matched` cell poses it alike for all.
"""

from __future__ import annotations

import dataclasses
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
from rcoa_nmpc.studies.paper.shooting import Problem, Residuals, Shooting, Solution, Trajectory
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
#: FATROP stalls on RNCOA's cost unless it is divided by w2, and then soon after `TOLERANCE` of what is left.
#: That is the optimality, in the cost's own units, which every formulation on FATROP can reach.
COMMON_OPTIMALITY = TOLERANCE * INDICATOR_WEIGHT
#: A residual may be this many times its tolerance: a solver stops on its slacks, which differ a little.
ALLOWANCE = 2.0
#: Solver settings by name. A cell tries each of its `strategies`, and is timed with the best.
STRATEGIES: dict[str, tuple[str, dict[str, Any]]] = {
    **{f"FATROP mu={mu:g}": ("fatrop", {"mu_init": mu}) for mu in (0.1, 1.0, 0.01)},
    "IPOPT probing": ("ipopt", {"mu_strategy": "adaptive", "mu_oracle": "probing"}),
    "IPOPT adaptive": ("ipopt", {"mu_strategy": "adaptive"}),
    "IPOPT monotone": ("ipopt", {}),
}


@dataclass(frozen=True)
class Corridor:
    """A way round the boxes: faces for RNCOA to pass, or a seed and a quadrant of y and z."""

    faces: tuple[str, ...]
    seed: tuple[float, float]  #: m, y and z
    quadrant: tuple[int, int] = (0, 0)  #: the sign of y and of z, give or take `LEEWAY`; 0 leaves it free
    band: str = ""  #: the axis to limit on both sides where a path must not slide into another corridor
    speed: float = 12.0  #: m/s, at the start


LEEWAY = np.array([0.1, 0.25])  #: m, in y and z
#: The paper gives the seed and quadrant of A1 alone; the rest follow its pattern.
CORRIDORS = {
    "A1": Corridor(("+y",), (2.0, 1.0), (1, 1)),
    "A2": Corridor(("+z",), (0.0, 4.0), (-1, 1), band="y", speed=8.0),
    "A3": Corridor(("-z",), (0.0, -2.0), (-1, -1), band="y"),
    "A4": Corridor(("-y",), (-3.0, 0.0), (-1, -1), band="z"),
    "default": Corridor((), (0.0, 0.0)),
    "notch": Corridor(("-y", "+z"), (0.0, 0.0)),
}
#: The corridors that every formulation flies, and so the ones that they are compared on.
SHARED = ("A1", "A2", "A3", "A4")
#: The paper's RNCOA has one pair of indicators for both boxes, so it is given the box that holds them,
#: or for the notch the box whose -y and +z faces are the notch's two walls.
ENVELOPE = (np.array([0.0, -0.5, 1.0]), np.array([10.0, 3.0, 4.0]))
NOTCH = (np.zeros(3), np.array([10.0, 2.0, 2.0]))


@dataclass(frozen=True)
class Cell:
    """One entry of the study's matrix."""

    formulation: str
    hull: str
    corridor: str
    matched: bool = False  #: with the same boxes, seed, limits, horizon and solver as any other formulation

    def __str__(self) -> str:
        return f"{self.formulation}-{self.hull}-{self.corridor}{'-matched' if self.matched else ''}"

    @property
    def horizon(self) -> float:
        """In seconds. Matched cells have the shortest, since the paper's EEOA failed on a longer one."""
        return min(HORIZONS.values()) if self.matched else HORIZONS[self.formulation]

    @property
    def optimality(self) -> float:
        """The tolerance on stationarity and complementarity, in the units of the unscaled cost."""
        return TOLERANCE if self.matched else COMMON_OPTIMALITY

    @property
    def cost_scale(self) -> float:
        """On the cost that the solver gets. It would slow the other formulations down several times."""
        return 1 / INDICATOR_WEIGHT if self.formulation == "RNCOA" and not self.matched else 1.0


def matrix(matched: bool = False) -> list[Cell]:
    """The paper's 80 cells, and RNCOA through the notch, which shows the two-axis corner.

    Matched, only the hulls and corridors that every formulation has.
    """
    return [
        Cell(formulation, hull, corridor, matched)
        for formulation in HORIZONS
        for hull in (("C", "D") if matched or formulation == "EEOA" else HULL_NAMES)
        for corridor in (SHARED if matched else CORRIDORS)
        if corridor != ("default" if formulation == "RNCOA" else "notch")
    ]


def formulations(cell: Cell) -> list[Formulation]:
    """What keeps the vehicle out of the boxes in this cell."""
    hull = paper_hull(cell.hull)
    if cell.formulation == "RNCOA":
        whole = NOTCH if cell.corridor == "notch" else ENVELOPE
        shapes = [(box.center, box.size) for box in BOXES] if cell.matched else [whole]
        faces, weight = CORRIDORS[cell.corridor].faces, INDICATOR_WEIGHT / len(shapes)  # the same pull in all
        return [
            RNCOA(box=Box(center, size, faces=faces), hull=hull, weight=weight, big_m=BIG_M)
            for center, size in shapes
        ]
    if cell.formulation == "DMDOA":
        return [DMDOA(box=box, hull=hull) for box in BOXES]
    kind = EOA if cell.formulation == "EOA" else EEOA
    return [kind(ellipsoid=Ellipsoid.from_box(box), hull=hull) for box in BOXES]


def strategies(cell: Cell) -> list[str]:
    """Three settings of the solver that the paper uses for this formulation; matched, of IPOPT."""
    solver = "IPOPT" if cell.matched or cell.formulation == "DMDOA" else "FATROP"
    return [name for name in STRATEGIES if name.startswith(solver)]


class CellSolver:
    """Solves cells from their seeds, and keeps the solver that it last built for each."""

    def __init__(self) -> None:
        self._built: dict[Cell, tuple[str, Shooting, Trajectory]] = {}

    def prepare(self, cell: Cell, strategy: str) -> None:
        """Do all that comes before the solve: build, compile and seed."""
        if cell not in self._built or self._built[cell][0] != strategy:
            plugin, options = STRATEGIES[strategy]
            problem = _problem(cell)
            start = model.from_state(State(0.0, START, np.array([CORRIDORS[cell.corridor].speed, 0.0, 0.0])))
            self._built[cell] = (
                strategy,
                Shooting(problem, plugin, options | _stopping(cell, plugin), compiled=True),
                level_flight(problem, start, formulations(cell), _steering(cell).seed),
            )

    def solve(self, cell: Cell, strategy: str) -> tuple[Solution, Residuals]:
        """One cold solve, and its unscaled residuals. The solver's word is not taken for its accuracy."""
        self.prepare(cell, strategy)
        _, solver, seed = self._built[cell]
        solution = solver.solve(seed, _state_limits(cell))
        feasibility, optimality = solver.residuals()
        optimality /= cell.cost_scale
        accurate = feasibility <= ALLOWANCE * TOLERANCE and optimality <= ALLOWANCE * cell.optimality
        if solution.succeeded and not accurate:
            solution = dataclasses.replace(solution, status="inaccurate")
        return solution, Residuals(feasibility, optimality)


def _stopping(cell: Cell, plugin: str) -> dict[str, float]:
    """A solver's main tolerance applies to residuals that it has scaled, so the others are given too."""
    optimality = [TOLERANCE_OPTION[plugin], "compl_inf_tol", *(["dual_inf_tol"] if plugin == "ipopt" else [])]
    return {
        **dict.fromkeys(optimality, cell.optimality * cell.cost_scale),
        "constr_viol_tol": TOLERANCE,
        "max_iter": MAX_ITERATIONS,
    }


def _steering(cell: Cell) -> Corridor:
    """The paper gives RNCOA neither a seed nor limits: its faces steer it."""
    return CORRIDORS["default" if cell.formulation == "RNCOA" and not cell.matched else cell.corridor]


def _problem(cell: Cell) -> Problem:
    state = ca.SX.sym("state", model.SIZE)
    position, _ = model.pose_world(state)
    terms = avoid(state, formulations(cell))
    cost = ca.sumsqr(position[1:]) + terms.cost
    cost += REGULARISATION * ca.sumsqr(state[model.RATES_BODY]) + YAW_WEIGHT * state[model.YAW] ** 2
    scale = cell.cost_scale
    return Problem(
        intervals=INTERVALS,
        horizon=cell.horizon,
        input_max=INPUT_MAX,
        state=state,
        extras=terms.variables,
        extra_limits=terms.limits,
        constraints=[*terms.constraints, Constraint(LEAST_SPEED, model.forward_speed(state))],
        cost=scale * cost,
        final_cost=-scale * PROGRESS_WEIGHT * position[0],
        input_weight=scale * REGULARISATION,
    )


def _state_limits(cell: Cell) -> tuple[Array, Array]:
    corridor = _steering(cell)
    signs = np.array(corridor.quadrant)
    banded = np.array([cell.matched and axis == corridor.band for axis in "yz"])
    least, most = (
        np.where(banded | (signs > 0), -LEEWAY, -np.inf),
        np.where(banded | (signs < 0), LEEWAY, np.inf),
    )
    lower, upper = np.full(model.SIZE, -np.inf), np.full(model.SIZE, np.inf)
    corners = model.FLIP * np.array([(-np.inf, *least), (np.inf, *most)])
    lower[model.POSITION_NED], upper[model.POSITION_NED] = corners.min(axis=0), corners.max(axis=0)
    lower[model.YAW], upper[model.YAW] = -YAW_LIMIT, YAW_LIMIT
    lower[model.PITCH], upper[model.PITCH] = -PITCH_LIMIT, PITCH_LIMIT
    return lower, upper
