/* One step of sequential quadratic programming, given the linearised stages.
 *
 * riccati.c leaves a least-distance problem, for least_distance.c; both are compiled ahead of this file. Few
 * constraints ever bind, so it is given only those that bound lately. Any other that its answer violates is added.
 *
 * stagewise_qp.py mirrors the structs, and steps.py says what a step is.
 */

enum {
  STATES = X + 1, ATTITUDE = 3, /* a state has a quaternion where a step has a turn */
  REACH = 6,      /* adjacent steps that one soft row depends on */
  BLOCKS = 2,     /* of soft rows */
  BOUND = BLOCKS, /* stands for the block of a row that bounds an input */
  MAX_ADDED = 12 * INPUTS, /* rows in one round */
  ROW_OPERATIONS = (STATES + INPUTS) / 4 * 4 + 4,
  ROUND_OPERATIONS = 4 * NODES * (STATES + INPUTS) * ROW_OPERATIONS, /* to roll out and look at every row */
  PATIENCE = 2, /* calls for which a row that no longer binds is kept */
};

/* Rows `value + jacobian dx + slack >= 0` at nodes 1 to NODES. The rows of a group share their slack. */
typedef struct {
  const float* items; /* packed; each is [group][row][the value, and REACH factors] */
  const Choice* choice; /* which of each node's slots has an item */
  const double* penalty; /* the slack's linear and quadratic cost */
  int groups, rows, first_state;
} Block;

typedef struct {
  Stages stages;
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

/* For a bound, `group` is the input, and `row` is 1 for its upper end. */
typedef union {
  struct { int16_t node, slot; int8_t block, group; int16_t row; };
  int64_t key;
} Row;

/* A row that is kept for the next step, and the calls since it last bound. */
typedef struct { Row row; double multiplier; int idle; } Kept;

/* Zeroed memory is a cold start. */
typedef struct {
  Scratch scratch;
  Feedback feedback[NODES];
  Step steps[NODES + 1];
  Floats of_start[FLOATS_FOR(MAX_ROWS)][X + 1]; /* each row's room at v = 0, as a function of the first (dx, 1) */
  LeastDistance qp;
  Row rows[MAX_ROWS], slacks[MAX_SLACKS]; /* what those of `qp` stand for */
  Kept kept[MAX_ROWS];
  int idle[MAX_ROWS], kept_count, is_factorised;
} Memory;

size_t memory_size(void) { return sizeof(Memory); }

INLINE int item_size(const Block* b) { return b->groups * b->rows * (1 + REACH); }

/* Of a soft row; negative if its slot is empty. */
INLINE int item_of(const Block* b, Row row) { return b->choice->places[row.node * b->choice->counts[1] + row.slot]; }

static int find_slack(const Memory* m, Row row) {
  row.row = 0;
  for (int i = 0; i < m->qp.slack_count; ++i)
    if (m->slacks[i].key == row.key) return i;
  return HARD;
}

/* Returns 0 if it was not added. The row is of no use until `carry_back` has given it its normal. */
static int add_row(const Problem* p, Memory* m, Kept added) {
  LeastDistance* q = &m->qp;
  Row row = added.row;
  int slack = HARD;
  if (q->row_count == MAX_ROWS) return 0;
  if (row.block != BOUND) {
    const Block* b = p->blocks + row.block;
    if (item_of(b, row) < 0) return 0;
    if ((slack = find_slack(m, row)) == HARD) {
      if (q->slack_count == MAX_SLACKS) return 0;
      slack = q->slack_count++;
      m->slacks[slack] = row, m->slacks[slack].row = 0;
      q->slacks[slack] = (Slack){.linear = b->penalty[0], .give = 1 / b->penalty[1]};
    }
  }
  m->rows[q->row_count] = row, m->idle[q->row_count] = added.idle;
  append_row(q, (row.node + 1) * INPUTS, slack, added.multiplier);
  q->operations += (row.node + (row.block != BOUND)) * STATES * ROW_OPERATIONS;
  return 1;
}

/* Express the rows from `first` on in v, by carrying them back through the closed loop, one in each lane. */
static void carry_back(const Problem* p, Memory* m, int first) {
  LeastDistance* q = &m->qp;
  for (int begin = first / FLOATS * FLOATS; begin < q->row_count; begin += FLOATS) {
    const Row* rows = m->rows + begin;
    const int count = q->row_count - begin < FLOATS ? q->row_count - begin : FLOATS;
    uint8_t lanes[NODES][2] = {0}; /* those whose soft rows, and whose bounds, begin at each node */
    Floats *of_state = m->of_start[begin / FLOATS], of_z[WIDE], of_v[INPUTS];
    int last = 0;
    for (int lane = 0; lane < count; ++lane) {
      lanes[rows[lane].node][rows[lane].block == BOUND] |= 1 << lane;
      last = rows[lane].node > last ? rows[lane].node : last;
    }
    UNROLLED for (int i = 0; i <= X; ++i) of_state[i] = (Floats){0};
    for (int k = last; k >= 0; --k) {
      for (unsigned left = lanes[k][0]; left; left &= left - 1) {
        const int lane = __builtin_ctz(left);
        const Block* b = p->blocks + rows[lane].block;
        const float* line = packed_item(b->items, item_size(b), item_of(b, rows[lane]));
        line += (rows[lane].group * b->rows + rows[lane].row) * (1 + REACH) * FLOATS;
        const FloatMask own = LANE_NUMBERS == lane;
        of_state[X] += where(own, line[0] - (Floats){0});
        UNROLLED for (int i = 0; i < REACH; ++i) of_state[b->first_state + i] += where(own, line[(1 + i) * FLOATS] - (Floats){0});
      }
      open_loop(of_z, p->stages.transitions[k], of_state);
      for (unsigned left = lanes[k][1]; left; left &= left - 1) {
        const int lane = __builtin_ctz(left), input = rows[lane].group, end = rows[lane].row;
        const Floats sign = where(LANE_NUMBERS == lane, (float)(1 - 2 * end) - (Floats){0});
        of_z[0] += sign * (float)(p->inputs[k][input] - p->input_range[end]), of_z[1 + input] += sign;
      }
      FENCE;
      close_loop(of_state, of_v, m->feedback + k, of_z);
      UNROLLED for (int i = 0; i < INPUTS; ++i)
        UNROLLED for (int part = 0; part < FLOATS / LANES; ++part) q->normals[begin / LANES + part][k * INPUTS + i] = widened(of_v[i], part);
    }
    for (int pack = (begin > first ? begin : first) / LANES; pack * LANES < begin + count; ++pack) multiply_normals(q, pack);
  }
}

/* What the rows from `first` on need of v, given the start. */
static void set_needs(Memory* m, int first) {
  for (int begin = first / FLOATS * FLOATS; begin < m->qp.row_count; begin += FLOATS) {
    const Floats* of_start = m->of_start[begin / FLOATS];
    Floats sum = {0};
    UNROLLED for (int i = 0; i < X; ++i) sum += (float)m->steps->states[i] * of_start[i];
    UNROLLED for (int part = 0; part < FLOATS / LANES; ++part) PACK(m->qp.needed + begin, part) = widened(-sum - of_start[X], part);
  }
}

static int add_if_new(const Problem* p, Memory* m, Row row) {
  int64_t found = 0;
  for (int i = 0; i < m->qp.row_count; ++i) found |= m->rows[i].key == row.key;
  return !found && add_row(p, m, (Kept){row});
}

typedef struct { Row row; double room; } Violation;

/* Lists the worst row of each group that is violated without its slack, by their nodes. Returns the list's end. */
static Violation* find_violated(const Problem* p, const Memory* m, int block, Violation* found) {
  const Block* b = p->blocks + block;
  const Choice* choice = b->choice;
  const Floats* line = (const Floats*)b->items;
  for (int first = 0; first < choice->count; first += FLOATS) {
    Floats dx[FLOATS_FOR(REACH) * FLOATS], least[b->groups];
    FloatMask worst[b->groups], any = {0};
    UNROLLED for (int at = 0; at < REACH; at += FLOATS) {
      UNROLLED for (int lane = 0; lane < FLOATS; ++lane) dx[at + lane] = NARROWED(m->steps[choice->is[first + lane] + 1].states + b->first_state + at);
      transpose_floats(dx + at);
    }
    for (int group = 0; group < b->groups; ++group) {
      Floats lowest = (float)-VIOLATED - (Floats){0};
      FloatMask place = {0}; /* counts the rows from 1 */
      for (int row = 1; row <= b->rows; ++row, line += 1 + REACH) {
        Floats room = line[0];
        UNROLLED for (int i = 0; i < REACH; ++i) room += line[1 + i] * dx[i];
        const FloatMask is_lower = room < lowest;
        place ^= is_lower & (place ^ row), lowest = (Floats)((FloatMask)lowest ^ (is_lower & ((FloatMask)lowest ^ (FloatMask)room)));
      }
      least[group] = lowest, worst[group] = place, any |= place;
    }
    if (!memcmp(&any, &(FloatMask){0}, sizeof any)) continue;
    for (int item = first; item < first + FLOATS && item < choice->count; ++item)
      for (int group = 0; group < b->groups; ++group) {
        const int row = worst[group][item - first] - 1;
        *found = (Violation){{{choice->is[item], choice->js[item], block, group, row}}, least[group][item - first]};
        found += row >= 0;
      }
  }
  return found;
}

/* Add each violated bound, and the worst row of each violated group. Returns how many it added. */
static int add_violated(const Problem* p, Memory* m) {
  int added = 0, most = 0;
  for (const Block* b = p->blocks; b < p->blocks + BLOCKS; ++b) most += b->choice->count * b->groups;
  Violation list[most + 1], *next[BLOCKS], *ends[BLOCKS];
  for (int block = 0; block < BLOCKS; ++block) ends[block] = find_violated(p, m, block, next[block] = block ? ends[block - 1] : list);
  for (int k = 0; k < NODES && (added < MAX_ADDED || isinf(p->max_operations)); ++k) {
    for (int i = 0; i < INPUTS; ++i) {
      const double input = p->inputs[k][i] + m->steps[k].inputs[i];
      if (input < p->input_range[0] - VIOLATED || input > p->input_range[1] + VIOLATED)
        added += add_if_new(p, m, (Row){.block = BOUND, .node = k, .group = i, .row = input > p->input_range[1]});
    }
    for (int block = 0; block < BLOCKS; ++block)
      for (const Violation* v; (v = next[block]) < ends[block] && v->row.node == k; ++next[block])
        if (v->room + slack_value(&m->qp, find_slack(m, v->row)) < -VIOLATED) added += add_if_new(p, m, v->row);
  }
  if (added) carry_back(p, m, m->qp.row_count - added), set_needs(m, m->qp.row_count - added);
  return added;
}

/* Keep the rows that bound lately. The last nodes' come first, so that rows in one pack have about as far to go. */
static void keep_rows(Memory* m) {
  const LeastDistance* q = &m->qp;
  int places[NODES + 1] = {0};
  for (int i = 0; i < q->row_count; ++i) {
    m->idle[i] = q->multipliers[i] > 0 ? 0 : m->idle[i] + 1;
    if (m->idle[i] > (q->row_count < MAX_ROWS * 2 / 3 ? PATIENCE : 0)) m->idle[i] = -1;
    places[NODES - m->rows[i].node] += m->idle[i] >= 0;
  }
  for (int k = 0; k < NODES; ++k) places[k + 1] += places[k];
  m->kept_count = places[NODES];
  for (int i = 0; i < q->row_count; ++i)
    if (m->idle[i] >= 0) m->kept[places[NODES - 1 - m->rows[i].node]++] = (Kept){m->rows[i], q->multipliers[i], m->idle[i]};
}

static inline double clip(double x, const double* range) { return x < range[0] ? range[0] : x > range[1] ? range[1] : x; }

/* The Hamilton product. */
INLINE void compose(double* restrict out, const double* a, const double* b) {
  out[0] = a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3];
  UNROLLED for (int i = 1; i < 4; ++i) {
    const int j = i % 3 + 1, k = j % 3 + 1;
    out[i] = a[0] * b[i] + a[i] * b[0] + a[j] * b[k] - a[k] * b[j];
  }
}

static void step_between(double* step, const double* state, const double* other) {
  const double* own = state + ATTITUDE;
  double turn[4];
  compose(turn, other + ATTITUDE, (double[]){own[0], -own[1], -own[2], -own[3]});
  const double scale = (turn[0] < 0 ? -1 : 1) / greater(fabs(turn[0]), 0.5);
  UNROLLED for (int i = 0; i < X; ++i)
    step[i] = i < TURN ? other[i] - state[i] : i < VELOCITY ? scale * turn[1 + i - TURN] : other[1 + i] - state[1 + i];
}

/* Returns 0, and changes nothing, if the step is not finite. */
static int take_step(Problem* p, const Memory* m) {
  Pack squares = {0}, efforts = {0};
  for (const Step* step = m->steps + 1; step <= m->steps + NODES; ++step) {
    UNROLLED for (int j = 0; j < BODY / LANES; ++j) squares += PACK(step->states, j) * PACK(step->states, j);
    UNROLLED for (int i = BODY / LANES * LANES; i < BODY; ++i) squares[0] += step->states[i] * step->states[i];
    UNROLLED for (int j = 0; j < PACKS_FOR(INPUTS); ++j) efforts += PACK(step[-1].inputs, j);
  }
  if (!isfinite(total(squares + efforts))) return 0;
  double worst = 0;
  for (int i = 0; i < m->qp.slack_count; ++i)
    if (m->slacks[i].block == 0) worst = greater(worst, slack_value(&m->qp, i));
  p->result->step_size = sqrt(total(squares) / NODES), p->result->worst_slack = worst;
  memcpy(p->states, p->start, sizeof *p->states);
  for (int k = 1; k <= NODES; ++k) {
    const double* step = m->steps[k].states;
    double *restrict state = p->states[k], turned[4], square = 1e-300, along = 0;
    compose(turned, (double[]){1, step[TURN], step[TURN + 1], step[TURN + 2]}, state + ATTITUDE);
    UNROLLED for (int i = 0; i < 4; ++i) square += turned[i] * turned[i], along += turned[i] * p->states[k - 1][ATTITUDE + i];
    double scale = 1 / sqrt(square);
    if (__builtin_expect(along < 0, 0)) scale = -scale; /* or the nodes could not be interpolated */
    UNROLLED for (int i = 0; i < 4; ++i) state[ATTITUDE + i] = scale * turned[i];
    UNROLLED for (int i = 0; i < X; ++i) if (i < TURN || i >= VELOCITY) state[i + (i >= VELOCITY)] += step[i];
  }
  const double range[2] = {p->input_range[0], p->input_range[1]};
  for (int k = 0; k < NODES; ++k)
    UNROLLED for (int i = 0; i < INPUTS; ++i) p->inputs[k][i] = clip(p->inputs[k][i] + m->steps[k].inputs[i], range);
  return 1;
}

static int solve(Problem* p, Memory* m) {
  LeastDistance* q = &m->qp;
  if (!m->is_factorised) return FAILED;
  m->is_factorised = 0;
  step_between(m->steps->states, p->states[0], p->start);
  set_needs(m, 0);
  begin_from_multipliers(q);
  q->iterations_left = p->max_iterations;
  if (!q->row_count) roll_out(&p->stages, m->feedback, memset(q->v, 0, sizeof q->v), m->steps);
  int status = q->row_count || add_violated(p, m) ? OUT_OF_WORK : SOLVED;
  for (int round = 0; status == OUT_OF_WORK && round < p->max_rounds; ++round) {
    if ((status = solve_rows(q, p->max_operations)) == FAILED) return FAILED;
    roll_out(&p->stages, m->feedback, solution(q), m->steps);
    q->operations += ROUND_OPERATIONS;
    if (status == OUT_OF_WORK) break;
    if (add_violated(p, m)) status = OUT_OF_WORK;
  }
  const int full = q->row_count == MAX_ROWS || q->slack_count == MAX_SLACKS;
  return !take_step(p, m) ? FAILED : full ? OUT_OF_WORK : status;
}

void forget(Problem* p) { ((Memory*)p->memory)->kept_count = 0; }

/* All that needs no `start`. */
void factorise(Problem* p) {
  WITHOUT_SUBNORMALS;
  Memory* m = p->memory;
  m->qp.row_count = m->qp.slack_count = m->qp.operations = 0;
  if (!(m->is_factorised = recurse(&p->stages, m->feedback, &m->scratch))) return;
  for (int i = 0; i < m->kept_count; ++i) add_row(p, m, m->kept[i]);
  carry_back(p, m, 0);
}

/* Move `states` and `inputs` to the solution of the QP that has just been factorised. */
void finish(Problem* p) {
  WITHOUT_SUBNORMALS;
  Memory* m = p->memory;
  const int status = solve(p, m);
  p->result->operations = m->qp.operations, p->result->status = status;
  if (status == FAILED) p->result->step_size = INFINITY, forget(p);
  else keep_rows(m);
}

/* The horizon has moved on by so many nodes, and the rows that are kept go with it. */
void shift(Problem* p, int nodes) {
  Memory* m = p->memory;
  while (m->kept_count && m->kept[m->kept_count - 1].row.node < nodes) --m->kept_count;
  for (int i = 0; i < m->kept_count; ++i) m->kept[i].row.node -= nodes;
}
