/* This is what the flows at the points share: the local terms, and the way through the points. Macros: WIDTH, MIXING and SINGLE.
 *
 * There is much work at each point, so the lanes of a SIMD vector are several points here, and not the reals of one.
 */
#include "../compiled/precision.h"

#define REALS(i) UNROLL for (int i = 0; i < WIDTH; i++)
#define PAIRS(i) UNROLL for (int i = 0; i < WIDTH; i += 2)
#define POINTS(k) UNROLL for (int k = 0; k < PACKED; k++)
typedef struct { pack r[WIDTH]; } Spinor;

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

/* Adds the part of A(v)v that comes from the interactions which mix the components. */
INLINE void add_mixing(Spinor *y, const Flow *h, const Spinor *v) {
  EACH_SQUARE(h->interactions) {
    Spinor q = {0};
    add_product(&q, (pack){0} + 1, &square->q, v, 0);
    const pack field = (real)(h->strength * square->strength) * inner(v, &q);
    REALS(i) y->r[i] += field * q.r[i];
  }
}

/* Returns the diagonal of A(u) for the component whose real part is number i. `frozen` is minus the mean field of u. */
INLINE pack diagonal(const Flow *h, const pack *fields, const pack *frozen, const int i) {
  pack sum = (real)h->uniform->diagonals[0][i] - frozen[i / 2];
  for (int64_t t = 0; t < h->count; t++) sum += fields[t] * (real)h->matrices[t].diagonals[0][i];
  return sum;
}

/* Returns (A(v) - that diagonal) v. Unless the components are `coupled`, that is only the change of the mean field. */
INLINE Spinor remainder_of(const Flow *h, const pack *fields, const pack *frozen, const int coupled, const Spinor *v) {
  const pack one = (pack){0} + 1;
  pack change[WIDTH / 2];
  Spinor y;
  PAIRS(i) change[i / 2] = frozen[i / 2];
  add_mean_field(change, h, 1, v);
  REALS(i) y.r[i] = change[i / 2] * v->r[i];
  if (!coupled) return y;
  add_product(&y, one, h->uniform, v, 1);
  for (int64_t t = 0; t < h->count; t++) add_product(&y, fields[t], h->matrices + t, v, 1);
  add_mixing(&y, h, v);
  return y;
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

/* A pack that the points do not fill repeats its first one. Shuffles are far faster than moving one real at a time. */
#define POINT(k, count) (k < count ? k : 0)
#define BY_SHUFFLES(count) (count == PACKED && !(WIDTH & (WIDTH - 1)))

INLINE pack load_field(const double *from, const int count) {
  pack field;
  POINTS(k) field[k] = from[POINT(k, count)];
  return field;
}

/* Returns the state at so many points from the `first` on, and sets the weighted `fields` there. */
INLINE Spinor load_points(const Flow *h, int64_t first, const int count, pack *fields, const real *state) {
  Spinor u;
  state += first * WIDTH;
  if (BY_SHUFFLES(count)) {
    REALS(i) u.r[i] = ((const pack *)state)[i];
    UNROLL for (int round = 1; round < WIDTH; round *= 2) u = dealt(&u, 0);
  } else {
    REALS(i) POINTS(k) u.r[i][k] = state[POINT(k, count) * WIDTH + i];
  }
  for (int64_t t = 0; t < h->count; t++) fields[t] = (real)h->weights[t] * load_field(h->fields[t] + first, count);
  return u;
}

INLINE void store_points(Spinor u, int64_t first, const int count, real *state) {
  state += first * WIDTH;
  if (BY_SHUFFLES(count)) {
    UNROLL for (int round = 1; round < WIDTH; round *= 2) u = dealt(&u, 1);
    REALS(i) ((pack *)state)[i] = u.r[i];
  } else {
    POINTS(k) REALS(i) if (k < count) state[k * WIDTH + i] = u.r[i][k];
  }
}

/* Runs some statements for each pack of `size` points, which know its `first` point and their `count`. */
#define EACH_PACK(size, ...) { \
    int64_t first = 0; \
    for (const int count = PACKED; first + PACKED <= size; first += PACKED) { __VA_ARGS__ } \
    const int count = size - first; \
    if (count) { __VA_ARGS__ } \
  }
