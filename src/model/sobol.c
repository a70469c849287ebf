#include "model/sobol.h"

#include "hash.h"

enum { BITS = 32, N_TABULATED = 20 };

/* Joe and Kuo's (2008) initial direction numbers for dimensions 2 to 21; inst/COPYRIGHTS has their
 * licence. Any odd numbers give a valid sequence, so later dimensions take pseudo-random ones. */
static const uint8_t INITIAL[N_TABULATED][7] = {{1},
                                                {1, 3},
                                                {1, 3, 1},
                                                {1, 1, 1},
                                                {1, 1, 3, 3},
                                                {1, 3, 5, 13},
                                                {1, 1, 5, 5, 17},
                                                {1, 1, 5, 5, 5},
                                                {1, 1, 7, 11, 19},
                                                {1, 1, 5, 1, 1},
                                                {1, 1, 1, 3, 11},
                                                {1, 3, 5, 5, 31},
                                                {1, 3, 3, 9, 7, 49},
                                                {1, 1, 1, 15, 21, 21},
                                                {1, 3, 1, 13, 27, 49},
                                                {1, 1, 1, 15, 7, 5},
                                                {1, 3, 1, 15, 13, 25},
                                                {1, 1, 5, 5, 19, 61},
                                                {1, 3, 7, 11, 23, 15, 103},
                                                {1, 3, 7, 13, 13, 15, 69}};

static int32_t degree_of(uint32_t polynomial) {
  return BITS - 1 - __builtin_clz(polynomial);
}

/* A polynomial over GF(2) is primitive if the powers of x run through every non-zero remainder. */
static bool is_primitive(uint32_t polynomial) {
  const uint32_t top = 1U << degree_of(polynomial);
  uint32_t power = 1, period = 0;
  do {
    power <<= 1;
    power ^= power & top ? polynomial : 0;
    period++;
  } while (power != 1);
  return period == top - 1;
}

static void find_directions(int32_t dimension, uint32_t polynomial, uint32_t *directions) {
  const int32_t degree = dimension ? degree_of(polynomial) : BITS;
  for (int32_t i = 0; i < degree; i++) {
    uint32_t odd = 1;
    if (dimension > N_TABULATED)
      odd |= (uint32_t)snm_hash((uint64_t)dimension, (uint64_t)i);
    else if (dimension > 0)
      odd = INITIAL[dimension - 1][i];
    directions[i] = odd << (BITS - 1 - i);
  }
  for (int32_t i = degree; i < BITS; i++) {
    directions[i] = directions[i - degree] >> degree;
    for (int32_t back = 1; back <= degree; back++)
      if (polynomial >> (degree - back) & 1)
        directions[i] ^= directions[i - back];
  }
}

/* Each digit is flipped by a hash of those before it. The first `depth` digits tell the points
 * apart, so the rest may come from a single hash. */
static uint32_t scramble(uint32_t point, int32_t depth, uint64_t key) {
  const uint64_t marked = (uint64_t)1 << BITS | point;
  uint32_t flips = (uint32_t)(snm_hash(key, marked) >> (BITS + depth));
  for (int32_t digit = 0; digit < depth; digit++)
    flips |= (uint32_t)(snm_hash(key, marked >> (BITS - digit)) & 1) << (BITS - 1 - digit);
  return point ^ flips;
}

/* Polynomials of high degree take long to find, so the dimensions repeat after so many. */
const uint32_t *snm_sobol_directions(int32_t n_dimensions) {
  enum { PERIOD = 1000 };
  uint32_t *directions = SNM_NEW(uint32_t, (size_t)n_dimensions * BITS), polynomial = 1;
  for (int32_t dimension = 0; dimension < n_dimensions; dimension++) {
    if (dimension % PERIOD == 0)
      polynomial = 1;
    else
      do
        polynomial += 2;
      while (!is_primitive(polynomial));
    find_directions(dimension % PERIOD, polynomial, directions + (ptrdiff_t)dimension * BITS);
  }
  return directions;
}

const uint32_t *snm_scrambled_sobol(int32_t n, int32_t n_dimensions, uint64_t seed) {
  uint32_t *points = SNM_NEW(uint32_t, (size_t)n * (size_t)n_dimensions);
  const uint32_t *directions = snm_sobol_directions(n_dimensions);
  const int32_t depth = degree_of((uint32_t)n) + 1;
  for (int32_t dimension = 0; dimension < n_dimensions; dimension++, directions += BITS) {
    uint32_t point = 0;
    const uint64_t key = snm_hash(seed, (uint64_t)dimension);
    for (int32_t i = 0; i < n; i++) {
      points[(size_t)dimension * (size_t)n + (size_t)i] = scramble(point, depth, key);
      point ^= directions[__builtin_ctz((uint32_t)i + 1)]; /* in Gray code order */
    }
  }
  return points;
}
