#include "sample/latent.h"

#include <math.h>
#include <string.h>

static double *new_tiles(ptrdiff_t count) {
  return SNM_NEW(double, count *SNM_LANES);
}

snm_latent *snm_latent_new(const snm_hierarchy *hierarchy) {
  const snm_blocks *blocks = hierarchy->blocks;
  const ptrdiff_t d = blocks->n_latent, n_shifts = 1 + hierarchy->most_shifts;
  snm_latent *self = SNM_NEW(snm_latent, 1);
  *self = (snm_latent){.hierarchy = hierarchy,
                       .worker = blocks->new_worker(blocks),
                       .branches = SNM_NEW(snm_branch_work, blocks->n_branches),
                       .shares = new_tiles(blocks->n_branches),
                       .ones = new_tiles(1),
                       .scratch = new_tiles(snm_row_start(d) + d)};
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    self->ones[lane] = 1;
  for (int32_t c = 0; c < blocks->n_branches; c++)
    self->branches[c] = (snm_branch_work){.matrix = SNM_NEW(double, d *d),
                                          .inverse = SNM_NEW(double, d *d),
                                          .precision = SNM_NEW(double, snm_row_start(d)),
                                          .shifts = SNM_NEW(double, n_shifts),
                                          .factor = new_tiles(snm_row_start(d)),
                                          .left = new_tiles(2 * d),
                                          .right = new_tiles(2 * d),
                                          .z = new_tiles(d),
                                          .log_jacobian = new_tiles(1),
                                          .inverse_slopes = SNM_NEW(double, d *d),
                                          .precision_slopes = SNM_NEW(double, snm_row_start(d)),
                                          .shift_slopes = SNM_NEW(double, n_shifts)};
  return self;
}

void snm_latent_prepare(snm_latent *self, const double *parameters) {
  const snm_blocks *blocks = self->hierarchy->blocks;
  const ptrdiff_t d = blocks->n_latent;
  blocks->set_parameters(self->worker, parameters);
  for (int32_t c = 0; d && c < blocks->n_branches; c++) {
    const snm_branch *branch = self->hierarchy->branches + c;
    snm_branch_work *own = self->branches + c;
    own->log_determinant = snm_read_factor(branch->factor, parameters, own->matrix, own->inverse);
    for (ptrdiff_t i = 0, at = 0; i < d; i++) {
      for (ptrdiff_t j = 0; j <= i; j++, at++) {
        double sum = 0;
        for (ptrdiff_t k = i; k < d; k++)
          sum += own->inverse[k * d + i] * own->inverse[k * d + j];
        own->precision[at] = sum;
      }
    }
    own->shifts[0] = 1;
    for (int32_t k = 0; k < branch->n_shifts; k++)
      own->shifts[1 + k] = parameters[branch->shifts[k]];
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
  double *b = own->left, *centre = own->right + length;
  kernels->factor_lanes(d, site, own->precision, own->factor, own->log_jacobian);
  for (ptrdiff_t i = 0; i < d; i++)
    kernels->combine(own->shifts, 1, site_row(hierarchy, site, i),
                     1 + hierarchy->branches[branch].n_shifts, centre + i * SNM_LANES);
  kernels->solve_lanes(d, own->factor, false, centre, centre);
  memcpy(b, u, length * sizeof(double));
  kernels->add_scaled(1, centre, length, b);
  kernels->solve_lanes(d, own->factor, true, b, b);
  for (ptrdiff_t i = 0; i < d; i++)
    kernels->combine(own->inverse + i * d, 1, b, (int32_t)i + 1, own->z + i * SNM_LANES);
}

/* A branch that does not suit a unit can put it so far out that its likelihood overflows. That is a
 * likelihood of 0, whose slopes must not spoil the sums, so they are taken at z = 0. */
static void drop_void_lanes(snm_latent *self, int32_t block, int32_t branch, double *value) {
  const snm_blocks *blocks = self->hierarchy->blocks;
  snm_branch_work *own = self->branches + branch;
  bool found = false;
  for (ptrdiff_t lane = 0; lane < SNM_LANES; lane++) {
    if (value[lane] > -1e100)
      continue;
    found = true;
    value[lane] = -INFINITY;
    for (ptrdiff_t i = 0; i < blocks->n_latent; i++)
      own->z[i * SNM_LANES + lane] = 0;
  }
  if (found)
    own->tiles = blocks->evaluate(self->worker, block, branch, own->z);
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
    own->tiles = blocks->evaluate(self->worker, block, c, own->z);
    memcpy(value, own->tiles.value, SNM_LANES * sizeof(double));
    if (!blocks->n_latent)
      continue;
    if (blocks->n_branches > 1)
      drop_void_lanes(self, block, c, value);
    kernels->add_scaled(-1, own->log_jacobian, SNM_LANES, value);
    kernels->add_scaled(-own->log_determinant, self->ones, SNM_LANES, value);
    for (ptrdiff_t i = 0; i < blocks->n_latent; i++)
      kernels->add_products(-0.5, own->z + i * SNM_LANES, own->z + i * SNM_LANES, 1, value);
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

/* The chain rule through snm_latent_place(), back to u. Leaves the slopes in z in the scratch. */
static void add_u_slopes(snm_latent *self, int32_t branch, const double *weight, double *u_slopes) {
  const snm_blocks *blocks = self->hierarchy->blocks;
  const snm_kernels *kernels = self->hierarchy->kernels;
  const int32_t d = blocks->n_latent;
  const size_t length = (size_t)d * SNM_LANES;
  const snm_branch_work *own = self->branches + branch;
  double *z_slopes = self->scratch, *in_u = own->right;
  memcpy(z_slopes, own->tiles.slopes + (ptrdiff_t)blocks->n_parameters * SNM_LANES,
         length * sizeof(double));
  kernels->add_scaled(-1, own->z, length, z_slopes);
  for (ptrdiff_t i = 0; i < d; i++)
    kernels->combine(own->inverse + i * d + i, d, z_slopes + i * SNM_LANES, d - (int32_t)i,
                     in_u + i * SNM_LANES);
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

/* The same chain rule, on to the sums that lead to the parameters. */
static void add_slopes(snm_latent *self, int32_t block, int32_t branch, const double *weight,
                       double *u_slopes) {
  const snm_hierarchy *hierarchy = self->hierarchy;
  const snm_kernels *kernels = hierarchy->kernels;
  const int32_t d = hierarchy->blocks->n_latent;
  const size_t length = (size_t)d * SNM_LANES;
  const double *site = site_of(hierarchy, block, branch);
  snm_branch_work *own = self->branches + branch;
  double *z_slopes = self->scratch, *in_precision = z_slopes + length;
  double *in_u = own->right, *in_h = own->left + length;
  add_u_slopes(self, branch, weight, u_slopes);
  for (ptrdiff_t i = 0; i < d; i++)
    add_weighted_products(kernels, weight, z_slopes + i * SNM_LANES, own->left, (int32_t)i + 1,
                          own->inverse_slopes + i * d);
  kernels->solve_lanes(d, own->factor, true, in_u, in_h);
  for (ptrdiff_t i = 0; i < d; i++)
    add_weighted_products(kernels, weight, in_h + i * SNM_LANES,
                          site_row(hierarchy, site, i) + SNM_LANES,
                          hierarchy->branches[branch].n_shifts, own->shift_slopes);
  kernels->factor_slopes(d, own->factor, own->left, own->right, in_precision);
  kernels->add_weighted(weight, in_precision, (int32_t)snm_row_start(d), own->precision_slopes);
  kernels->add_weighted(weight, self->ones, 1, &own->weight);
}

/* With M = L^-1, the precision M'M adds M G to the slopes S in M. Those in L are -M'S M'. */
static void collect_slopes(const snm_latent *self, int32_t index, double *gradient) {
  const snm_branch *branch = self->hierarchy->branches + index;
  snm_branch_work *own = self->branches + index;
  const ptrdiff_t d = branch->factor.n;
  const double *inverse = own->inverse;
  double *slopes = own->inverse_slopes;
  for (ptrdiff_t i = 0; i < d; i++) {
    for (ptrdiff_t j = 0; j <= i; j++)
      for (ptrdiff_t k = 0; k <= i; k++)
        slopes[i * d + j] +=
            inverse[i * d + k] *
            own->precision_slopes[k > j ? snm_row_start(k) + j : snm_row_start(j) + k];
    for (ptrdiff_t j = i; j >= 0; j--) {
      double sum = 0;
      for (ptrdiff_t k = 0; k <= j; k++)
        sum += slopes[i * d + k] * inverse[j * d + k];
      slopes[i * d + j] = sum;
    }
  }
  for (ptrdiff_t i = 0; i < d; i++) {
    for (ptrdiff_t j = 0; j <= i; j++) {
      double sum = i == j ? own->weight * inverse[i * d + i] : 0;
      for (ptrdiff_t k = i; k < d; k++)
        sum += inverse[k * d + i] * slopes[k * d + j];
      snm_add_factor_slope(branch->factor, i, j, -sum, gradient);
    }
  }
  for (int32_t k = 0; k < branch->n_shifts; k++)
    gradient[branch->shifts[k]] += own->shift_slopes[k];
  memset(slopes, 0, (size_t)(d * d) * sizeof(double));
  memset(own->precision_slopes, 0, (size_t)snm_row_start(d) * sizeof(double));
  memset(own->shift_slopes, 0, (size_t)branch->n_shifts * sizeof(double));
  own->weight = 0;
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
      kernels->add_weighted(weight, self->branches[c].tiles.slopes, blocks->n_parameters, gradient);
      if (length)
        add_slopes(self, block, c, weight, u_slopes + block * length);
    }
  }
  for (int32_t c = 0; length && c < blocks->n_branches; c++)
    collect_slopes(self, c, gradient);
  return total;
}
