/* The least |v|^2 / 2 under rows `normal v + slack >= needed`, by a dual active-set method after Lawson and Hanson.
 *
 * Rows may be added between calls, and it goes on from its factor; a general QP solver would begin again.
 *
 * The method itself needs only the normals' products with each other, which are worked out when rows are added.
 *
 * A slack s >= 0 costs `linear` s + s^2 / (2 `give`). It is no variable here: with T the sum of its rows'
 * multipliers, s = give max(T - linear, 0). So the dual cost is quadratic between the points where a slack opens.
 *
 * NODES and INPUTS, the numbers of steps and of rotors, are set when compiling. floats.h comes first.
 */

enum {
  FREE = NODES * INPUTS,
  PADDED = FREE / LANES * LANES + LANES,
  MAX_ROWS = (6 + INPUTS) * NODES,
  ROW_PACKS = FLOATS_FOR(MAX_ROWS) * FLOATS / LANES,
  ROWS = ROW_PACKS * LANES,
  MAX_SLACKS = 4 * NODES,
  HARD = -1,    /* in place of a row's slack */
  OVERHEAD = 40, /* the operations that starting a loop is worth */
};
enum { SOLVED = 0, OUT_OF_WORK = 1, FAILED = 2 };

static const double VIOLATED = 1e-5; /* the rows come in single precision */

typedef struct {
  int size, slack, active; /* the normal is zero from `size` on */
} Constraint;

typedef struct {
  double linear, give, total;
  int open;
} Slack;

typedef struct {
  Pack normals[ROW_PACKS][PADDED]; /* a row in each lane; the caller fills them up to the pack's `sizes` */
  double products[ROWS][ROWS], needed[ROWS], multipliers[ROWS], v[PADDED];
  /* The upper Cholesky factor of the active rows' products, and their `needed` through its transpose's inverse.
   * `pivots` is one over the diagonal. It is zero in the rest of the last pack, which makes that harmless. */
  double factor[ROWS][ROWS], pivots[ROWS], reduced[ROWS];
  int sizes[ROW_PACKS];
  Constraint rows[MAX_ROWS];
  Slack slacks[MAX_SLACKS];
  double operations; /* a rough measure of the work */
  int active[MAX_ROWS], active_count, row_count, slack_count, iterations_left;
} LeastDistance;

INLINE double dot(const double* a, const double* b, int n) {
  Pack sums = {0};
  int i = 0;
  for (; i + LANES <= n; i += LANES) sums += PACK(a + i, 0) * PACK(b + i, 0);
  double sum = i ? total(sums) : 0;
  for (; i < n; ++i) sum += a[i] * b[i];
  return sum;
}

static inline double greater(double a, double b) { return a > b ? a : b; }

static inline void append_row(LeastDistance* q, int size, int slack, double multiplier) {
  const int index = q->row_count++, pack = index / LANES;
  if (index % LANES == 0) PACK(q->multipliers, pack) = (Pack){0}, q->sizes[pack] = 0;
  if (size > q->sizes[pack]) q->sizes[pack] = size;
  q->rows[index] = (Constraint){size, slack}, q->multipliers[index] = multiplier;
}

/* The normals of a pack have been filled: find their products with those up to it. */
static void multiply_normals(LeastDistance* q, int pack) {
  Pack* own = q->normals[pack];
  for (int i = q->sizes[pack]; i < q->sizes[pack] / LANES * LANES + LANES; ++i) own[i] = (Pack){0};
  for (int other = 0; other <= pack; ++other) {
    const Pack* theirs = q->normals[other];
    Pack even[LANES], odd[LANES];
    UNROLLED for (int r = 0; r < LANES; ++r) even[r] = odd[r] = (Pack){0};
    for (int i = 0, size = q->sizes[pack] < q->sizes[other] ? q->sizes[pack] : q->sizes[other]; i < size; i += 2)
      UNROLLED for (int r = 0; r < LANES; ++r) {
        even[r] += ((double*)(own + i))[r] * theirs[i];
        odd[r] += ((double*)(own + i + 1))[r] * theirs[i + 1];
      }
    UNROLLED for (int r = 0; r < LANES; ++r) PACK(q->products[pack * LANES + r], other) = even[r] += odd[r];
    transpose(even);
    UNROLLED for (int r = 0; r < LANES; ++r) PACK(q->products[other * LANES + r], pack) = even[r];
  }
}

static inline double give_of(const LeastDistance* q, int slack) {
  return slack != HARD && q->slacks[slack].open ? q->slacks[slack].give : 0;
}

static inline double slack_value(const LeastDistance* q, int slack) {
  return slack == HARD ? 0 : give_of(q, slack) * (q->slacks[slack].total - q->slacks[slack].linear);
}

/* A row that depends on the active ones gets a tiny pivot, so the next move runs on until one of them leaves. */
static void activate(LeastDistance* q, int index) {
  Constraint* row = q->rows + index;
  const int n = q->active_count++;
  const double give = give_of(q, row->slack);
  double column[ROWS], explained = 0, reached = 0;
  int operations = n * (n / 2 + 2 * OVERHEAD);
  PACK(column, n / LANES) = (Pack){0};
  for (int i = 0; i < n; ++i) {
    const Constraint* other = q->rows + q->active[i];
    column[i] = q->products[index][q->active[i]] + (other->slack == row->slack) * give;
    operations += row->size < other->size ? row->size : other->size;
  }
  q->operations += operations;
  if (n % LANES == 0) {
    PACK(q->pivots + n, 0) = PACK(q->reduced + n, 0) = (Pack){0};
    for (int i = 0; i < n + LANES; ++i) PACK(q->factor[i] + n, 0) = (Pack){0};
  }
  for (int first = 0; first < n; first += LANES) {
    double (*rows)[ROWS] = q->factor + first, entries[LANES];
    UNROLLED for (int r = 0; r < LANES; ++r) {
      double rest = column[first + r];
      UNROLLED for (int k = 0; k < r; ++k) rest -= entries[k] * rows[k][first + r];
      entries[r] = rest * q->pivots[first + r];
      explained += entries[r] * entries[r], reached += entries[r] * q->reduced[first + r];
    }
    for (int j = first + LANES; j < n; j += LANES) {
      Pack rest = PACK(column + j, 0);
      UNROLLED for (int r = 0; r < LANES; ++r) rest -= entries[r] * PACK(rows[r] + j, 0);
      PACK(column + j, 0) = rest;
    }
    UNROLLED for (int r = 0; r < LANES; ++r) rows[r][n] = entries[r];
  }
  const double square = q->products[index][index] + give, left = greater(1e-13 * square + 1e-20, square - explained);
  q->factor[n][n] = sqrt(left);
  q->pivots[n] = 1 / left * q->factor[n][n];
  const double needed = q->needed[index] + (give ? give * q->slacks[row->slack].linear : 0);
  q->reduced[n] = (needed - reached) * q->pivots[n];
  q->active[n] = index;
  row->active = 1;
}

/* Take a column out of the factor, and restore its triangle by plane rotations. */
static void deactivate(LeastDistance* q, int place) {
  const int n = --q->active_count;
  q->rows[q->active[place]].active = 0;
  memmove(q->active + place, q->active + place + 1, (n - place) * sizeof(int));
  for (int i = 0; i <= place; ++i) memmove(q->factor[i] + place, q->factor[i] + place + 1, (n - place) * sizeof(double));
  for (int i = place; i < n; ++i) {
    double *restrict upper = q->factor[i], *restrict lower = q->factor[i + 1];
    q->pivots[i] = 1 / sqrt(upper[i] * upper[i] + lower[i + 1] * lower[i + 1]);
    const double c = upper[i] * q->pivots[i], s = lower[i + 1] * q->pivots[i];
    int j = i;
    for (; j + LANES <= n; j += LANES) {
      const Pack a = PACK(upper + j, 0), b = PACK(lower + j + 1, 0);
      PACK(upper + j, 0) = c * a + s * b;
      PACK(lower + j, 0) = c * b - s * a;
    }
    for (; j < n; ++j) {
      const double a = upper[j], b = lower[j + 1];
      upper[j] = c * a + s * b;
      lower[j] = c * b - s * a;
    }
    const double a = q->reduced[i], b = q->reduced[i + 1];
    q->reduced[i] = c * a + s * b;
    q->reduced[i + 1] = c * b - s * a;
  }
  q->pivots[n] = 0;
  q->operations += (double)n * (n - place + OVERHEAD);
}

/* Open or close a slack. Its rows' products change, so they enter the factor anew. */
static void toggle(LeastDistance* q, int slack) {
  int rows[MAX_ROWS], count = 0;
  q->slacks[slack].open ^= 1;
  for (int i = q->active_count - 1; i >= 0; --i)
    if (q->rows[q->active[i]].slack == slack) rows[count++] = q->active[i], deactivate(q, i);
  while (count) activate(q, rows[--count]);
}

/* The multipliers at which the active rows hold exactly. */
INLINE void substitute_back(const LeastDistance* q, double* aim) {
  const int packs = PACKS_FOR(q->active_count);
  for (int pack = packs - 1; pack >= 0; --pack) {
    const int first = pack * LANES;
    Pack sums[LANES];
    double found[LANES];
    UNROLLED for (int r = 0; r < LANES; ++r) sums[r] = (Pack){0};
    for (int j = packs - 1; j > pack; --j)
      UNROLLED for (int r = 0; r < LANES; ++r) sums[r] += PACK(q->factor[first + r], j) * PACK(aim, j);
    const Pack rests = PACK(q->reduced, pack) - totals(sums);
    UNROLLED for (int r = LANES - 1; r >= 0; --r) {
      double rest = rests[r];
      UNROLLED for (int k = LANES - 1; k > r; --k) rest -= q->factor[first + r][first + k] * found[k];
      found[r] = rest * q->pivots[first + r];
    }
#define FOUND(lane) found[lane]
    PACK(aim, pack) = (Pack){LIST(FOUND)};
  }
}

/* Move the multipliers towards those. Returns whether they got there. */
static int move(LeastDistance* q) {
  const int n = q->active_count;
  double aim[ROWS], with_hard[1 + MAX_SLACKS], *asked = with_hard - HARD, share = 1, rounding = 0;
  int leaving = -1, turning = -1;
  memset(with_hard, 0, (1 + q->slack_count) * sizeof(double));
  substitute_back(q, aim);
  for (int i = n - 1; i >= 0; --i) {
    const double multiplier = q->multipliers[q->active[i]];
    asked[q->rows[q->active[i]].slack] += aim[i];
    rounding += 1e-12 * fabs(aim[i]);
    if (aim[i] < 0 && multiplier < share * (multiplier - aim[i])) share = multiplier / (multiplier - aim[i]), leaving = i;
  }
  for (int i = 0; i < q->slack_count; ++i) {
    const Slack* slack = q->slacks + i;
    const double sign = slack->open ? -1 : 1, beyond = sign * (asked[i] - slack->linear);
    const double room = greater(sign * (slack->linear - slack->total), 0);
    if ((beyond - rounding) * slack->give > 1e-3 * VIOLATED && room < share * (room + beyond))
      share = room / (room + beyond), turning = i;
  }
  for (int i = 0; i < q->slack_count; ++i) q->slacks[i].total += share * (asked[i] - q->slacks[i].total);
  for (int i = 0; i < n; ++i) {
    double* multiplier = q->multipliers + q->active[i];
    *multiplier = greater(*multiplier + share * (aim[i] - *multiplier), 0);
  }
  q->operations += (double)n * (n / 2 + 2 * OVERHEAD);
  if (turning >= 0) toggle(q, turning);
  else if (leaving >= 0) q->multipliers[q->active[leaving]] = 0, deactivate(q, leaving);
  return turning < 0 && leaving < 0;
}

/* The row that the multipliers leave most violated, or -1. */
static int most_violated(LeastDistance* q) {
  int inactive[MAX_ROWS + LANES], count = 0, worst = -1, operations = 0;
  double most = 0;
  for (int i = 0; i < q->row_count; ++i)
    inactive[count] = i, count += !q->rows[i].active, operations += q->rows[i].size + OVERHEAD;
  q->operations += operations;
  for (int spare = count; spare % LANES; ++spare) inactive[spare] = inactive[count - 1];
  for (const int* some = inactive; some < inactive + count; some += LANES) {
    Pack sums[LANES];
    UNROLLED for (int r = 0; r < LANES; ++r) sums[r] = (Pack){0};
    for (int j = 0; j < PACKS_FOR(q->row_count); ++j)
      UNROLLED for (int r = 0; r < LANES; ++r) sums[r] += PACK(q->products[some[r]], j) * PACK(q->multipliers, j);
    const Pack reached = totals(sums);
    UNROLLED for (int r = 0; r < LANES; ++r) {
      const int i = some[r], slack = q->rows[i].slack;
      const double lack = q->needed[i] - reached[r] - slack_value(q, slack);
      if (!(lack > VIOLATED)) continue;
      const double square = q->products[i][i] + (slack == HARD ? 0 : q->slacks[slack].give);
      if (lack * lack > most * square) most = lack * lack / square, worst = i;
    }
  }
  return worst;
}

/* The v that the multipliers give. */
static const double* solution(LeastDistance* q) {
  for (int first = 0; first < FREE; first += LANES) {
    Pack sums[LANES];
    UNROLLED for (int r = 0; r < LANES; ++r) sums[r] = (Pack){0};
    for (int j = 0; j < PACKS_FOR(q->row_count); ++j)
      if (first < q->sizes[j]) UNROLLED for (int r = 0; r < LANES; ++r) sums[r] += q->normals[j][first + r] * PACK(q->multipliers, j);
    PACK(q->v + first, 0) = totals(sums);
  }
  return q->v;
}

/* Begin from the multipliers that the rows have, which need only be zero or more. */
static void begin_from_multipliers(LeastDistance* q) {
  for (int i = 0; i < q->row_count; ++i)
    if (q->rows[i].slack != HARD) q->slacks[q->rows[i].slack].total += q->multipliers[i];
  for (Slack* slack = q->slacks; slack < q->slacks + q->slack_count; ++slack) slack->open = slack->total > slack->linear;
  q->active_count = 0;
  for (int i = 0; i < q->row_count; ++i)
    if (q->multipliers[i] > 0) activate(q, i);
}

/* When it runs out of work, the multipliers are those of the solution for the rows that are active. */
static int solve_rows(LeastDistance* q, double max_operations) {
  for (;;) {
    while (!move(q))
      if (--q->iterations_left < -2 * MAX_ROWS) return FAILED; /* rounding has made it cycle */
    if (!isfinite(dot(q->reduced, q->reduced, q->active_count))) return FAILED;
    const int worst = most_violated(q);
    if (worst < 0) return SOLVED;
    if (--q->iterations_left < 0 || q->operations > max_operations) return OUT_OF_WORK;
    activate(q, worst);
  }
}
