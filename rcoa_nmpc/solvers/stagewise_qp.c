/* One step of sequential quadratic programming, given the linearised stages.
 *
 * riccati.c leaves a least-distance problem, for least_distance.c; both are compiled ahead of this file. Few
 * constraints ever bind, so it is given only those that bound lately. Any other that its answer violates is added.
 *
 * stagewise_qp.py mirrors the structs.
 */

enum {
  REACH = 7,      /* adjacent states that one soft row depends on */
  BLOCKS = 2,     /* of soft rows */
  BOUND = BLOCKS, /* stands for the block of a row that bounds an input */
  MAX_ADDED = 12 * INPUTS, /* rows in one round */
  ROW_OPERATIONS = (Z - 1) / 4 * 4 + 4,
  ROUND_OPERATIONS = 4 * NODES * (Z - 1) * ROW_OPERATIONS, /* to roll out and look at every row */
  PATIENCE = 2, /* calls for which a row that no longer binds is kept */
};

/* Rows `value + jacobian dx + slack >= 0` at nodes 1 to NODES. The rows of a group share their slack. */
typedef struct {
  const double* items; /* packed; each is [group][row][the value, and REACH factors] */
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
  double steps[NODES + 1][WIDE];
  Pack of_start[ROW_PACKS][X]; /* each row's room at v = 0, as a function of the first node's (1, dx) */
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
  for (int pack = first / LANES; pack * LANES < q->row_count; ++pack) {
    const Row* rows = m->rows + pack * LANES;
    const int count = q->row_count - pack * LANES < LANES ? q->row_count - pack * LANES : LANES;
    Pack *of_state = m->of_start[pack], of_z[Z];
    UNROLLED for (int i = 0; i < X; ++i) of_state[i] = (Pack){0};
    for (int k = q->sizes[pack] / INPUTS - 1; k >= 0; --k) {
      unsigned soft = 0, bounds = 0; /* the lanes whose rows begin here */
      for (int lane = 0; lane < count; ++lane) {
        const unsigned begins = (rows[lane].node == k) << lane;
        soft |= rows[lane].block == BOUND ? 0 : begins, bounds |= rows[lane].block == BOUND ? begins : 0;
      }
      for (; soft; soft &= soft - 1) {
        const int lane = __builtin_ctz(soft);
        const Block* b = p->blocks + rows[lane].block;
        const double* line = packed_item(b->items, item_size(b), item_of(b, rows[lane]));
        line += (rows[lane].group * b->rows + rows[lane].row) * (1 + REACH) * LANES;
        NUMBERS(of_state)[lane] = line[0];
        UNROLLED for (int i = 1; i <= REACH; ++i) NUMBERS(of_state + b->first_state + i)[lane] = line[i * LANES];
      }
      open_loop(of_z, &p->stages, k, of_state);
      for (; bounds; bounds &= bounds - 1) {
        const int lane = __builtin_ctz(bounds), input = rows[lane].group, end = rows[lane].row;
        NUMBERS(of_z)[lane] = (1 - 2 * end) * (p->inputs[k][input] - p->input_range[end]);
        NUMBERS(of_z + X + input)[lane] = 1 - 2 * end;
      }
      close_loop(of_state, q->normals[pack] + k * INPUTS, m->feedback + k, of_z);
    }
    multiply_normals(q, pack);
  }
}

/* What the rows from `first` on need of v, given the start. */
static void set_needs(Memory* m, int first) {
  for (int pack = first / LANES; pack * LANES < m->qp.row_count; ++pack) {
    Pack sum = {0};
    UNROLLED for (int i = 0; i < X; ++i) sum -= m->steps[0][i] * m->of_start[pack][i];
    PACK(m->qp.needed, pack) = sum;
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
  const Pack* line = (const Pack*)b->items;
  for (int first = 0; first < choice->count; first += LANES) {
    Pack dx[REACH], least[b->groups], worst[b->groups];
    Mask any = {0};
#define STEP(lane) m->steps[choice->is[first + lane] + 1][1 + b->first_state + i]
    UNROLLED for (int i = 0; i < REACH; ++i) dx[i] = (Pack){LIST(STEP)};
    for (int group = 0; group < b->groups; ++group) {
      Pack lowest = spread(-VIOLATED), place = spread(-1), row = {0};
      for (int left = b->rows; left--; line += 1 + REACH, row += 1) {
        Pack room = line[0];
        UNROLLED for (int i = 0; i < REACH; ++i) room += line[1 + i] * dx[i];
        place = either(room < lowest, row, place), lowest = either(room < lowest, room, lowest);
      }
      least[group] = lowest, worst[group] = place, any |= place >= 0;
    }
    if (total(either(any, spread(1), spread(0))) == 0) continue;
    for (int item = first; item < first + LANES && item < choice->count; ++item)
      for (int group = 0; group < b->groups; ++group) {
        const int row = NUMBERS(worst + group)[item - first];
        *found = (Violation){{{choice->is[item], choice->js[item], block, group, row}}, NUMBERS(least + group)[item - first]};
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
      const double input = p->inputs[k][i] + m->steps[k][X + i];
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

/* Returns 0, and changes nothing, if the step is not finite. */
static int take_step(Problem* p, const Memory* m) {
  double squares = 0, efforts = 0;
  for (int k = 0; k < NODES; ++k) {
    squares += dot(m->steps[k + 1] + 1, m->steps[k + 1] + 1, BODY);
    efforts += dot(m->steps[k] + X, m->steps[k] + X, INPUTS);
  }
  if (!isfinite(squares + efforts)) return 0;
  double worst = 0;
  for (int i = 0; i < m->qp.slack_count; ++i)
    if (m->slacks[i].block == 0) worst = greater(worst, slack_value(&m->qp, i));
  p->result->step_size = sqrt(squares / NODES), p->result->worst_slack = worst;
  for (int k = 0; k <= NODES; ++k) {
    UNROLLED for (int j = 0; j < STATES / LANES; ++j) PACK(p->states[k], j) += PACK(m->steps[k] + 1, j);
    UNROLLED for (int i = STATES / LANES * LANES; i < STATES; ++i) p->states[k][i] += m->steps[k][1 + i];
  }
  for (int k = 0; k < NODES; ++k)
    for (int i = 0; i < INPUTS; ++i) p->inputs[k][i] = clip(p->inputs[k][i] + m->steps[k][X + i], p->input_range);
  return 1;
}

static int solve(Problem* p, Memory* m) {
  LeastDistance* q = &m->qp;
  if (!m->is_factorised) return FAILED;
  m->is_factorised = 0, m->steps[0][0] = 1;
  for (int i = 0; i < STATES; ++i) m->steps[0][1 + i] = p->start[i] - p->states[0][i];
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
  Memory* m = p->memory;
  m->qp.row_count = m->qp.slack_count = m->qp.operations = 0;
  if (!(m->is_factorised = recurse(&p->stages, m->feedback, &m->scratch))) return;
  for (int i = 0; i < m->kept_count; ++i) add_row(p, m, m->kept[i]);
  carry_back(p, m, 0);
}

/* Move `states` and `inputs` to the solution of the QP that has just been factorised. */
void finish(Problem* p) {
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
