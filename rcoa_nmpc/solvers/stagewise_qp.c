/* One step of sequential quadratic programming, given the linearised stages.
 *
 * A Riccati recursion gives the feedback du = K dx + k + W v, in whose free variable v the cost is |v|^2 / 2.
 * What remains is a least-distance problem, for `least_distance.c`, which is compiled ahead of this file. Few
 * constraints ever bind, so it is given only those that bound lately. Any other that its answer violates is added.
 *
 * stagewise_qp.py mirrors the structs.
 */

enum {
  STATES = 13 + INPUTS,
  BOTH = STATES + INPUTS,
  WIDE = BOTH / 4 * 4 + 4, /* BOTH and one more, padded for vector instructions */
  REACH = 7,  /* adjacent states that one soft row depends on */
  BLOCKS = 2, /* of soft rows */
  BOUND = BLOCKS, /* stands for the block of a row that bounds an input */
  MAX_ADDED = 12 * INPUTS, /* rows in one round */
  ROUND_OPERATIONS = 4 * NODES * BOTH * WIDE, /* to roll out and look at every row */
  PATIENCE = 2, /* calls for which a row that no longer binds is kept */
};

/* Rows `value + jacobian dx + slack >= 0` at nodes 1 to NODES. The rows of a group share their slack. */
typedef struct {
  const double *values, *jacobians; /* [node][group][row], and the same by REACH */
  const double* penalty;            /* the slack's linear and quadratic cost */
  int groups, rows, first_state;
} Block;

typedef struct {
  const double (*dynamics)[STATES][BOTH];
  const double (*defects)[STATES];
  const double (*hessians)[BOTH][BOTH];
  const double (*gradients)[BOTH];
  const double* start;
  double (*states)[STATES];
  double (*inputs)[INPUTS];
  Block blocks[BLOCKS];
  const double* input_range; /* least and most */
  int max_rounds, max_iterations;
  void* memory;
  double max_operations;                     /* no row becomes active after so many */
  double step_size, worst_slack, operations; /* results */
} Problem;

typedef struct {
  int block, node, group, row; /* for a bound, `group` is the input, and `row` is 1 for its upper end */
  int idle;                    /* the calls since it last bound */
} Row;

/* Zeroed memory is a cold start. */
typedef struct {
  double closed_loop[NODES][STATES][WIDE]; /* dx' = closed_loop (dx, v) + drift */
  double feedback[NODES][INPUTS][WIDE];    /* du = feedback (dx, v) + feedforward */
  double dx[NODES + 1][WIDE], free_dx[NODES + 1][WIDE]; /* `free` is at v = 0 */
  double du[NODES][INPUTS], free_du[NODES][INPUTS];
  double feedforward[NODES][INPUTS], drift[NODES][STATES];
  _Alignas(32) LeastDistance qp;
  Row rows[MAX_ROWS], slacks[MAX_SLACKS]; /* what those of `qp` stand for */
} Memory;

size_t memory_size(void) { return sizeof(Memory); }

#define FOR_EACH_PACK _Pragma("GCC unroll 20") for (int j = 0; j < WIDE / LANES; ++j)

/* out += weights' * rows, with `stride` between the weights. */
static inline void add_rows(double* out, const double* weights, int stride, double (*rows)[WIDE], int n) {
  Pack sum[WIDE / LANES];
  FOR_EACH_PACK sum[j] = ((Pack*)out)[j];
  _Pragma("GCC unroll 1") for (int i = 0; i < n; ++i) FOR_EACH_PACK sum[j] += weights[i * stride] * ((Pack*)rows[i])[j];
  FOR_EACH_PACK((Pack*)out)[j] = sum[j];
}

/* The same for a symmetric matrix's lower triangle and last column: it skips the packs between them. */
static inline void add_lower_rows(double (*out)[WIDE], double (*weights)[WIDE], double (*rows)[WIDE], int n) {
  enum { LAST = BOTH / LANES };
  _Pragma("GCC unroll 13") for (int diagonal = 0; diagonal <= (STATES - 1) / LANES; ++diagonal)
    _Pragma("GCC unroll 1") for (int r = LANES * diagonal; r < LANES * (diagonal + 1) && r < STATES; ++r) {
      Pack sum[WIDE / LANES];
      FOR_EACH_PACK sum[j] = ((Pack*)out[r])[j];
      _Pragma("GCC unroll 1") for (int i = 0; i < n; ++i)
        FOR_EACH_PACK if (j <= diagonal || j == LAST) sum[j] += weights[i][r] * ((Pack*)rows[i])[j];
      FOR_EACH_PACK if (j <= diagonal || j == LAST) ((Pack*)out[r])[j] = sum[j];
    }
}

static inline double wide_dot(const double* a, const double* b) {
  Pack sum = {0};
  FOR_EACH_PACK sum += ((const Pack*)a)[j] * ((const Pack*)b)[j];
  return TOTAL(sum);
}

/* Copy the first n numbers of a row, and zero the rest. */
static inline void set_row(double* out, const double* from, int n) {
  FOR_EACH_PACK {
    Pack pack = {0};
    if (LANES * (j + 1) <= n) pack = ((const Pack*)from)[j];
    else for (int lane = 0; LANES * j + lane < n; ++lane) pack[lane] = from[LANES * j + lane];
    ((Pack*)out)[j] = pack;
  }
}

/* The inverse of the lower Cholesky factor of the inputs' part of `h`. Returns 0 if there is none. */
static int inverse_root(double (*h)[WIDE], double inverse[INPUTS][INPUTS]) {
  double root[INPUTS][INPUTS] = {{0}};
  memset(inverse, 0, sizeof root);
  for (int i = 0; i < INPUTS; ++i) {
    for (int j = 0; j < i; ++j) root[i][j] = (h[STATES + i][STATES + j] - dot(root[i], root[j], j)) * inverse[j][j];
    const double pivot = h[STATES + i][STATES + i] - dot(root[i], root[i], i);
    if (!(pivot > 0 && pivot < INFINITY)) return 0;
    inverse[i][i] = 1 / sqrt(pivot);
    for (int j = 0; j < i; ++j)
      for (int k = j; k < i; ++k) inverse[i][j] -= root[i][k] * inverse[k][j] * inverse[i][i];
  }
  return 1;
}

/* The Riccati recursion. The last column of each matrix carries the linear term that goes with it. */
static int factorise(const Problem* p, Memory* m) {
  enum { LINEAR = BOTH };
  _Alignas(32) double to_go[STATES][WIDE], step[STATES][WIDE], weighted[STATES][WIDE], h[BOTH][WIDE];
  _Alignas(32) double half[INPUTS][WIDE], negated[INPUTS][WIDE], inverse[INPUTS][INPUTS];
  for (int i = 0; i < STATES; ++i) {
    set_row(h[i], p->hessians[NODES][i], STATES);
    h[i][LINEAR] = p->gradients[NODES][i];
  }
  for (int k = NODES - 1; k >= 0; --k) {
    for (int i = 0; i < STATES; ++i) {
      /* From one triangle, or the rounding that makes it unsymmetric would grow at each node. */
      for (int j = 0; j <= i; ++j) to_go[i][j] = to_go[j][i] = h[i][j];
      set_row(step[i], p->dynamics[k][i], BOTH);
      step[i][LINEAR] = p->defects[k][i];
      set_row(weighted[i], NULL, 0);
      weighted[i][LINEAR] = h[i][LINEAR];
    }
    for (int i = 0; i < BOTH; ++i) {
      set_row(h[i], p->hessians[k][i], BOTH);
      h[i][LINEAR] = p->gradients[k][i];
    }
    for (int i = 0; i < STATES; ++i) add_rows(weighted[i], to_go[i], 1, step, STATES);
    add_lower_rows(h, step, weighted, STATES);
    for (int i = STATES; i < BOTH; ++i) add_rows(h[i], &step[0][i], WIDE, weighted, STATES);
    if (!inverse_root(h, inverse)) return 0;
    for (int i = 0; i < INPUTS; ++i) {
      set_row(half[i], NULL, 0);
      add_rows(half[i], inverse[i], 1, h + STATES, INPUTS);
      for (int j = 0; j < WIDE; ++j) negated[i][j] = -half[i][j];
    }
    for (int i = 0; i < INPUTS; ++i) {
      double* gain = m->feedback[k][i];
      set_row(gain, NULL, 0);
      add_rows(gain, &inverse[0][i], INPUTS, negated, INPUTS);
      for (int j = 0; j < INPUTS; ++j) gain[STATES + j] = inverse[j][i];
      m->feedforward[k][i] = gain[LINEAR];
      gain[LINEAR] = 0;
    }
    add_lower_rows(h, half, negated, INPUTS);
    for (int i = 0; i < STATES; ++i) {
      set_row(m->closed_loop[k][i], step[i], STATES);
      add_rows(m->closed_loop[k][i], step[i] + STATES, 1, m->feedback[k], INPUTS);
      m->drift[k][i] = p->defects[k][i] + dot(step[i] + STATES, m->feedforward[k], INPUTS);
    }
  }
  return 1;
}

/* From v to dx and du. */
static void roll_out(const Problem* p, Memory* m) {
  for (int i = 0; i < STATES; ++i) m->dx[0][i] = p->start[i] - p->states[0][i];
  for (int k = 0; k < NODES; ++k) {
    memcpy(m->dx[k] + STATES, m->qp.v + k * INPUTS, INPUTS * sizeof(double));
    for (int i = 0; i < INPUTS; ++i) m->du[k][i] = m->feedforward[k][i] + wide_dot(m->feedback[k][i], m->dx[k]);
    for (int i = 0; i < STATES; ++i) m->dx[k + 1][i] = m->drift[k][i] + wide_dot(m->closed_loop[k][i], m->dx[k]);
  }
}

static inline int row_index(const Block* b, int node, int group, int row) {
  return (node * b->groups + group) * b->rows + row;
}

static inline double room(const Block* b, int index, const double* dx) {
  return b->values[index] + dot(b->jacobians + index * REACH, dx + b->first_state, REACH);
}

static int find_slack(const Memory* m, int block, int node, int group) {
  for (int i = 0; i < m->qp.slack_count; ++i)
    if (m->slacks[i].node == node && m->slacks[i].group == group && m->slacks[i].block == block) return i;
  return HARD;
}

/* Express a row in v, by carrying its gradient back through the closed loop. Returns 0 if it was not added. */
static int add_row(const Problem* p, Memory* m, Row row, double multiplier) {
  LeastDistance* q = &m->qp;
  if (q->row_count == MAX_ROWS) return 0;
  for (const Row* r = m->rows; r < m->rows + q->row_count; ++r)
    if (r->node == row.node && r->group == row.group && r->block == row.block && r->row == row.row) return 0;
  double* normal = memset(q->normals[q->row_count], 0, sizeof q->normals[0]);
  double gradient[WIDE] = {0};
  int k = row.node;
  Constraint added = {.multiplier = multiplier, .size = (k + 1) * INPUTS, .slack = HARD};
  if (row.block == BOUND) {
    const double sign = row.row ? -1 : 1;
    added.needed = sign * (p->input_range[row.row] - p->inputs[k][row.group] - m->free_du[k][row.group]);
    for (int i = 0; i < WIDE; ++i) gradient[i] = sign * m->feedback[k][row.group][i];
    memcpy(normal + k * INPUTS, gradient + STATES, INPUTS * sizeof(double));
    --k;
  } else {
    const Block* b = p->blocks + row.block;
    added.slack = find_slack(m, row.block, k, row.group);
    if (added.slack == HARD) {
      if (q->slack_count == MAX_SLACKS) return 0;
      added.slack = q->slack_count++;
      m->slacks[added.slack] = row;
      q->slacks[added.slack] = (Slack){.linear = b->penalty[0], .give = 1 / b->penalty[1]};
    }
    const int index = row_index(b, k, row.group, row.row);
    added.needed = -room(b, index, m->free_dx[k + 1]);
    memcpy(gradient + b->first_state, b->jacobians + index * REACH, REACH * sizeof(double));
  }
  q->operations += (k + 1) * STATES * WIDE;
  for (; k >= 0; --k) {
    double earlier[WIDE] = {0};
    add_rows(earlier, gradient, 1, m->closed_loop[k], STATES);
    memcpy(gradient, earlier, sizeof gradient);
    memcpy(normal + k * INPUTS, gradient + STATES, INPUTS * sizeof(double));
  }
  added.square = padded_dot(normal, normal, added.size);
  m->rows[q->row_count] = row;
  q->rows[q->row_count++] = added;
  return 1;
}

/* Add each violated bound, and the worst row of each violated group. Returns how many it added. */
static int add_violated(const Problem* p, Memory* m) {
  int added = 0;
  for (int k = 0; k < NODES && (added < MAX_ADDED || isinf(p->max_operations)); ++k) {
    for (int i = 0; i < INPUTS; ++i) {
      const double input = p->inputs[k][i] + m->du[k][i];
      if (input < p->input_range[0] - VIOLATED || input > p->input_range[1] + VIOLATED)
        added += add_row(p, m, (Row){.block = BOUND, .node = k, .group = i, .row = input > p->input_range[1]}, 0);
    }
    for (int block = 0; block < BLOCKS; ++block) {
      const Block* b = p->blocks + block;
      for (int group = 0; group < b->groups; ++group) {
        double least = -VIOLATED;
        int worst = -1;
        for (int row = 0; row < b->rows; ++row) {
          const double left = room(b, row_index(b, k, group, row), m->dx[k + 1]);
          if (left < least) least = left, worst = row;
        }
        if (worst < 0) continue;
        if (least + slack_value(&m->qp, find_slack(m, block, k, group)) < -VIOLATED)
          added += add_row(p, m, (Row){.block = block, .node = k, .group = group, .row = worst}, 0);
      }
    }
  }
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
  begin_from_multipliers(q);
}

static inline double clip(double x, const double* range) { return x < range[0] ? range[0] : x > range[1] ? range[1] : x; }

/* Returns 0, and changes nothing, if the step is not finite. */
static int take_step(Problem* p, const Memory* m) {
  double squares = 0;
  for (int k = 0; k < NODES; ++k) squares += dot(m->dx[k + 1], m->dx[k + 1], STATES - INPUTS);
  if (!isfinite(squares + dot(m->du[0], m->du[0], FREE))) return 0;
  p->step_size = sqrt(squares / NODES);
  p->worst_slack = 0;
  for (int i = 0; i < m->qp.slack_count; ++i)
    if (m->slacks[i].block == 0) p->worst_slack = fmax(p->worst_slack, slack_value(&m->qp, i));
  for (int k = 0; k <= NODES; ++k)
    for (int i = 0; i < STATES; ++i) p->states[k][i] += m->dx[k][i];
  for (int k = 0; k < NODES; ++k)
    for (int i = 0; i < INPUTS; ++i)
      p->inputs[k][i] = clip(p->inputs[k][i] + m->du[k][i], p->input_range);
  return 1;
}

static int solve(Problem* p, Memory* m) {
  if (!factorise(p, m)) return FAILED;
  memset(m->qp.v, 0, sizeof m->qp.v);
  roll_out(p, m);
  memcpy(m->free_dx, m->dx, sizeof m->dx);
  memcpy(m->free_du, m->du, sizeof m->du);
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

/* Move `states` and `inputs` to the QP's solution. */
int step(Problem* p) {
  Memory* m = p->memory;
  m->qp.operations = 0;
  const int status = solve(p, m);
  p->operations = m->qp.operations;
  if (status == FAILED) forget(p);
  return status;
}

/* The horizon has moved on by so many nodes, and the active set goes with it. */
void shift(Problem* p, int nodes) {
  Memory* m = p->memory;
  int kept = 0;
  for (int i = 0; i < m->qp.row_count; ++i)
    if ((m->rows[i].node -= nodes) >= 0) m->rows[kept] = m->rows[i], m->qp.rows[kept++] = m->qp.rows[i];
  m->qp.row_count = kept;
}
