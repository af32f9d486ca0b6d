"""Write a CasADi function as C that works on several items at once.

CasADi's own generator is scalar. The nodes of a horizon all run the same instructions, so here each variable
is a vector with one node in each lane. GCC and Clang turn that into AVX or NEON, or into plain arithmetic.
"""

from __future__ import annotations

import casadi as ca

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
#else
typedef double real __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));
#define ALL(x) ((real)SPREAD(x, x, x, x))
#define TRUTH(condition) ((real)((mask)(condition) & (mask)ALL(1.0)))
#define CHOOSE(condition, a, b) ((real)(((mask)(condition) & (mask)(a)) | (~(mask)(condition) & (mask)(b))))
#define AT(index, expression) ({{ const int lane = index; expression; }})
#define EACH(e) ((real)SPREAD(AT(0, e), AT(1, e), AT(2, e), AT(3, e)))
#define LANE(x) ((x)[lane])
#endif

static __attribute__((noinline)) void evaluate(double* arrays[][LANES], real* results) {{
  real {variables};
{body}
}}

static const struct {{ int array, offset; }} places[] = {{{places}}};

void batch(const int64_t* job) {{
  enum {{ RESULTS = sizeof places / sizeof places[0] }};
  double* arrays[{arrays}][LANES];
  real results[RESULTS];
  for (int64_t left = job[0] * job[1], i = 0, j = 0; left > 0;) {{
    for (int lane = 0; lane < LANES; ++lane) {{ /* spare lanes repeat the last item */
      for (int k = 0; k < {arrays}; ++k)
        arrays[k][lane] = (double*)(intptr_t)(job[2 + 3 * k] + i * job[3 + 3 * k] + j * job[4 + 3 * k]);
      if (--left > 0 && ++j == job[1]) j = 0, ++i;
    }}
    evaluate(arrays, results);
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
    lines: list[str] = []
    places: list[str] = []
    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        inputs, outputs = function.instruction_input(step), function.instruction_output(step)
        if operation == ca.OP_OUTPUT:
            lines.append(f"results[{len(places)}] = w{inputs[0]};")
            places.append(f"{{{function.n_in() + outputs[0]}, {offsets[outputs[0]][outputs[1]]}}}")
            continue
        if operation == ca.OP_INPUT:
            value = f"EACH(arrays[{inputs[0]}][lane][{inputs[1]}])"
        elif operation == ca.OP_CONST:
            value = f"ALL({float(function.instruction_constant(step)).hex()})"
        else:
            value = OPERATIONS[operation].format(a=f"w{inputs[0]}", b=f"w{inputs[-1]}")
        lines.append(f"w{outputs[0]} = {value};")
    return TEMPLATE.format(
        single=single,
        variables=", ".join(f"w{index}" for index in range(max(function.sz_w(), 1))),
        body="\n".join(lines),
        places=", ".join(places),
        arrays=function.n_in() + function.n_out(),
    )
