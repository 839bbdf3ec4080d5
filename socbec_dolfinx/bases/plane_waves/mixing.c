/* The contact interactions that move atoms between components, through the spin density matrix. Macro: WIDTH.
 *
 * A Hermitian matrix is held as real numbers: its real part on and above the diagonal, and its imaginary part below. The
 * mean field is then a sparse matrix times the density matrix. Each SIMD lane has a point of its own.
 */
#include <stdint.h>

#include "../compiled/arithmetic.h"

#define COMPONENTS (WIDTH / 2)
#define ENTRIES (COMPONENTS * COMPONENTS)
#define POINTS 4
#define INLINE static inline __attribute__((always_inline))
#define EACH(i, count) _Pragma("GCC unroll 25") for (int i = 0; i < (count); i++)

typedef double lanes __attribute__((vector_size(8 * POINTS)));
typedef struct { lanes re[COMPONENTS], im[COMPONENTS]; } Spinor;
typedef struct { lanes at[ENTRIES]; } Hermitian;
typedef struct { const int64_t *row_starts, *columns; const double *values; } Strengths;

/* Reads the points from `first` on. Those beyond the last are zero. */
static void read(Spinor *u, const double *from, int64_t first, int64_t size) {
  if (first + POINTS > size) *u = (Spinor){0};
  EACH(p, POINTS) if (first + p < size) EACH(i, COMPONENTS) {
    u->re[i][p] = from[(first + p) * WIDTH + 2 * i];
    u->im[i][p] = from[(first + p) * WIDTH + 2 * i + 1];
  }
}

static void add(const Spinor *u, double *to, int64_t first, int64_t size) {
  EACH(p, POINTS) if (first + p < size) EACH(i, COMPONENTS) {
    to[(first + p) * WIDTH + 2 * i] += u->re[i][p];
    to[(first + p) * WIDTH + 2 * i + 1] += u->im[i][p];
  }
}

/* Sets rho so that Re u*Qv is the sum of Q's entries times rho's, and `field` to the strengths times rho. */
static void densities(const Strengths *g, const Spinor *u, const Spinor *v, Hermitian *rho, Hermitian *field) {
  EACH(i, COMPONENTS) {
    rho->at[i * COMPONENTS + i] = u->re[i] * v->re[i] + u->im[i] * v->im[i];
    EACH(j, i) {
      rho->at[j * COMPONENTS + i] = u->re[i] * v->re[j] + u->im[i] * v->im[j] + u->re[j] * v->re[i] + u->im[j] * v->im[i];
      rho->at[i * COMPONENTS + j] = u->im[i] * v->re[j] - u->re[i] * v->im[j] + u->re[j] * v->im[i] - u->im[j] * v->re[i];
    }
  }
  for (int row = 0; row < ENTRIES; row++) {
    lanes sum = {0};
    for (int64_t k = g->row_starts[row]; k < g->row_starts[row + 1]; k++) sum += g->values[k] * rho->at[g->columns[k]];
    field->at[row] = sum;
  }
}

/* result += factor times the matrix times v. */
static void add_product(Spinor *result, double factor, const Hermitian *matrix, const Spinor *v) {
  EACH(i, COMPONENTS) {
    lanes re = {0}, im = {0};
    EACH(j, COMPONENTS) {
      const lanes upper = matrix->at[i < j ? i * COMPONENTS + j : j * COMPONENTS + i];
      const lanes lower = matrix->at[i < j ? j * COMPONENTS + i : i * COMPONENTS + j];
      re += upper * v->re[j], im += upper * v->im[j];
      if (i > j) re -= lower * v->im[j], im += lower * v->re[j];
      if (i < j) re += lower * v->im[j], im -= lower * v->re[j];
    }
    result->re[i] += factor * re, result->im[i] += factor * im;
  }
}

static double pairing(const Hermitian *a, const Hermitian *b) {
  lanes sum = {0};
  EACH(k, ENTRIES) sum += a->at[k] * b->at[k];
  return sum[0] + sum[1] + sum[2] + sum[3];
}

/* Adds the interactions' part of A(u)v, or of E''(u)v, to `out`, and their quartic sums of node.h unless those are NULL. */
void apply(const Strengths *g, int64_t size, int64_t hessian, const double *given_u, const double *given_v, double *out,
           double *sums) {
  long double totals[5] = {0};
  Spinor u, v;
  Hermitian a, b, c, field_a, field_b, field_c;
  for (int64_t first = 0; first < size; first += POINTS) {
    Spinor result = {0};
    read(&u, given_u, first, size), read(&v, given_v, first, size);
    densities(g, &u, &u, &a, &field_a);
    add_product(&result, 1, &field_a, &v);
    if (sums) totals[0] += pairing(&a, &field_a);
    if (hessian) {
      densities(g, &u, &v, &c, &field_c);
      add_product(&result, 2, &field_c, &u);
    }
    if (hessian && sums) {
      densities(g, &v, &v, &b, &field_b);
      totals[1] += pairing(&c, &field_a);
      totals[2] += pairing(&b, &field_a) + 2 * pairing(&c, &field_c);
      totals[3] += pairing(&b, &field_c);
      totals[4] += pairing(&b, &field_b);
    }
    add(&result, out, first, size);
  }
  if (sums) EACH(k, 5) sums[k] += totals[k];
}
