/* The flow of the terms that act at a point, over a short time, in one pass. Macros: WIDTH, MIXING and SINGLE.
 *
 * There is much work at each point, so the lanes of a SIMD vector are several points here, and not the reals of one.
 */
#include "../compiled/precision.h"

#define REALS(i) UNROLL for (int i = 0; i < WIDTH; i++)
#define PAIRS(i) UNROLL for (int i = 0; i < WIDTH; i += 2)
#define POINTS(k) UNROLL for (int k = 0; k < PACKED; k++)
typedef struct { pack r[WIDTH]; } Spinor;
typedef __typeof__((pack){0} < (pack){0}) Lanes; /* an integer for each lane of a pack */

typedef struct {
  const Interactions *interactions;
  double strength; /* a factor of the interactions */
  const Matrix *uniform;
  int64_t count; /* of the varying terms, each with a matrix, a weight and a field */
  const Matrix *matrices;
  const double *weights;
  const double *const *fields;
} Flow;

/* y += factor m v, with the generalised diagonals from the `first` on. */
INLINE void add_product(Spinor *y, pack factor, const Matrix *m, const Spinor *v, const int first) {
  UNROLL for (int s = first; s < LANES; s++)
    if (m->used >> s & 1) REALS(i) if ((i ^ s) < WIDTH) y->r[i] += factor * (real)m->diagonals[s][i] * v->r[i ^ s];
}

INLINE pack inner(const Spinor *u, const Spinor *v) {
  pack sum = {0};
  REALS(i) sum += u->r[i] * v->r[i];
  return sum;
}

/* Adds sign times the mean field between the densities to each component's entry. */
INLINE void add_mean_field(pack *entries, const Flow *h, real sign, const Spinor *u) {
  PAIRS(j) {
    const pack density = sign * (real)h->strength * (u->r[j] * u->r[j] + u->r[j + 1] * u->r[j + 1]);
    PAIRS(i) entries[i / 2] += (real)h->interactions->beta.diagonals[i ^ j][i] * density;
  }
}

/* Returns each component times exp(-i angle). */
INLINE Spinor turned(const Turn *turns, const Spinor *v) {
  Spinor y;
  PAIRS(i) {
    y.r[i] = turns[i / 2].cosine * v->r[i] + turns[i / 2].sine * v->r[i + 1];
    y.r[i + 1] = turns[i / 2].cosine * v->r[i + 1] - turns[i / 2].sine * v->r[i];
  }
  return y;
}

INLINE Spinor plus(const Spinor *u, real factor, const Spinor *v) {
  Spinor y;
  REALS(i) y.r[i] = u->r[i] + factor * v->r[i];
  return y;
}

/* Returns -i (A(v) - the diagonal of A(u)) v, where `frozen` is minus the mean field of u. */
static __attribute__((noinline)) Spinor rest(const Flow *h, const pack *fields, const pack *frozen, const Spinor *v) {
  const pack one = (pack){0} + 1;
  pack change[WIDTH / 2];
  Spinor y, result;
  PAIRS(i) change[i / 2] = frozen[i / 2];
  add_mean_field(change, h, 1, v);
  REALS(i) y.r[i] = change[i / 2] * v->r[i];
  add_product(&y, one, h->uniform, v, 1);
  for (int64_t t = 0; t < h->count; t++) add_product(&y, fields[t], h->matrices + t, v, 1);
  EACH_SQUARE(h->interactions) {
    Spinor q = {0};
    add_product(&q, one, &square->q, v, 0);
    const pack field = (real)(h->strength * square->strength) * inner(v, &q);
    REALS(i) y.r[i] += field * q.r[i];
  }
  PAIRS(i) result.r[i] = y.r[i + 1], result.r[i + 1] = -y.r[i];
  return result;
}

/* Unless the components are `coupled`, their densities stay, and each turns by its own angle: that is exact. What
 * a coupling adds to this turn gets one Runge-Kutta step, after which the point has its old density again. */
INLINE Spinor advanced(const Flow *h, const pack *fields, real time, const int coupled, const Spinor *u) {
  pack frozen[WIDTH / 2] = {0};
  Turn turns[WIDTH / 2];
  add_mean_field(frozen, h, -1, u);
  PAIRS(i) {
    pack angle = (real)h->uniform->diagonals[0][i] - frozen[i / 2];
    for (int64_t t = 0; t < h->count; t++) angle += fields[t] * (real)h->matrices[t].diagonals[0][i];
    turns[i / 2] = turn(angle * (coupled ? time / 2 : time));
  }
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

/* Takes the even reals of all packs to the first half of them, and the odd ones to the second half, or `back`. */
INLINE Spinor dealt(const Spinor *u, const int back) {
  Spinor y;
  REALS(i) {
    const int half = WIDTH / 2;
    const pack a = u->r[back ? i / 2 : i % half * 2], b = u->r[back ? half + i / 2 : i % half * 2 + 1];
    Lanes from; /* counted through a, and then through b */
    POINTS(k) from[k] = back ? k % 2 * PACKED + i % 2 * PACKED / 2 + k / 2 : 2 * k + i / half;
#if defined(__GNUC__) && !defined(__clang__)
    y.r[i] = __builtin_shuffle(a, b, from); /* GCC would not find these shuffles by itself */
#else
    POINTS(k) y.r[i][k] = from[k] < PACKED ? a[from[k] % PACKED] : b[from[k] % PACKED];
#endif
  }
  return y;
}

/* Advances so many points in place, from the `first` on. If they are too few to fill a pack, the first is repeated. */
INLINE void group(const Flow *h, int64_t first, const int count, real time, const int coupled, pack *fields, real *state) {
  Spinor u;
  state += first * WIDTH;
  const int by_shuffles = count == PACKED && !(WIDTH & (WIDTH - 1)); /* far faster than one real at a time */
  if (by_shuffles) {
    REALS(i) u.r[i] = ((pack *)state)[i];
    UNROLL for (int round = 1; round < WIDTH; round *= 2) u = dealt(&u, 0);
  } else {
    REALS(i) POINTS(k) u.r[i][k] = state[(k < count ? k : 0) * WIDTH + i];
  }
  for (int64_t t = 0; t < h->count; t++) {
    pack field;
    POINTS(k) field[k] = h->fields[t][first + (k < count ? k : 0)];
    fields[t] = (real)h->weights[t] * field;
  }
  u = advanced(h, fields, time, coupled, &u);
  if (by_shuffles) {
    UNROLL for (int round = 1; round < WIDTH; round *= 2) u = dealt(&u, 1);
    REALS(i) ((pack *)state)[i] = u.r[i];
  } else {
    POINTS(k) REALS(i) if (k < count) state[k * WIDTH + i] = u.r[i][k];
  }
}

INLINE void points(const Flow *h, int64_t size, real time, const int coupled, real *state) {
  pack fields[h->count + 1];
  int64_t first = 0;
  for (; first + PACKED <= size; first += PACKED) group(h, first, PACKED, time, coupled, fields, state);
  if (first < size) group(h, first, size - first, time, coupled, fields, state);
}

void flow(const Flow *given, int64_t size, double time, int64_t coupled, real *state) {
  const Flow h = *given;
  if (coupled) points(&h, size, time, 1, state);
  else points(&h, size, time, 0, state);
}
