#include "sample/sites.h"

#include "linalg/linalg.h"
#include "linalg/small.h"
#include "parallel.h"

#include <math.h>
#include <string.h>

/* In standard deviations of the site. It is long enough to see the curvature of a kink. */
static const double STEP = 0.2;

/* Where each sum stands among a site's tiles. */
typedef struct {
  ptrdiff_t curvature;                /* d rows of d: H */
  ptrdiff_t crossed;                  /* d rows of the shifts: C */
  ptrdiff_t slope, b, mean, variance; /* d each; the last two are the prior's */
  ptrdiff_t count, tempers, shifts;   /* of points; and the tempers and p */
  ptrdiff_t stiffening;               /* what a stiff site adds to the first two */
  ptrdiff_t end;
} layout;

typedef struct {
  snm_latent *latent;
  double *seen, *trial, *first_slopes; /* the last in p */
} observer;

struct snm_site_sums {
  const snm_hierarchy *hierarchy;
  layout at;
  double *sums;
  int32_t threads;
  observer *observers;
  const double *parameters, *u;
  double stiffness;
  uint64_t key;
};

snm_site_sums *snm_site_sums_new(const snm_hierarchy *hierarchy, double stiffness,
                                 int32_t threads) {
  const ptrdiff_t d = hierarchy->blocks->n_latent;
  layout at = {.crossed = d * d};
  at.slope = at.crossed + d * hierarchy->most_shifts;
  at.b = at.slope + d;
  at.mean = at.b + d;
  at.variance = at.mean + d;
  at.count = at.variance + d;
  at.tempers = at.count + 1;
  at.shifts = at.tempers + SNM_N_TEMPERS;
  at.stiffening = at.shifts + hierarchy->most_shifts;
  at.end = at.stiffening + (stiffness > 0 ? at.slope : 0);
  snm_site_sums *self = SNM_NEW(snm_site_sums, 1);
  *self = (snm_site_sums){.hierarchy = hierarchy,
                          .at = at,
                          .sums = SNM_NEW(double, snm_count_sites(hierarchy) * at.end * SNM_LANES),
                          .threads = threads,
                          .stiffness = stiffness,
                          .observers = SNM_NEW(observer, threads)};
  for (int32_t thread = 0; thread < threads; thread++)
    self->observers[thread] = (observer){
        snm_latent_new(hierarchy), SNM_NEW(double, at.end *SNM_LANES),
        SNM_NEW(double, d *SNM_LANES), SNM_NEW(double, hierarchy->most_shifts *SNM_LANES)};
  return self;
}

static const double *slopes_in_b(const snm_blocks *blocks, const double *slopes) {
  return slopes + (ptrdiff_t)blocks->n_parameters * SNM_LANES;
}

/* Row j of H and of C, from a step in b_j. */
static void see_row(const snm_site_sums *self, const observer *eye, int32_t block, int32_t index,
                    ptrdiff_t j) {
  const snm_blocks *blocks = self->hierarchy->blocks;
  const snm_branch *branch = self->hierarchy->branches + index;
  const snm_branch_work *own = eye->latent->branches + index;
  const ptrdiff_t d = blocks->n_latent;
  const double step = snm_hash(self->key, (uint64_t)j) % 2 ? STEP : -STEP;
  _Alignas(64) double per_step[SNM_LANES];
  memcpy(eye->trial, own->left, (size_t)d * SNM_LANES * sizeof(double));
  for (ptrdiff_t lane = 0; lane < SNM_LANES; lane++) {
    const double size = step * snm_factor_element(self->hierarchy->kernels, blocks->n_latent,
                                                  own->factor, lane, j, j);
    eye->trial[j * SNM_LANES + lane] += size;
    per_step[lane] = 1 / size;
  }
  const double *slopes = blocks->evaluate(eye->latent->worker, block, index, eye->trial).slopes;
  double *row = eye->seen + (self->at.curvature + j * d) * SNM_LANES;
  const double *before = eye->seen + self->at.slope * SNM_LANES,
               *after = slopes_in_b(blocks, slopes);
  for (ptrdiff_t i = 0; i < d * SNM_LANES; i++)
    row[i] = (before[i] - after[i]) * per_step[i % SNM_LANES];
  row = eye->seen + (self->at.crossed + j * self->hierarchy->most_shifts) * SNM_LANES;
  for (ptrdiff_t k = 0; k < branch->n_shifts; k++) {
    const ptrdiff_t from = (ptrdiff_t)branch->read[k] * SNM_LANES;
    for (ptrdiff_t lane = 0; lane < SNM_LANES; lane++)
      row[k * SNM_LANES + lane] =
          (slopes[from + lane] - eye->first_slopes[k * SNM_LANES + lane]) * per_step[lane];
  }
}

/* A step of one standard deviation in every direction. Its weight caps the stiffness, which could
 * otherwise leave a site no digits for its other directions. */
static void see_walls(const snm_site_sums *self, const observer *eye, int32_t block,
                      int32_t index) {
  const double most_stiffness = 1e6;
  const snm_hierarchy *hierarchy = self->hierarchy;
  const snm_kernels *kernels = hierarchy->kernels;
  const snm_branch *branch = hierarchy->branches + index;
  const snm_branch_work *own = eye->latent->branches + index;
  const int32_t d = hierarchy->blocks->n_latent;
  const size_t length = (size_t)d * SNM_LANES;
  snm_stream stream = {snm_hash(~self->key, (uint64_t)block), 0};
  snm_next_normals(&stream, kernels, d, eye->trial);
  kernels->add_scaled(1, self->u + (size_t)block * length, length, eye->trial);
  snm_latent_place(eye->latent, block, index, eye->trial);
  const double *slopes =
      hierarchy->blocks->evaluate(eye->latent->worker, block, index, own->left).slopes;
  double *change = eye->trial, *sums = eye->seen + self->at.stiffening * SNM_LANES;
  memcpy(change, slopes_in_b(hierarchy->blocks, slopes), length * sizeof(double));
  kernels->add_scaled(-1, eye->seen + self->at.slope * SNM_LANES, length, change);
  _Alignas(64) double size[SNM_LANES] = {0}, weighted[SNM_LANES];
  for (size_t i = 0; i < length; i++)
    size[i % SNM_LANES] +=
        change[i] * change[i] * eye->seen[(size_t)self->at.variance * SNM_LANES + i];
  for (ptrdiff_t j = 0; j < d; j++) {
    for (ptrdiff_t lane = 0; lane < SNM_LANES; lane++)
      weighted[lane] = change[j * SNM_LANES + lane] / (1 + size[lane] / most_stiffness);
    kernels->add_products(1, weighted, change, d, sums + (self->at.curvature + j * d) * SNM_LANES);
    for (ptrdiff_t k = 0; k < branch->n_shifts; k++) {
      const ptrdiff_t from = (ptrdiff_t)branch->read[k] * SNM_LANES;
      double *crossed = sums + (self->at.crossed + j * hierarchy->most_shifts + k) * SNM_LANES;
      kernels->add_products(-1, weighted, slopes + from, 1, crossed);
      kernels->add_products(1, weighted, eye->first_slopes + k * SNM_LANES, 1, crossed);
    }
  }
}

static void fill_tile(double *tile, double value) {
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    tile[lane] = value;
}

static void add_finite_lanes(const snm_kernels *kernels, double *seen, ptrdiff_t n_tiles,
                             double *sums) {
  _Alignas(64) double check[SNM_LANES] = {0};
  for (ptrdiff_t k = 0; k < n_tiles; k++)
    kernels->add_scaled(1, seen + k * SNM_LANES, SNM_LANES, check);
  for (ptrdiff_t lane = 0; lane < SNM_LANES; lane++)
    for (ptrdiff_t k = 0; !isfinite(check[lane]) && k < n_tiles; k++)
      seen[k * SNM_LANES + lane] = 0;
  kernels->add_scaled(1, seen, (size_t)n_tiles * SNM_LANES, sums);
}

static void observe_block(void *context, int32_t block, int32_t thread) {
  const snm_site_sums *self = context;
  const snm_hierarchy *hierarchy = self->hierarchy;
  const snm_blocks *blocks = hierarchy->blocks;
  const observer *eye = self->observers + thread;
  const ptrdiff_t d = blocks->n_latent;
  const layout at = self->at;
  for (int32_t c = 0; c < blocks->n_branches; c++) {
    const snm_branch_work *own = eye->latent->branches + c;
    snm_latent_place(eye->latent, block, c, self->u + block * d * SNM_LANES);
    memset(eye->seen, 0, (size_t)at.end * SNM_LANES * sizeof(double));
    const snm_branch *branch = hierarchy->branches + c;
    const double *slopes = blocks->evaluate(eye->latent->worker, block, c, own->left).slopes;
    for (ptrdiff_t k = 0; k < branch->n_shifts; k++) {
      memcpy(eye->first_slopes + k * SNM_LANES, slopes + (ptrdiff_t)branch->read[k] * SNM_LANES,
             SNM_LANES * sizeof(double));
      fill_tile(eye->seen + (at.shifts + k) * SNM_LANES, self->parameters[branch->read[k]]);
    }
    memcpy(eye->seen + at.slope * SNM_LANES, slopes_in_b(blocks, slopes),
           (size_t)d * SNM_LANES * sizeof(double));
    memcpy(eye->seen + at.b * SNM_LANES, own->left, (size_t)d * SNM_LANES * sizeof(double));
    for (ptrdiff_t j = 0; j < d; j++) {
      double variance = 0;
      for (ptrdiff_t k = 0; k <= j; k++)
        variance += own->matrix[j * d + k] * own->matrix[j * d + k];
      fill_tile(eye->seen + (at.variance + j) * SNM_LANES, variance);
      fill_tile(eye->seen + (at.mean + j) * SNM_LANES, own->mean[j]);
      see_row(self, eye, block, c, j);
    }
    fill_tile(eye->seen + at.count * SNM_LANES, 1);
    for (ptrdiff_t t = 0; t < SNM_N_TEMPERS; t++)
      fill_tile(eye->seen + (at.tempers + t) * SNM_LANES, log(eye->latent->tempers[t]));
    if (self->stiffness > 0)
      see_walls(self, eye, block, c);
    add_finite_lanes(hierarchy->kernels, eye->seen, at.end,
                     self->sums + ((ptrdiff_t)block * blocks->n_branches + c) * at.end * SNM_LANES);
  }
}

void snm_observe_sites(snm_site_sums *self, const double *parameters, const double *u,
                       uint64_t key) {
  for (int32_t thread = 0; thread < self->threads; thread++)
    snm_latent_prepare(self->observers[thread].latent, parameters);
  self->parameters = parameters;
  self->u = u;
  self->key = key;
  snm_parallel_for(self->hierarchy->blocks->n_blocks, self->threads, observe_block, self);
}

/* Makes the matrix symmetric, and removes its negative eigenvalues. They are judged against the
 * prior's variances, so that units do not matter. */
static bool make_concave(int32_t n, const double *variance, double *matrix, double *work) {
  const ptrdiff_t d = n;
  double *vectors = work, *values = vectors + d * d, *size = values + d;
  for (ptrdiff_t i = 0; i < d; i++) {
    size[i] = sqrt(variance[i]);
    for (ptrdiff_t j = 0; j <= i; j++) {
      matrix[i * d + j] = matrix[j * d + i] = 0.5 * (matrix[i * d + j] + matrix[j * d + i]);
      vectors[i * d + j] = vectors[j * d + i] = matrix[i * d + j] * size[i] * size[j];
    }
  }
  double *trial = size + d;
  snm_copy((size_t)(d * d), vectors, trial);
  if (snm_small_cholesky(n, trial))
    return true;
  if (!snm_all_finite((size_t)(d * d), vectors) || !snm_eigen(n, vectors, values, trial))
    return false;
  for (ptrdiff_t k = 0; k < d && values[k] < 0; k++)
    for (ptrdiff_t i = 0; i < d; i++)
      for (ptrdiff_t j = 0; j < d; j++)
        matrix[i * d + j] -=
            values[k] * vectors[k * d + i] * vectors[k * d + j] / (size[i] * size[j]);
  return true;
}

/* h makes the site's mean slope, h + C p - H b, that of the log-likelihood, at the mean tempers. */
static void write_site(const snm_site_sums *self, const double *mean, double *site) {
  const ptrdiff_t d = self->hierarchy->blocks->n_latent, n_shifts = self->hierarchy->most_shifts;
  const layout at = self->at;
  const double temper = exp(mean[at.tempers + SNM_CURVATURE_TEMPER]);
  for (ptrdiff_t i = 0; i < d; i++) {
    const double *curvature = mean + at.curvature + i * d,
                 *crossed = mean + at.crossed + i * n_shifts;
    double *row = site + (snm_row_start(d) + i * (1 + n_shifts)) * SNM_LANES;
    row[0] = mean[at.slope + i];
    for (ptrdiff_t j = 0; j < d; j++)
      row[0] += curvature[j] * mean[at.b + j];
    for (ptrdiff_t j = 0; j <= i; j++)
      site[(snm_row_start(i) + j) * SNM_LANES] = curvature[j] / temper;
    for (ptrdiff_t k = 0; k < n_shifts; k++) {
      row[(1 + k) * SNM_LANES] = crossed[k] / temper;
      row[0] -= crossed[k] * mean[at.shifts + k];
    }
    row[0] /= exp(mean[at.tempers + SNM_SLOPE_TEMPER]);
  }
}

/* A chain does not correct the site of a branch that it is not in, and one that strayed would keep
 * the unit out of that branch for good. So a site whose centre is far out in the prior, or whose
 * curvature is beyond reason, gives way to the non-centred form. */
static bool is_plausible(const snm_site_sums *self, const double *mean, double *work) {
  const double farthest = 5, steepest = 1e8;
  const int32_t n = self->hierarchy->blocks->n_latent;
  const ptrdiff_t d = n;
  const double *curvature = mean + self->at.curvature, *variance = mean + self->at.variance;
  double *centre = work + d * d;
  bool holds = true;
  snm_copy((size_t)(d * d), curvature, work);
  for (ptrdiff_t i = 0; i < d; i++) {
    centre[i] = mean[self->at.slope + i] + snm_dot(n, curvature + i * d, mean + self->at.b) -
                snm_dot(n, curvature + i * d, mean + self->at.mean);
    work[i * d + i] += 1 / variance[i];
    holds &= curvature[i * d + i] * variance[i] < steepest;
  }
  if (!holds || !snm_small_cholesky(n, work))
    return false;
  snm_small_solve(n, work, centre, 1, 1);
  for (ptrdiff_t i = 0; i < d; i++)
    holds &= centre[i] * centre[i] < farthest * farthest * variance[i];
  return holds;
}

void snm_fit_sites(const snm_site_sums *self, double *sites, double *stiff_sites) {
  const int32_t d = self->hierarchy->blocks->n_latent;
  const layout at = self->at;
  double *mean = SNM_NEW(double, at.end),
         *work = SNM_NEW(double, 2 * d * (d + 1) + SNM_EIGEN_WORK(d));
  for (ptrdiff_t index = 0; index < snm_count_sites(self->hierarchy); index++) {
    for (ptrdiff_t lane = 0; lane < SNM_LANES; lane++) {
      const double *sums = self->sums + index * at.end * SNM_LANES + lane;
      const double count = sums[at.count * SNM_LANES];
      for (ptrdiff_t k = 0; count > 0 && k < at.end; k++)
        mean[k] = sums[k * SNM_LANES] / count;
      const bool is_seen =
          count > 0 && make_concave(d, mean + at.variance, mean + at.curvature, work);
      if (self->hierarchy->blocks->n_branches > 1 && !(is_seen && is_plausible(self, mean, work)))
        memset(mean, 0, (size_t)at.end * sizeof(double));
      else if (!is_seen)
        continue;
      const ptrdiff_t first = index * snm_site_tiles(self->hierarchy) * SNM_LANES + lane;
      write_site(self, mean, sites + first);
      if (self->stiffness > 0) {
        snm_add_scaled((int32_t)at.slope, self->stiffness, mean + at.stiffening, mean);
        write_site(self, mean, stiff_sites + first);
      }
    }
    snm_poll_interrupt();
  }
}

/* u grows by R' times the change in b that the new sites would make. */
static void restore_lane(const snm_latent *latent, int32_t branch, const double *wanted,
                         ptrdiff_t lane, double *u) {
  const snm_kernels *kernels = latent->hierarchy->kernels;
  const snm_branch_work *own = latent->branches + branch;
  const int32_t d = latent->hierarchy->blocks->n_latent;
  for (ptrdiff_t i = 0; i < d; i++) {
    const double change = wanted[i * SNM_LANES + lane] - own->left[i * SNM_LANES + lane];
    for (ptrdiff_t j = 0; j < i; j++)
      u[j * SNM_LANES + lane] += snm_factor_element(kernels, d, own->factor, lane, i, j) * change;
    u[i * SNM_LANES + lane] += change / snm_factor_element(kernels, d, own->factor, lane, i, i);
  }
}

void snm_carry_over(snm_latent *latent, const snm_hierarchy *next, snm_stream *stream, double *u) {
  const snm_hierarchy *current = latent->hierarchy;
  const snm_blocks *blocks = current->blocks;
  const ptrdiff_t d = blocks->n_latent;
  double *wanted = latent->scratch;
  for (int32_t block = 0; block < blocks->n_blocks; block++, u += d * SNM_LANES) {
    int32_t picked[SNM_LANES];
    latent->hierarchy = current;
    snm_latent_share(latent, block, u);
    for (ptrdiff_t lane = 0; lane < SNM_LANES; lane++) {
      picked[lane] = snm_pick_branch(latent, lane, snm_next_uniform(stream));
      for (ptrdiff_t i = lane; i < d * SNM_LANES; i += SNM_LANES)
        wanted[i] = latent->branches[picked[lane]].left[i];
    }
    latent->hierarchy = next;
    for (int32_t c = 0; c < blocks->n_branches; c++)
      snm_latent_place(latent, block, c, u);
    for (ptrdiff_t lane = 0; lane < SNM_LANES; lane++)
      restore_lane(latent, picked[lane], wanted, lane, u);
  }
}
