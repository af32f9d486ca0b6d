"""Write a CasADi function as C that works on several items at once.

CasADi's own generator is scalar. The nodes of a horizon all run the same instructions, so here each variable
is a vector with one node in each lane. GCC and Clang turn that into AVX or NEON, or into plain arithmetic.
"""

from __future__ import annotations

from enum import IntEnum

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.solvers.calls import PACK_HEADER

#: Instructions in one C function. The time that GCC takes to assign registers grows with the square of it.
PART_LENGTH = 250
#: Up to so many unused elements between two used ones are moved with them.
LONGEST_HOLE = 3

#: The offset and the length of adjacent elements.
Run = tuple[int, int]


class Width(IntEnum):
    """How many items it takes at once. `batch.c` mirrors it."""

    ONE_ITEM = 0  #: for a function that is applied to few, since lanes would be wasted
    DOUBLES = 1
    FLOATS = 2  #: twice as many, in single precision, which its outputs have too


TEMPLATE = """
#if {width:d} == 0
typedef double real;
typedef real* const Numbers;
#define ALL(x) (x)
#define TRUTH(condition) ((double)(condition))
#define CHOOSE(condition, a, b) ((condition) ? (a) : (b))
#define EACH(function, a) function(a)
#define PAIRS(function, a, b) function(a, b)
#define ROOT sqrt
#else
#if {width:d} == 1
typedef Pack real;
#define OWN(name) name
#define Bits Mask
#define ROOTS "vsqrtpd"
#else
typedef Floats real;
#define OWN(name) name##f
#define Bits FloatMask
#define ROOTS "vsqrtps"
#endif
typedef real Numbers;
#define ALL(x) ((__typeof__((real){{0}}[0]))(x) - (real){{0}})
#define TRUTH(condition) ((real)((Bits)(condition) & (Bits)ALL(1)))
#define CHOOSE(condition, a, b) ((real)(((Bits)(condition) & (Bits)(a)) | (~(Bits)(condition) & (Bits)(b))))
#define FOR_LANES(step) for (int k = 0; k < sizeof y / sizeof y[0]; ++k) y[k] = step
#define EACH(f, a) ({{ real y = a; FOR_LANES(OWN(f)(y[k])); y; }})
#define PAIRS(f, a, b) ({{ real y = a, x = b; FOR_LANES(OWN(f)(y[k], x[k])); y; }})
#ifdef __AVX__ /* C has no square root of a vector */
#define ROOT(a) ({{ real y; __asm__(ROOTS " %1, %0" : "=v"(y) : "v"(a)); y; }})
#else
#define ROOT(a) EACH(sqrt, a)
#endif
#endif

/* `kept` holds the values that one part leaves for a later one. */
#define PART(name) static __attribute__((noinline)) void name( \\
    const Numbers* restrict given, real* restrict kept, Numbers* restrict results)
{parts}

void evaluate(const Numbers* given, Numbers* results) {{
  _Alignas(64) real kept[{kept}];
  {calls}
}}
"""

OPERATIONS = {
    ca.OP_ADD: "{a} + {b}",
    ca.OP_SUB: "{a} - {b}",
    ca.OP_MUL: "{a} * {b}",
    ca.OP_DIV: "{a} / {b}",
    ca.OP_NEG: "-{a}",
    ca.OP_SQ: "{a} * {a}",
    ca.OP_TWICE: "{a} + {a}",
    ca.OP_INV: "1 / {a}",
    ca.OP_FMIN: "CHOOSE({a} < {b}, {a}, {b})",
    ca.OP_FMAX: "CHOOSE({a} > {b}, {a}, {b})",
    ca.OP_FABS: "CHOOSE({a} < 0, -{a}, {a})",
    ca.OP_SIGN: "TRUTH({a} > 0) - TRUTH({a} < 0)",
    ca.OP_LT: "TRUTH({a} < {b})",
    ca.OP_LE: "TRUTH({a} <= {b})",
    ca.OP_EQ: "TRUTH({a} == {b})",
    ca.OP_NE: "TRUTH({a} != {b})",
    ca.OP_NOT: "TRUTH({a} == 0)",
    ca.OP_AND: "TRUTH(({a} != 0) & ({b} != 0))",
    ca.OP_OR: "TRUTH(({a} != 0) | ({b} != 0))",
    ca.OP_IF_ELSE_ZERO: "CHOOSE({a} != 0, {b}, ALL(0))",
    ca.OP_SQRT: "ROOT({a})",
    ca.OP_EXP: "EACH(exp, {a})",
    ca.OP_SIN: "EACH(sin, {a})",
    ca.OP_COS: "EACH(cos, {a})",
    ca.OP_FLOOR: "EACH(floor, {a})",
    ca.OP_ATAN2: "PAIRS(atan2, {a}, {b})",
    ca.OP_POW: "PAIRS(pow, {a}, {b})",
    ca.OP_CONSTPOW: "PAIRS(pow, {a}, {b})",
}


def runs_of(function: ca.Function) -> tuple[list[list[Run]], list[list[Run]]]:
    """For each input, the elements that an SX function of vectors reads; for each output, those it writes."""
    arguments = function.sx_in()
    results = ca.vertcat(*function.call(arguments))
    read = (np.flatnonzero(ca.which_depends(results, argument, 1, False)) for argument in arguments)
    written = (np.array(function.sparsity_out(index).row(), dtype=int) for index in range(function.n_out()))
    return list(map(_runs, read)), list(map(_runs, written))


def _runs(offsets: NDArray[np.intp]) -> list[Run]:
    groups = np.split(offsets, np.flatnonzero(np.diff(offsets) > LONGEST_HOLE + 1) + 1)
    return [(int(group[0]), int(group[-1] - group[0] + 1)) for group in groups if len(group)]


def _places(runs: list[list[Run]], width: Width) -> dict[tuple[int, int], str]:
    """The index of each element of each array. In lanes, all the runs are laid end to end."""
    elements = [(array, first + k) for array, own in enumerate(runs) for first, n in own for k in range(n)]
    if width is Width.ONE_ITEM:
        return {(array, k): f"[{array}][{k}]" for array, k in elements}
    return {element: f"[{place}]" for place, element in enumerate(elements)}


def source_of(function: ca.Function, width: Width) -> str:
    """C whose `evaluate` takes the runs of the inputs to those of the outputs."""
    lines = _statements(function, *(_places(runs, width) for runs in runs_of(function)))
    parts = ["\n".join(lines[first : first + PART_LENGTH]) for first in range(0, len(lines), PART_LENGTH)]
    return PACK_HEADER + TEMPLATE.format(
        width=width,
        parts="\n".join(f"PART(part{index}) {{\n{part}\n}}" for index, part in enumerate(parts)),
        calls=" ".join(f"part{index}(given, kept, results);" for index in range(len(parts))),
        kept=max(function.sz_w(), 1),
    )


def _statements(
    function: ca.Function, given: dict[tuple[int, int], str], results: dict[tuple[int, int], str]
) -> list[str]:
    """A line for each instruction. A value is a local of its part, and is also kept if another reads it."""
    lines: list[str] = []
    writers: dict[int, int] = {}  # the step that last wrote each of CasADi's work variables
    at_hand: dict[int, str] = {}  # the steps that are a constant or an input
    shared: dict[int, int] = {}  # the work variable of each step that a later part reads
    offsets, holes = [function.sparsity_out(k).row() for k in range(function.n_out())], dict(results)

    def read(variable: int) -> str:
        writer = writers[variable]
        if writer in at_hand:
            return at_hand[writer]
        if writer // PART_LENGTH == len(lines) // PART_LENGTH:
            return f"v{writer}"
        shared[writer] = variable
        return f"kept[{variable}]"

    for step in range(function.n_instructions()):
        operation, inputs = function.instruction_id(step), function.instruction_input(step)
        if operation == ca.OP_OUTPUT:
            array, index = function.instruction_output(step)
            lines.append(f"results{holes.pop((array, offsets[array][index]))} = {read(inputs[0])};")
            continue
        if operation == ca.OP_CONST:
            at_hand[step] = f"ALL({float(function.instruction_constant(step)).hex()})"
            lines.append("")
        elif operation == ca.OP_INPUT:
            at_hand[step] = f"given{given[inputs[0], inputs[1]]}"
            lines.append("")
        else:
            value = OPERATIONS[operation].format(a=read(inputs[0]), b=read(inputs[-1]))
            lines.append(f"real v{step} = {value};")
        writers[function.instruction_output(step)[0]] = step
    for step, variable in shared.items():
        lines[step] += f" kept[{variable}] = v{step};"
    return lines + [f"results{place} = ALL(0);" for place in holes.values()]
