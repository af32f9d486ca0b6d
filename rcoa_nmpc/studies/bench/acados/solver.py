"""One acados solver, in the process that has loaded acados."""

from __future__ import annotations

import ctypes
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.dynamics import MODEL
from rcoa_nmpc.model.state import BODY_RATES
from rcoa_nmpc.studies.bench.acados import library, model
from rcoa_nmpc.studies.bench.acados.installations import Installation
from rcoa_nmpc.studies.bench.problems import Shape, Snapshot

#: The other side of a one-sided row, in metres. A current acados leaves a side out at its own infinity.
FAR, INFINITY = 100.0, 1e10
#: How the faces are softened. The last two are our problem exactly, and only a current acados has the last.
SLACKS = {
    "vertex": "a slack for each vertex",
    "input": "a slack for each slot, as an input",
    "slot": "its own slack for each slot",
}
SUCCESS = 0
_RATES = BODY_RATES.stop - BODY_RATES.start


@dataclass(frozen=True)
class Settings:
    """What the search varies."""

    slacks: str = "vertex"  #: one of `SLACKS`
    qp_solver: str = "HPIPM"  #: or "qpOASES" or "DAQP", which need full condensing
    block: int = 1  #: steps that are condensed into one; 0 for full condensing
    mode: str = "SPEED"  #: HPIPM's
    warm_start: int = 0
    square_root: int = 1  #: which Riccati recursion
    tolerance: float = 1e-6  #: on complementarity
    residual_tolerance: float = 1e-4  #: on stationarity and feasibility
    barrier: float = 10.0  #: HPIPM's first

    @property
    def accuracy(self) -> tuple[object, ...]:
        """Those that decide how near the optimum it stops."""
        tolerances = (self.tolerance, self.residual_tolerance)
        return self.qp_solver, self.mode, self.warm_start, self.barrier, *tolerances

    def __str__(self) -> str:
        condensing = {0: "full condensing", 1: "no condensing"}.get(self.block, f"blocks of {self.block}")
        parts = [self.qp_solver, condensing, f"warm start {self.warm_start}"]
        if self.qp_solver == "HPIPM":
            recursion = "square-root" if self.square_root else "classical"
            parts += [self.mode, f"barrier {self.barrier:g}"]
            parts += [f"tolerance {self.tolerance:g} ({self.residual_tolerance:g} on residuals)"]
            parts += [f"{recursion} Riccati"] if self.block else []
        return ", ".join([*parts, SLACKS[self.slacks]])


@dataclass(frozen=True, eq=False)
class Step:
    """The iterate after one real-time iteration."""

    succeeded: bool
    cpu_seconds: float  #: of `ocp_nlp_solve` alone
    states: Array
    commands: Array
    worst_slack: float  #: m


class Solver:
    """SQP-RTI for problems of one shape. Call `close` to free it."""

    def __init__(self, installation: Installation, shape: Shape, settings: Settings) -> None:
        self._acados, self._glue = library.load(installation)
        self._current = installation.current
        self._data = data = shape.problem()
        self._rotors = data.rotors
        self._count = count = len(data.horizon)
        self._shared = shape.slot_count if settings.slacks == "input" else 0
        self._rows = 1 + shape.slot_count * len(data.hull)
        self._soft_rows = {"vertex": self._rows, "input": 1, "slot": 1 + shape.slot_count}[settings.slacks]
        self._slack_per_slot = settings.slacks == "slot"
        self._config = self._glue.configure(count, settings.block == 0, settings.qp_solver.encode())
        self._dims = self._acados.ocp_nlp_dims_create(self._config)
        self._set_dimensions()
        self._in = self._acados.ocp_nlp_in_create(self._config, self._dims)
        self._out = self._acados.ocp_nlp_out_create(self._config, self._dims)
        self._functions: dict[str, list[library.Handle]] = {"cost": [], "dynamics": [], "rows": []}
        for node in range(count + 1):
            self._set_functions(shape, node)
            self._set_limits(node)
        self._options = self._acados.ocp_nlp_solver_opts_create(self._config, self._dims)
        self._set_options(settings)
        inputs = [self._in] if self._current else []
        self._solver = self._acados.ocp_nlp_solver_create(self._config, self._dims, self._options, *inputs)
        self._acados.ocp_nlp_precompute(self._solver, self._in, self._out)

    def close(self) -> None:
        """Free acados's memory."""
        for name, handle in (
            ("solver_opts", self._options),
            ("in", self._in),
            ("out", self._out),
            ("solver", self._solver),
            ("dims", self._dims),
            ("config", self._config),
        ):
            getattr(self._acados, f"ocp_nlp_{name}_destroy")(handle)
        for functions in self._functions.values():
            for function in functions:
                self._glue.function_destroy(function)

    def step(self, problem: Snapshot) -> Step:
        """One iteration from the snapshot's iterate. Only the QP's warm start carries over."""
        self._load(problem)
        seconds = ctypes.c_double()
        status = self._glue.timed_solve(self._solver, self._in, self._out, ctypes.byref(seconds))
        states, inputs = (
            self._get(b"x", self._rotors.state_size),
            self._get(b"u", self._rotors.number + self._shared),
        )
        commands = inputs[:-1, : self._rotors.number]
        if self._shared:
            slack = max(inputs[:-1, self._rotors.number :].max(), inputs[-1].max())
        else:
            slack = self._get(b"sl", _RATES + self._soft_rows)[:, _RATES + 1 :].max()
        succeeded = status == SUCCESS and bool(np.isfinite(states).all())
        if not succeeded:
            self._acados.ocp_nlp_solver_reset_qp_memory(self._solver, self._in, self._out)
        return Step(succeeded, seconds.value, states, commands, float(slack))

    def _input_count(self, node: int) -> int:
        return self._rotors.number * (node < self._count) + self._shared * (node > 0)

    def _set_dimensions(self) -> None:
        nodes = range(self._count + 1)
        for name, sizes in {
            "nx": [self._rotors.state_size for _ in nodes],
            "nu": [self._input_count(node) for node in nodes],
            "nz": [0 for _ in nodes],
            "ns": [(_RATES + self._soft_rows) * (node > 0) for node in nodes],
        }.items():
            self._acados.ocp_nlp_dims_set_opt_vars(self._config, self._dims, name.encode(), _pointer(sizes))
        for node in nodes:
            later = {"nbx": _RATES, "nh": self._rows}
            later |= {} if self._slack_per_slot else {"nsbx": _RATES, "nsh": self._soft_rows}
            counts = later if node else {"nbx": self._rotors.state_size, "nbxe": self._rotors.state_size}
            for name, size in {**counts, "nbu": self._input_count(node)}.items():
                self._acados.ocp_nlp_dims_set_constraints(
                    self._config, self._dims, node, name.encode(), _pointer([size])
                )

    def _set_functions(self, shape: Shape, node: int) -> None:
        slacks, last = self._shared * (node > 0), node == self._count
        uses = {"cost": ("cost", "ext_cost_fun_jac_hess")}
        if not last:
            uses["dynamics"] = ("dynamics", "disc_dyn_fun_jac")
        if node:
            uses["rows"] = ("constraints", "nl_constr_h_fun_jac")
        for name, (module, field) in uses.items():
            function = self._glue.function_create(*_compiled(name, shape, slacks, last))
            self._functions[name].append(function)
            self._set(module, node, **{field: function})

    def _set_limits(self, node: int) -> None:
        data, slacks = self._data, self._shared * (node > 0)
        commands, far = self._input_count(node) - slacks, INFINITY if self._current else FAR
        if commands + slacks:
            low, high = data.thrust_range
            lower, upper = [low] * commands + [0.0] * slacks, [high] * commands + [far] * slacks
            self._set("constraints", node, idxbu=range(commands + slacks), lbu=lower, ubu=upper)
        if node == 0:
            self._set(
                "constraints",
                node,
                idxbx=range(self._rotors.state_size),
                idxbxe=range(self._rotors.state_size),
            )
            return
        most = data.model[MODEL.max_body_rates]
        self._set("constraints", node, idxbx=range(BODY_RATES.start, BODY_RATES.stop), lbx=-most, ubx=most)
        self._set("constraints", node, lh=np.zeros(self._rows), uh=np.full(self._rows, far))
        if self._slack_per_slot:
            of_vertices = np.repeat(range(_RATES + 1, _RATES + self._soft_rows), len(data.hull))
            self._set("constraints", node, idxs_rev=[*[-1] * commands, *range(_RATES + 1), *of_vertices])
        else:
            self._set("constraints", node, idxsbx=range(_RATES), idxsh=range(self._soft_rows))
        # Our limits are shares, and acados's bounds on the rates are in rad/s.
        limits = data.limit_penalty[:, None] / np.append(most, 1.0) ** [[1], [2]]
        linear, quadratic = np.hstack([limits, np.tile(data.face_penalty[:, None], self._soft_rows - 1)])
        self._set("cost", node, zl=linear, zu=linear, Zl=quadratic, Zu=quadratic)

    def _set_options(self, settings: Settings) -> None:
        options: dict[str, Any] = {}
        if settings.qp_solver == "HPIPM":
            # The mode resets all the others, so it comes first.
            options |= {"qp_hpipm_mode": settings.mode.encode(), "qp_mu0": [settings.barrier]}
            options |= {f"qp_tol_{name}": [settings.residual_tolerance] for name in ("stat", "eq", "ineq")}
            options["qp_tol_comp"] = [settings.tolerance]
        if settings.block:
            options |= {
                "qp_cond_N": [-(-self._count // settings.block)],
                "qp_ric_alg": [settings.square_root],
            }
        options |= {
            "qp_cond_ric_alg": [settings.square_root],
            "qp_iter_max": [50 if settings.qp_solver == "HPIPM" else 1000],
            "qp_warm_start": [settings.warm_start],
            "warm_start_first_qp": ctypes.byref(ctypes.c_bool(settings.warm_start > 0)),
        }
        for name, value in options.items():
            self._acados.ocp_nlp_solver_opts_set(self._config, self._options, name.encode(), _pointer(value))

    def _load(self, problem: Snapshot) -> None:
        self._set("constraints", 0, lbx=problem["start"], ubx=problem["start"])
        steps, count = self._data.steps, self._count
        for name, columns in {
            "cost": (np.append(steps, 0.0), problem["targets"]),
            "dynamics": (steps, np.tile(problem["disturbance"], (count, 1))),
            "rows": (problem["timing"], problem["slots"].reshape(count, -1)),
        }.items():
            functions, values = self._functions[name], np.column_stack(columns)
            handles = (library.Handle * len(functions))(*functions)
            self._glue.set_parameters(handles, _pointer(values), *values.shape)
        inputs = np.zeros((count + 1, self._rotors.number + self._shared))
        inputs[:-1, : self._rotors.number] = problem["commands"]
        for field, values in ((b"x", problem["states"]), (b"u", inputs)):
            self._glue.set_iterate(
                self._config, self._dims, self._out, self._in, field, _pointer(values), *values.shape
            )

    def _set(self, module: str, node: int, **fields: Any) -> None:
        setter = getattr(self._acados, f"ocp_nlp_{module}_model_set")
        out = [self._out] if self._current and module == "constraints" else []
        for name, value in fields.items():
            setter(self._config, self._dims, self._in, *out, node, name.encode(), _pointer(value))

    def _get(self, field: bytes, width: int) -> Array:
        """A row for each node, ending in zeros where a node has fewer."""
        values = np.zeros((self._count + 1, width))
        self._glue.get_iterate(self._config, self._dims, self._out, field, _pointer(values), *values.shape)
        return values


def _pointer(value: Any) -> Any:
    """Numbers as C's ints or doubles, and anything else as it is."""
    if not isinstance(value, list | range | np.ndarray):
        return value
    array = np.asarray(value)
    return np.ascontiguousarray(array, np.intc if array.dtype.kind == "i" else float).ctypes


@lru_cache(maxsize=256)
def _compiled(name: str, shape: Shape, slacks: int, last: bool) -> tuple[Any, int]:
    data = shape.problem()
    function = (
        model.dynamics(data, slacks) if name == "dynamics" else getattr(model, name)(data, slacks, last)
    )
    return library.entry_points(function), function.numel_in(function.n_in() - 1)
