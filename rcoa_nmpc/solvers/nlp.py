"""The same problem as the real-time iteration's, solved to convergence by FATROP or IPOPT.

These are for checking and for study, never for flight: they take as long as they take, and FATROP may not
return at all, in which case only ending its process stops it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.dynamics import advance
from rcoa_nmpc.ocp import problem, slots
from rcoa_nmpc.ocp.data import ProblemData

_CASADI_RELEASE = tuple(int(part) for part in ca.CasadiMeta.version().split(".")[:2])
#: Each solver's name for its tolerance. CasADi 3.8 brings a FATROP that has renamed it.
TOLERANCE_OPTION = {"fatrop": "tolerance" if _CASADI_RELEASE >= (3, 8) else "tol", "ipopt": "tol"}
#: A barrier draws the hull to where two vertices are equally near a box. The funnel has a kink there, on
#: which the line search stalls, so the barrier begins weak.
FIRST_BARRIER = 1e-6
#: The arrays of a `ProblemData` that are read at each solve.
PARAMETERS = ("start", "disturbance", "targets", "slots", "timing")


@dataclass(frozen=True)
class Report:
    """How a solve ended."""

    converged: bool
    iterations: int
    cost: float  #: with the slacks' penalties, as `Linearisation.cost` counts it


class NonlinearProgramme:
    """Solves a `ProblemData` in place, from its iterate. `solver` is "fatrop" or "ipopt"."""

    def __init__(
        self, data: ProblemData, solver: str, tolerance: float = 1e-7, max_iterations: int = 200
    ) -> None:
        if solver not in TOLERANCE_OPTION:
            raise InputError(f"solver must be one of {', '.join(TOLERANCE_OPTION)}, not {solver!r}")
        self.data = data
        self._form = form = _Transcription(data)
        own = {
            "print_level": 0,
            TOLERANCE_OPTION[solver]: tolerance,
            "max_iter": max_iterations,
            "mu_init": FIRST_BARRIER,
        }
        options: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        if solver == "fatrop":
            equality = np.equal(form.row_limits[0], form.row_limits[1]).tolist()
            options |= {"structure_detection": "auto", "equality": equality, "fatrop": own}
        else:
            options |= {"ipopt": {**own, "sb": "yes"}}
        self._solver = ca.nlpsol("flight", solver, form.programme, options)

    def solve(self) -> Report:
        """Unless it converges, the iterate is left as it was."""
        data, form = self.data, self._form
        parameters = np.concatenate([getattr(data, name).ravel() for name in PARAMETERS])
        guess = np.zeros(form.programme["x"].numel())
        guess[form.states], guess[form.commands] = data.states, data.commands
        if not (np.isfinite(parameters).all() and np.isfinite(guess).all()):
            raise InputError("the problem or its iterate holds a number that is not finite")
        (lbx, ubx), (lbg, ubg) = form.variable_limits, form.row_limits
        result = self._solver(x0=guess, p=parameters, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
        stats, found = self._solver.stats(), result["x"].full().ravel()
        if converged := bool(stats["success"] and np.isfinite(found).all()):
            data.states[...] = found[form.states]
            data.commands[...] = np.clip(found[form.commands], *data.thrust_range)
        return Report(converged, int(stats["iter_count"]), float(result["f"]))


class _Transcription:
    """Multiple shooting, in the order from which FATROP detects the structure.

    A node's variables are its state, its command and its slacks. Its rows are the gap to the next node, and
    then its own constraints. The nodes' functions are called, not inlined, so that building is quick.
    """

    def __init__(self, data: ProblemData) -> None:
        count, slot_count = len(data.horizon), data.slots.shape[1]
        symbols = {name: _symbol(name, getattr(data, name)) for name in PARAMETERS}
        step, last_cost, soft = _step(data), _last_cost(data), _soft_rows(data)
        states = [ca.MX.sym(f"state{node}", data.rotors.state_size) for node in range(count + 1)]
        variables, rows, cost = _Stack(), _Stack(), ca.MX(0)
        state_places, command_places = [], []
        for node, state in enumerate(states):
            state_places.append(variables.add(state, -np.inf, np.inf))
            target = symbols["targets"][:, node]
            if node < count:
                command = ca.MX.sym(f"command{node}", data.rotors.number)
                command_places.append(variables.add(command, *data.thrust_range))
                after, step_cost = step(state, command, data.steps[node], target, symbols["disturbance"])
                rows.add(states[node + 1] - after, 0.0, 0.0)
                cost += step_cost
            else:
                cost += last_cost(state, target)
            if node == 0:
                rows.add(state - symbols["start"], 0.0, 0.0)
            else:
                slacks = ca.MX.sym(f"slacks{node}", slot_count + problem.LIMIT_GROUPS)
                variables.add(slacks, 0.0, np.inf)
                room, penalty = soft(
                    state, slacks, symbols["slots"][:, node - 1], symbols["timing"][:, node - 1]
                )
                rows.add(room, 0.0, np.inf)
                cost += penalty
        parameters = ca.veccat(*symbols.values())
        self.programme: dict[str, ca.MX] = {
            "x": variables.column(),
            "p": parameters,
            "f": cost,
            "g": rows.column(),
        }
        self.variable_limits, self.row_limits = variables.limits, rows.limits
        self.states, self.commands = np.array(state_places), np.array(command_places)


class _Stack:
    """A column of expressions with their lower and upper limits."""

    def __init__(self) -> None:
        self._parts: list[ca.MX] = []
        self.limits: tuple[list[float], list[float]] = ([], [])

    def add(self, part: ca.MX, lower: float, upper: float) -> range:
        """Returns where it went."""
        first = len(self.limits[0])
        self._parts.append(part)
        self.limits[0].extend([lower] * part.numel())
        self.limits[1].extend([upper] * part.numel())
        return range(first, first + part.numel())

    def column(self) -> ca.MX:
        return ca.vertcat(*self._parts)


def _symbol(name: str, array: Array) -> ca.MX:
    """A column for each node, which CasADi stores as NumPy stores a row for each."""
    columns = len(array) if array.ndim > 1 else 1
    return ca.MX.sym(name, array.size // columns, columns)


def _step(data: ProblemData) -> ca.Function:
    state, command = data.rotors.state(), data.rotors.command()
    seconds, target, model = ca.SX.sym("seconds"), problem.TARGET.symbol("target"), ca.SX(data.model)
    disturbance = ca.SX.sym("disturbance", data.disturbance.size)
    after = advance(state, command, seconds, model, disturbance, data.rotors.tilted)
    cost = seconds * ca.sumsqr(problem.stage_residual(state, command, target, model)) / 2
    return ca.Function("step", [state, command, seconds, target, disturbance], [after, cost], {"cse": True})


def _last_cost(data: ProblemData) -> ca.Function:
    state, target = data.rotors.state(), problem.TARGET.symbol("target")
    residual = problem.terminal_residual(state, target, ca.SX(data.cost_to_go_root))
    return ca.Function("last_cost", [state, target], [ca.sumsqr(residual) / 2])


def _soft_rows(data: ProblemData) -> ca.Function:
    """The rows of one slot, or of one limit, share a slack."""
    state, timing = data.rotors.state(), slots.NODE_TIMING.symbol("timing")
    every_slot = [slots.SLOTS[data.avoidance].symbol("slot") for _ in range(data.slots.shape[1])]
    room, hull = slots.ROOM[data.avoidance], ca.SX(data.hull.T)
    groups = [(room(state, slot, timing, hull), data.face_penalty) for slot in every_slot]
    limits = ca.vertsplit(problem.limit_room(state, ca.SX(data.model)), problem.LIMIT_ROWS)
    groups += [(rows, data.limit_penalty) for rows in limits]
    slacks, eased, penalty = ca.SX.sym("slacks", len(groups)), [], 0
    for slack, (rows, (linear, quadratic)) in zip(ca.vertsplit(slacks), groups, strict=True):
        eased.append(rows + slack)
        penalty += linear * slack + quadratic / 2 * slack**2
    inputs = [state, slacks, ca.vertcat(ca.SX(0, 1), *every_slot), timing]
    return ca.Function("soft_rows", inputs, [ca.vertcat(*eased), penalty], {"cse": True})
