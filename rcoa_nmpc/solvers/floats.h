/* Vectors of single precision, which hold twice as many numbers. pack.h comes first. */

/* A shuffle of two rows is given for each four lanes, from lane `at` on. */
#if LANES > 2
#define FLOATS 8
#define BY_FOURS(f) f(0), f(4)
#else
#define FLOATS 4
#define BY_FOURS(f) f(0)
#endif
typedef float Floats __attribute__((vector_size(4 * FLOATS)));
typedef float LooseFloats __attribute__((vector_size(4 * FLOATS), aligned(4), may_alias));
typedef double Widened __attribute__((vector_size(8 * FLOATS), aligned(8), may_alias));
typedef int32_t FloatMask __attribute__((vector_size(4 * FLOATS)));

#define FLOATS_FOR(count) (((count) + FLOATS - 1) / FLOATS)
#define NARROWED(doubles) __builtin_convertvector(*(const Widened*)(doubles), Floats)
#define COUNTING(at) at, at + 1, at + 2, at + 3
#define LANE_NUMBERS ((FloatMask){BY_FOURS(COUNTING)})

/* The first or the second half of the lanes, or all if a pack has room. */
INLINE Pack widened(Floats x, int part) {
#define OF_PART(lane) x[part * LANES + lane]
  return (Pack){LIST(OF_PART)};
}

INLINE Floats where(FloatMask condition, Floats x) { return (Floats)(condition & (FloatMask)x); }

/* To the end of the block. A perfect hover's numbers underflow, which takes some x86 processors very long. */
#ifdef __SSE__
INLINE void restore_mode(const unsigned* mode) { __builtin_ia32_ldmxcsr(*mode); }
#define WITHOUT_SUBNORMALS \
  const unsigned mode __attribute__((cleanup(restore_mode))) = __builtin_ia32_stmxcsr(); \
  __builtin_ia32_ldmxcsr(mode | 0x8000)
#else
#define WITHOUT_SUBNORMALS
#endif

#ifdef __clang__
#define PICKED(mask, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#define BLENDED(second, a, b) (where(~(second), a) + where(second, b))
#else
#define PICKED(mask, a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#define BLENDED(second, a, b) __builtin_shuffle(a, b, LANE_NUMBERS + ((second) & FLOATS))
#endif
#define SHUFFLED(...) PICKED(FloatMask, __VA_ARGS__)
#define FIRST_ONES(at) at, FLOATS + at, at + 1, FLOATS + at + 1
#define LAST_ONES(at) FIRST_ONES(at + 2)
#define FIRST_TWOS(at) at, at + 1, FLOATS + at, FLOATS + at + 1
#define LAST_TWOS(at) FIRST_TWOS(at + 2)

INLINE void transpose_floats(Floats rows[FLOATS]) {
  UNROLLED for (Floats* r = rows; r < rows + FLOATS; r += 4) {
    const Floats a = SHUFFLED(r[0], r[1], BY_FOURS(FIRST_ONES)), b = SHUFFLED(r[2], r[3], BY_FOURS(FIRST_ONES));
    const Floats c = SHUFFLED(r[0], r[1], BY_FOURS(LAST_ONES)), d = SHUFFLED(r[2], r[3], BY_FOURS(LAST_ONES));
    r[0] = SHUFFLED(a, b, BY_FOURS(FIRST_TWOS)), r[1] = SHUFFLED(a, b, BY_FOURS(LAST_TWOS));
    r[2] = SHUFFLED(c, d, BY_FOURS(FIRST_TWOS)), r[3] = SHUFFLED(c, d, BY_FOURS(LAST_TWOS));
  }
#if FLOATS == 8
  UNROLLED for (int k = 0; k < 4; ++k) {
    const Floats upper = rows[k], lower = rows[k + 4];
    rows[k] = SHUFFLED(upper, lower, COUNTING(0), COUNTING(8)), rows[k + 4] = SHUFFLED(upper, lower, COUNTING(4), COUNTING(12));
  }
#endif
}

/* Packed items of `size` numbers have one item in each lane. So an item's numbers are FLOATS apart. */
INLINE const float* packed_item(const float* packed, size_t size, size_t item) {
  return packed + item / FLOATS * size * FLOATS + item % FLOATS;
}
