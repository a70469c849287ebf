/* Plants a small error in each kernel and in each instruction. The self-check must see them all. */
#include "simd/self_check.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const snm_kernels *const SOUND = &snm_baseline_kernels;
static const double ERROR = 1e-6;
static snm_operation faulty_operation;

void *snm_allocate(size_t count, size_t size) {
  const size_t bytes = (count * size + 63) / 64 * 64;
  return memset(aligned_alloc(64, bytes), 0, bytes);
}

static void run(snm_steps steps, double *registers, const snm_matrix_sum *sum) {
  SOUND->run(steps, registers, sum);
  if (steps.first->operation != faulty_operation)
    return;
  double *result =
      faulty_operation == SNM_OUTER_PRODUCT ? sum->half : registers + steps.first->result;
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    result[lane] += ERROR;
}

static void load(snm_vector vector, int64_t first_row, double *tile) {
  SOUND->load(vector, first_row + (vector.integers != NULL), tile);
}

static void gather(snm_vector vector, const int32_t *rows, double *tile) {
  SOUND->gather(vector, rows, tile);
  tile[SNM_LANES - 1] += ERROR;
}

static void add_weighted(const double *weight, const double *tiles, int32_t count, double *sums) {
  SOUND->add_weighted(weight, tiles, count - 1, sums);
}

static void add_outer(double constant, const snm_element *dense, const double *tiles,
                      const snm_matrix_sum *sum) {
  SOUND->add_outer(constant + ERROR, dense, tiles, sum);
}

static void add_scaled(double a, const double *x, size_t count, double *y) {
  SOUND->add_scaled(a, x, count + 8, y);
}

static void clear(double *tile) {
  memset(tile, 0, (SNM_LANES - 1) * sizeof(double));
}

static double exponentiate(double *tile, double reference) {
  return SOUND->exponentiate(tile, reference) + ERROR;
}

static void normal_quantiles(double *tiles, int32_t count) {
  SOUND->normal_quantiles(tiles, count - 1);
}

static void widen_range(const double *tiles, int32_t count, snm_range *range) {
  SOUND->widen_range(tiles, count, range);
  range->finite = true;
}

static void load_bytes(const int8_t *bytes, double *tile) {
  SOUND->load_bytes(bytes, tile);
  tile[0] = (uint8_t)bytes[0];
}

static void combine(const double *scalars, ptrdiff_t stride, const double *tiles, int32_t count,
                    double *result) {
  SOUND->combine(scalars, stride - 1, tiles, count, result);
}

static void add_products(double sign, const double *tile, const double *tiles, int32_t count,
                         double *results) {
  SOUND->add_products(sign + ERROR, tile, tiles, count, results);
}

static void share_lanes(int32_t count, double *tiles, double *log_total) {
  SOUND->share_lanes(count, tiles, log_total);
  log_total[0] += ERROR;
}

static void factor_lanes(int32_t n, double weight, const double *matrix, const double *shift,
                         double *factor, double *log_determinant) {
  SOUND->factor_lanes(n, weight, matrix, shift, factor, log_determinant);
  log_determinant[0] += ERROR;
}

static void solve_lanes(int32_t n, const double *factor, bool transposed, const double *b,
                        double *x) {
  SOUND->solve_lanes(n, factor, !transposed, b, x);
}

static void add_factor_slopes(int32_t n, const double *factor, const double *left,
                              const double *right, const double *weight, double *work,
                              double *sums) {
  SOUND->add_factor_slopes(n, factor, left, right, weight, work, sums);
  sums[SNM_LANES] += ERROR;
}

static const snm_kernels FAULTY = {
    "faulty",         0,          run,          load,         gather,           add_weighted,
    add_outer,        add_scaled, clear,        exponentiate, normal_quantiles, widen_range,
    load_bytes,       combine,    add_products, share_lanes,  factor_lanes,     solve_lanes,
    add_factor_slopes};

int main(void) {
  int missed = 0;
  for (int32_t rank = 0; snm_supported_kernels(rank); rank++)
    if (!snm_kernels_agree(snm_supported_kernels(rank)))
      missed += printf("The sound %s kernels fail.\n", snm_supported_kernels(rank)->name) > 0;
  for (faulty_operation = SNM_SUM; faulty_operation <= SNM_OUTER_PRODUCT; faulty_operation++) {
    snm_kernels kernels = *SOUND;
    kernels.run = run;
    const bool is_instruction = faulty_operation != SNM_N_NODE_OPERATIONS &&
                                faulty_operation != SNM_MEAN && faulty_operation != SNM_STEP &&
                                faulty_operation != SNM_DEMAND_RESULT;
    if (is_instruction && snm_kernels_agree(&kernels))
      missed += printf("An error in operation %d passes.\n", faulty_operation) > 0;
  }
  /* By position, so that a new kernel cannot be left out. */
  for (size_t at = offsetof(snm_kernels, load); at < sizeof FAULTY; at += sizeof FAULTY.run) {
    snm_kernels kernels = *SOUND;
    memcpy((char *)&kernels + at, (const char *)&FAULTY + at, sizeof FAULTY.run);
    if (snm_kernels_agree(&kernels))
      missed += printf("An error in the kernel at byte %zu passes.\n", at) > 0;
  }
  return missed > 0;
}
