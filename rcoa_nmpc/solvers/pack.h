/* As many numbers as one of the processor's vector registers holds, at any address.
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
typedef double Pack __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t Mask __attribute__((vector_size(8 * LANES)));

#define PACK(numbers, j) (((Pack*)(numbers))[j])
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 40")
#define ROLLED _Pragma("GCC unroll 1")

INLINE Pack spread(double x) { return x - (Pack){0}; }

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
