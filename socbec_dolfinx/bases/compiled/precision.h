/* The reals of a kernel that works in either precision, with their sines and exponentials. The macro SINGLE asks for floats. */
#include "node.h"

#ifndef SINGLE
#define SINGLE 0
#endif

/* A splitting of fourth order runs some of its parts backwards, in which a damped wave grows. It may grow by no more
 * than e to the second of these, which only touches waves that the whole step all but removes. The first keeps a
 * factor from reaching denormal numbers, which are slow. */
#define LEAST_EXPONENT (SINGLE ? -12 : -40)
#define MOST_EXPONENT 2

#if SINGLE
typedef float real;
#define PACKED 8
#define NEAREST(x) (((x) + 12582912.0f) - 12582912.0f) /* as ROUNDED, with 1.5 * 2^23 */
#define TAYLOR_TERMS 7 /* within a quarter turn, the first term that is left out lies below the rounding error */
#define TINY 1e-30f
#define MANTISSA 23
#define EXPONENT_BIAS 127
#else
typedef double real;
#define PACKED 4
#define NEAREST(x) ROUNDED(x)
#define TAYLOR_TERMS 11
#define TINY 1e-300
#define MANTISSA 52
#define EXPONENT_BIAS 1023
#endif
typedef real pack __attribute__((vector_size(32), aligned(4), may_alias));
typedef __typeof__((pack){0} < (pack){0}) Lanes; /* an integer for each lane of a pack */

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

INLINE pack chosen(Lanes first, pack a, pack b) { return (pack)((first & (Lanes)a) | (~first & (Lanes)b)); }

/* Returns exp(x) as a power of two times Taylor's series, with x kept between LEAST_EXPONENT and MOST_EXPONENT. */
INLINE pack exponential(pack x) {
  const double log_2 = 0.6931471805599453;
  const pack least = (pack){0} + LEAST_EXPONENT, most = (pack){0} + MOST_EXPONENT;
  x = chosen(x < least, least, chosen(x > most, most, x));
  const pack n = NEAREST(x * (real)(1 / log_2)), r = x - n * (real)log_2;
  pack sum = (pack){0} + 1;
  UNROLL for (int k = SINGLE ? 7 : 13; k > 0; k--) sum = 1 + r * (real)(1.0 / k) * sum; /* the next term is rounding */
  /* Beside 2^MANTISSA, a whole number stands in the last bits, from where it is shifted into the exponent. */
  return sum * (pack)((Lanes)(n + (real)(EXPONENT_BIAS + (1LL << MANTISSA))) << MANTISSA);
}
