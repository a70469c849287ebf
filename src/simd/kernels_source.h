/* The source of the kernels, included once for each instruction set. The including file defines
 * WIDTH, TARGET, KERNELS and KERNELS_NAME. */
#include "hash.h"
#include "simd/vector.h"
#include "simd/quantile.h"
#include "simd/functions.h"
#include "simd/log_sum_exp.h"
#include "simd/products.h"
#include "simd/outer_products.h"
#include "simd/demand.h"
#include "simd/integral.h"
#include "simd/axis.h"
#include "simd/triangles.h"
#include "simd/factors.h"

/* Returns how many steps it ran. */
static TARGET int32_t run_until_loop(snm_steps steps, double *registers,
                                     const snm_matrix_sum *sum) {
  const snm_order order = steps.order;
  for (int32_t at = 0; at < steps.count; at++) {
    const snm_instruction *step = steps.first + at;
    if (is_tile_sum(step))
      at += (int32_t)(tile_sums(step, steps.first + steps.count, registers) - step) - 1;
    else if (step->operation == SNM_OUTER_PRODUCT)
      outer_product(step, registers, sum);
    else if (step->operation == SNM_LOG_SUM_EXP)
      log_sum_exp(step, registers, order);
    else if (step->operation == SNM_SCALAR_SUM)
      scalar_sum(step, registers);
    else if (step->operation == SNM_LOOKUP)
      look_up(step, registers);
    else if (step->operation >= SNM_AXIS_SUM || step->operation == SNM_LOG_MEAN_EXP)
      return at;
    else if (step->operation == SNM_DEMAND)
      apply_demand(step, registers, order);
    else if (step->operation >= SNM_EXP)
      apply_function(step, registers, order);
    else
      apply_interval(step, registers);
  }
  return steps.count;
}

// NOLINTNEXTLINE(misc-no-recursion): a loop holds at most one more
static TARGET void run(snm_steps steps, double *registers, const snm_matrix_sum *sum) {
  for (int32_t done = 0; (done = run_until_loop(steps, registers, sum)) < steps.count;) {
    if (steps.first[done].operation == SNM_LOG_MEAN_EXP)
      integrate(steps.first + done, registers, steps.order);
    else
      reduce(steps.first + done, registers, steps.order);
    steps.first += done + 1;
    steps.count -= done + 1;
  }
}

static TARGET void load(snm_vector source, int64_t first_row, double *tile) {
  vector *result = (vector *)tile;
  if (source.doubles) {
    const double *x = source.doubles + first_row;
    EACH(i) result[i] = load_unaligned(x + (ptrdiff_t)i * WIDTH);
  } else {
    const int32_t *x = source.integers + first_row;
    EACH(i) {
      integers part;
      memcpy(&part, x + (ptrdiff_t)i * WIDTH, sizeof part);
      result[i] = from_integers(part);
    }
  }
}

static TARGET void load_bytes(const int8_t *bytes, double *tile) {
  EACH(i) tile_at(tile, 0)[i] = from_bytes(bytes + (ptrdiff_t)i * WIDTH);
}

static TARGET void gather(snm_vector source, const int32_t *rows, double *tile) {
  if (source.doubles) {
    EACH(i) {
      vector part = {0};
      UNROLLED for (int32_t j = 0; j < WIDTH; j++) part[j] = source.doubles[rows[i * WIDTH + j]];
      ((vector *)tile)[i] = part;
    }
    return;
  }
  EACH(i) {
    integers part = {0};
    UNROLLED for (int32_t j = 0; j < WIDTH; j++) part[j] = source.integers[rows[i * WIDTH + j]];
    ((vector *)tile)[i] = from_integers(part);
  }
}

static TARGET void add_scaled(double a, const double *x, size_t count, double *y) {
  for (size_t i = 0; i < count / WIDTH; i++)
    ((vector *)y)[i] += a * ((const vector *)x)[i];
}

/* memset() of a tile compiles to a string instruction that takes four times as long. */
static TARGET void clear(double *tile) {
  EACH(i) tile_at(tile, 0)[i] = splat(0);
}

static TARGET double exponentiate(double *tile, double reference) {
  vector total = {0};
  EACH(i) total += tile_at(tile, 0)[i] = bounded_exp(tile_at(tile, 0)[i] - reference);
  return lane_sum(total);
}

static TARGET void widen_range(const double *tiles, int32_t count, snm_range *range) {
  vector most = splat(range->most), negated_least = splat(-range->least);
  bits infinite = {0}, other = {0};
  for (const vector *x = (const vector *)tiles, *end = x + (size_t)count * VECTORS; x < end; x++) {
    most = larger(*x, most);
    negated_least = larger(-*x, negated_least);
    infinite |= ~(bits)(magnitude(*x) <= DBL_MAX);
    other |= (bits)(*x != 0.0) & (bits)(*x != 1.0);
  }
  for (int32_t i = 0; i < WIDTH; i++) {
    range->most = most[i] > range->most ? most[i] : range->most;
    range->least = -negated_least[i] < range->least ? -negated_least[i] : range->least;
    range->finite &= !infinite[i];
    range->binary &= !other[i];
  }
}

const snm_kernels KERNELS = {.name = KERNELS_NAME,
                             .width = WIDTH,
                             .run = run,
                             .load = load,
                             .gather = gather,
                             .add_weighted = add_weighted,
                             .add_outer = add_outer,
                             .add_scaled = add_scaled,
                             .clear = clear,
                             .exponentiate = exponentiate,
                             .normal_quantiles = normal_quantiles,
                             .widen_range = widen_range,
                             .load_bytes = load_bytes,
                             .combine = combine,
                             .add_products = add_products,
                             .share_lanes = share_lanes,
                             .factor_lanes = factor_lanes,
                             .solve_lanes = solve_lanes,
                             .add_factor_slopes = add_factor_slopes};
