#include "sample/latent.h"

#include "linalg/small.h"

#include <math.h>
#include <string.h>

static double *new_tiles(ptrdiff_t count) {
  return SNM_NEW(double, count *SNM_LANES);
}

static snm_branch_work new_branch_work(const snm_hierarchy *hierarchy) {
  const ptrdiff_t d = hierarchy->blocks->n_latent, n_shifts = 1 + hierarchy->most_shifts;
  return (snm_branch_work){.matrix = SNM_NEW(double, d *d),
                           .inverse = SNM_NEW(double, d *d),
                           .precision = SNM_NEW(double, snm_row_start(d)),
                           .square_precision = SNM_NEW(double, d *d),
                           .mean = SNM_NEW(double, d),
                           .pull = SNM_NEW(double, d),
                           .shifts = SNM_NEW(double, n_shifts),
                           .factor = new_tiles(snm_row_start(d)),
                           .left = new_tiles(3 * d),
                           .right = new_tiles(2 * d),
                           .attraction = new_tiles(d),
                           .log_jacobian = new_tiles(1),
                           .precision_slopes =
                               SNM_NEW(double, snm_row_start(d) * hierarchy->kernels->width),
                           .pull_slopes = SNM_NEW(double, d),
                           .mean_slopes = SNM_NEW(double, d),
                           .shift_slopes = SNM_NEW(double, n_shifts)};
}

snm_latent *snm_latent_new(const snm_hierarchy *hierarchy) {
  const snm_blocks *blocks = hierarchy->blocks;
  const ptrdiff_t d = blocks->n_latent;
  snm_latent *self = SNM_NEW(snm_latent, 1);
  *self = (snm_latent){.hierarchy = hierarchy,
                       .worker = blocks->new_worker(blocks),
                       .branches = SNM_NEW(snm_branch_work, blocks->n_branches),
                       .shares = new_tiles(blocks->n_branches),
                       .ones = new_tiles(1),
                       .scratch = new_tiles(snm_row_start(d))};
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    self->ones[lane] = 1;
  for (int32_t c = 0; c < blocks->n_branches; c++)
    self->branches[c] = new_branch_work(hierarchy);
  return self;
}

static void prepare_population(const snm_branch *branch, const double *parameters,
                               snm_branch_work *own) {
  const ptrdiff_t d = branch->factor.n;
  own->log_determinant = snm_read_factor(branch->factor, parameters, own->matrix, own->inverse);
  for (ptrdiff_t i = 0, at = 0; i < d; i++) {
    own->mean[i] = branch->means[i] == SNM_NONE ? 0 : parameters[branch->means[i]];
    for (ptrdiff_t j = 0; j <= i; j++, at++) {
      double sum = 0;
      for (ptrdiff_t k = i; k < d; k++)
        sum += own->inverse[k * d + i] * own->inverse[k * d + j];
      own->precision[at] = own->square_precision[i * d + j] = own->square_precision[j * d + i] =
          sum;
    }
  }
  for (ptrdiff_t i = 0; i < d; i++)
    own->pull[i] = snm_small_dot(branch->factor.n, own->square_precision + i * d, own->mean);
}

void snm_latent_prepare(snm_latent *self, const double *parameters) {
  const snm_blocks *blocks = self->hierarchy->blocks;
  const int32_t n = blocks->n_parameters;
  blocks->set_parameters(self->worker, parameters);
  for (ptrdiff_t t = 0; t < SNM_N_TEMPERS; t++) {
    const double *weights = self->hierarchy->tempering + t * (n + 1);
    self->tempers[t] = exp(snm_small_dot(n, weights, parameters) + weights[n]);
  }
  for (int32_t c = 0; blocks->n_latent && c < blocks->n_branches; c++) {
    const snm_branch *branch = self->hierarchy->branches + c;
    snm_branch_work *own = self->branches + c;
    prepare_population(branch, parameters, own);
    own->shifts[0] = self->tempers[SNM_SLOPE_TEMPER];
    for (int32_t k = 0; k < branch->n_shifts; k++)
      own->shifts[1 + k] = self->tempers[SNM_CURVATURE_TEMPER] * parameters[branch->read[k]];
  }
}

static const double *site_of(const snm_hierarchy *hierarchy, ptrdiff_t block, int32_t branch) {
  return hierarchy->sites +
         (block * hierarchy->blocks->n_branches + branch) * snm_site_tiles(hierarchy) * SNM_LANES;
}

/* Row i of [h C]. */
static const double *site_row(const snm_hierarchy *hierarchy, const double *site, ptrdiff_t i) {
  return site + (snm_row_start(hierarchy->blocks->n_latent) + i * (1 + hierarchy->most_shifts)) *
                    SNM_LANES;
}

void snm_latent_place(snm_latent *self, int32_t block, int32_t branch, const double *u) {
  const snm_hierarchy *hierarchy = self->hierarchy;
  const snm_kernels *kernels = hierarchy->kernels;
  const int32_t d = hierarchy->blocks->n_latent;
  const size_t length = (size_t)d * SNM_LANES;
  const double *site = site_of(hierarchy, block, branch);
  const snm_branch_work *own = self->branches + branch;
  double *b = own->left, *deviation = b + 2 * length, *centre = own->right + length;
  kernels->factor_lanes(d, self->tempers[SNM_CURVATURE_TEMPER], site, own->precision, own->factor,
                        own->log_jacobian);
  for (ptrdiff_t i = 0; i < d; i++) {
    kernels->combine(own->shifts, 1, site_row(hierarchy, site, i),
                     1 + hierarchy->branches[branch].n_shifts, centre + i * SNM_LANES);
    kernels->add_scaled(own->pull[i], self->ones, SNM_LANES, centre + i * SNM_LANES);
  }
  kernels->solve_lanes(d, own->factor, false, centre, centre);
  memcpy(b, u, length * sizeof(double));
  kernels->add_scaled(1, centre, length, b);
  kernels->solve_lanes(d, own->factor, true, b, b);
  memcpy(deviation, b, length * sizeof(double));
  for (ptrdiff_t i = 0; i < d; i++)
    kernels->add_scaled(-own->mean[i], self->ones, SNM_LANES, deviation + i * SNM_LANES);
}

static double *deviation_of(const snm_latent *self, int32_t branch) {
  return self->branches[branch].left + (ptrdiff_t)2 * self->hierarchy->blocks->n_latent * SNM_LANES;
}

const double *snm_latent_standardise(snm_latent *self, int32_t branch) {
  const ptrdiff_t d = self->hierarchy->blocks->n_latent;
  for (ptrdiff_t i = 0; i < d; i++)
    self->hierarchy->kernels->combine(self->branches[branch].inverse + i * d, 1,
                                      deviation_of(self, branch), (int32_t)i + 1,
                                      self->scratch + i * SNM_LANES);
  return self->scratch;
}

/* A branch that does not suit a unit can put it so far out that its likelihood overflows. That is a
 * likelihood of 0, whose slopes must not spoil the sums, so they are taken at b = m. */
static void drop_void_lanes(snm_latent *self, int32_t block, int32_t branch, double *value) {
  const snm_blocks *blocks = self->hierarchy->blocks;
  snm_branch_work *own = self->branches + branch;
  bool found = false;
  for (ptrdiff_t lane = 0; lane < SNM_LANES; lane++) {
    if (value[lane] > -1e100)
      continue;
    found = true;
    value[lane] = -INFINITY;
    for (ptrdiff_t i = 0; i < blocks->n_latent; i++) {
      own->left[i * SNM_LANES + lane] = own->mean[i];
      deviation_of(self, branch)[i * SNM_LANES + lane] = 0;
    }
  }
  if (found)
    own->tiles = blocks->evaluate(self->worker, block, branch, own->left);
}

/* Takes |z|^2 / 2 from the value, and leaves its slopes in b as the attraction, L'^-1 z. */
static void subtract_prior(snm_latent *self, int32_t branch, double *value) {
  const snm_kernels *kernels = self->hierarchy->kernels;
  const int32_t d = self->hierarchy->blocks->n_latent;
  const snm_branch_work *own = self->branches + branch;
  const double *z = snm_latent_standardise(self, branch);
  for (ptrdiff_t i = 0; i < d; i++, z += SNM_LANES) {
    kernels->add_products(-0.5, z, z, 1, value);
    kernels->combine(own->inverse + i * d + i, d, z, d - (int32_t)i,
                     own->attraction + i * SNM_LANES);
  }
}

/* A branch's log density is its value - |z|^2 / 2 - log det R - log det L. */
void snm_latent_weigh(snm_latent *self, int32_t block, const double *u, double *log_density) {
  const snm_blocks *blocks = self->hierarchy->blocks;
  const snm_kernels *kernels = self->hierarchy->kernels;
  for (int32_t c = 0; c < blocks->n_branches; c++) {
    snm_branch_work *own = self->branches + c;
    double *value = self->shares + (ptrdiff_t)c * SNM_LANES;
    if (blocks->n_latent)
      snm_latent_place(self, block, c, u);
    own->tiles = blocks->evaluate(self->worker, block, c, own->left);
    memcpy(value, own->tiles.value, SNM_LANES * sizeof(double));
    if (!blocks->n_latent)
      continue;
    if (blocks->n_branches > 1)
      drop_void_lanes(self, block, c, value);
    kernels->add_scaled(-1, own->log_jacobian, SNM_LANES, value);
    kernels->add_scaled(-own->log_determinant, self->ones, SNM_LANES, value);
    subtract_prior(self, c, value);
  }
  if (blocks->n_branches > 1) {
    kernels->share_lanes(blocks->n_branches, self->shares, log_density);
  } else {
    memcpy(log_density, self->shares, SNM_LANES * sizeof(double));
    memcpy(self->shares, self->ones, SNM_LANES * sizeof(double));
  }
}

/* sums[k] += weight . (tile * tiles[k]) */
static void add_weighted_products(const snm_kernels *kernels, const double *weight,
                                  const double *tile, const double *tiles, int32_t count,
                                  double *sums) {
  _Alignas(64) double product[SNM_LANES];
  kernels->clear(product);
  kernels->add_products(1, weight, tile, 1, product);
  kernels->add_weighted(product, tiles, count, sums);
}

/* The chain rule through snm_latent_place(), back to u. */
static void add_u_slopes(snm_latent *self, int32_t branch, const double *weight, double *u_slopes) {
  const snm_blocks *blocks = self->hierarchy->blocks;
  const snm_kernels *kernels = self->hierarchy->kernels;
  const int32_t d = blocks->n_latent;
  const size_t length = (size_t)d * SNM_LANES;
  const snm_branch_work *own = self->branches + branch;
  double *in_u = own->right;
  memcpy(in_u, own->tiles.slopes + (ptrdiff_t)blocks->n_parameters * SNM_LANES,
         length * sizeof(double));
  kernels->add_scaled(-1, own->attraction, length, in_u);
  kernels->solve_lanes(d, own->factor, false, in_u, in_u);
  kernels->add_products(1, weight, in_u, d, u_slopes);
}

void snm_latent_slopes(snm_latent *self, int32_t block, const double *u, double *log_density,
                       double *u_slopes) {
  const snm_blocks *blocks = self->hierarchy->blocks;
  snm_latent_weigh(self, block, u, log_density);
  memset(u_slopes, 0, (size_t)blocks->n_latent * SNM_LANES * sizeof(double));
  for (int32_t c = 0; c < blocks->n_branches; c++)
    add_u_slopes(self, c, self->shares + (ptrdiff_t)c * SNM_LANES, u_slopes);
}

void snm_latent_share(snm_latent *self, int32_t block, const double *u) {
  _Alignas(64) double log_density[SNM_LANES];
  if (self->hierarchy->blocks->n_branches > 1) {
    snm_latent_weigh(self, block, u, log_density);
    return;
  }
  snm_latent_place(self, block, 0, u);
  memcpy(self->shares, self->ones, SNM_LANES * sizeof(double));
}

int32_t snm_pick_branch(const snm_latent *self, ptrdiff_t lane, double uniform) {
  int32_t branch = 0;
  while (branch + 1 < self->hierarchy->blocks->n_branches &&
         (uniform -= self->shares[(ptrdiff_t)branch * SNM_LANES + lane]) > 0)
    branch++;
  return branch;
}

/* The same chain rule, on to the sums that lead to the parameters. The *stretch* is the slope in
 * the logarithm of a factor that multiplies all of R. */
static void add_slopes(snm_latent *self, int32_t block, int32_t branch, const double *weight,
                       const double *u, double *u_slopes) {
  const snm_hierarchy *hierarchy = self->hierarchy;
  const snm_kernels *kernels = hierarchy->kernels;
  const int32_t d = hierarchy->blocks->n_latent;
  const size_t length = (size_t)d * SNM_LANES;
  const double *site = site_of(hierarchy, block, branch);
  snm_branch_work *own = self->branches + branch;
  double *in_u = own->right, *in_h = own->left + length;
  const double *centre = own->right + length;
  _Alignas(64) double stretch[SNM_LANES];
  add_u_slopes(self, branch, weight, u_slopes);
  kernels->solve_lanes(d, own->factor, true, in_u, in_h);
  kernels->combine(&(double){-d}, 1, self->ones, 1, stretch);
  for (ptrdiff_t i = 0; i < d; i++) {
    const ptrdiff_t at = i * SNM_LANES;
    add_weighted_products(kernels, weight, in_h + at, site_row(hierarchy, site, i),
                          1 + hierarchy->branches[branch].n_shifts, own->shift_slopes);
    kernels->add_products(-1, in_u + at, u + at, 1, stretch);
    kernels->add_products(-2, in_u + at, centre + at, 1, stretch);
    add_weighted_products(kernels, weight, own->attraction + at, deviation_of(self, branch) + at, 1,
                          &own->squares);
  }
  kernels->add_weighted(weight, in_h, d, own->pull_slopes);
  kernels->add_weighted(weight, own->attraction, d, own->mean_slopes);
  kernels->add_weighted(weight, stretch, 1, &own->stretch);
  kernels->add_weighted(weight, self->ones, 1, &own->weight);
  kernels->add_factor_slopes(d, own->factor, own->left, own->right, weight, self->scratch,
                             own->precision_slopes);
}

/* The density changes by tr(S dP) / 2. Writes the square S. */
static void collect_precision_slopes(const snm_latent *self, int32_t index, double *slopes) {
  const snm_branch_work *own = self->branches + index;
  const ptrdiff_t d = self->hierarchy->blocks->n_latent, width = self->hierarchy->kernels->width;
  const double *part = own->precision_slopes;
  for (ptrdiff_t i = 0; i < d; i++) {
    for (ptrdiff_t j = 0; j <= i; j++) {
      double sum = own->pull_slopes[i] * own->mean[j] + own->pull_slopes[j] * own->mean[i];
      for (ptrdiff_t k = 0; k < width; k++)
        sum += *part++;
      slopes[i * d + j] = slopes[j * d + i] = sum;
    }
  }
}

/* With M = L^-1, the slopes in L are -P S M', and those of its determinant. */
static void collect_population_slopes(const snm_latent *self, int32_t index, const double *slopes,
                                      double *gradient) {
  const snm_branch *branch = self->hierarchy->branches + index;
  const snm_branch_work *own = self->branches + index;
  const int32_t n = branch->factor.n;
  const ptrdiff_t d = n;
  double *column = self->scratch + d * d;
  for (ptrdiff_t j = 0; j < d; j++) {
    for (ptrdiff_t k = 0; k < d; k++)
      column[k] = snm_small_dot(j + 1, slopes + k * d, own->inverse + j * d);
    for (ptrdiff_t i = j; i < d; i++)
      snm_add_factor_slope(branch->factor, i, j,
                           -snm_small_dot(n, own->square_precision + i * d, column), gradient);
    snm_add_factor_slope(branch->factor, j, j, -own->weight * own->inverse[j * d + j], gradient);
    if (branch->means[j] != SNM_NONE)
      gradient[branch->means[j]] +=
          own->mean_slopes[j] + snm_small_dot(n, own->square_precision + j * d, own->pull_slopes);
  }
}

static void collect_slopes(const snm_latent *self, int32_t index, double *gradient) {
  const snm_hierarchy *hierarchy = self->hierarchy;
  const snm_branch *branch = hierarchy->branches + index;
  snm_branch_work *own = self->branches + index;
  const int32_t d = branch->factor.n, n = hierarchy->blocks->n_parameters;
  double *slopes = self->scratch;
  collect_precision_slopes(self, index, slopes);
  collect_population_slopes(self, index, slopes, gradient);
  for (int32_t k = 0; k < branch->n_shifts; k++)
    gradient[branch->read[k]] += self->tempers[SNM_CURVATURE_TEMPER] * own->shift_slopes[1 + k];
  /* To multiply H by 1 + e is to multiply R R' by it, and take e P away again. */
  const double in_precision = snm_small_dot((ptrdiff_t)d * d, slopes, own->square_precision) +
                              own->squares - 2 * snm_small_dot(d, own->pull, own->pull_slopes);
  const double in_tempers[SNM_N_TEMPERS] = {
      (own->stretch - in_precision) / 2 +
          snm_small_dot(branch->n_shifts, own->shifts + 1, own->shift_slopes + 1),
      own->shifts[0] * own->shift_slopes[0]};
  for (ptrdiff_t t = 0; t < SNM_N_TEMPERS; t++)
    for (ptrdiff_t k = 0; k < n; k++)
      gradient[k] += in_tempers[t] * hierarchy->tempering[t * (n + 1) + k];
  memset(own->precision_slopes, 0,
         (size_t)(snm_row_start(d) * hierarchy->kernels->width) * sizeof(double));
  memset(own->pull_slopes, 0, (size_t)d * sizeof(double));
  memset(own->mean_slopes, 0, (size_t)d * sizeof(double));
  memset(own->shift_slopes, 0, (size_t)(1 + branch->n_shifts) * sizeof(double));
  own->weight = own->stretch = own->squares = 0;
}

double snm_latent_evaluate(snm_latent *self, const double *u, double *gradient, double *u_slopes) {
  const snm_blocks *blocks = self->hierarchy->blocks;
  const snm_kernels *kernels = self->hierarchy->kernels;
  const ptrdiff_t length = (ptrdiff_t)blocks->n_latent * SNM_LANES;
  double total = 0;
  memset(u_slopes, 0, (size_t)(blocks->n_blocks * length) * sizeof(double));
  for (int32_t block = 0; block < blocks->n_blocks; block++) {
    const double *unit_weight = blocks->weights + (ptrdiff_t)block * SNM_LANES;
    _Alignas(64) double log_density[SNM_LANES], weight[SNM_LANES];
    snm_latent_weigh(self, block, u + block * length, log_density);
    kernels->add_weighted(unit_weight, log_density, 1, &total);
    for (int32_t c = 0; c < blocks->n_branches; c++) {
      kernels->clear(weight);
      kernels->add_products(1, unit_weight, self->shares + (ptrdiff_t)c * SNM_LANES, 1, weight);
      const snm_branch *branch = self->hierarchy->branches + c;
      for (const int32_t *k = branch->read; k < branch->read + branch->n_read; k++)
        kernels->add_weighted(weight, self->branches[c].tiles.slopes + (ptrdiff_t)*k * SNM_LANES, 1,
                              gradient + *k);
      if (length)
        add_slopes(self, block, c, weight, u + block * length, u_slopes + block * length);
    }
  }
  for (int32_t c = 0; length && c < blocks->n_branches; c++)
    collect_slopes(self, c, gradient);
  return total;
}
