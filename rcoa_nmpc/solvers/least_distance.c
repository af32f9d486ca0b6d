/* The least |v|^2 / 2 under rows `normal v + slack >= needed`, by a dual active-set method after Lawson and Hanson.
 *
 * Rows may be added between calls, and it goes on from its factor; a general QP solver would begin again.
 *
 * A slack s >= 0 costs `linear` s + s^2 / (2 `give`). It is no variable here: with T the sum of its rows'
 * multipliers, s = give max(T - linear, 0). So the dual cost is quadratic between the points where a slack opens.
 *
 * NODES and INPUTS, the numbers of steps and of rotors, are set when compiling. pack.h comes first.
 */

enum {
  FREE = NODES * INPUTS,
  STRIDE = 2 * LANES, /* a normal is read in pieces of this size */
  PADDED = (FREE + STRIDE - 1) / STRIDE * STRIDE,
  MAX_ROWS = (6 + INPUTS) * NODES,
  MAX_SLACKS = 4 * NODES,
  HARD = -1,    /* in place of a row's slack */
  OVERHEAD = 40, /* the operations that starting a loop is worth */
};
enum { SOLVED = 0, OUT_OF_WORK = 1, FAILED = 2 };

static const double VIOLATED = 1e-6;

typedef struct {
  double needed, multiplier, square; /* `square` is the normal's */
  int size, slack, active;           /* the normal is zero from `size` on */
} Constraint;

typedef struct {
  double linear, give, total;
  int open;
} Slack;

typedef struct {
  double normals[MAX_ROWS][PADDED], v[PADDED];
  /* The upper Cholesky factor of the active rows' products, and their `needed` through its transpose's inverse. */
  double factor[MAX_ROWS][MAX_ROWS], pivots[MAX_ROWS], reduced[MAX_ROWS]; /* `pivots` is one over the diagonal */
  Constraint rows[MAX_ROWS];
  Slack slacks[MAX_SLACKS];
  double operations; /* a rough count of multiplications */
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

static inline double padded_dot(const double* a, const double* b, int n) {
  Pack even = {0}, odd = {0};
  for (int i = 0; i < n; i += STRIDE) {
    even += *(const Pack*)(a + i) * *(const Pack*)(b + i);
    odd += *(const Pack*)(a + i + LANES) * *(const Pack*)(b + i + LANES);
  }
  return total(even + odd);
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
  double column[MAX_ROWS];
  for (int i = 0; i < n; ++i) {
    const Constraint* other = q->rows + q->active[i];
    const int size = row->size < other->size ? row->size : other->size;
    column[i] = padded_dot(q->normals[index], q->normals[q->active[i]], size) + (other->slack == row->slack) * give;
    q->operations += size + n / 2 + 2 * OVERHEAD;
  }
  for (int i = 0; i < n; ++i) {
    const double entry = q->factor[i][n] = column[i] *= q->pivots[i];
    int j = i + 1;
    for (; j + LANES <= n; j += LANES) PACK(column + j, 0) -= entry * PACK(q->factor[i] + j, 0);
    for (; j < n; ++j) column[j] -= entry * q->factor[i][j];
  }
  const double square = row->square + give;
  q->factor[n][n] = sqrt(fmax(square - dot(column, column, n), 1e-13 * square + 1e-20));
  q->pivots[n] = 1 / q->factor[n][n];
  const double needed = row->needed + (give ? give * q->slacks[row->slack].linear : 0);
  q->reduced[n] = (needed - dot(column, q->reduced, n)) * q->pivots[n];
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

/* Move the multipliers towards those at which the active rows hold exactly. Returns whether they got there. */
static int move(LeastDistance* q) {
  const int n = q->active_count;
  double aim[MAX_ROWS], totals[MAX_SLACKS], share = 1, rounding = 0;
  int leaving = -1, turning = -1;
  memset(totals, 0, q->slack_count * sizeof(double));
  for (int i = n - 1; i >= 0; --i) {
    const Constraint* row = q->rows + q->active[i];
    aim[i] = (q->reduced[i] - dot(q->factor[i] + i + 1, aim + i + 1, n - 1 - i)) * q->pivots[i];
    if (row->slack != HARD) totals[row->slack] += aim[i];
    rounding += 1e-12 * fabs(aim[i]);
    if (aim[i] < 0 && row->multiplier < share * (row->multiplier - aim[i]))
      share = row->multiplier / (row->multiplier - aim[i]), leaving = i;
  }
  for (int i = 0; i < q->slack_count; ++i) {
    const Slack* slack = q->slacks + i;
    const double sign = slack->open ? -1 : 1, beyond = sign * (totals[i] - slack->linear);
    const double room = fmax(sign * (slack->linear - slack->total), 0);
    if ((beyond - rounding) * slack->give > 1e-3 * VIOLATED && room < share * (room + beyond))
      share = room / (room + beyond), turning = i;
  }
  for (int i = 0; i < q->slack_count; ++i) q->slacks[i].total += share * (totals[i] - q->slacks[i].total);
  for (int i = 0; i < n; ++i) {
    double* multiplier = &q->rows[q->active[i]].multiplier;
    *multiplier = fmax(*multiplier + share * (aim[i] - *multiplier), 0);
  }
  q->operations += (double)n * (n / 2 + 2 * OVERHEAD);
  if (turning >= 0) toggle(q, turning);
  else if (leaving >= 0) q->rows[q->active[leaving]].multiplier = 0, deactivate(q, leaving);
  return turning < 0 && leaving < 0;
}

/* Set v from the multipliers. Returns the row that it violates most, or -1. */
static int most_violated(LeastDistance* q) {
  int worst = -1, sizes = 0;
  double most = 0;
  memset(q->v, 0, sizeof q->v);
  for (int i = 0; i < q->active_count; ++i) {
    const Constraint* row = q->rows + q->active[i];
    const double *normal = q->normals[q->active[i]], multiplier = row->multiplier;
    for (int j = 0, size = row->size; j < size; j += STRIDE) {
      *(Pack*)(q->v + j) += multiplier * *(const Pack*)(normal + j);
      *(Pack*)(q->v + j + LANES) += multiplier * *(const Pack*)(normal + j + LANES);
    }
  }
  for (int i = 0; i < q->row_count; ++i) {
    const Constraint* row = q->rows + i;
    sizes += row->size + OVERHEAD;
    if (row->active) continue;
    const double lack = row->needed - padded_dot(q->normals[i], q->v, row->size) - slack_value(q, row->slack);
    const double square = row->square + (row->slack == HARD ? 0 : q->slacks[row->slack].give);
    if (lack > VIOLATED && lack * lack > most * square) most = lack * lack / square, worst = i;
  }
  q->operations += sizes;
  return worst;
}

/* Begin from the multipliers that the rows have, which need only be zero or more. */
static void begin_from_multipliers(LeastDistance* q) {
  for (const Constraint* row = q->rows; row < q->rows + q->row_count; ++row)
    if (row->slack != HARD) q->slacks[row->slack].total += row->multiplier;
  for (Slack* slack = q->slacks; slack < q->slacks + q->slack_count; ++slack) slack->open = slack->total > slack->linear;
  q->active_count = 0;
  for (int i = 0; i < q->row_count; ++i)
    if (q->rows[i].multiplier > 0) activate(q, i);
}

/* When it runs out of work, v is the solution for the rows that are active. */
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
