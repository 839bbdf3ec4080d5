/* The flow of the terms that act at a point, over a short time, in one pass. */
#include "flow.h"

/* Returns -i (A(v) - the diagonal of A(u)) v, where `frozen` is minus the mean field of u. */
static __attribute__((noinline)) Spinor rest(const Flow *h, const pack *fields, const pack *frozen, const Spinor *v) {
  const Spinor y = remainder_of(h, fields, frozen, 1, v);
  Spinor result;
  PAIRS(i) result.r[i] = y.r[i + 1], result.r[i + 1] = -y.r[i];
  return result;
}

/* Unless the components are `coupled`, their densities stay, and each turns by its own angle: that is exact. What
 * a coupling adds to this turn gets one Runge-Kutta step, after which the point has its old density again. */
INLINE Spinor advanced(const Flow *h, const pack *fields, real time, const int coupled, const Spinor *u) {
  pack frozen[WIDTH / 2] = {0};
  Turn turns[WIDTH / 2];
  add_mean_field(frozen, h, -1, u);
  PAIRS(i) turns[i / 2] = turn(diagonal(h, fields, frozen, i) * (coupled ? time / 2 : time));
  const Spinor middle = turned(turns, u);
  if (!coupled) return middle;
  Spinor slope = rest(h, fields, frozen, u), v;
  slope = turned(turns, &slope);
  Spinor sum = plus(&middle, time / 6, &slope);
  for (int k = 0; k < 2; k++) {
    v = plus(&middle, time / 2, &slope), slope = rest(h, fields, frozen, &v);
    sum = plus(&sum, time / 3, &slope);
  }
  v = plus(&middle, time, &slope), v = turned(turns, &v), slope = rest(h, fields, frozen, &v);
  sum = turned(turns, &sum), v = plus(&sum, time / 6, &slope);
  pack scale = inner(u, u) / (inner(&v, &v) + TINY);
  POINTS(k) scale[k] = __builtin_sqrt(scale[k]);
  REALS(i) v.r[i] *= scale;
  return v;
}

INLINE void points(const Flow *h, int64_t size, real time, const int coupled, real *state) {
  pack fields[h->count + 1];
  EACH_PACK(size,
    const Spinor u = load_points(h, first, count, fields, state);
    store_points(advanced(h, fields, time, coupled, &u), first, count, state);
  )
}

void flow(const Flow *given, int64_t size, double time, int64_t coupled, real *state) {
  const Flow h = *given;
  if (coupled) points(&h, size, time, 1, state);
  else points(&h, size, time, 0, state);
}
