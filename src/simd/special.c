#include "simd/special.h"

#include <math.h>

double snm_pnorm(double x) {
  return 0.5 * erfc(-x * 0.7071067811865476);
}
