/* Goes between spinors and the scalar envelope that multiplies the spinor b at each node. Macro: WIDTH.
 *
 * The envelope's real part is multiplied by the node's weight on the way, so that the two maps are each other's transpose.
 */
#include <stdint.h>

#include "../compiled/arithmetic.h"

void to_envelope(int64_t size, const float *b, const float *weights, const double *v, float *restrict envelope) {
  for (int64_t n = 0; n < size; n++, b += WIDTH, v += WIDTH) {
    double re = 0, im = 0;
    for (int i = 0; i < WIDTH; i += 2) {
      re += b[i] * v[i] + b[i + 1] * v[i + 1];
      im += b[i] * v[i + 1] - b[i + 1] * v[i];
    }
    envelope[2 * n] = weights[n] * re, envelope[2 * n + 1] = im;
  }
}

void add_from_envelope(int64_t size, const float *b, const float *weights, const float *envelope, double *restrict v) {
  for (int64_t n = 0; n < size; n++, b += WIDTH, v += WIDTH) {
    const double re = weights[n] * envelope[2 * n], im = envelope[2 * n + 1];
    for (int i = 0; i < WIDTH; i += 2) {
      v[i] += re * b[i] - im * b[i + 1];
      v[i + 1] += re * b[i + 1] + im * b[i];
    }
  }
}
