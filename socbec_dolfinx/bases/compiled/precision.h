/* The reals of a kernel that works in either precision, and their sines. The macro SINGLE asks for floats. */
#include "node.h"

#if SINGLE
typedef float real;
#define PACKED 8
#define NEAREST(x) (((x) + 12582912.0f) - 12582912.0f) /* as ROUNDED, with 1.5 * 2^23 */
#define TAYLOR_TERMS 7 /* within a quarter turn, the first term that is left out lies below the rounding error */
#define TINY 1e-30f
#else
typedef double real;
#define PACKED 4
#define NEAREST(x) ROUNDED(x)
#define TAYLOR_TERMS 11
#define TINY 1e-300
#endif
typedef real pack __attribute__((vector_size(32), aligned(4), may_alias));

typedef struct { pack cosine, sine; } Turn;

/* Sums Taylor's series within a quarter turn of the nearest multiple of pi. */
INLINE Turn turn(pack angle) {
  const double pi = 3.141592653589793;
  const pack n = NEAREST(angle * (real)(1 / pi)), odd = n - 2 * NEAREST(n * (real)0.5);
  const pack r = angle - n * (real)pi, square = r * r, sign = 1 - 2 * odd * odd;
  real inverse_factorials[2 * TAYLOR_TERMS];
  double factorial = 1;
  UNROLL for (int k = 0; k < 2 * TAYLOR_TERMS; factorial *= ++k) inverse_factorials[k] = 1 / factorial;
  pack cosine = (pack){0} + inverse_factorials[2 * TAYLOR_TERMS - 2];
  pack sine = (pack){0} + inverse_factorials[2 * TAYLOR_TERMS - 1];
  UNROLL for (int k = TAYLOR_TERMS - 2; k >= 0; k--) {
    cosine = inverse_factorials[2 * k] - square * cosine;
    sine = inverse_factorials[2 * k + 1] - square * sine;
  }
  return (Turn){sign * cosine, sign * r * sine};
}
