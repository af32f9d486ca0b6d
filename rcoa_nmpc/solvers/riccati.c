/* The Riccati recursion, and the closed loop that it gives, forwards and backwards.
 *
 * A node's variables are z = (1, du, dx), so constant terms need no code of their own. The next node's dx is A z,
 * and the cost is half a quadratic form in z. The recursion finds du = K (1, v, dx), in whose free variable v the
 * cost is |v|^2 / 2.
 *
 * It works in single precision. All of its numbers are steps from the iterate, which is kept in double, and no
 * penalty is among them. The zeros of A are never touched; stages.py mirrors its layout.
 *
 * NODES and INPUTS, the numbers of steps and of rotors, are set when compiling. floats.h comes first.
 */

enum {
  TURN = 3, VELOCITY = 6, RATES = 9, BODY = 12, X = BODY + INPUTS, /* where the parts of dx begin and end */
  U = 1 + INPUTS,
  U_PACKS = FLOATS_FOR(U), X_PACKS = FLOATS_FOR(X), Z_PACKS = U_PACKS + X_PACKS,
  DX = U_PACKS * FLOATS, /* here dx begins with a new pack */
  WIDE = Z_PACKS * FLOATS,
  TRANSITION = 3 * INPUTS + (U + X - TURN) * BODY,
  SUMS = REGISTERS * 3 / 4, MOST_PACKS = SUMS / 4, /* that are under way at once */
};

typedef struct {
  const float (*transitions)[TRANSITION];
  const float* quadratics;    /* packed */
  const int32_t (*places)[2]; /* the row and the column of each of a quadratic's entries, below the diagonal */
  int64_t entries;
  const double (*terminal)[X + 1]; /* the last node's residuals: their factors on dx, and then their values */
} Stages;

typedef struct { Floats rows[INPUTS][Z_PACKS]; } Feedback;

#define NUMBERS(packs) ((float*)(packs))
#define BODY_ENTRY(a, row, column) (a)[3 * INPUTS + ((column) < DX ? (column) : (column) - DX - TURN + U) * BODY + (row)]
enum { ON_ONE = 0, ON_COMMAND = INPUTS, ON_THRUST = 2 * INPUTS }; /* where the rotors' entries begin */

/* The same, but held in a register. A compiler would otherwise load it again for each use. */
INLINE Floats held(Floats x) {
#ifdef __AVX__
  __asm__("" : "+x"(x));
#endif
  return x;
}

/* A block of A' `in`: so many rows from the `first` on, and so many packs of each. `in` has a row for each number of
 * dx, and then one for the 1. All three matrices have rows of `stride` packs, and `added` may be null. */
INLINE void multiply_block(Floats* restrict out, const Floats* added, const float* a, const Floats* in, int stride,
                           int first, int rows, int packs) {
  Floats sums[SUMS], row[MOST_PACKS];
#define FOR_EACH_SUM(condition, step) UP_TO(n, rows * packs, SUMS) { \
    const int c = first + n / packs, j = n % packs; \
    if (condition) step; \
  }
#define IN(i) in[(i) * stride + j]
  FENCE;
  FOR_EACH_SUM(1, sums[n] = (added ? added[c * stride + j] : (Floats){0}) + (
    c == 0 ? IN(X) : c < U ? a[ON_COMMAND + c - 1] * IN(BODY + c - 1) :
    c < DX + VELOCITY ? IN(c - DX) : c < DX + BODY ? (Floats){0} : a[ON_THRUST + c - DX - BODY] * IN(c - DX)))
  if (first == 0) UNROLLED for (int i = 0; i < INPUTS; ++i) UP_TO(j, packs, MOST_PACKS) sums[j] += a[ON_ONE + i] * IN(BODY + i);
#define ADD_ROW(i, first_state) \
  UP_TO(j, packs, MOST_PACKS) row[j] = held(IN(i)); \
  FOR_EACH_SUM(c < U || c >= DX + first_state, sums[n] += BODY_ENTRY(a, i, c) * row[j])
  ROLLED for (int axis = 0; axis < 3; ++axis) {
    ADD_ROW(axis, TURN) ADD_ROW(TURN + axis, RATES) ADD_ROW(VELOCITY + axis, TURN) ADD_ROW(RATES + axis, RATES)
  }
  FOR_EACH_SUM(1, out[c * stride + j] = sums[n])
}

#define PIECES(count, most) (((count) + (most) - 1) / (most))

/* The same for any number of rows and packs. */
INLINE void multiply(Floats* restrict out, const Floats* added, const float* a, const Floats* in, int stride,
                     int first, int count, int width) {
  UP_TO(across, PIECES(width, MOST_PACKS), PIECES(Z_PACKS, MOST_PACKS)) {
    const int wide = PIECES(width, MOST_PACKS), pack = width * across / wide, packs = width * (across + 1) / wide - pack;
    const int high = PIECES(count * packs, SUMS / packs * packs);
    UP_TO(down, high, PIECES(X, 4)) {
      const int row = count * down / high, rows = count * (down + 1) / high - row;
      multiply_block(out + pack, added ? added + pack : 0, a, in + pack, stride, first + row, rows, packs);
    }
  }
}

/* The first rows of a square's transpose. */
INLINE void mirror(Floats* restrict out, int out_stride, const Floats* in, int stride, int count) {
  Floats rows[FLOATS];
  UNROLLED for (int r = 0; r < FLOATS; ++r) rows[r] = in[r * stride];
  transpose_floats(rows);
  UNROLLED for (int r = 0; r < FLOATS; ++r) if (r < count) out[r * out_stride] = rows[r];
}

/* What the recursion works in. Parts that it never writes must be zero. */
typedef struct {
  Floats to_go[X_PACKS * FLOATS + 1][X_PACKS]; /* P, and then the gradient */
  Floats pulled[WIDE][X_PACKS], weighted[X_PACKS * FLOATS][Z_PACKS]; /* A' P, and its transpose */
  Floats q[WIDE][Z_PACKS], h[WIDE][Z_PACKS];
} Scratch;

/* A pivot is at least this share of its diagonal entry. With very unequal weights, rounding can take all of it;
 * with the default ones, no preset's is below 7e-3. Raising a pivot slows convergence, and leaves the solution. */
static const float ROUNDING = 1e-4f;

/* The inverse of the lower Cholesky factor of the inputs' part of `h`. Returns 0 if there is none. */
INLINE int inverse_root(Floats (*h)[Z_PACKS], float inverse[INPUTS][INPUTS]) {
  float scaled[INPUTS][INPUTS], unit[INPUTS][INPUTS], pivots[INPUTS]; /* L D, L, 1 / D: no root holds up the next row */
  int is_definite = 1;
  _Pragma("GCC unroll 4") for (int i = 0; i < INPUTS; ++i) {
    const float least = ROUNDING * NUMBERS(h[1 + i])[1 + i];
    _Pragma("GCC unroll 4") for (int j = 0; j <= i; ++j) {
      float rest = NUMBERS(h[1 + i])[1 + j];
      _Pragma("GCC unroll 4") for (int k = 0; k < j; ++k) rest -= scaled[i][k] * unit[j][k];
      if (j < i) scaled[i][j] = rest, unit[i][j] = rest * pivots[j];
      else is_definite &= (least > 0) & (fabsf(rest) < INFINITY), pivots[i] = 1 / (rest > least ? rest : least);
    }
  }
  _Pragma("GCC unroll 4") for (int i = 0; i < INPUTS; ++i) {
    inverse[i][i] = sqrtf(pivots[i]);
    _Pragma("GCC unroll 4") for (int j = i - 1; j >= 0; --j) {
      float sum = 0;
      _Pragma("GCC unroll 4") for (int k = i; k > j; --k) sum -= inverse[i][k] * unit[k][j];
      inverse[i][j] = sum;
    }
  }
  return is_definite;
}

/* Minimise the form `h` over du. What is left is made exactly symmetric, or its rounding would grow at each node. */
INLINE void eliminate(Floats (*restrict to_go)[X_PACKS], Feedback* restrict feedback, const Floats (*h)[Z_PACKS],
                      float inverse[INPUTS][INPUTS]) {
  Floats half[INPUTS][Z_PACKS];
  UNROLLED for (int j = 0; j < Z_PACKS; ++j) {
    const FloatMask columns = LANE_NUMBERS + j * FLOATS;
    Floats rows[INPUTS];
    UNROLLED for (int i = 0; i < INPUTS; ++i) rows[i] = j < U_PACKS ? where(columns == 0, h[1 + i][j]) : h[1 + i][j];
    UNROLLED for (int i = INPUTS - 1; i >= 0; --i) {
      rows[i] *= inverse[i][i];
      UNROLLED for (int r = 0; r < i; ++r) rows[i] += inverse[i][r] * rows[r];
      half[i][j] = rows[i];
      if (j < U_PACKS) rows[i] += __builtin_convertvector(columns == 1 + i, Floats); /* -1, on its own v */
    }
    UNROLLED for (int i = 0; i < INPUTS; ++i) {
      Floats gain = {0};
      UNROLLED for (int r = i; r < INPUTS; ++r) gain -= inverse[r][i] * rows[r];
      feedback->rows[i][j] = gain;
    }
  }
  FENCE;
  UNROLLED for (int tile = U_PACKS; tile < Z_PACKS; ++tile)
    UNROLLED for (int j = U_PACKS; j < Z_PACKS; ++j) if (j <= tile) {
      Floats block[FLOATS], mirrored[FLOATS];
      UNROLLED for (int r = 0; r < FLOATS; ++r) block[r] = h[tile * FLOATS + r][j];
      _Pragma("GCC unroll 4") for (int i = 0; i < INPUTS; ++i)
        UNROLLED for (int r = 0; r < FLOATS; ++r) block[r] -= NUMBERS(half[i] + tile)[r] * half[i][j];
      UNROLLED for (int r = 0; r < FLOATS; ++r) mirrored[r] = block[r];
      transpose_floats(mirrored);
      UNROLLED for (int r = 0; r < FLOATS; ++r) {
        if (j < tile) to_go[tile * FLOATS - DX + r][j - U_PACKS] = block[r];
        else mirrored[r] = BLENDED(LANE_NUMBERS > r, block[r], mirrored[r]);
        to_go[j * FLOATS - DX + r][tile - U_PACKS] = mirrored[r];
      }
      FENCE;
    }
  UNROLLED for (int j = U_PACKS; j < Z_PACKS; ++j) {
    Floats gradient = h[0][j];
    UNROLLED for (int i = 0; i < INPUTS; ++i) gradient -= NUMBERS(half[i])[0] * half[i][j];
    to_go[X][j - U_PACKS] = gradient;
  }
}

/* The last node's cost. */
static void begin_recursion(Scratch* s, const double (*terminal)[X + 1]) {
  struct { Floats factors[X_PACKS]; float value; } rows[X];
  for (int i = 0; i < X; ++i) {
    rows[i].factors[X_PACKS - 1] = (Floats){0}, rows[i].value = terminal[i][X];
    UNROLLED for (int j = 0; j < X / FLOATS; ++j) rows[i].factors[j] = NARROWED(terminal[i] + j * FLOATS);
    UNROLLED for (int c = X / FLOATS * FLOATS; c < X; ++c) NUMBERS(rows[i].factors)[c] = terminal[i][c];
  }
  ROLLED for (int first = 0; first < X; first += 4) {
    Floats sums[4][X_PACKS] = {0};
    ROLLED for (int i = 0; i < X; ++i)
      UNROLLED for (int r = 0; r < 4; ++r)
        UNROLLED for (int j = 0; j < X_PACKS; ++j) sums[r][j] += NUMBERS(rows[i].factors)[first + r] * rows[i].factors[j];
    UNROLLED for (int r = 0; r < 4; ++r) UNROLLED for (int j = 0; j < X_PACKS; ++j) s->to_go[first + r][j] = sums[r][j];
  }
  for (int j = 0; j < X_PACKS; ++j) {
    Floats gradient = {0};
    for (int i = 0; i < X; ++i) gradient += rows[i].value * rows[i].factors[j];
    s->to_go[X][j] = gradient;
  }
}

static __attribute__((noinline)) void weigh(Scratch* s, const float* a) {
  multiply(s->pulled[0], 0, a, s->to_go[0], X_PACKS, 0, U, X_PACKS);
  multiply(s->pulled[0], 0, a, s->to_go[0], X_PACKS, DX, X, X_PACKS);
  FENCE;
  ROLLED for (int tile = 0; tile < Z_PACKS; ++tile)
    UNROLLED for (int j = 0; j < X_PACKS; ++j)
      mirror(s->weighted[j * FLOATS] + tile, Z_PACKS, s->pulled[tile * FLOATS] + j, X_PACKS, FLOATS);
}

/* Returns 0 if the cost has no minimum. */
static int recurse(const Stages* stages, Feedback* feedback, Scratch* s) {
  int places[stages->entries];
#define PLACE(k) (stages->places[n][k] + (stages->places[n][k] < U ? 0 : DX - U))
  for (int n = 0; n < stages->entries; ++n) places[n] = PLACE(0) * WIDE + PLACE(1);
  begin_recursion(s, stages->terminal);
  for (int k = NODES - 1; k >= 0; --k) {
    const float* a = stages->transitions[k];
    const float* q = packed_item(stages->quadratics, stages->entries, k);
    float inverse[INPUTS][INPUTS];
    _Pragma("GCC unroll 4") for (int n = 0, count = stages->entries; n < count; ++n) NUMBERS(s->q)[places[n]] = q[n * FLOATS];
    weigh(s, a);
    /* The inputs' rows come first, so that their slow square roots go on while the others are multiplied. */
    multiply(s->h[0], s->q[0], a, s->weighted[0], Z_PACKS, 1, INPUTS, U_PACKS);
    const int is_definite = inverse_root(s->h, inverse);
    UNROLLED for (int tile = U_PACKS; tile < Z_PACKS; ++tile) {
      const int first = tile * FLOATS;
      multiply(s->h[0], s->q[0], a, s->weighted[0], Z_PACKS, first, DX + X - first < FLOATS ? DX + X - first : FLOATS, tile + 1);
      UNROLLED for (int j = 0; j < U_PACKS; ++j) mirror(s->h[j * FLOATS] + tile, Z_PACKS, s->h[first] + j, Z_PACKS, U - j * FLOATS);
    }
    if (!is_definite) return 0;
    FENCE;
    eliminate(s->to_go, feedback + k, s->h, inverse);
  }
  return 1;
}

/* A node's du and dx, with room to write them by fours. */
typedef struct { double inputs[(INPUTS + 3) / 4 * 4], states[(X + 3) / 4 * 4]; } Step;

/* From dx at the first node, and v, to the steps at every node. Each waits for the last, so narrow vectors do best. */
static void roll_out(const Stages* stages, const Feedback* feedback, const double* v, Step* restrict steps) {
  typedef float Four __attribute__((vector_size(16), aligned(4), may_alias));
  typedef double WideFour __attribute__((vector_size(32), aligned(8), may_alias));
  typedef int32_t FourMask __attribute__((vector_size(16)));
#define FOUR(numbers, j) ((Four*)(numbers))[j]
#define PAIR_SUMS(a, b) (PICKED(FourMask, a, b, 0, 2, 4, 6) + PICKED(FourMask, a, b, 1, 3, 5, 7))
  enum { INPUT_FOURS = (INPUTS + 3) / 4, U_FOURS = (U + 3) / 4, X_FOURS = 3 + INPUT_FOURS };
  const FourMask lanes = {COUNTING(0)};
  float free[NODES][4 * U_FOURS], x[4 * X_FOURS], u[4 * INPUT_FOURS];
  for (int k = 0; k < NODES; ++k)
    UNROLLED for (int i = 0; i < 4 * U_FOURS; ++i) free[k][i] = i == 0 ? 1 : i < U ? v[k * INPUTS + i - 1] : 0;
  UNROLLED for (int j = 0; j < X_FOURS; ++j) FOUR(x, j) = __builtin_convertvector(((WideFour*)steps->states)[j], Four);
  for (int k = 0; k < NODES; ++k) {
    const float* a = stages->transitions[k];
    Four next[X_FOURS], other[3];
    FENCE;
    UNROLLED for (int group = 0; group < INPUT_FOURS; ++group) {
      Four sums[4] = {0};
      UNROLLED for (int i = 0; i < 4; ++i) if (4 * group + i < INPUTS) {
        const float* row = NUMBERS(feedback[k].rows[4 * group + i]);
        UNROLLED for (int j = 0; j < U_FOURS; ++j) sums[i] += FOUR(row, j) * FOUR(free[k], j);
        UNROLLED for (int j = X_FOURS - 1; j >= 0; --j) sums[i] += FOUR(row + DX, j) * FOUR(x, j);
      }
      const Four first = PAIR_SUMS(sums[0], sums[1]), last = PAIR_SUMS(sums[2], sums[3]);
      const Four inputs = FOUR(u, group) = PAIR_SUMS(first, last);
      const Four thrusts = FOUR(a + ON_ONE, group) + FOUR(a + ON_THRUST, group) * FOUR(x + BODY, group) + FOUR(a + ON_COMMAND, group) * inputs;
      next[3 + group] = (Four)((FourMask)thrusts & (lanes < INPUTS - 4 * group));
      ((WideFour*)steps[k].inputs)[group] = __builtin_convertvector(inputs, WideFour);
    }
    FENCE;
#define ADD_COLUMN(c, step) UNROLLED for (int j = 0; j < 3; ++j) (c % 2 ? next : other)[j] += FOUR(&BODY_ENTRY(a, 0, c), j) * step;
    UNROLLED for (int j = 0; j < 3; ++j) next[j] = FOUR(&BODY_ENTRY(a, 0, 0), j), other[j] = (Four)((FourMask)FOUR(x, j) & (lanes < VELOCITY - 4 * j));
    UNROLLED for (int c = DX + TURN; c < DX + X; ++c) ADD_COLUMN(c, x[c - DX])
    UNROLLED for (int c = 1; c < U; ++c) ADD_COLUMN(c, u[c - 1])
    UNROLLED for (int j = 0; j < 3; ++j) next[j] += other[j];
    UNROLLED for (int j = 0; j < X_FOURS; ++j) {
      FOUR(x, j) = next[j];
      ((WideFour*)steps[k + 1].states)[j] = __builtin_convertvector(FOUR(x, j), WideFour);
    }
  }
}

/* In each lane a linear function, which goes from the next node's (dx, 1) to z. */
INLINE void open_loop(Floats* restrict of_z, const float* a, const Floats* of_next) {
  multiply(of_z, 0, a, of_next, 1, 0, U, 1);
  multiply(of_z, 0, a, of_next, 1, DX, X, 1);
}

/* And on from z to (dx, 1) and v. */
INLINE void close_loop(Floats* restrict of_state, Floats* restrict of_v, const Feedback* feedback, const Floats* of_z) {
  _Pragma("GCC unroll 17") for (int n = 0; n <= X; ++n) {
    const int c = n < X ? DX + n : 0;
    Floats sum = of_z[c];
    UNROLLED for (int i = 0; i < INPUTS; ++i) sum += NUMBERS(feedback->rows[i])[c] * of_z[1 + i];
    of_state[n] = sum;
  }
  _Pragma("GCC unroll 4") for (int r = 0; r < INPUTS; ++r) {
    Floats sum = {0};
    for (int i = 0; i <= r; ++i) sum += NUMBERS(feedback->rows[i])[1 + r] * of_z[1 + i];
    of_v[r] = sum;
  }
}
