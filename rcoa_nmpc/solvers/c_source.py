"""Write a CasADi function as C that works on several items at once.

CasADi's own generator is scalar. The nodes of a horizon all run the same instructions, so here each variable
is a vector with one node in each lane. GCC and Clang turn that into AVX or NEON, or into plain arithmetic.
"""

from __future__ import annotations

import casadi as ca

#: Instructions in one C function. The time that GCC takes to assign registers grows with the square of it.
PART_LENGTH = 250

# A job is the two counts of a grid of items, and then each array's address and two strides in bytes.
TEMPLATE = """
#include <math.h>
#include <stdint.h>

/* Vectors wider than the processor's are split by the compiler, which takes it far longer. */
#if {single:d}
#define LANES 1
#elif defined(__AVX__)
#define LANES 4
#define SPREAD(a, b, c, d) {{a, b, c, d}}
#else
#define LANES 2
#define SPREAD(a, b, c, d) {{a, b}}
#endif

#if LANES == 1
typedef double real;
#define ALL(x) (x)
#define TRUTH(condition) ((double)(condition))
#define CHOOSE(condition, a, b) ((condition) ? (a) : (b))
#define EACH(expression) ({{ const int lane = 0; (void)lane; expression; }})
#define LANE(x) (x)
#define READ(array, i) array[0][i]
#else
typedef double real __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));
#define ALL(x) ((real)SPREAD(x, x, x, x))
#define TRUTH(condition) ((real)((mask)(condition) & (mask)ALL(1.0)))
#define CHOOSE(condition, a, b) ((real)(((mask)(condition) & (mask)(a)) | (~(mask)(condition) & (mask)(b))))
#define AT(index, expression) ({{ const int lane = index; expression; }})
#define EACH(e) ((real)SPREAD(AT(0, e), AT(1, e), AT(2, e), AT(3, e)))
#define LANE(x) ((x)[lane])
#define READ(array, i) ((real)SPREAD(array[0][i], array[1][i], array[2][i], array[3][i]))
#endif

/* `kept` holds the values that one part leaves for a later one. */
#define PART(name) \\
  static __attribute__((noinline)) void name(double* arrays[][LANES], real* restrict kept, real* results)
{parts}

static const struct {{ int array, offset; }} places[] = {{{places}}};

void batch(const int64_t* job) {{
  enum {{ RESULTS = sizeof places / sizeof places[0] }};
  double* arrays[{arrays}][LANES];
  real kept[{kept}], results[RESULTS];
  for (int64_t left = job[0] * job[1], i = 0, j = 0; left > 0;) {{
    for (int lane = 0; lane < LANES; ++lane) {{ /* spare lanes repeat the last item */
      for (int k = 0; k < {arrays}; ++k)
        arrays[k][lane] = (double*)(intptr_t)(job[2 + 3 * k] + i * job[3 + 3 * k] + j * job[4 + 3 * k]);
      if (--left > 0 && ++j == job[1]) j = 0, ++i;
    }}
    {calls}
    for (int k = 0; k < RESULTS;) {{ /* an array at a time, so that its addresses stay in registers */
      const int array = places[k].array;
      double* items[LANES];
      (void)EACH((items[lane] = arrays[array][lane], 0.0));
      for (; k < RESULTS && places[k].array == array; ++k) {{
        const int offset = places[k].offset;
        const double* values = (const double*)(results + k);
        (void)EACH(items[lane][offset] = values[lane]);
      }}
    }}
  }}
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
    ca.OP_INV: "1.0 / {a}",
    ca.OP_FMIN: "CHOOSE({a} < {b}, {a}, {b})",
    ca.OP_FMAX: "CHOOSE({a} > {b}, {a}, {b})",
    ca.OP_FABS: "CHOOSE({a} < 0.0, -{a}, {a})",
    ca.OP_SIGN: "TRUTH({a} > 0.0) - TRUTH({a} < 0.0)",
    ca.OP_LT: "TRUTH({a} < {b})",
    ca.OP_LE: "TRUTH({a} <= {b})",
    ca.OP_EQ: "TRUTH({a} == {b})",
    ca.OP_NE: "TRUTH({a} != {b})",
    ca.OP_NOT: "TRUTH({a} == 0.0)",
    ca.OP_AND: "TRUTH(({a} != 0.0) & ({b} != 0.0))",
    ca.OP_OR: "TRUTH(({a} != 0.0) | ({b} != 0.0))",
    ca.OP_IF_ELSE_ZERO: "CHOOSE({a} != 0.0, {b}, ALL(0.0))",
    ca.OP_SQRT: "EACH(sqrt(LANE({a})))",
    ca.OP_EXP: "EACH(exp(LANE({a})))",
    ca.OP_SIN: "EACH(sin(LANE({a})))",
    ca.OP_COS: "EACH(cos(LANE({a})))",
    ca.OP_FLOOR: "EACH(floor(LANE({a})))",
    ca.OP_ATAN2: "EACH(atan2(LANE({a}), LANE({b})))",
    ca.OP_POW: "EACH(pow(LANE({a}), LANE({b})))",
    ca.OP_CONSTPOW: "EACH(pow(LANE({a}), LANE({b})))",
}


def batch_source(function: ca.Function, single: bool) -> str:
    """C with the entry point `batch`, for an SX function of vectors. `single` asks for one lane.

    Elements of an output that are structurally zero are not written.
    """
    offsets = [function.sparsity_out(index).row() for index in range(function.n_out())]
    steps = range(function.n_instructions())
    outputs = [function.instruction_output(s) for s in steps if function.instruction_id(s) == ca.OP_OUTPUT]
    lines = _statements(function)
    parts = ["\n".join(lines[first : first + PART_LENGTH]) for first in steps[::PART_LENGTH]]
    return TEMPLATE.format(
        single=single,
        parts="\n".join(f"PART(part{index}) {{\n{part}\n}}" for index, part in enumerate(parts)),
        calls=" ".join(f"part{index}(arrays, kept, results);" for index in range(len(parts))),
        kept=max(function.sz_w(), 1),
        places=", ".join(f"{{{function.n_in() + array}, {offsets[array][k]}}}" for array, k in outputs),
        arrays=function.n_in() + function.n_out(),
    )


def _statements(function: ca.Function) -> list[str]:
    """A line for each instruction. A value is a local of its part, and is also kept if another reads it."""
    lines: list[str] = []
    writers: dict[int, int] = {}  # the step that last wrote each of CasADi's work variables
    constants: dict[int, str] = {}
    shared: dict[int, int] = {}  # the work variable of each step that a later part reads
    result_count = 0

    def read(variable: int) -> str:
        writer = writers[variable]
        if writer in constants:
            return constants[writer]
        if writer // PART_LENGTH == len(lines) // PART_LENGTH:
            return f"v{writer}"
        shared[writer] = variable
        return f"kept[{variable}]"

    for step in range(function.n_instructions()):
        operation, inputs = function.instruction_id(step), function.instruction_input(step)
        if operation == ca.OP_OUTPUT:
            lines.append(f"results[{result_count}] = {read(inputs[0])};")
            result_count += 1
            continue
        if operation == ca.OP_CONST:
            constants[step] = f"ALL({float(function.instruction_constant(step)).hex()})"
            lines.append("")
        elif operation == ca.OP_INPUT:
            lines.append(f"real v{step} = READ(arrays[{inputs[0]}], {inputs[1]});")
        else:
            value = OPERATIONS[operation].format(a=read(inputs[0]), b=read(inputs[-1]))
            lines.append(f"real v{step} = {value};")
        writers[function.instruction_output(step)[0]] = step
    for step, variable in shared.items():
        lines[step] += f" kept[{variable}] = v{step};"
    return lines
