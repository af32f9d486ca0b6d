/* As many numbers as one of the processor's vector registers holds.
 *
 * A wider vector would be split by the compiler, which takes it far longer.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

/* `LIST(f)` is f(0), f(1) and so on, for each lane. */
#if defined(__AVX512F__)
#define LANES 8
#define LIST(f) f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)
#elif defined(__AVX__)
#define LANES 4
#define LIST(f) f(0), f(1), f(2), f(3)
#else
#define LANES 2
#define LIST(f) f(0), f(1)
#endif
#if defined(__AVX512F__) || defined(__aarch64__)
#define REGISTERS 32
#else
#define REGISTERS 16
#endif
typedef double Pack __attribute__((vector_size(8 * LANES)));
typedef double Loose __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t Mask __attribute__((vector_size(8 * LANES)));

#define PACK(numbers, j) (((Loose*)(numbers))[j]) /* at any address */
#define PACKS_FOR(count) (((count) + LANES - 1) / LANES)
#define INLINE static inline __attribute__((always_inline))
#ifdef __clang__ /* given a count, it would unroll before it knows a loop's length */
#define UNROLLED _Pragma("clang loop unroll(full)")
#else
#define UNROLLED _Pragma("GCC unroll 40")
#endif
#define FENCE __asm__ volatile("" ::: "memory") /* or numbers are read ahead, into more registers than there are */
#define ROLLED _Pragma("GCC unroll 1")
/* A compiler unrolls a loop only if its `bound` is a constant before the loops round it are unrolled. */
#define UP_TO(n, count, bound) UNROLLED for (int n = 0; n < (bound); ++n) if (n < (count))

INLINE Pack spread(double x) { return x - (Pack){0}; }

INLINE Pack either(Mask condition, Pack a, Pack b) { return (Pack)((condition & (Mask)a) | (~condition & (Mask)b)); }

/* The sum of the lanes. */
INLINE double total(Pack v) {
#if LANES > 2
  typedef double Four __attribute__((vector_size(32)));
  typedef double Two __attribute__((vector_size(16)));
#if LANES == 8
  const Four four = (Four){v[0], v[1], v[2], v[3]} + (Four){v[4], v[5], v[6], v[7]};
#else
  const Four four = v;
#endif
  const Two two = (Two){four[0], four[1]} + (Two){four[2], four[3]};
  return two[0] + two[1];
#else
  return v[0] + v[1];
#endif
}

/* Two rows swap their lanes that differ in one bit. Doing so for each bit transposes LANES rows. */
#define LOW(lane) (lane & BIT ? LANES : 0) + (lane & ~BIT)
#define HIGH(lane) (lane & BIT ? LANES : 0) + (lane | BIT) % LANES
#ifdef __clang__
#define MIXED(a, b, half) __builtin_shufflevector(a, b, LIST(half))
#else
#define MIXED(a, b, half) __builtin_shuffle(a, b, (Mask){LIST(half)})
#endif
#define FOR_PAIRS(bit, step) { \
    enum { BIT = bit }; \
    UNROLLED for (int k = 0; k + BIT < LANES; ++k) if (!(k & BIT)) { \
      const Pack low = MIXED(rows[k], rows[k + BIT], LOW), high = MIXED(rows[k], rows[k + BIT], HIGH); \
      step; \
    } \
  }
#define FOR_EACH_BIT(step) FOR_PAIRS(1, step) FOR_PAIRS(2, step) FOR_PAIRS(4, step)

INLINE void transpose(Pack rows[LANES]) { FOR_EACH_BIT(rows[k] = low; rows[k + BIT] = high) }

/* The `total` of each, which it overwrites. */
INLINE Pack totals(Pack rows[LANES]) {
  FOR_EACH_BIT(rows[k] = low + high)
  return rows[0];
}

/* Some items of a grid: the row and the column of each, with the last repeated to fill a pack. `places` has the
 * number of each item of the grid among them, or -1. */
typedef struct { int64_t count, counts[2]; int32_t *is, *js, *places; } Choice;
