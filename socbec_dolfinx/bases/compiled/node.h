/* What both kernels do at one point. Its WIDTH reals, Re and Im of each component, are the lanes of a SIMD vector.
 *
 * A vector may hold NODES points side by side. MIXING is 1 if the interactions move atoms between components.
 */
#include <stddef.h>
#include <stdint.h>

#include "arithmetic.h"

#ifndef NODES
#define NODES 1
#endif
#ifndef MIXING
#define MIXING 0
#endif
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 34")
#define LANES (NODES * WIDTH <= 2 ? 2 : NODES * WIDTH <= 4 ? 4 : WIDTH <= 8 ? 8 : 16) /* any others hold zeros */
#define SUMS 5

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8)));
#if NODES == 1
typedef double factor; /* a number for each point */
#else
typedef vec factor;
#endif

/* A matrix by its generalised diagonals: entry (i, i ^ s) is diagonals[s][i]. Bit s of `used` says if it has any. */
typedef struct { vec diagonals[LANES]; int64_t used; } Matrix;
#define USED(m, s) (LANES <= 4 || (m)->used >> (s) & 1)

/* beta acts between the densities. Each of the others adds strength (u.Qu)^2. */
typedef struct { Matrix q; double strength; } Square;
typedef struct { Matrix beta; int64_t count; const Square *squares; } Interactions;
#define EACH_SQUARE(g) for (const Square *square = (g)->squares; MIXING && square < (g)->squares + (g)->count; square++)

#if LANES <= 4
INLINE vec load_node(const double *from) {
  if (WIDTH == LANES) return *(const vec *)from;
  vec result = {0};
  UNROLL for (int i = 0; i < WIDTH; i++) result[i] = from[i];
  return result;
}

INLINE void store_node(double *to, vec v) {
  if (WIDTH == LANES) *(vec *)to = v;
  else UNROLL for (int i = 0; i < WIDTH; i++) to[i] = v[i];
}

INLINE vec exchanged(vec v, const int s) {
  vec result;
  UNROLL for (int i = 0; i < LANES; i++) result[i] = v[i ^ s];
  return result;
}
#else
/* A vector that is wider than a register is moved in quarters, or the compiler would take it apart lane by lane. */
typedef double quarter __attribute__((vector_size(32), aligned(8)));
typedef union { vec whole; quarter parts[LANES / 4]; } Wide;

INLINE vec load_node(const double *from) {
  Wide result;
  UNROLL for (int k = 0; k < LANES / 4; k++)
    result.parts[k] = 4 * k + 4 <= WIDTH ? *(const quarter *)(from + 4 * k)
                      : 4 * k < WIDTH    ? (quarter){from[4 * k], from[4 * k + 1]}
                                         : (quarter){0};
  return result.whole;
}

INLINE void store_node(double *to, vec v) {
  const Wide given = {v};
  UNROLL for (int k = 0; k < WIDTH / 4; k++) *(quarter *)(to + 4 * k) = given.parts[k];
  UNROLL for (int i = WIDTH / 4 * 4; i < WIDTH; i++) to[i] = given.parts[i / 4][i % 4];
}

INLINE vec exchanged(vec v, const int s) {
  const Wide given = {v};
  Wide result;
  UNROLL for (int k = 0; k < LANES / 4; k++) {
    const quarter part = given.parts[k ^ s / 4];
    result.parts[k] = (quarter){part[s % 4], part[1 ^ s % 4], part[2 ^ s % 4], part[3 ^ s % 4]};
  }
  return result.whole;
}
#endif

INLINE vec times(const Matrix *m, vec v) {
  vec result = m->diagonals[0] * v;
  UNROLL for (int s = 1; s < LANES; s++)
    if (USED(m, s)) result += m->diagonals[s] * exchanged(v, s);
  return result;
}

/* The sum of the lanes, in each of them. */
INLINE vec total(vec v) {
  UNROLL for (int s = 1; s < LANES; s *= 2) v += exchanged(v, s);
  return v;
}

/* beta times the densities, in both lanes of each component, from the lanes' products. */
INLINE vec mean_field(const Matrix *beta, vec products) {
  vec density = products + exchanged(products, 1), result = beta->diagonals[0] * density;
  UNROLL for (int s = 2; s < LANES / NODES; s += 2) result += beta->diagonals[s] * exchanged(density, s);
  return result;
}

/* With a = u.Qu, b = v.Qv and c = u.Qv, the quartic sums are those of a.g.a, c.g.a, b.g.a + 2 c.g.c, b.g.c and b.g.b.
 * This is the interactions' part of A(u)v, and adds to the first. */
INLINE vec mean_field_term(const Interactions *g, factor weight, vec u, vec v, vec *sums) {
  const vec a = u * u, f = weight * mean_field(&g->beta, a);
  vec result = f * v;
  sums[0] += f * a;
  EACH_SQUARE(g) {
    const vec a = u * times(&square->q, u), f = weight * square->strength * total(a);
    sums[0] += f * a, result += f * times(&square->q, v);
  }
  return result;
}

/* The interactions' part of E''(u)v. */
INLINE vec hessian_term(const Interactions *g, vec u, vec v) {
  vec result = mean_field(&g->beta, u * u) * v + 2 * mean_field(&g->beta, u * v) * u;
  EACH_SQUARE(g) {
    const vec qu = times(&square->q, u);
    result += square->strength * (total(u * qu) * times(&square->q, v) + 2 * total(v * qu) * qu);
  }
  return result;
}

INLINE vec hessian_term_with_sums(const Interactions *g, factor weight, vec u, vec v, vec *sums) {
  const vec a = u * u, b = v * v, c = u * v;
  const vec f = weight * mean_field(&g->beta, a), h = weight * mean_field(&g->beta, c);
  vec result = f * v + 2 * h * u;
  sums[0] += f * a, sums[1] += f * c, sums[3] += h * b, sums[4] += weight * mean_field(&g->beta, b) * b;
  EACH_SQUARE(g) {
    const vec qu = times(&square->q, u), qv = times(&square->q, v), a = u * qu, b = v * qv, c = v * qu;
    const vec f = weight * square->strength * total(a), h = weight * square->strength * total(c);
    sums[0] += f * a, sums[1] += f * c, sums[3] += h * b, sums[4] += weight * square->strength * total(b) * b;
    result += f * qv + 2 * h * qu;
  }
  sums[2] += result * v;
  return result;
}

/* Kahan's summation: the energy is compared to twelve digits over a million cells. */
INLINE void add_sums(vec *totals, vec *lost, const vec *part) {
  UNROLL for (int k = 0; k < SUMS; k++) {
    const vec next = part[k] - lost[k], total = totals[k] + next;
    lost[k] = (total - totals[k]) - next, totals[k] = total;
  }
}

INLINE void add_lanes(double *sums, const vec *totals) {
  for (int k = 0; k < SUMS; k++)
    for (int i = 0; i < LANES; i++) sums[k] += totals[k][i];
}
