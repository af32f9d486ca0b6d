/* One step of sequential quadratic programming, given the linearised stages.
 *
 * A Riccati recursion gives the feedback du = K dx + k + W v, in whose free variable v the cost is |v|^2 / 2.
 * What remains is a least-distance problem, for `least_distance.c`, which is compiled ahead of this file. Few
 * constraints ever bind, so it is given only those that bound lately. Any other that its answer violates is added.
 *
 * stagewise_qp.py mirrors the structs.
 */

#include <stddef.h>

enum {
  STATES = 13 + INPUTS,
  BOTH = STATES + INPUTS,
  ONE = BOTH,              /* the place of a 1 behind (dx, du), whose factors are the constant terms */
  WIDE = BOTH / 8 * 8 + 8, /* all that, padded with zeros for vector instructions */
  PACKS = ONE / LANES + 1,
  TILE = 8, /* rows of a product that are summed at once, so that no addition waits for the last */
  REACH = 7,  /* adjacent states that one soft row depends on */
  BLOCKS = 2, /* of soft rows */
  BOUND = BLOCKS, /* stands for the block of a row that bounds an input */
  MAX_ADDED = 12 * INPUTS, /* rows in one round */
  ROW_OPERATIONS = BOTH / 4 * 4 + 4,
  ROUND_OPERATIONS = 4 * NODES * BOTH * ROW_OPERATIONS, /* to roll out and look at every row */
  PATIENCE = 2, /* calls for which a row that no longer binds is kept */
};

/* Rows `value + jacobian dx + slack >= 0` at nodes 1 to NODES. The rows of a group share their slack. */
typedef struct {
  const double *values, *jacobians; /* [node][group][row], and [node][group][REACH][row] */
  const double* penalty;            /* the slack's linear and quadratic cost */
  int groups, rows, first_state;
} Block;

typedef struct {
  const double (*transitions)[STATES][WIDE]; /* dx' = transition (dx, du, 1) */
  const double (*quadratics)[WIDE][WIDE];    /* the cost is half the form in (dx, du, 1); its lower triangle */
  const double* start;
  double (*states)[STATES];
  double (*inputs)[INPUTS];
  Block blocks[BLOCKS];
  const double* input_range; /* least and most */
  int max_rounds, max_iterations;
  void* memory;
  double max_operations; /* no row becomes active after so many */
  struct { double status, step_size, worst_slack, operations; }* result;
} Problem;

typedef struct {
  int block, node, group, row; /* for a bound, `group` is the input, and `row` is 1 for its upper end */
  int idle;                    /* the calls since it last bound */
} Row;

/* Zeroed memory is a cold start. */
typedef struct {
  double feedback[NODES][INPUTS][WIDE]; /* du = feedback (dx, v, 1) */
  double steps[NODES + 1][WIDE], free_steps[NODES + 1][WIDE]; /* (dx, du, 1), and the same at v = 0 */
  double gradients[MAX_ROWS][WIDE];                           /* of new rows, on their way back to the first node */
  LeastDistance qp;
  int is_factorised;
  Row rows[MAX_ROWS], slacks[MAX_SLACKS]; /* what those of `qp` stand for */
} Memory;

size_t memory_size(void) { return sizeof(Memory); }

#define FOR_EACH_PACK UNROLLED for (int j = 0; j < PACKS; ++j)
#define LANE_OF(packs, i) (packs)[(i) / LANES][(i) % LANES]
#define IS_STATE(lane) j * LANES + lane < STATES ? -1 : 0

static const double OUT_OF_REACH = 1e3; /* room that no sane step uses up, such as an empty slot's */
static const double AT_ONE[WIDE] = {[ONE] = 1};

INLINE double wide_dot(const double* a, const Pack* b) {
  Pack sum = {0};
  FOR_EACH_PACK sum += PACK(a, j) * b[j];
  return total(sum);
}

/* out = start + left' right, in the TILE rows from `first`, as far as the diagonal or a little beyond. */
INLINE void add_product(double (*out)[WIDE], const double (*start)[WIDE], const double (*left)[WIDE],
                        const double (*right)[WIDE], int depth, int first) {
  const int packs = first + TILE < WIDE ? (first + TILE) / LANES : PACKS;
  ROLLED for (int j = 0; j < packs; ++j) {
    Pack sum[TILE];
    UNROLLED for (int r = 0; r < TILE; ++r) sum[r] = PACK(start[first + r], j);
    ROLLED for (int i = 0; i < depth; ++i)
      UNROLLED for (int r = 0; r < TILE; ++r) sum[r] += left[i][first + r] * PACK(right[i], j);
    UNROLLED for (int r = 0; r < TILE; ++r) PACK(out[first + r], j) = sum[r];
  }
}

/* The gradient of the cost-to-go `h` at the next node, as a function of (dx, du, 1).
 * It reads one triangle of `h`, or the rounding that makes that unsymmetric would grow at each node. */
INLINE void weigh(double (*out)[WIDE], const double (*h)[WIDE], const double (*transition)[WIDE]) {
  enum { HEIGHT = LANES == 8 ? STATES : (STATES + 1) / 2 }; /* what the registers hold */
  ROLLED for (int j = 0; j < PACKS; ++j) {
    UNROLLED for (int first = 0; first < STATES; first += HEIGHT) {
      Pack sum[HEIGHT];
#define FOR_EACH_ROW UNROLLED for (int r = first; r < first + HEIGHT; ++r) if (r < STATES)
      FOR_EACH_ROW sum[r - first] = h[ONE][r] * PACK(AT_ONE, j);
      UNROLLED for (int i = 0; i < STATES; ++i) {
        __asm__ volatile("" ::: "memory"); /* or `h` is read ahead, into more registers than there are */
        FOR_EACH_ROW sum[r - first] += (i < r ? h[r][i] : h[i][r]) * PACK(transition[i], j);
      }
      FOR_EACH_ROW PACK(out[r], j) = sum[r - first];
    }
  }
}

/* The inverse of the lower Cholesky factor of the inputs' part of `h`. Returns 0 if there is none. */
INLINE int inverse_root(double (*h)[WIDE], double inverse[INPUTS][INPUTS]) {
  double root[INPUTS][INPUTS];
  int is_definite = 1;
  _Pragma("GCC unroll 4") for (int i = 0; i < INPUTS; ++i) {
    for (int j = 0; j < i; ++j) root[i][j] = (h[STATES + i][STATES + j] - dot(root[i], root[j], j)) * inverse[j][j];
    const double pivot = h[STATES + i][STATES + i] - dot(root[i], root[i], i);
    is_definite &= pivot > 0 && pivot < INFINITY;
    inverse[i][i] = 1 / pivot * sqrt(pivot);
    for (int j = 0; j < i; ++j) {
      double sum = 0;
      for (int k = j; k < i; ++k) sum -= root[i][k] * inverse[k][j];
      inverse[i][j] = sum * inverse[i][i], inverse[j][i] = 0;
    }
  }
  return is_definite;
}

/* The Riccati recursion. */
static int recurse(const Problem* p, Memory* m) {
  _Alignas(64) double h[WIDE][WIDE], weighted[STATES][WIDE] = {{0}}, half[INPUTS][WIDE] = {{0}}, negated[INPUTS][WIDE];
  const double (*to_go)[WIDE] = p->quadratics[NODES];
  for (int k = NODES - 1; k >= 0; --k, to_go = h) {
    double inverse[INPUTS][INPUTS];
    weigh(weighted, to_go, p->transitions[k]);
    /* The inputs' rows come first, so that their slow square roots go on while the others are multiplied. */
    int first = WIDE - TILE;
    ROLLED for (; first + TILE > STATES; first -= TILE) add_product(h, p->quadratics[k], weighted, p->transitions[k], STATES, first);
    if (!inverse_root(h, inverse)) return 0;
    ROLLED for (; first >= 0; first -= TILE) add_product(h, p->quadratics[k], weighted, p->transitions[k], STATES, first);
    ROLLED for (int j = 0; j < PACKS; ++j) {
      Pack rows[INPUTS];
      UNROLLED for (int i = 0; i < INPUTS; ++i)
        rows[i] = (Pack)((Mask)PACK(h[STATES + i], j) & (Mask){LIST(IS_STATE)}) + h[ONE][STATES + i] * PACK(AT_ONE, j);
      UNROLLED for (int i = INPUTS - 1; i >= 0; --i) {
        rows[i] *= inverse[i][i];
        UNROLLED for (int r = 0; r < i; ++r) rows[i] += inverse[i][r] * rows[r];
        PACK(half[i], j) = rows[i], PACK(negated[i], j) = -rows[i];
      }
      UNROLLED for (int i = 0; i < INPUTS; ++i) {
        Pack gain = {0};
        UNROLLED for (int r = i; r < INPUTS; ++r) gain -= inverse[r][i] * rows[r];
        PACK(m->feedback[k][i], j) = gain;
      }
    }
    for (int i = 0; i < INPUTS; ++i)
      for (int r = i; r < INPUTS; ++r) m->feedback[k][i][STATES + r] = inverse[r][i];
    ROLLED for (first = 0; first < WIDE; first += TILE) add_product(h, h, half, negated, INPUTS, first);
  }
  return 1;
}

/* From v to dx and du. */
static void roll_out(const Problem* p, Memory* m) {
  for (int i = 0; i < STATES; ++i) m->steps[0][i] = p->start[i] - p->states[0][i];
  for (int k = 0; k < NODES; ++k) {
    double* now = m->steps[k];
    Pack packs[PACKS];
    memcpy(now + STATES, m->qp.v + k * INPUTS, INPUTS * sizeof(double));
    now[ONE] = 1;
    FOR_EACH_PACK packs[j] = PACK(now, j);
    for (int i = 0; i < INPUTS; ++i) now[STATES + i] = wide_dot(m->feedback[k][i], packs);
    FOR_EACH_PACK packs[j] = PACK(now, j);
    ROLLED for (int i = 0; i < STATES; ++i) m->steps[k + 1][i] = wide_dot(p->transitions[k][i], packs);
  }
}

/* Of a group, which `index` counts through the nodes. */
INLINE double room(const Block* b, int index, int row, const double* dx) {
  double sum = b->values[index * b->rows + row];
  UNROLLED for (int i = 0; i < REACH; ++i) sum += b->jacobians[(index * REACH + i) * b->rows + row] * dx[b->first_state + i];
  return sum;
}

/* The same for all its rows, which nearly always hold. */
INLINE int may_be_violated(const Block* b, int index, const double* dx) {
  Pack lack = {0};
  int row = 0;
  if (b->values[index * b->rows] >= OUT_OF_REACH) return 0;
  for (; row + LANES <= b->rows; row += LANES) {
    Pack sum = PACK(b->values + index * b->rows + row, 0);
    UNROLLED for (int i = 0; i < REACH; ++i) sum += PACK(b->jacobians + (index * REACH + i) * b->rows + row, 0) * dx[b->first_state + i];
    lack += (Pack)((Mask)sum & (sum < -VIOLATED));
  }
  int found = row && total(lack) < 0;
  ROLLED for (; row < b->rows; ++row) found |= room(b, index, row, dx) < -VIOLATED;
  return found;
}

static int find_slack(const Memory* m, int block, int node, int group) {
  for (int i = 0; i < m->qp.slack_count; ++i)
    if (m->slacks[i].node == node && m->slacks[i].group == group && m->slacks[i].block == block) return i;
  return HARD;
}

/* Returns 0 if it was not added. The row is of no use until `carry_back` has given it its normal. */
static int add_row(const Problem* p, Memory* m, Row row, double multiplier) {
  LeastDistance* q = &m->qp;
  if (q->row_count == MAX_ROWS) return 0;
  double* normal = q->normals[q->row_count];
  for (int j = 0; j < PADDED / LANES; ++j) PACK(normal, j) = (Pack){0};
  double* gradient = m->gradients[q->row_count];
  const int k = row.node;
  Constraint added = {.multiplier = multiplier, .size = (k + 1) * INPUTS, .slack = HARD};
  if (row.block == BOUND) {
    const double sign = row.row ? -1 : 1;
    added.needed = sign * (p->input_range[row.row] - p->inputs[k][row.group] - m->free_steps[k][STATES + row.group]);
    for (int i = 0; i < WIDE; ++i) gradient[i] = sign * m->feedback[k][row.group][i];
    memcpy(normal + k * INPUTS, gradient + STATES, INPUTS * sizeof(double));
  } else {
    const Block* b = p->blocks + row.block;
    added.slack = find_slack(m, row.block, k, row.group);
    if (added.slack == HARD) {
      if (q->slack_count == MAX_SLACKS) return 0;
      added.slack = q->slack_count++;
      m->slacks[added.slack] = row;
      q->slacks[added.slack] = (Slack){.linear = b->penalty[0], .give = 1 / b->penalty[1]};
    }
    const int index = k * b->groups + row.group;
    added.needed = -room(b, index, row.row, m->free_steps[k + 1]);
    FOR_EACH_PACK PACK(gradient, j) = (Pack){0};
    for (int i = 0; i < REACH; ++i) gradient[b->first_state + i] = b->jacobians[(index * REACH + i) * b->rows + row.row];
  }
  m->rows[q->row_count] = row;
  q->rows[q->row_count++] = added;
  return 1;
}

/* Express the rows from `first` on in v, by carrying their gradients back through the closed loop.
 * They go through each node two at a time, which reads its matrices half as often. */
static void carry_back(const Problem* p, Memory* m, int first) {
  enum { PAIR = LANES == 8 ? 2 : 1 }; /* what the registers hold */
  LeastDistance* q = &m->qp;
  int order[MAX_ROWS], starting[NODES + 1] = {0}; /* the rows by their nodes, from the last */
#define NODES_TO_GO(r) (m->rows[r].node + (m->rows[r].block != BOUND))
  for (int r = first; r < q->row_count; ++r) ++starting[NODES - NODES_TO_GO(r)];
  for (int k = 0, before = 0; k <= NODES; ++k) starting[k] = (before += starting[k]) - starting[k];
  for (int r = first; r < q->row_count; ++r) order[starting[NODES - NODES_TO_GO(r)]++] = r;
  for (int k = NODES - 1; k >= 0; --k) {
    const int count = starting[NODES - 1 - k];
    q->operations += count * STATES * ROW_OPERATIONS;
#define FOR_BOTH UNROLLED for (int n = 0; n < PAIR; ++n)
    ROLLED for (int at = 0; at < count; at += PAIR) {
      int rows[PAIR];
      Pack sums[PAIR][PACKS];
      FOR_BOTH {
        rows[n] = order[at + n < count ? at + n : at];
        FOR_EACH_PACK sums[n][j] = (Pack){0};
      }
      UNROLLED for (int i = 0; i < STATES; ++i) FOR_BOTH FOR_EACH_PACK
        sums[n][j] += m->gradients[rows[n]][i] * PACK(p->transitions[k][i], j);
      FOR_BOTH {
        const Pack* open = sums[n];
        Pack closed[PACKS];
        FOR_EACH_PACK closed[j] = (Pack)((Mask)open[j] & (Mask){LIST(IS_STATE)});
        UNROLLED for (int i = 0; i < INPUTS; ++i) FOR_EACH_PACK closed[j] += LANE_OF(open, STATES + i) * PACK(m->feedback[k][i], j);
        FOR_EACH_PACK PACK(m->gradients[rows[n]], j) = closed[j];
        memcpy(q->normals[rows[n]] + k * INPUTS, m->gradients[rows[n]] + STATES, INPUTS * sizeof(double));
      }
    }
  }
  for (int r = first; r < q->row_count; ++r) q->rows[r].square = padded_dot(q->normals[r], q->normals[r], q->rows[r].size);
}

static int add_if_new(const Problem* p, Memory* m, Row row) {
  for (const Row* r = m->rows; r < m->rows + m->qp.row_count; ++r)
    if (!memcmp(r, &row, offsetof(Row, idle))) return 0;
  return add_row(p, m, row, 0);
}

/* Add each violated bound, and the worst row of each violated group. Returns how many it added. */
static int add_violated(const Problem* p, Memory* m) {
  int added = 0;
  for (int k = 0; k < NODES && (added < MAX_ADDED || isinf(p->max_operations)); ++k) {
    for (int i = 0; i < INPUTS; ++i) {
      const double input = p->inputs[k][i] + m->steps[k][STATES + i];
      if (input < p->input_range[0] - VIOLATED || input > p->input_range[1] + VIOLATED)
        added += add_if_new(p, m, (Row){.block = BOUND, .node = k, .group = i, .row = input > p->input_range[1]});
    }
    for (int block = 0; block < BLOCKS; ++block) {
      const Block* b = p->blocks + block;
      for (int group = 0; group < b->groups; ++group) {
        if (!may_be_violated(b, k * b->groups + group, m->steps[k + 1])) continue;
        double least = -VIOLATED;
        int worst = -1;
        for (int row = 0; row < b->rows; ++row) {
          const double left = room(b, k * b->groups + group, row, m->steps[k + 1]);
          if (left < least) least = left, worst = row;
        }
        if (worst < 0) continue;
        if (least + slack_value(&m->qp, find_slack(m, block, k, group)) < -VIOLATED)
          added += add_if_new(p, m, (Row){.block = block, .node = k, .group = group, .row = worst});
      }
    }
  }
  if (added) carry_back(p, m, m->qp.row_count - added);
  return added;
}

/* Keep the rows that bound lately, as they are now. */
static void warm_start(const Problem* p, Memory* m) {
  LeastDistance* q = &m->qp;
  const int count = q->row_count;
  q->row_count = q->slack_count = 0;
  for (int i = 0; i < count; ++i) {
    const double multiplier = q->rows[i].multiplier;
    Row old = m->rows[i];
    old.idle = multiplier > 0 ? 0 : old.idle + 1;
    if (!old.idle || (old.idle <= PATIENCE && count < MAX_ROWS * 2 / 3)) add_row(p, m, old, multiplier);
  }
  carry_back(p, m, 0);
  begin_from_multipliers(q);
}

static inline double clip(double x, const double* range) { return x < range[0] ? range[0] : x > range[1] ? range[1] : x; }

/* Returns 0, and changes nothing, if the step is not finite. */
static int take_step(Problem* p, const Memory* m) {
  double squares = 0, efforts = 0;
  for (int k = 0; k < NODES; ++k) {
    squares += dot(m->steps[k + 1], m->steps[k + 1], STATES - INPUTS);
    efforts += dot(m->steps[k] + STATES, m->steps[k] + STATES, INPUTS);
  }
  if (!isfinite(squares + efforts)) return 0;
  p->result->step_size = sqrt(squares / NODES);
  p->result->worst_slack = 0;
  for (int i = 0; i < m->qp.slack_count; ++i)
    if (m->slacks[i].block == 0) p->result->worst_slack = fmax(p->result->worst_slack, slack_value(&m->qp, i));
  for (int k = 0; k <= NODES; ++k)
    for (int i = 0; i < STATES; ++i) p->states[k][i] += m->steps[k][i];
  for (int k = 0; k < NODES; ++k)
    for (int i = 0; i < INPUTS; ++i)
      p->inputs[k][i] = clip(p->inputs[k][i] + m->steps[k][STATES + i], p->input_range);
  return 1;
}

static int solve(Problem* p, Memory* m) {
  if (!m->is_factorised) return FAILED;
  memset(m->qp.v, 0, sizeof m->qp.v);
  roll_out(p, m);
  memcpy(m->free_steps, m->steps, sizeof m->steps);
  warm_start(p, m);
  m->qp.iterations_left = p->max_iterations;
  int status = m->qp.row_count || add_violated(p, m) ? OUT_OF_WORK : SOLVED;
  for (int round = 0; status == OUT_OF_WORK && round < p->max_rounds; ++round) {
    if ((status = solve_rows(&m->qp, p->max_operations)) == FAILED) return FAILED;
    roll_out(p, m);
    m->qp.operations += ROUND_OPERATIONS;
    if (status == OUT_OF_WORK) break;
    if (add_violated(p, m)) status = OUT_OF_WORK;
  }
  const int full = m->qp.row_count == MAX_ROWS || m->qp.slack_count == MAX_SLACKS;
  return !take_step(p, m) ? FAILED : full ? OUT_OF_WORK : status;
}

void forget(Problem* p) { ((Memory*)p->memory)->qp.row_count = 0; }

/* All that needs no `start`. */
void factorise(Problem* p) { ((Memory*)p->memory)->is_factorised = recurse(p, p->memory); }

/* Move `states` and `inputs` to the solution of the QP that was factorised last. */
void finish(Problem* p) {
  Memory* m = p->memory;
  m->qp.operations = 0;
  const int status = solve(p, m);
  p->result->operations = m->qp.operations, p->result->status = status;
  if (status == FAILED) p->result->step_size = INFINITY, forget(p);
}

/* The horizon has moved on by so many nodes, and the active set goes with it. */
void shift(Problem* p, int nodes) {
  Memory* m = p->memory;
  int kept = 0;
  for (int i = 0; i < m->qp.row_count; ++i)
    if ((m->rows[i].node -= nodes) >= 0) m->rows[kept] = m->rows[i], m->qp.rows[kept++] = m->qp.rows[i];
  m->qp.row_count = kept;
}
