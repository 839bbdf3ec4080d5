/* What both kernels do at one point. Its WIDTH reals, Re and Im of each component, are the lanes of a SIMD vector. */
#include <stddef.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 34")
#define LANES (WIDTH <= 2 ? 2 : WIDTH <= 4 ? 4 : WIDTH <= 8 ? 8 : 16) /* those beyond WIDTH hold zeros */
#define SUMS 5

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8)));

/* A matrix by its generalised diagonals: entry (i, i ^ s) is diagonals[s][i]. */
typedef struct { vec diagonals[LANES]; } Matrix;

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

INLINE vec times(const Matrix *m, vec v) {
  vec result = m->diagonals[0] * v;
  UNROLL for (int s = 1; s < LANES; s++) result += m->diagonals[s] * exchanged(v, s);
  return result;
}

/* beta times the densities, in both lanes of each component, from the lanes' products. */
INLINE vec mean_field(const Matrix *beta, vec products) {
  vec density = products + exchanged(products, 1), result = beta->diagonals[0] * density;
  UNROLL for (int s = 2; s < LANES; s += 2) result += beta->diagonals[s] * exchanged(density, s);
  return result;
}

/* With a = |u|^2, b = |v|^2 and c = Re(u conj v), the quartic sums are those of a.beta.a, c.beta.a,
 * b.beta.a + 2 c.beta.c, b.beta.c and b.beta.b. This is the interactions' part of A(u)v, and adds to the first. */
INLINE vec mean_field_term(const Matrix *beta, double weight, vec u, vec v, vec *sums) {
  const vec a = u * u, f = weight * mean_field(beta, a);
  sums[0] += f * a;
  return f * v;
}

/* The interactions' part of E''(u)v. */
INLINE vec hessian_term(const Matrix *beta, vec u, vec v) {
  return mean_field(beta, u * u) * v + 2 * mean_field(beta, u * v) * u;
}

INLINE vec hessian_term_with_sums(const Matrix *beta, double weight, vec u, vec v, vec *sums) {
  const vec a = u * u, b = v * v, c = u * v;
  const vec f = weight * mean_field(beta, a), g = weight * mean_field(beta, c), result = f * v + 2 * g * u;
  sums[0] += f * a, sums[1] += f * c, sums[2] += result * v, sums[3] += g * b;
  sums[4] += weight * mean_field(beta, b) * b;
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
