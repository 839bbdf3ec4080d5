/* The part of a product on plane waves that acts at each point alone, in one pass. Macro: WIDTH.
 *
 * Of the interactions it has those between the densities, and mixing.c has the others.
 */
#include "../compiled/node.h"

#define BLOCK 256 /* points whose quartic sums are added plainly */

typedef struct {
  const Interactions *interactions;
  const Matrix *uniform;   /* the sum of the constant terms */
  const double *potential; /* the sum of the varying terms that act alike on all components, or NULL */
  int64_t count;           /* of the other varying terms */
  const Matrix *matrices;
  const double *fields; /* by point, then by term */
} Local;

enum { MEAN_FIELD, HESSIAN, HESSIAN_WITH_SUMS };

INLINE void points(const Local *given, const int kind, int64_t size, vec shift, const double *u, const double *v,
                   double *out, double *sums) {
  const Local h = *given;
  const Interactions g = *h.interactions;
  const Matrix uniform = *h.uniform;
  vec totals[SUMS] = {0}, lost[SUMS] = {0};
  for (int64_t first = 0; first < size; first += BLOCK) {
    vec s[SUMS] = {0};
    for (int64_t n = first; n < first + BLOCK && n < size; n++) {
      const vec un = load_node(u + n * WIDTH), vn = load_node(v + n * WIDTH);
      vec result = kind == MEAN_FIELD ? mean_field_term(&g, 1, un, vn, s)
                   : kind == HESSIAN  ? hessian_term(&g, un, vn)
                                      : hessian_term_with_sums(&g, 1, un, vn, s);
      result += times(&uniform, vn) + ((h.potential ? h.potential[n] : 0) - shift) * vn;
      for (int64_t t = 0; t < h.count; t++) result += h.fields[n * h.count + t] * times(h.matrices + t, vn);
      store_node(out + n * WIDTH, result);
    }
    add_sums(totals, lost, s);
  }
  if (sums) add_lanes(sums, totals);
}

/* Computes the state s (u + t d) and A times it, with no transform. The linear part of that is known from the residual
 * of u and from the product (E''(u) - eigenvalue) d. `given` lists u, its residual, d and that product. */
void move(const Local *h, int64_t size, double eigenvalue, double s, double t, const double *const given[4],
          double *state, double *out, double *sums) {
  const double *u = given[0], *defect = given[1], *d = given[2], *product = given[3];
  const Interactions g = *h->interactions;
  vec totals[SUMS] = {0}, lost[SUMS] = {0};
  for (int64_t first = 0; first < size * WIDTH; first += BLOCK * WIDTH) {
    vec part[SUMS] = {0}, unused[SUMS] = {0};
    for (int64_t n = first; n < first + BLOCK * WIDTH && n < size * WIDTH; n += WIDTH) {
      const vec un = load_node(u + n), dn = load_node(d + n), moved = s * (un + t * dn);
      const vec interactions = mean_field_term(&g, 1, un, un, unused) + t * hessian_term(&g, un, dn);
      const vec linear = s * (load_node(defect + n) + t * load_node(product + n) - interactions) + eigenvalue * moved;
      store_node(state + n, moved);
      store_node(out + n, linear + mean_field_term(&g, 1, moved, moved, part));
    }
    add_sums(totals, lost, part);
  }
  add_lanes(sums, totals);
}

/* out = the local terms of A(u) - shift, or of E''(u) - shift, times v. `sums` may be NULL. */
void apply(const Local *h, int64_t size, const vec *shifts, int64_t hessian, const double *u, const double *v,
           double *out, double *sums) {
  const vec shift = *shifts;
  if (!hessian) points(h, MEAN_FIELD, size, shift, u, v, out, sums);
  else if (!sums) points(h, HESSIAN, size, shift, u, v, out, sums);
  else points(h, HESSIAN_WITH_SUMS, size, shift, u, v, out, sums);
}
