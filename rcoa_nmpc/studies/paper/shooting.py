"""RK4 multiple shooting on the paper's model, solved by FATROP or IPOPT."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from rcoa_nmpc.avoidance.formulation import Constraint, Expression
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model import paper_model as model
from rcoa_nmpc.studies.paper.stages import Stage, derivatives

INPUTS = len(model.ROTORS)
CONVERGED = "converged"
ACCEPTABLE = "acceptable"
#: By FATROP's return flag, and by IPOPT's return status.
STATUSES = {
    "0": CONVERGED,
    "1": "iteration limit",
    "2": ACCEPTABLE,
    "3": "infeasible",
    "4": "line search failed",
    "5": "step failed",
    "Solve_Succeeded": CONVERGED,
    "Solved_To_Acceptable_Level": ACCEPTABLE,
    "Maximum_Iterations_Exceeded": "iteration limit",
    "Infeasible_Problem_Detected": "infeasible",
    "Restoration_Failed": "restoration failed",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """An optimal control problem whose nodes are all alike. The first, being given, has no cost or rows."""

    intervals: int
    horizon: float  #: s
    input_max: float  #: N
    state: ca.SX  #: the symbols of one node
    extras: ca.SX  #: its further variables, such as indicators and duals
    extra_limits: tuple[Array, Array]
    constraints: Sequence[Constraint]
    cost: Expression
    final_cost: Expression = 0.0
    input_weight: float = 0.0  #: on the squared distance of the inputs from hover


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Every variable of a `Problem`, with a row for each interval."""

    states: Array  #: one row more
    inputs: Array
    extras: Array  #: at the interval's end


@dataclass(frozen=True, eq=False)
class Solution:
    """The solver's last iterate, whatever its status."""

    status: str
    iterations: int
    cpu_seconds: float  #: of the solver's call alone
    cost: float
    trajectory: Trajectory

    @property
    def succeeded(self) -> bool:
        """Whether the solver vouches for it."""
        return self.status in (CONVERGED, ACCEPTABLE)


class Residuals(NamedTuple):
    """The largest of each kind."""

    feasibility: float
    optimality: float  #: stationarity and complementarity


class Shooting:
    """A solver for one `Problem`. FATROP may never return: call `solve` in a `worker.Worker`.

    `compiled` evaluates the model and its derivatives as C; otherwise CasADi's interpreter does.
    """

    def __init__(self, problem: Problem, plugin: str, options: dict[str, Any], *, compiled: bool) -> None:
        self.problem = problem
        self._lay_out()
        nlp, stages = self._transcribe(compiled)
        settings: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        if plugin == "fatrop":
            settings |= {"structure_detection": "auto", "equality": (self._lbg == self._ubg).tolist()}
            settings["fatrop"] = {"print_level": 0, **options}
        else:
            settings["ipopt"] = {"print_level": 0, "sb": "yes", **options}
        if compiled:
            settings |= {"cache": derivatives(nlp, *stages, plugin=plugin)}
        else:
            settings["expand"] = True
        self._solver = ca.nlpsol("paper", plugin, nlp, settings)
        self._last: dict[str, ca.DM] = {}

    def solve(self, guess: Trajectory, state_limits: tuple[Array, Array] | None = None) -> Solution:
        """Solve from the first state of `guess`, with `state_limits` on every later one."""
        start, lower, upper = np.zeros(self._size), np.full(self._size, -np.inf), np.full(self._size, np.inf)
        start[self._states], start[self._inputs], start[self._extras] = (
            guess.states,
            guess.inputs,
            guess.extras,
        )
        lower[self._inputs], upper[self._inputs] = 0.0, self.problem.input_max
        lower[self._extras], upper[self._extras] = self.problem.extra_limits
        if state_limits is not None:
            lower[self._states], upper[self._states] = state_limits
        lower[self._states[0]] = upper[self._states[0]] = guess.states[0]
        arguments = {"x0": start, "lbx": lower, "ubx": upper, "lbg": self._lbg, "ubg": self._ubg}
        matrices = {name: ca.DM(value) for name, value in arguments.items()}

        # The process clock turns coarse while the worker's timer is set. The thread's does not.
        began = time.thread_time()
        result = self._solver.call(matrices)
        cpu_seconds = time.thread_time() - began

        self._last = matrices | dict(result)
        stats, found = self._solver.stats(), result["x"].full().ravel()
        status = STATUSES.get(str(stats["return_status"]), f"failed ({stats['return_status']})")
        trajectory = Trajectory(found[self._states], found[self._inputs], found[self._extras])
        return Solution(status, int(stats["iter_count"]), cpu_seconds, float(result["f"]), trajectory)

    def residuals(self) -> Residuals:
        """The last solve's, in the problem's own units, whereas each solver scales those that it stops on."""
        last = self._last
        _, rows, gradient, _ = self._solver.get_function("nlp_grad")(last["x"], [], 1.0, last["lam_g"])
        values, lower, upper, multipliers = (
            ca.vertcat(*parts).full().ravel()
            for parts in (
                (last["x"], rows),
                (last["lbx"], last["lbg"]),
                (last["ubx"], last["ubg"]),
                (last["lam_x"], last["lam_g"]),
            )
        )
        room = np.where(multipliers > 0, upper - values, values - lower)
        stationarity = (gradient + last["lam_x"]).full().ravel()[model.SIZE :]  # the first state is given
        complementarity = multipliers * np.where(lower == upper, 0.0, np.clip(room, 0.0, 1.0))
        return Residuals(
            float(np.maximum(lower - values, values - upper).max()),
            float(np.abs(np.concatenate([stationarity, complementarity])).max()),
        )

    def _lay_out(self) -> None:
        """Index the variables and rows node by node, which is the order that FATROP requires."""
        problem, count = self.problem, self.problem.intervals
        self._states, self._extras, self._inputs, self._size = _interleave(
            [model.SIZE] * (count + 1), [0] + [problem.extras.numel()] * count, [INPUTS] * count + [0]
        )
        limits = [
            (row.lower, row.upper) for row in problem.constraints for _ in range(row.expression.numel())
        ]
        self._gaps, self._rows, row_count = _interleave(
            [model.SIZE] * count + [0], [0] + [len(limits)] * count
        )
        self._lbg, self._ubg = np.zeros(row_count), np.zeros(row_count)
        self._lbg[self._rows], self._ubg[self._rows] = np.reshape(limits, (-1, 2)).T
        if self._extras.size == 0:
            self._extras = np.zeros((count, 0), dtype=int)

    def _transcribe(self, compiled: bool) -> tuple[dict[str, ca.MX], tuple[Any, ...]]:
        problem, variables = self.problem, ca.MX.sym("variables", self._size)
        inputs, seconds = ca.SX.sym("inputs", INPUTS), ca.SX.sym("seconds")
        step = Stage(
            ca.vertcat(problem.state, inputs),
            -model.runge_kutta_step(problem.state, inputs, seconds),
            np.hstack([self._states[:-1], self._inputs]),
            self._gaps,
            compiled=compiled,
            constant=(seconds, problem.horizon / problem.intervals),
        )
        node_symbols = ca.vertcat(problem.state, problem.extras)
        node_columns = np.hstack([self._states[1:], self._extras])
        rows = ca.vertcat(*(row.expression for row in problem.constraints))
        node = Stage(node_symbols, rows, node_columns, self._rows, compiled=compiled)

        flat = ca.SX.sym("variables", self._size)
        node_cost = ca.Function("node_cost", [node_symbols], [problem.cost])
        cost = sum(node_cost(flat[columns.tolist()]) for columns in node_columns)
        cost += ca.substitute(ca.SX(problem.final_cost), problem.state, flat[self._states[-1].tolist()])
        cost += problem.input_weight * ca.sumsqr(flat[self._inputs.ravel().tolist()] - model.HOVER_INPUT)
        total_cost = ca.Function("cost", [flat], [cost])

        shape = (self._lbg.size, self._size)
        pairs = (self._gaps.ravel().tolist(), self._states[1:].ravel().tolist())
        next_states = ca.DM(ca.Sparsity.triplet(*shape, *pairs), 1.0)
        constraints = ca.mtimes(next_states, variables)
        for stage in (step, node):
            constraints += stage.values(variables, self._lbg.size)
        nlp = {"x": variables, "f": total_cost(variables), "g": ca.densify(constraints)}
        return nlp, (total_cost, next_states, (step, node))


def _interleave(*groups: list[int]) -> tuple[Any, ...]:
    """Number the members of each group node by node. Returns each group's indices, then the total."""
    indices: list[list[range]] = [[] for _ in groups]
    total = 0
    for sizes in zip(*groups, strict=True):
        for members, size in zip(indices, sizes, strict=True):
            if size:
                members.append(range(total, total + size))
            total += size
    return (*(np.array(members, dtype=int) for members in indices), total)
