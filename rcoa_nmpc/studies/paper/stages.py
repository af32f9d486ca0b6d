"""The derivatives of a shooting problem, assembled from those of one stage.

Compiling a whole horizon takes minutes. One stage takes seconds, and serves every node of every horizon.
"""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.avoidance.formulation import Expression
from rcoa_nmpc.solvers.cache import CompileError, load_library, warn_interpreted

Indices = NDArray[np.int_]


class Stage:
    """One expression, repeated: copy k reads the variables `columns[k]` and adds to the rows `rows[k]`.

    `constant` is a symbol and its value, which is kept out of the compiled code so that the code is shared.
    """

    def __init__(
        self,
        symbols: ca.SX,
        expression: ca.SX,
        columns: Indices,
        rows: Indices,
        *,
        compiled: bool,
        constant: tuple[ca.SX, float] | None = None,
    ) -> None:
        self._columns, self._rows = columns, rows
        symbol, self._constant = constant or (ca.SX.sym("unused"), 0.0)
        multipliers = ca.SX.sym("multipliers", expression.numel())
        expression = ca.cse(ca.densify(expression))
        hessian, gradient = ca.hessian(ca.dot(multipliers, expression), symbols)
        outputs = {
            "stage_value": [expression],
            "stage_jacobian": [expression, ca.jacobian(expression, symbols)],
            "stage_hessian": [ca.densify(gradient), hessian],
        }
        functions = [
            ca.Function(name, [symbols, symbol, multipliers], ca.cse(parts))
            for name, parts in outputs.items()
        ]
        self._value, self._jacobian, self._hessian = (
            function.map(len(columns)) for function in (_compile(functions) if compiled else functions)
        )

    def values(self, variables: ca.MX, row_count: int) -> ca.MX:
        """Its share of the constraint vector."""
        return _scatter(self._value(*self._arguments(variables), 0), self._rows, row_count)

    def jacobian(self, variables: ca.MX, row_count: int) -> tuple[ca.MX, ca.MX]:
        """Its share of the constraint vector and of that vector's Jacobian."""
        values, blocks = self._jacobian(*self._arguments(variables), 0)
        shape = (row_count, variables.numel())
        return _scatter(values, self._rows, row_count), _place(blocks, self._rows, self._columns, shape)

    def hessian(self, variables: ca.MX, multipliers: ca.MX) -> tuple[ca.MX, ca.MX]:
        """Its share of the Lagrangian's gradient and Hessian."""
        size = variables.numel()
        gradients, blocks = self._hessian(*self._arguments(variables), _gather(multipliers, self._rows))
        return _scatter(gradients, self._columns, size), _place(
            blocks, self._columns, self._columns, (size, size)
        )

    def _arguments(self, variables: ca.MX) -> tuple[ca.MX, float]:
        return _gather(variables, self._columns), self._constant


def derivatives(
    nlp: dict[str, ca.MX], cost: ca.Function, linear: ca.DM, stages: Sequence[Stage], *, plugin: str
) -> dict[str, ca.Function]:
    """For `nlpsol`'s "cache": the derivatives of `nlp`, whose rows are `linear`·x plus those of `stages`."""
    variables, row_count = nlp["x"], nlp["g"].numel()
    none, scale, multipliers = ca.MX.sym("p", 0), ca.MX.sym("lam_f"), ca.MX.sym("lam_g", row_count)

    symbols = cost.sx_in(0)
    cost_derivatives = ca.Function("cost_derivatives", [symbols], list(ca.hessian(cost(symbols), symbols)))
    hessian, gradient = (scale * part for part in cost_derivatives(variables))
    gradient += ca.mtimes(linear.T, multipliers)
    values, jacobian = ca.mtimes(linear, variables), ca.MX(linear)
    for stage in stages:
        first, second = stage.jacobian(variables, row_count), stage.hessian(variables, multipliers)
        values, jacobian = values + first[0], jacobian + first[1]
        gradient, hessian = gradient + second[0], hessian + second[1]

    first_order = {"g": ca.densify(values), "jac_g_x": jacobian}
    second_order = (
        {"grad_gamma_x": ca.densify(gradient), "hess_gamma_x_x": hessian}
        if plugin == "fatrop"
        else {"triu_hess_gamma_x_x": ca.triu(hessian)}
    )
    at_the_end = {
        "f": nlp["f"],
        "g": nlp["g"],
        "grad_gamma_x": ca.densify(gradient),
        "grad_gamma_p": ca.MX(0, 1),
    }
    point, duals = {"x": variables, "p": none}, {"lam_f": scale, "lam_g": multipliers}
    signatures = {
        "nlp_jac_g": (point, first_order),
        "nlp_hess_l": (point | duals, second_order),
        "nlp_grad": (point | duals, at_the_end),
    }
    return {
        name: ca.Function(name, inputs | outputs, list(inputs), list(outputs))
        for name, (inputs, outputs) in signatures.items()
    }


def _compile(functions: list[ca.Function]) -> list[ca.Function]:
    generator = ca.CodeGenerator("paper_stage")
    for function in functions:
        generator.add(function)
    try:
        library = load_library("paper-stage", generator.dump(), ("-O1",))
    except CompileError as error:
        warn_interpreted(error)
        return functions
    return [ca.external(function.name(), library._name) for function in functions]


def _gather(vector: ca.MX, indices: Indices) -> ca.MX:
    """A column for each copy."""
    return ca.reshape(vector[indices.ravel().tolist()], indices.shape[1], -1)


def _scatter(columns: Expression, indices: Indices, size: int) -> ca.MX:
    return _place(columns, indices, np.zeros((len(indices), 1), dtype=int), (size, 1))


def _place(blocks: Expression, rows: Indices, columns: Indices, shape: tuple[int, int]) -> ca.MX:
    """Move block k of those side by side in `blocks` to `rows[k]` and `columns[k]` of a sparse matrix."""
    row, wide_column = (np.array(part, dtype=int) for part in blocks.sparsity().get_triplet())
    copy, column = np.divmod(wide_column, columns.shape[1])
    row, column = rows[copy, row], columns[copy, column]
    sparsity = ca.Sparsity.triplet(*shape, row.tolist(), column.tolist())
    return (
        ca.MX(sparsity, ca.vec(blocks.nz[np.lexsort((row, column)).tolist()])) if row.size else ca.MX(*shape)
    )
