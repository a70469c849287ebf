#include "model/draws.h"

#include "hash.h"

#include <math.h>
#include <string.h>

static uint64_t next_prime(uint64_t after) {
  for (uint64_t candidate = after + 1;; candidate++) {
    uint64_t divisor = 2;
    while (divisor * divisor <= candidate && candidate % divisor)
      divisor++;
    if (divisor * divisor > candidate)
      return candidate;
  }
}

/* Radical inverses from `index` on. The mirrored digits are kept as a whole number, and a count
 * with carries updates it without a division. */
static void fill_halton(uint64_t base, uint64_t index, int32_t count, double *values) {
  uint64_t digits[64] = {0}, places[64] = {0}, scale = 1, mirrored = 0;
  int32_t n_digits = 0;
  for (; scale < (UINT64_MAX >> 1) / base; n_digits++)
    scale *= base;
  for (int32_t i = 0; i < n_digits; i++, index /= base) {
    places[i] = (i ? places[i - 1] : scale) / base;
    digits[i] = index % base;
    mirrored += digits[i] * places[i];
  }
  for (int32_t r = 0; r < count; r++) {
    values[r] = (double)(int64_t)mirrored / (double)scale;
    int32_t i = 0;
    for (; digits[i] == base - 1; i++) {
      mirrored -= digits[i] * places[i];
      digits[i] = 0;
    }
    digits[i]++;
    mirrored += places[i];
  }
}

/* One point in each of n equal cells, with a common shift, in shuffled order (Hess, Train and
 * Polak 2006). */
static void fill_mlhs(uint64_t key, int32_t n, int32_t count, double *values) {
  const double shift = fmin(fmax(snm_uniform((uint32_t)key), 1e-5), 1 - 1e-5), width = 1.0 / n;
  for (int32_t r = 0; r < n; r++)
    values[r] = (r + shift) * width;
  for (int32_t r = 0; r < count; r++) {
    const int32_t other = r + (int32_t)snm_hash_below(key, (uint64_t)r, (uint32_t)(n - r));
    const double value = values[other];
    values[other] = values[r];
    values[r] = value;
  }
}

/* A digital shift keeps the points as even as they were. Compilers vectorise the first loop, which
 * has a fixed length and signed integers, and gives what snm_uniform() does. */
void snm_fill_sobol(const uint32_t *points, uint32_t shift, int32_t count, double *values) {
  enum { RUN = 8 };
  for (; count >= RUN; count -= RUN, points += RUN, values += RUN)
    for (int32_t r = 0; r < RUN; r++)
      values[r] = (int32_t)(points[r] ^ shift ^ 1U << 31) * 0x1p-32 + (0.5 + 0x1p-33);
  for (int32_t r = 0; r < count; r++)
    values[r] = snm_uniform(points[r] ^ shift);
}

static void transform(snm_distribution distribution, const snm_kernels *kernels, double *tiles,
                      int32_t count) {
  if (distribution == SNM_NORMAL) {
    kernels->normal_quantiles(tiles, count);
    return;
  }
  for (double *u = tiles; u < tiles + (ptrdiff_t)count * SNM_LANES; u++) {
    if (distribution == SNM_UNIFORM)
      *u = 2 * *u - 1;
    else
      *u = *u < 0.5 ? sqrt(2 * *u) - 1 : 1 - sqrt(2 - 2 * *u);
  }
}

uint64_t snm_unit_key(const snm_draws *draws, int32_t unit) {
  const double id =
      draws->keys ? draws->keys[unit] + 0.0 : (double)(draws->first_position + unit + 1);
  uint64_t bits = 0;
  memcpy(&bits, &id, sizeof bits);
  return snm_hash(snm_hash(draws->seed, 0), snm_hash(bits, 0));
}

void snm_make_draws(const snm_draws *draws, const snm_kernels *kernels, int32_t unit, int32_t count,
                    double *values) {
  enum { HALTON_SKIPPED = 100 };
  const uint64_t key_of_unit = snm_unit_key(draws, unit),
                 position = (uint64_t)(draws->first_position + unit);
  uint64_t prime = 1;
  for (int32_t d = 0; d < draws->n_dimensions; d++, values += snm_draws_stride(draws)) {
    const uint64_t key = snm_hash(key_of_unit, (uint64_t)d);
    const size_t table = (size_t)d * (size_t)draws->n;
    if (draws->type == SNM_SOBOL) {
      snm_fill_sobol(draws->sobol + table, (uint32_t)key, count, values);
    } else if (draws->type == SNM_HALTON) {
      prime = next_prime(prime);
      fill_halton(prime, HALTON_SKIPPED + position * (uint64_t)draws->n, count, values);
    } else if (draws->type == SNM_MLHS) {
      fill_mlhs(key, draws->n, count, values);
    } else if (draws->type == SNM_RANDOM) {
      for (int32_t r = 0; r < count; r++)
        values[r] = snm_uniform((uint32_t)snm_hash(key, (uint64_t)r));
    } else {
      memcpy(values, draws->nodes + table, (size_t)count * sizeof(double));
    }
    for (int32_t r = count; r % SNM_LANES; r++)
      values[r] = values[0];
    if (draws->type != SNM_QUADRATURE)
      transform((snm_distribution)draws->distribution[d], kernels, values,
                (count + SNM_LANES - 1) / SNM_LANES);
  }
}
