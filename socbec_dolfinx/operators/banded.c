/* Solves L L^H x = b in place for many lines, with the factors that LAPACK's zpbtrf gives.
 *
 * zpbtrs takes one line at a time and is held up by the recurrence. Here four lines advance together, and
 * the zeros that the cells leave in the band are skipped. Macros: COMPONENTS, and SINGLE for lines of floats.
 */
#include <stdint.h>

#if SINGLE
typedef float real;
#else
typedef double real;
#endif
typedef double vec __attribute__((vector_size(32), aligned(8))); /* two complex numbers */
typedef struct { vec half[2]; } Four;

static inline vec times_i(vec v) { return (vec){-v[1], v[0], -v[3], v[2]}; }

/* x[row] = (x[row] - the sum of entry * x[k]) / diagonal, over k from `from` to short of `row`; sign -1 conjugates. */
static inline __attribute__((always_inline)) void eliminate(Four *restrict x, int64_t row, int64_t from, const int sign,
                                                            const double *entry, int64_t stride, double diagonal) {
  vec re[2] = {x[row].half[0], x[row].half[1]}, im[2] = {0};
  for (int64_t k = from; k != row; k += sign, entry += stride)
    for (int h = 0; h < 2; h++) re[h] -= entry[0] * x[k].half[h], im[h] -= entry[1] * x[k].half[h];
  for (int h = 0; h < 2; h++) x[row].half[h] = (re[h] + sign * times_i(im[h])) * (1 / diagonal);
}

/* Bin b holds the lines order[starts[b]] to short of order[starts[b + 1]]. `x` has room for one line of Four. */
void solve(int64_t size, int64_t degree, int64_t bins, const int64_t *starts, const int64_t *order,
           const double *factors, real *lines, Four *x) {
  const int64_t step = COMPONENTS * degree, band = step + COMPONENTS;
  for (int64_t bin = 0; bin < bins; bin++, factors += 2 * band * size)
    for (int64_t first = starts[bin]; first < starts[bin + 1]; first += 4) {
      real *line[4]; /* a short group repeats its last line */
      for (int k = 0; k < 4; k++) line[k] = lines + 2 * size * order[first + k < starts[bin + 1] ? first + k : starts[bin + 1] - 1];
      for (int64_t i = 0, cell = 0; i < size; i++) {
        for (int h = 0; h < 2; h++)
          x[i].half[h] = (vec){line[2 * h][2 * i], line[2 * h][2 * i + 1], line[2 * h + 1][2 * i], line[2 * h + 1][2 * i + 1]};
        if (i == cell + step) cell += step;
        const int64_t from = cell ? cell - COMPONENTS : 0;
        eliminate(x, i, from, 1, factors + 2 * (from * band + i - from), 2 * (band - 1), factors[2 * i * band]);
      }
      for (int64_t i = size - 1, end = size + COMPONENTS; i >= 0; i--) {
        if (i < end - step - COMPONENTS) end -= step;
        const int64_t from = (end < size ? end : size) - 1;
        eliminate(x, i, from, -1, factors + 2 * (i * band + from - i), -2, factors[2 * i * band]);
        for (int k = 0; k < 4; k++)
          for (int part = 0; part < 2; part++) line[k][2 * i + part] = x[i].half[k / 2][2 * (k % 2) + part];
      }
    }
}
