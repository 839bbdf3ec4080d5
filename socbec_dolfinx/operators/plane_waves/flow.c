/* The flow of the terms that act at a point, over a short time, in one pass. Macros: WIDTH and MIXING. */
#include "../node.h"

typedef struct {
  const Interactions *interactions;
  double strength; /* a factor of the interactions */
  const Matrix *uniform;
  int64_t count; /* of the varying terms, each with a matrix, a weight and a field */
  const Matrix *matrices;
  const double *weights;
  const double *const *fields;
} Flow;

/* The diagonal of A(u) at point n. */
INLINE vec diagonal(const Flow *h, const Interactions *g, int64_t n, vec u) {
  vec result = h->uniform->diagonals[0] + h->strength * mean_field(&g->beta, u * u);
  for (int64_t t = 0; t < h->count; t++) result += h->weights[t] * h->fields[t][n] * h->matrices[t].diagonals[0];
  return result;
}

/* -i time (A(v) - frozen) v */
INLINE vec rest(const Flow *h, const Interactions *g, int64_t n, double time, vec frozen, vec v) {
  vec unused[SUMS] = {0}, result = mean_field_term(g, h->strength, v, v, unused) + times(h->uniform, v) - frozen * v;
  for (int64_t t = 0; t < h->count; t++) result += h->weights[t] * h->fields[t][n] * times(h->matrices + t, v);
  return time * alternating(1, -1) * exchanged(result, 1);
}

/* Unless the components are `coupled`, their densities stay, and each turns by its own angle: that is exact. What
 * a coupling adds to this turn gets one Runge-Kutta step, after which the point has its old density again. */
void flow(const Flow *given, int64_t size, double time, int64_t coupled, double *state) {
  const Flow h = *given;
  const Interactions g = *h.interactions;
  if (!coupled)
    for (int64_t n = 0; n < size; n++) {
      const vec u = load_node(state + n * WIDTH);
      store_node(state + n * WIDTH, turned(turn_by(time * diagonal(&h, &g, n, u)), u));
    }
  else
    for (int64_t n = 0; n < size; n++) {
      const vec u = load_node(state + n * WIDTH), frozen = diagonal(&h, &g, n, u);
      const Turn half = turn_by(time / 2 * frozen);
      const vec middle = turned(half, u), first = turned(half, rest(&h, &g, n, time, frozen, u));
      const vec second = rest(&h, &g, n, time, frozen, middle + first * 0.5);
      const vec third = rest(&h, &g, n, time, frozen, middle + second * 0.5);
      const vec fourth = rest(&h, &g, n, time, frozen, turned(half, middle + third));
      const vec v = turned(half, middle + (first + 2 * (second + third)) * (1. / 6)) + fourth * (1. / 6);
      store_node(state + n * WIDTH, v * __builtin_sqrt(total(u * u)[0] / (total(v * v)[0] + 1e-300)));
    }
}
