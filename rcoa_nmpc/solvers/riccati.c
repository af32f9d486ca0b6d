/* The Riccati recursion, and the closed loop that it gives, forwards and backwards.
 *
 * A node's variables are z = (1, dx, du), so constant terms need no code of their own. The next node's (1, dx)
 * is A z, and the cost is half a quadratic form in z. The recursion finds du = K (1, dx) + W v, in whose free
 * variable v the cost is |v|^2 / 2.
 *
 * A is read where the kernel left it, one number at a time, and its zeros are never touched. stages.py mirrors
 * its layout. NODES and INPUTS, the numbers of steps and of rotors, are set when compiling. pack.h comes first.
 */

enum {
  BODY = 13,
  STATES = BODY + INPUTS,
  ATTITUDE = 4, RATES = 11, THRUSTS = 1 + BODY, X = 1 + STATES, Z = X + INPUTS, /* where the parts of z begin and end */
  X_PACKS = PACKS_FOR(X),
  Z_PACKS = PACKS_FOR(Z),
  WIDE = Z_PACKS * LANES,
  ROTOR_ENTRIES = (Z - 3) * BODY, /* follow the rigid body's: their defects, and their factors on themselves and on du */
  TRANSITION = ROTOR_ENTRIES + 3 * INPUTS,
  SUMS = REGISTERS * 3 / 4, /* that are under way at once */
};

typedef struct {
  const double *transitions, *quadratics; /* packed */
  const int32_t (*places)[2];             /* the row and the column of each of a quadratic's entries, below the diagonal */
  int64_t entries;
  const double (*terminal)[X]; /* the last node's form, whole */
} Stages;

typedef struct { Pack rows[INPUTS][Z_PACKS]; } Feedback; /* du = rows (1, dx, v) */

#define NUMBERS(packs) ((double*)(packs))
#define BODY_ENTRY(a, row, column) (a)[(((column) ? (column) - 3 : 0) * BODY + (row) - 1) * LANES]
#define ROTOR_ENTRY(a, place) (a)[(ROTOR_ENTRIES + (place)) * LANES]

/* So many rows of A' `in` from the `first` on, and so many packs of each: sums[pack * rows + row]. */
INLINE void pull_back(Pack* sums, const double* a, const Pack* in, int stride, int first, int rows, int packs) {
#define FOR_EACH_SUM(condition) \
  UNROLLED for (int c = first; c < first + rows; ++c) if (c < Z && (condition)) UNROLLED for (int j = 0; j < packs; ++j)
#define SUM sums[j * rows + c - first]
  FENCE;
  UNROLLED for (int n = 0; n < rows * packs; ++n) sums[n] = (Pack){0};
  FOR_EACH_SUM(c < ATTITUDE) SUM = in[c * stride + j]; /* the 1 and the position carry over, and move nothing else */
  FOR_EACH_SUM(c >= THRUSTS) SUM = ROTOR_ENTRY(a, INPUTS + c - THRUSTS) * in[(THRUSTS + (c - THRUSTS) % INPUTS) * stride + j];
  ROLLED for (int i = 0; i < INPUTS; ++i) FOR_EACH_SUM(c == 0) SUM += ROTOR_ENTRY(a, i) * in[(THRUSTS + i) * stride + j];
#define ADD_ROW(condition) { \
    Pack row[SUMS]; \
    UNROLLED for (int j = 0; j < packs; ++j) row[j] = held(in[i * stride + j]); \
    FOR_EACH_SUM(condition) SUM += BODY_ENTRY(a, i, c) * row[j]; \
  }
  ROLLED for (int i = 1; i < RATES; ++i) ADD_ROW(c == 0 || c >= ATTITUDE)
  UNROLLED for (int i = RATES; i < THRUSTS; ++i) ADD_ROW(c == 0 || c >= RATES)
}

/* Through `count` packs in even pieces, none of more sums than there are registers for. */
#define FOR_EACH_PIECE(count) \
  UNROLLED for (int left = (count + SUMS / LANES - 1) / (SUMS / LANES), at = 0, packs = count / left; left; \
                at += packs, --left, packs = left ? (count - at) / left : 0)

/* out = P A, which is the transpose of A' P. */
static __attribute__((noinline)) void weigh(Pack (*restrict out)[Z_PACKS], const double* a, const Pack (*to_go)[X_PACKS]) {
  UNROLLED for (int tile = 0; tile < Z_PACKS; ++tile) FOR_EACH_PIECE(X_PACKS) {
    Pack sums[SUMS];
    pull_back(sums, a, to_go[0] + at, X_PACKS, tile * LANES, LANES, packs);
    UNROLLED for (int j = 0; j < packs; ++j) {
      transpose(sums + j * LANES);
      UNROLLED for (int r = 0; r < LANES; ++r)
        if ((at + j) * LANES + r < X) out[(at + j) * LANES + r][tile] = sums[j * LANES + r];
    }
  }
}

/* h = q + A' `weighted`, in one tile of rows, as far as the pack that holds their diagonal. */
INLINE void add_product(Pack (*restrict h)[Z_PACKS], const Pack (*q)[Z_PACKS], const double* a,
                        const Pack (*weighted)[Z_PACKS], int tile) {
  const int count = tile + 1;
  FOR_EACH_PIECE(count) {
    Pack sums[SUMS];
    pull_back(sums, a, weighted[0] + at, Z_PACKS, tile * LANES, LANES, packs);
    UNROLLED for (int j = 0; j < packs; ++j)
      UNROLLED for (int r = tile * LANES; r < (tile + 1) * LANES; ++r)
        if (r < Z) h[r][at + j] = q[r][at + j] + sums[j * LANES + r % LANES];
  }
}

/* The inverse of the lower Cholesky factor of the inputs' part of `h`. Returns 0 if there is none. */
INLINE int inverse_root(Pack (*h)[Z_PACKS], double inverse[INPUTS][INPUTS]) {
  double scaled[INPUTS][INPUTS], unit[INPUTS][INPUTS], pivots[INPUTS]; /* L D, L, 1 / D: no root holds up the next row */
  int is_definite = 1;
  _Pragma("GCC unroll 4") for (int i = 0; i < INPUTS; ++i) {
    _Pragma("GCC unroll 4") for (int j = 0; j <= i; ++j) {
      double rest = NUMBERS(h[X + i])[X + j];
      _Pragma("GCC unroll 4") for (int k = 0; k < j; ++k) rest -= scaled[i][k] * unit[j][k];
      if (j < i) scaled[i][j] = rest, unit[i][j] = rest * pivots[j];
      else is_definite &= (rest > 0) & (rest < INFINITY), pivots[i] = 1 / rest;
    }
  }
  _Pragma("GCC unroll 4") for (int i = 0; i < INPUTS; ++i) {
    inverse[i][i] = sqrt(pivots[i]);
    _Pragma("GCC unroll 4") for (int j = i - 1; j >= 0; --j) {
      double sum = 0;
      _Pragma("GCC unroll 4") for (int k = i; k > j; --k) sum -= inverse[i][k] * unit[k][j];
      inverse[i][j] = sum;
    }
  }
  return is_definite;
}

/* Minimise the form `h` over du. What is left is made exactly symmetric, or its rounding would grow at each node. */
INLINE void eliminate(Pack (*restrict to_go)[X_PACKS], Feedback* restrict feedback, const Pack (*h)[Z_PACKS],
                      double inverse[INPUTS][INPUTS]) {
#define SELF(lane) lane
  const Mask lanes = {LIST(SELF)};
  Pack half[INPUTS][X_PACKS];
  ROLLED for (int j = 0; j < X_PACKS; ++j) {
    Pack rows[INPUTS];
    UNROLLED for (int i = 0; i < INPUTS; ++i) rows[i] = (Pack)((Mask)h[X + i][j] & (lanes < X - j * LANES));
    UNROLLED for (int i = INPUTS - 1; i >= 0; --i) {
      rows[i] *= inverse[i][i];
      UNROLLED for (int r = 0; r < i; ++r) rows[i] += inverse[i][r] * rows[r];
      half[i][j] = rows[i];
    }
    UNROLLED for (int i = 0; i < INPUTS; ++i) {
      Pack gain = {0};
      UNROLLED for (int r = i; r < INPUTS; ++r) gain -= inverse[r][i] * rows[r];
      feedback->rows[i][j] = gain;
    }
  }
  for (int i = 0; i < INPUTS; ++i)
    for (int r = i; r < INPUTS; ++r) NUMBERS(feedback->rows[i])[X + r] = inverse[r][i];
  ROLLED for (int tile = 0; tile < X_PACKS; ++tile)
    ROLLED for (int j = 0; j <= tile; ++j) {
      Pack block[LANES], mirrored[LANES];
      UNROLLED for (int r = 0; r < LANES; ++r) block[r] = h[tile * LANES + r][j];
      _Pragma("GCC unroll 4") for (int i = 0; i < INPUTS; ++i)
        UNROLLED for (int r = 0; r < LANES; ++r) block[r] -= NUMBERS(half[i] + tile)[r] * half[i][j];
      UNROLLED for (int r = 0; r < LANES; ++r) to_go[tile * LANES + r][j] = mirrored[r] = block[r];
      transpose(mirrored);
      if (j == tile) UNROLLED for (int r = 0; r < LANES; ++r) mirrored[r] = either(lanes <= r, block[r], mirrored[r]);
      UNROLLED for (int r = 0; r < LANES; ++r) to_go[j * LANES + r][tile] = mirrored[r];
    }
}

/* What the recursion works in. Parts that it never writes must be zero. */
typedef struct {
  Pack to_go[X_PACKS * LANES][X_PACKS], weighted[X][Z_PACKS], q[WIDE][Z_PACKS], h[WIDE][Z_PACKS];
} Scratch;

/* Returns 0 if the cost has no minimum. */
static int recurse(const Stages* stages, Feedback* feedback, Scratch* s) {
  int places[stages->entries];
  for (int n = 0; n < stages->entries; ++n) places[n] = stages->places[n][0] * WIDE + stages->places[n][1];
  for (int i = 0; i < X; ++i) s->to_go[i][X_PACKS - 1] = (Pack){0}, memcpy(s->to_go[i], stages->terminal[i], X * sizeof(double));
  for (int k = NODES - 1; k >= 0; --k) {
    const double *a = packed_item(stages->transitions, TRANSITION, k), *q = packed_item(stages->quadratics, stages->entries, k);
    double inverse[INPUTS][INPUTS];
    _Pragma("GCC unroll 4") for (int n = 0, count = stages->entries; n < count; ++n) NUMBERS(s->q)[places[n]] = q[n * LANES];
    weigh(s->weighted, a, s->to_go);
    /* The inputs' rows come first, so that their slow square roots go on while the others are multiplied. */
    UNROLLED for (int tile = Z_PACKS - 1; tile >= X / LANES; --tile) add_product(s->h, s->q, a, s->weighted, tile);
    const int is_definite = inverse_root(s->h, inverse);
    UNROLLED for (int tile = X / LANES - 1; tile >= 0; --tile) add_product(s->h, s->q, a, s->weighted, tile);
    if (!is_definite) return 0;
    eliminate(s->to_go, feedback + k, s->h, inverse);
  }
  return 1;
}

/* From (1, dx) at the first node, and v, to z at every node. */
static void roll_out(const Stages* stages, const Feedback* feedback, const double* v, double (*restrict z)[WIDE]) {
  for (int k = 0; k < NODES; ++k) {
    const double* a = packed_item(stages->transitions, TRANSITION, k);
    double *now = z[k], *next = z[k + 1], sums[THRUSTS], inputs[INPUTS];
    UNROLLED for (int i = 0; i < INPUTS; ++i) now[X + i] = v[k * INPUTS + i];
    UNROLLED for (int i = 1; i < THRUSTS; ++i) sums[i] = BODY_ENTRY(a, i, 0) + (i < ATTITUDE ? now[i] : 0);
    ROLLED for (int c = ATTITUDE; c < RATES; ++c)
      UNROLLED for (int i = 1; i < RATES; ++i) sums[i] += BODY_ENTRY(a, i, c) * now[c];
    ROLLED for (int i = 0; i < INPUTS; ++i) {
      Pack sum = {0};
      UNROLLED for (int j = 0; j < Z_PACKS; ++j) sum += feedback[k].rows[i][j] * PACK(now, j);
      inputs[i] = total(sum);
    }
    UNROLLED for (int i = 0; i < INPUTS; ++i) now[X + i] = inputs[i];
    ROLLED for (int c = RATES; c < Z; ++c)
      UNROLLED for (int i = 1; i < THRUSTS; ++i) sums[i] += BODY_ENTRY(a, i, c) * now[c];
    next[0] = 1;
    UNROLLED for (int i = 1; i < THRUSTS; ++i) next[i] = sums[i];
    UNROLLED for (int i = 0; i < INPUTS; ++i)
      next[THRUSTS + i] = ROTOR_ENTRY(a, i) + ROTOR_ENTRY(a, INPUTS + i) * now[THRUSTS + i] + ROTOR_ENTRY(a, 2 * INPUTS + i) * inputs[i];
  }
}

/* In each lane a linear function, which goes from the next node's (1, dx) to z. */
static void open_loop(Pack* restrict of_z, const Stages* stages, int node, const Pack* of_next) {
  enum { PIECES = (Z + SUMS - 1) / SUMS, PIECE = (Z + PIECES - 1) / PIECES };
  UNROLLED for (int first = 0; first < Z; first += PIECE) {
    Pack sums[PIECE];
    pull_back(sums, packed_item(stages->transitions, TRANSITION, node), of_next, 1, first, PIECE, 1);
    UNROLLED for (int c = first; c < first + PIECE; ++c)
      if (c < Z) of_z[c] = sums[c - first];
  }
}

/* And on from z to (1, dx) and v. */
INLINE void close_loop(Pack* restrict of_state, Pack* restrict of_v, const Feedback* feedback, const Pack* of_z) {
  _Pragma("GCC unroll 6") for (int c = 0; c < X; ++c) {
    Pack sum = of_z[c];
    UNROLLED for (int i = 0; i < INPUTS; ++i) sum += NUMBERS(feedback->rows[i])[c] * of_z[X + i];
    of_state[c] = sum;
  }
  _Pragma("GCC unroll 4") for (int r = 0; r < INPUTS; ++r) {
    Pack sum = {0};
    for (int i = 0; i <= r; ++i) sum += NUMBERS(feedback->rows[i])[X + r] * of_z[X + i];
    of_v[r] = sum;
  }
}
