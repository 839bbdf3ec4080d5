/* Fourier transforms along the lines of one axis, fused with what is done between them.
 *
 * A few lines at a time are copied into rows that stay in the cache, one row for each point along them, and every
 * butterfly works on whole rows. The forward transform leaves the wave numbers in digit-reversed order and the
 * backward one takes them so, which spares all sorting. Neither divides by the length.
 *
 * Macros: WIDTH, and SINGLE for floats. The kernel's products use doubles, the preconditioner floats, and time steps
 * either.
 */
#include "../compiled/precision.h"

#define LINES PACKED
#define ROW (LINES * WIDTH)
#define PACKS (ROW / PACKED) /* each has Re and Im in turn */

enum { PLANE_WAVES, COSINES, SINES };

/* The lines run across `inner` nodes that follow each other in memory. They come in pieces, as the ranks sent them:
 * piece p of each line in turn, then piece p + 1. It holds the points from cuts[p] to short of cuts[p + 1].
 *
 * Cosines take a Fourier transform of the same length, by the method of Makhoul, IEEE Trans. ASSP 28 (1980) 27: the even
 * points come first and the odd ones follow in reverse, and then the modes k and -k are combined. Sines are the cosines
 * of the line with its odd points negated. */
typedef struct {
  int64_t points, lines;
  int64_t start, stop; /* of the lines that this rank works on */
  int64_t inner, pieces, passes, waves;
  const int64_t *cuts, *radices;
  const double *roots;      /* cos and sin of 2 pi j / points */
  const int64_t *mode_rows; /* the row of each wave number, in NumPy's order */
  const double *half_roots; /* cos and sin of pi j / points */
  real *rows;               /* scratch memory for `points` rows */
} Axis;

#define EACH_GROUP(first) for (int64_t first = axis->start; first < axis->stop; first += LINES)

/* Returns a line's number among this rank's lines. A short group repeats the last one. */
INLINE int64_t own_line(const Axis *axis, int64_t line) {
  return (line < axis->stop ? line : axis->stop - 1) - axis->start;
}

INLINE pack swapped(pack v) {
  pack result;
  UNROLL for (int i = 0; i < PACKED; i++) result[i] = v[i ^ 1];
  return result;
}

/* i s z is swapped(z) times this. */
INLINE pack turning(real s) {
  pack result;
  UNROLL for (int i = 0; i < PACKED; i++) result[i] = i & 1 ? 1 : -1;
  return s * result;
}

/* y = the transform of length p of x, with the exponent's `sign`. `cosines` and `sines` are those of 2 pi j / p. */
INLINE void butterfly(const int p, const int sign, const real *cosines, const real *sines, const pack *x, pack *y) {
  if (p == 2) {
    y[0] = x[0] + x[1], y[1] = x[0] - x[1];
  } else if (p == 4) {
    const pack a = x[0] + x[2], b = x[0] - x[2], c = x[1] + x[3], d = swapped(x[1] - x[3]);
    y[0] = a + c, y[1] = b + turning(sign) * d, y[2] = a - c, y[3] = b - turning(sign) * d;
  } else {
    y[0] = x[0];
    _Pragma("GCC unroll 3") for (int r = 1; 2 * r < p; r++) y[0] += x[r] + x[p - r];
    _Pragma("GCC unroll 3") for (int q = 1; 2 * q < p; q++) {
      pack even = x[0] + cosines[q] * (x[1] + x[p - 1]), odd = sines[q] * (x[1] - x[p - 1]);
      _Pragma("GCC unroll 2") for (int r = 2; 2 * r < p; r++)
        even += cosines[q * r % p] * (x[r] + x[p - r]), odd += sines[q * r % p] * (x[r] - x[p - r]);
      y[q] = even + turning(sign) * swapped(odd), y[p - q] = even - turning(sign) * swapped(odd);
    }
  }
}

/* Does the butterflies of radix p on the rows j, j + m, ... of each block of p m rows. Forward, the twiddles come after. */
INLINE void column(const Axis *axis, const int p, const int sign, const int twiddled, int64_t m, int64_t j,
                   const real *cosines, const real *sines) {
  const int64_t blocks = axis->points / (p * m);
  real c[p];
  pack s[p], x[p], y[p];
#define EACH(r) _Pragma("GCC unroll 7") for (int r = 0; r < p; r++)
  EACH(r) c[r] = axis->roots[2 * j * r * blocks], s[r] = turning(sign * axis->roots[2 * j * r * blocks + 1]);
  pack *row = (pack *)axis->rows + j * PACKS;
  for (int64_t block = 0; block < blocks; block++, row += p * m * PACKS)
    _Pragma("GCC unroll 2") for (int k = 0; k < PACKS; k++) {
      EACH(r) x[r] = row[r * m * PACKS + k];
      if (twiddled && sign > 0) EACH(r) if (r) x[r] = c[r] * x[r] + s[r] * swapped(x[r]);
      butterfly(p, sign, cosines, sines, x, y);
      if (twiddled && sign < 0) EACH(r) if (r) y[r] = c[r] * y[r] + s[r] * swapped(y[r]);
      EACH(r) row[r * m * PACKS + k] = y[r];
    }
}

INLINE void pass(const Axis *given, const int p, const int sign, int64_t m) {
  const Axis axis = *given; /* a copy, which the stores into the rows cannot alias */
  real cosines[p], sines[p];
  EACH(r) cosines[r] = axis.roots[2 * r * (axis.points / p)], sines[r] = axis.roots[2 * r * (axis.points / p) + 1];
  column(&axis, p, sign, 0, m, 0, cosines, sines);
  for (int64_t j = 1; j < m; j++) column(&axis, p, sign, 1, m, j, cosines, sines);
}

INLINE void any_pass(const Axis *axis, int p, const int sign, int64_t m) {
  if (p == 2) pass(axis, 2, sign, m);
  else if (p == 3) pass(axis, 3, sign, m);
  else if (p == 4) pass(axis, 4, sign, m);
  else if (p == 5) pass(axis, 5, sign, m);
  else if (p == 7) pass(axis, 7, sign, m);
  else pass(axis, p, sign, m);
}

INLINE void negate_odd_points(const Axis *axis) {
  pack *rows = (pack *)axis->rows;
  for (int64_t k = (axis->points + 1) / 2 * PACKS, end = axis->points * PACKS; k < end; k++) rows[k] = -rows[k];
}

/* Turns the modes k and -k into the cosines k and points - k, each up to a factor, or with a positive `sign` back. */
INLINE void combine_modes(const Axis *given, const int sign) {
  const Axis axis = *given;
  const real scale = sign > 0 ? 0.5 : 1;
  for (int64_t k = 1; 2 * k < axis.points; k++) {
    pack *a = (pack *)axis.rows + axis.mode_rows[k] * PACKS;
    pack *b = (pack *)axis.rows + axis.mode_rows[axis.points - k] * PACKS;
    const real c = scale * axis.half_roots[2 * k];
    const pack s = turning(-sign * scale * axis.half_roots[2 * k + 1]);
    UNROLL for (int i = 0; i < PACKS; i++) {
      const pack first = a[i], second = b[i], turned = c * second + s * swapped(second), difference = first - second;
      if (sign < 0) a[i] = first + turned, b[i] = first - turned;
      else a[i] = scale * (first + second), b[i] = c * difference + s * swapped(difference);
    }
  }
}

static __attribute__((noinline)) void forward(const Axis *axis) {
  if (axis->waves == SINES) negate_odd_points(axis);
  for (int64_t k = 0, m = axis->points; k < axis->passes; k++) any_pass(axis, axis->radices[k], -1, m /= axis->radices[k]);
  if (axis->waves != PLANE_WAVES) combine_modes(axis, -1);
}

static __attribute__((noinline)) void backward(const Axis *axis) {
  if (axis->waves != PLANE_WAVES) combine_modes(axis, 1);
  for (int64_t k = axis->passes - 1, m = 1; k >= 0; m *= axis->radices[k--]) any_pass(axis, axis->radices[k], 1, m);
  if (axis->waves == SINES) negate_odd_points(axis);
}

enum { READ, WRITE, ADD };
#define PART (WIDTH % 4 ? 2 : 4)
typedef real __attribute__((may_alias)) entry;
typedef real part __attribute__((vector_size(PART * sizeof(real)), aligned(4), may_alias));

/* Copies between the rows and the lines from `first` on. A short group repeats its last line, which only WRITE may
 * store twice. For ADD, `source` is the array that the rows were read from. The lines hold values at the points, unless
 * they are `transformed`. */
INLINE void move(const Axis *axis, real *data, int64_t first, const int mode, const real *source, const int transformed) {
  const int64_t inner = axis->inner, count = axis->stop - first, last = axis->points - 1;
  const int in_order = transformed || axis->waves == PLANE_WAVES;
  entry *rows = axis->rows;
  for (const int64_t *cut = axis->cuts; cut < axis->cuts + axis->pieces; cut++) {
    const int64_t length = cut[1] - cut[0];
    entry *line[LINES];
    int64_t outer = first / inner, within = first % inner;
    UNROLL for (int k = 0; k < LINES; k++) {
      line[k] = data + WIDTH * (cut[0] * axis->lines + outer * length * inner + within);
      if (k + 1 < count && ++within == inner) outer++, within = 0;
    }
    for (int64_t at = 0, j = cut[0]; at < WIDTH * inner * length; at += WIDTH * inner, j++) {
      entry *row = rows + ROW * (in_order ? j : j & 1 ? last - j / 2 : j / 2);
      /* The processor does not foresee such long strides. While storing, the next group is prefetched. */
      if (inner > LINES && mode != READ)
        UNROLL for (int i = 0; i < ROW; i += 64 / sizeof(real)) {
          __builtin_prefetch(line[0] + at + ROW + i, 1, 2);
          if (mode == ADD) __builtin_prefetch(source + (line[0] - data) + at + ROW + i, 0, 2);
        }
      UNROLL for (int k = 0; k < LINES; k++) UNROLL for (int i = 0; i < WIDTH / PART; i++) {
        part *here = (part *)(row + k * WIDTH) + i, *there = (part *)(line[k] + at) + i;
        if (mode == READ) *here = *there;
        else if (mode == WRITE) *there = *here;
        else if (k < count) *there += *here;
      }
    }
  }
}

#if SINGLE
void transform(const Axis *axis, real *data, int64_t sign) {
  EACH_GROUP(first) {
    move(axis, data, first, READ, NULL, sign > 0);
    if (sign < 0) forward(axis);
    else backward(axis);
    move(axis, data, first, WRITE, NULL, sign < 0);
  }
}

/* Multiplies each spinor of a row by a complex matrix. `matrices` has a row for each of their columns. */
INLINE void multiply_row(entry *row, const real *matrices) {
  pack result[PACKS] = {0};
  UNROLL for (int column = 0; column < WIDTH / 2; column++)
    UNROLL for (int k = 0; k < PACKS; k++) {
      const pack matrix = ((const pack *)matrices)[column * PACKS + k], given = ((pack *)row)[k];
      pack re, im; /* of that component, in all lanes of its node */
      UNROLL for (int i = 0; i < PACKED; i++) {
        const int source = (k * PACKED + i) / WIDTH * WIDTH + 2 * column;
        if (PACKED % WIDTH == 0) re[i] = given[source % PACKED], im[i] = given[source % PACKED + 1];
        else re[i] = row[source], im[i] = row[source + 1];
      }
      result[k] += re * matrix + turning(1) * im * swapped(matrix);
    }
  UNROLL for (int k = 0; k < PACKS; k++) ((pack *)row)[k] = result[k];
}

/* Multiplies each Fourier mode by its own matrix. */
void filter(const Axis *axis, real *data, const real *table) {
  const int64_t points = axis->points;
  EACH_GROUP(first) {
    move(axis, data, first, READ, NULL, 0);
    forward(axis);
    for (int64_t j = 0; j < points; j++, table += WIDTH / 2 * ROW) multiply_row(axis->rows + j * ROW, table);
    backward(axis);
    move(axis, data, first, WRITE, NULL, 0);
  }
}

/* Multiplies the spinors of row j by entry j of a table that all lines share. */
INLINE void propagate_row(entry *row, const void *matrices, int64_t j) {
  multiply_row(row, (const real *)matrices + j * (WIDTH / 2 * ROW));
}
#else
/* out = (kinetic + momenta (spin + drift)) in, or with `add` out gains it. The first two are given for each mode,
 * and the `drift` for each line; it and `spin` may be NULL. */
void differentiate(const Axis *axis, const double *kinetic, const double *momenta, const Matrix *spin,
                   const double *drift, real *in, real *out, int64_t add) {
  const Matrix matrix = spin ? *spin : (Matrix){0};
  const int64_t points = axis->points;
  EACH_GROUP(first) {
    double drifts[LINES] = {0};
    if (drift)
      for (int k = 0; k < LINES; k++) drifts[k] = drift[own_line(axis, first + k)];
    pack by_lane[PACKS];
    UNROLL for (int i = 0; i < ROW; i++) by_lane[i / PACKED][i % PACKED] = drifts[i / WIDTH];
    move(axis, in, first, READ, NULL, 0);
    forward(axis);
    for (int64_t j = 0; j < points; j++) {
      const double energy = kinetic[j], momentum = momenta[j];
      entry *row = axis->rows + j * ROW;
      if (spin) {
        UNROLL for (int k = 0; k < LINES; k++) {
          const vec v = load_node(row + k * WIDTH);
          store_node(row + k * WIDTH, (energy + momentum * drifts[k]) * v + momentum * times(&matrix, v));
        }
      } else {
        UNROLL for (int k = 0; k < PACKS; k++) ((pack *)row)[k] *= energy + momentum * by_lane[k];
      }
    }
    backward(axis);
    if (add) move(axis, out, first, ADD, in, 0);
    else move(axis, out, first, WRITE, NULL, 0);
  }
}

INLINE void propagate_row(entry *row, const void *matrices, int64_t j) {
  UNROLL for (int k = 0; k < LINES; k++)
    store_node(row + k * WIDTH, times((const Matrix *)matrices + j, load_node(row + k * WIDTH)));
}
#endif

/* Multiplies each mode by its matrix, or without `matrices` by its complex entry of `phases`. Each line is also moved
 * along itself by its entry of `shifts`, which may be NULL, times 1 - i damping. */
void propagate(const Axis *axis, const void *matrices, const double *phases, const double *momenta,
               const double *shifts, double damping, real *data) {
  const int64_t points = axis->points;
  EACH_GROUP(first) {
    pack moves = {0};
    if (shifts)
      for (int k = 0; k < LINES; k++) moves[k] = shifts[own_line(axis, first + k)];
    move(axis, data, first, READ, NULL, 0);
    forward(axis);
    for (int64_t j = 0; j < points; j++) {
      entry *row = axis->rows + j * ROW;
      if (matrices) {
        propagate_row(row, matrices, j);
      } else {
        const real re = phases[2 * j];
        const pack im = turning(phases[2 * j + 1]);
        UNROLL for (int k = 0; k < PACKS; k++) ((pack *)row)[k] = re * ((pack *)row)[k] + im * swapped(((pack *)row)[k]);
      }
      if (shifts) {
        Turn phase = turn((real)momenta[j] * moves);
        if (damping) {
          const pack factor = exponential((real)(-damping * momenta[j]) * moves);
          phase = (Turn){factor * phase.cosine, factor * phase.sine};
        }
        UNROLL for (int i = 0; i < ROW; i += 2) {
          const real re = row[i], im = row[i + 1], c = phase.cosine[i / WIDTH], s = phase.sine[i / WIDTH];
          row[i] = c * re + s * im, row[i + 1] = c * im - s * re;
        }
      }
    }
    backward(axis);
    move(axis, data, first, WRITE, NULL, 0);
  }
}
