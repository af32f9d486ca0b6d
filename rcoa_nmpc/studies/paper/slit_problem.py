"""The second study's problems: through the slit (the paper's equation 18), and then to a hover."""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from rcoa_nmpc.avoidance.ellipsoid import PAPER_SCALE, Ellipsoid
from rcoa_nmpc.avoidance.eoa import EOA
from rcoa_nmpc.avoidance.formulation import Constraint, Formulation
from rcoa_nmpc.avoidance.hulls import paper_hull
from rcoa_nmpc.avoidance.rncoa import RNCOA
from rcoa_nmpc.declare import check_declared, setting
from rcoa_nmpc.model import paper_model as model
from rcoa_nmpc.studies.paper.nodes import avoid
from rcoa_nmpc.studies.paper.shooting import Problem
from rcoa_nmpc.world.box import Box

# Given by the paper.
OPENING_MIN = np.array([-0.1, 1.0, 1.0])  #: m
OPENING_MAX = np.array([1.0, 1.25, 3.0])
REFERENCE = np.array([1.1, 2.0])  #: m, y and z
PATH_WEIGHTS = np.array([18.0, 0.05])  #: w1 and w2
INDICATOR_WEIGHT = 190.0  #: w3
BIG_M = (50.0, 50.0, 3.0, 3.0)  #: m
INPUT_MAX = 20.0  #: N
INTERVALS = 9
HORIZON = 0.25  #: s
EOA_LEAST_SPEED = 8.0  #: m/s
HULL = paper_hull("B")

# Not given by the paper.
PERIOD = HORIZON / INTERVALS  #: s between solves: 36 Hz, so that a plan shifts by one node
WALL = np.array([5.0, 8.0])  #: m, the width and height of the wall on either side
#: m of wall that an ellipsoid stands for. A wider one has a sharp tip, which slips between the vertices.
ELLIPSOID_WIDTH = 0.5
HOVER_HORIZON = 0.9  #: s


@dataclass(frozen=True, kw_only=True)
class SlitSettings:
    """The problem as printed, and each thing that may be changed in it."""

    formulation: str = setting("RNCOA", "", "What keeps the hull off the walls.", choices=("RNCOA", "EOA"))
    solver: str = setting("fatrop", "", "CasADi's plugin.", choices=("fatrop", "ipopt"))
    tolerance: float = setting(0.1, "", "The solver's.", 1e-12)
    barrier: float = setting(0.1, "", "The solver's first barrier parameter.", 1e-12)
    warm: bool = setting(True, "", "Start from the last plan, and not from level flight.")
    insist: bool = setting(False, "", "Fly the last iterate of a solve that did not converge.")
    slack_norm: bool = setting(
        False, "", "Write each |e| as a variable s ≥ ±e: the same problem, but smooth."
    )
    regularisation: float = setting(0.0, "", "A cost on the squares of the inputs and body rates.", 0.0)
    padding: float = setting(0.0, "m", "Added to each end of the slit.", 0.0)

    def __post_init__(self) -> None:
        check_declared(self)


def formulations(settings: SlitSettings) -> list[Formulation]:
    """The slit's two sides: first that of smaller y, with the sill, then the other, with the lintel."""
    grown = np.array([settings.padding, 0.0, 0.0])
    low, high = OPENING_MIN - grown, OPENING_MAX + grown
    middle, size = (low + high) / 2, np.array([high[0] - low[0], *WALL])
    if settings.formulation == "EOA":
        # Sized as in the first study, but moved apart so that they leave the slit's width open.
        semi_axes = PAPER_SCALE * np.array([size[0], ELLIPSOID_WIDTH, size[2]]) / 2
        centers = [(middle[0], y, middle[2]) for y in (low[1] - semi_axes[1], high[1] + semi_axes[1])]
        return [EOA(ellipsoid=Ellipsoid(np.array(center), semi_axes), hull=HULL) for center in centers]
    boxes = [
        Box(np.array([middle[0], *(low[1:] - WALL / 2)]), size, faces=("+y", "+z")),
        Box(np.array([middle[0], *(high[1:] + WALL / 2)]), size, faces=("-y", "-z")),
    ]
    return [RNCOA(box=box, hull=HULL, weight=INDICATOR_WEIGHT, big_m=BIG_M, exclusive=False) for box in boxes]


def slit_problem(settings: SlitSettings) -> Problem:
    """The avoidance problem."""
    state = ca.SX.sym("state", model.SIZE)
    terms = avoid(state, formulations(settings))
    extras, (lower, upper), constraints = terms.variables, terms.limits, list(terms.constraints)
    if settings.formulation == "EOA":
        constraints.append(Constraint(EOA_LEAST_SPEED, model.forward_speed(state)))
        heights = HULL.vertices(*model.pose_world(state))[2, :].T
        constraints.append(Constraint(OPENING_MIN[2], heights, OPENING_MAX[2]))
    else:
        constraints.append(Constraint(-math.inf, ca.sum1(extras), 2.0))

    errors = model.pose_world(state)[0][1:] - REFERENCE
    norms = ca.fabs(errors)
    if settings.slack_norm:
        norms = ca.SX.sym("norms", 2)
        extras = ca.vertcat(extras, norms)
        lower, upper = np.append(lower, [-math.inf] * 2), np.append(upper, [math.inf] * 2)
        constraints.append(Constraint(0.0, ca.vertcat(norms - errors, norms + errors)))
    damping = settings.regularisation * ca.sumsqr(state[model.RATES_BODY])
    return Problem(
        intervals=INTERVALS,
        horizon=HORIZON,
        input_max=INPUT_MAX,
        state=state,
        extras=extras,
        extra_limits=(lower, upper),
        constraints=constraints,
        cost=ca.dot(ca.DM(PATH_WEIGHTS), norms) + terms.cost + damping,
        input_weight=settings.regularisation,
    )


def hover_problem() -> Problem:
    """The paper penalises only the velocity. Without the other terms the attitude would be free to drift."""
    state = ca.SX.sym("state", model.SIZE)
    _, rotation = model.pose_world(state)
    # Beyond a few m/s the cost grows only linearly, so that high speed does not outweigh staying upright.
    motion = 4 * ca.sqrt(4 + ca.sumsqr(state[model.VELOCITY_BODY]))
    # Fast turns outrun these long steps, and a steep pitch nears the singularity. Either stalls IPOPT.
    calm = 0.5 * ca.sumsqr(state[model.RATES_BODY]) + 10 * state[model.PITCH] ** 2
    cost = motion + calm + 20 * (1 - rotation[2, 2])
    return Problem(
        intervals=INTERVALS,
        horizon=HOVER_HORIZON,
        input_max=INPUT_MAX,
        state=state,
        extras=ca.SX(0, 1),
        extra_limits=(np.zeros(0), np.zeros(0)),
        constraints=[Constraint(-math.radians(85.0), state[model.PITCH], math.radians(85.0))],
        cost=cost,
        input_weight=0.02,
    )
