/* The flow of the terms that act at a point, with damping and loss. Further macros: DAMPING, LOSS and THREE_BODY.
 *
 * It solves u' = -(i + damping) A(u) u + damping lambda(t) u - (loss + three_body n^2) u / 2 by Lawson's Runge-Kutta
 * method. The diagonal at the start acts exactly, however stiff it is, and the rest gets one step of fourth order.
 */
#include "flow.h"

typedef struct {
  double damping, three_body;
  double eigenvalue, slope; /* lambda at the start, and its rate of change */
  const double *loss;       /* by component, and then by point */
} Dissipation;

/* Sums are kept in packs for so many points, and then go into doubles, so that single precision loses no digits. */
#define BLOCK 256

/* This is what stays the same through a step, at a pack of points. */
typedef struct {
  const Flow *h;
  const pack *fields;
  pack frozen[WIDTH / 2], collisions; /* minus the mean field at the start, and the three-body rate then */
  real damping, three_body, drift;    /* the last is the damping times the slope of lambda */
} Start;

INLINE pack collision_rate(real three_body, const Spinor *u) {
  const pack density = inner(u, u);
  if (THREE_BODY) return three_body / 2 * density * density;
  return (pack){0};
}

INLINE Start start_at(const Flow *h, const Dissipation *d, const pack *fields, const Spinor *u) {
  Start s = {h, fields, {{0}}, {0}, d->damping, d->three_body * h->strength * h->strength, d->damping * d->slope};
  add_mean_field(s.frozen, h, -1, u);
  s.collisions = collision_rate(s.three_body, u);
  return s;
}

/* Returns the rate at which loss lowers the amplitude of the component whose real part is number i. */
INLINE pack loss_rate(const Start *s, const double *loss, int64_t size, const int count, const int i) {
  if (LOSS) return s->collisions + load_field(loss + i / 2 * size, count) / 2;
  return s->collisions;
}

/* Returns -(i + damping) y + rate v. */
INLINE Spinor velocity(real damping, const Spinor *y, pack rate, const Spinor *v) {
  Spinor result;
  PAIRS(i) result.r[i] = y->r[i + 1], result.r[i + 1] = -y->r[i];
  if (DAMPING) REALS(i) result.r[i] -= damping * y->r[i];
  if (DAMPING || THREE_BODY) REALS(i) result.r[i] += rate * v->r[i];
  return result;
}

/* Returns the velocity at a `time` after the start, less the part that acts exactly. */
INLINE Spinor rest(const Start *s, real time, const int coupled, const Spinor *v) {
  const Spinor y = remainder_of(s->h, s->fields, s->frozen, coupled, v);
  return velocity(s->damping, &y, s->drift * time + s->collisions - collision_rate(s->three_body, v), v);
}

/* Takes the step, in which the exact part multiplies by the `halves` twice. */
INLINE Spinor advanced(const Start *s, const Turn *halves, real time, const int coupled, const Spinor *u) {
  const Spinor middle = turned(halves, u);
  Spinor sum = middle, v = middle, slope;
  if (coupled) { /* otherwise the rest vanishes at the start */
    slope = rest(s, 0, coupled, u), slope = turned(halves, &slope);
    sum = plus(&middle, time / 6, &slope), v = plus(&middle, time / 2, &slope);
  }
  slope = rest(s, time / 2, coupled, &v), sum = plus(&sum, time / 3, &slope), v = plus(&middle, time / 2, &slope);
  slope = rest(s, time / 2, coupled, &v), sum = plus(&sum, time / 3, &slope), v = plus(&middle, time, &slope);
  v = turned(halves, &v), slope = rest(s, time, coupled, &v), sum = turned(halves, &sum);
  return plus(&sum, time / 6, &slope);
}

INLINE pack present(const int count) {
  pack ones;
  POINTS(k) ones[k] = k < count;
  return ones;
}

INLINE void empty_into(double *sums, pack *parts, const int number) {
  for (int j = 0; j < number; j++) {
    POINTS(k) sums[j] += parts[j][k];
    parts[j] = (pack){0};
  }
}

INLINE void points(const Flow *h, const Dissipation *d, int64_t size, real time, const int coupled, real *state,
                   double *masses) {
  pack fields[h->count + 1], parts[2] = {0};
  EACH_PACK(size,
    const Spinor u = load_points(h, first, count, fields, state);
    const Start s = start_at(h, d, fields, &u);
    Turn halves[WIDTH / 2];
    PAIRS(i) {
      const pack energy = diagonal(h, fields, s.frozen, i) - (real)d->eigenvalue;
      const pack rate = s.damping * energy + loss_rate(&s, d->loss + first, size, count, i);
      const pack factor = exponential(rate * -time / 2);
      const Turn phase = turn(energy * time / 2);
      halves[i / 2] = (Turn){factor * phase.cosine, factor * phase.sine};
    }
    const Spinor v = advanced(&s, halves, time, coupled, &u);
    store_points(v, first, count, state);
    parts[0] += present(count) * inner(&u, &u), parts[1] += present(count) * inner(&v, &v);
    if (first % BLOCK == 0) empty_into(masses, parts, 2);
  )
  empty_into(masses, parts, 2);
}

/* Advances the state in place, and adds its mass before and after to the two `masses`. */
void flow(const Flow *given, const Dissipation *rates, int64_t size, double time, int64_t coupled, real *state,
          double *masses) {
  const Flow h = *given;
  const Dissipation d = *rates;
  if (coupled) points(&h, &d, size, time, 1, state, masses);
  else points(&h, &d, size, time, 0, state, masses);
}

/* Adds four sums, from which lambda and its slope follow. With a = A(u)u, its cubic part c, and the loss l of the
 * amplitude, they are (a, u), (a + c, u), (l, u) and (a + c, -(i + damping) a - l). */
void moments(const Flow *given, const Dissipation *rates, int64_t size, int64_t coupled, const real *state,
             double *sums) {
  const Flow own = *given, *h = &own;
  const Dissipation d = *rates;
  pack fields[h->count + 1], parts[4] = {0};
  EACH_PACK(size,
    const Spinor u = load_points(h, first, count, fields, state);
    const Start s = start_at(h, &d, fields, &u);
    Spinor a = {0}, both, lost;
    if (coupled) a = remainder_of(h, fields, s.frozen, 1, &u);
    PAIRS(i) {
      const pack energy = diagonal(h, fields, s.frozen, i), rate = loss_rate(&s, d.loss + first, size, count, i);
      UNROLL for (int j = i; j < i + 2; j++) {
        a.r[j] += energy * u.r[j], lost.r[j] = rate * u.r[j];
        both.r[j] = a.r[j] - s.frozen[i / 2] * u.r[j];
      }
    }
    add_mixing(&both, h, &u);
    const Spinor moving = velocity(s.damping, &a, (pack){0}, &u), change = plus(&moving, -1, &lost);
    const pack weight = present(count);
    parts[0] += weight * inner(&a, &u), parts[1] += weight * inner(&both, &u);
    parts[2] += weight * inner(&lost, &u), parts[3] += weight * inner(&both, &change);
    if (first % BLOCK == 0) empty_into(sums, parts, 4);
  )
  empty_into(sums, parts, 4);
}
