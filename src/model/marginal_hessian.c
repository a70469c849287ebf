/* The Hessian of the integral in the matrix [x, L], which multiplies (1, z). Let s0 and W0 be the
 * site's own score and information, c = s0 + P h, and U = c c' + P (H + A) P' - W0. With
 * U0 = s0 s0' - W0, the scores S = [s, (s s' - W) L], and Y = E c (1, z)' = S + [0, W0 L],
 *
 *   Hessian[(a, e), (b, f)] = E (U - U0)_ab z_e z_f + U0_ab E z_e z_f - Y_ae Y_bf - Y_af Y_be
 *                             + S_af S_be.
 *
 * Only the first term has much noise, and it is 0 if the posterior is normal. Everything here is in
 * the coordinates of the axes, where L is diagonal. */
#include "model/importance.h"

#include <string.h>

/* Elements that follow one another in a row of [x, L]. */
typedef struct {
  int32_t first, count;
} run;

typedef struct {
  snm_importance *sampler;
  snm_person_moments moments;
  snm_panels projection;         /* P' T, for the basis T */
  double *site_score, *score;    /* T' s0 and T' s */
  snm_panels standard;           /* tiles of 1 and z */
  snm_panels projected;          /* tiles of P h */
  double *square, *half_product; /* n by n tiles */
  double *sums;                  /* the first term's lower triangle, a whole row for each element */
  double *scores, *crossed, *standard_squares; /* S, Y and E z z', by row */
} worker;

typedef struct {
  const snm_marginal *model;
  snm_marginal_axes axes;
  snm_panels basis;
  const double *weights;
  const run *runs;
  int32_t n_runs;
  worker *workers;
} pass;

static double *tile_of(double *square, ptrdiff_t n, ptrdiff_t row, ptrdiff_t column) {
  return square + (row * n + column) * SNM_LANES;
}

static void multiply_tiles(const double *restrict a, const double *restrict b,
                           double *restrict result) {
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    result[lane] = a[lane] * b[lane];
}

static void fill_tile(double value, double *tile) {
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    tile[lane] = value;
}

/* Leaves H + A in `square`. */
static void gather_hessians(const worker *self) {
  const snm_importance *sampler = self->sampler;
  const snm_entries entries = sampler->conditional->compiled.total;
  const int32_t n = sampler->n;
  for (int32_t a = 0; a < n; a++)
    for (int32_t b = 0; b < n; b++)
      fill_tile(*snm_at(sampler->control, a, b), tile_of(self->square, n, a, b));
  for (const snm_entry *e = entries.items; e < entries.items + entries.count; e++) {
    const double *tile = sampler->conditional->visit.machine.registers + e->tile;
    sampler->kernels->add_scaled(e->constant, tile, SNM_LANES,
                                 tile_of(self->square, n, e->row, e->column));
    if (e->row != e->column)
      sampler->kernels->add_scaled(e->constant, tile, SNM_LANES,
                                   tile_of(self->square, n, e->column, e->row));
  }
}

/* Leaves U - U0 in the lower triangle of `square`. */
static void find_excess(const worker *self) {
  const snm_importance *sampler = self->sampler;
  const snm_kernels *kernels = sampler->kernels;
  const int32_t n = sampler->n;
  gather_hessians(self);
  snm_cross_product(kernels, self->projection, sampler->residuals, n, self->projected);
  for (int32_t b = 0; b < n; b++)
    for (int32_t a = 0; a < n; a++)
      kernels->combine(snm_at(self->projection, 0, a), SNM_LANES, tile_of(self->square, n, b, 0), n,
                       tile_of(self->half_product, n, a, b));
  for (int32_t a = 0; a < n; a++) {
    const double *own = snm_at(self->projected, a, 0);
    for (int32_t b = 0; b <= a; b++) {
      double *excess = tile_of(self->square, n, a, b);
      kernels->combine(snm_at(self->projection, 0, b), SNM_LANES,
                       tile_of(self->half_product, n, a, 0), n, excess);
      kernels->add_scaled(self->site_score[b], own, SNM_LANES, excess);
    }
    double *row = tile_of(self->square, n, a, 0);
    kernels->add_scaled(self->site_score[a], self->projected.values, (size_t)(a + 1) * SNM_LANES,
                        row);
    kernels->add_products(1, own, self->projected.values, a + 1, row);
  }
}

static void add_tile(const pass *all, const worker *self) {
  const snm_importance *sampler = self->sampler;
  const snm_marginal_axes axes = all->axes;
  const snm_panels draws = {snm_at(self->standard, 1, 0), sampler->d, SNM_LANES};
  find_excess(self);
  snm_copy_rows(sampler->offsets, sampler->d, draws);
  for (int32_t e = 0; e < sampler->d; e++)
    sampler->kernels->add_scaled(sampler->centre[e], self->standard.values, SNM_LANES,
                                 snm_at(draws, e, 0));
  for (int32_t p = 0; p < axes.count; p++) {
    _Alignas(64) double weighted[SNM_LANES], factor[SNM_LANES];
    multiply_tiles(sampler->latest.weight, snm_at(self->standard, axes.column[p], 0), weighted);
    for (const run *r = all->runs; r < all->runs + all->n_runs && r->first <= p; r++) {
      multiply_tiles(weighted, tile_of(self->square, sampler->n, axes.row[p], axes.row[r->first]),
                     factor);
      sampler->kernels->add_weighted(factor, snm_at(self->standard, axes.column[r->first], 0),
                                     r->count, self->sums + (ptrdiff_t)p * axes.count + r->first);
    }
  }
}

static void rotate(const pass *all, const worker *self, snm_panels matrix) {
  const snm_importance *sampler = self->sampler;
  snm_cross_product(sampler->kernels, matrix, all->basis, sampler->n, sampler->spare[0]);
  snm_cross_product(sampler->kernels, all->basis, sampler->spare[0], sampler->n, matrix);
}

/* E z = L's and E z z' = I + L'(s s' - W) L have far less noise than the draws' own means. */
static void find_expectations(const pass *all, const worker *self) {
  const int32_t n = self->sampler->n, d = self->sampler->d;
  const ptrdiff_t width = d + 1;
  const double *score = self->score, *length = all->axes.lengths;
  snm_cross_vector(all->basis, self->moments.score, n, self->score);
  rotate(all, self, self->moments.information);
  rotate(all, self, self->sampler->controlled.information);
  self->standard_squares[0] = 1;
  for (int32_t a = 0; a < n; a++) {
    double *scores = self->scores + a * width, *crossed = self->crossed + a * width;
    scores[0] = crossed[0] = score[a];
    for (int32_t e = 0; e < d; e++) {
      scores[e + 1] = (score[a] * score[e] - *snm_at(self->moments.information, a, e)) * length[e];
      crossed[e + 1] =
          scores[e + 1] + *snm_at(self->sampler->controlled.information, a, e) * length[e];
    }
    for (int32_t f = 0; a < d && f <= d; f++)
      self->standard_squares[(a + 1) * width + f] = (f == a + 1) + length[a] * scores[f];
    if (a < d)
      self->standard_squares[a + 1] = length[a] * score[a];
  }
}

static void add_person(const pass *all, const worker *self, double weight, double *slot) {
  const snm_importance *sampler = self->sampler;
  const snm_marginal_axes axes = all->axes;
  const ptrdiff_t width = sampler->d + 1;
  const double *s = self->score, *s0 = self->site_score, share = 1 / sampler->total;
  for (int32_t p = 0; p < axes.count; p++) {
    const int32_t a = axes.row[p], e = axes.column[p];
    const double *sums = self->sums + (ptrdiff_t)p * axes.count;
    const double *y_a = self->crossed + a * width, *s_a = self->scores + a * width;
    const double *z_e = self->standard_squares + e * width;
    double *result = slot + (ptrdiff_t)p * axes.count;
    for (const run *r = all->runs; r < all->runs + all->n_runs && r->first <= p; r++) {
      const int32_t b = axes.row[r->first];
      const double *y_b = self->crossed + b * width;
      const double site = s0[a] * s0[b] - *snm_at(self->sampler->controlled.information, a, b);
      const double y_ae = y_a[e], y_be = y_b[e], s_be = self->scores[b * width + e];
      const double left_out = e ? s[a] * s[b] - *snm_at(self->moments.information, a, b) : 0;
      for (int32_t q = r->first, f = axes.column[q]; q < r->first + r->count; q++, f++)
        result[q] += weight * (share * sums[q] + site * z_e[f] - y_ae * y_b[f] - y_a[f] * y_be +
                               s_a[f] * s_be - (e == f ? left_out : 0));
    }
  }
}

static void visit(void *context, int32_t unit, int32_t thread, double *slot) {
  const pass *all = context;
  const worker *self = all->workers + thread;
  snm_importance *sampler = self->sampler;
  const size_t count = (size_t)all->axes.count;
  if (all->weights[unit] == 0)
    return;
  snm_begin_person(sampler, unit);
  snm_cross_product(sampler->kernels,
                    snm_transpose(sampler->controlled.projection, sampler->spare[0]), all->basis,
                    sampler->n, self->projection);
  snm_cross_vector(all->basis, sampler->score, sampler->n, self->site_score);
  memset(self->sums, 0, count * count * sizeof(double));
  snm_begin_draws(sampler, unit, 0);
  for (int32_t first = 0; first < all->model->counts[unit]; first += SNM_LANES) {
    snm_take_draws(sampler, first);
    snm_add_latest_draws(sampler, first);
    add_tile(all, self);
  }
  snm_finish_draws(sampler, self->moments);
  find_expectations(all, self);
  add_person(all, self, all->weights[unit], slot);
}

static worker new_worker(const pass *all, snm_conditional_program compiled) {
  const snm_problem *problem = all->model->problem;
  const size_t n = (size_t)problem->n_parameters, width = (size_t)problem->draws.n_dimensions + 1;
  const size_t count = (size_t)all->axes.count;
  const worker self = {.sampler = snm_importance_new(all->model, compiled, SNM_ORDER_SECOND),
                       .moments = snm_moments_new((int32_t)n),
                       .projection = snm_panels_new((int32_t)n, (int32_t)n),
                       .site_score = SNM_NEW(double, n),
                       .score = SNM_NEW(double, n),
                       .standard = snm_panels_new((int32_t)width, SNM_LANES),
                       .projected = snm_panels_new((int32_t)n, SNM_LANES),
                       .square = SNM_NEW(double, n *n *SNM_LANES),
                       .half_product = SNM_NEW(double, n *n *SNM_LANES),
                       .sums = SNM_NEW(double, count *count),
                       .scores = SNM_NEW(double, n *width),
                       .crossed = SNM_NEW(double, n *width),
                       .standard_squares = SNM_NEW(double, width *width)};
  fill_tile(1, self.standard.values);
  return self;
}

void snm_marginal_hessian(const snm_marginal *model, snm_marginal_axes axes, const double *weights,
                          double *hessian) {
  const snm_problem *problem = model->problem;
  const size_t count = (size_t)axes.count;
  run *runs = SNM_NEW(run, count);
  const int32_t n = problem->n_parameters;
  pass all = {model, axes, snm_panels_of(axes.basis, n, n),  weights,
              runs,  0,    SNM_NEW(worker, problem->threads)};
  for (int32_t p = 0; p < axes.count; p++) {
    if (!p || axes.row[p] != axes.row[p - 1] || axes.column[p] != axes.column[p - 1] + 1)
      runs[all.n_runs++].first = p;
    runs[all.n_runs - 1].count++;
  }
  const snm_conditional_program compiled =
      snm_compile_conditional(problem, SNM_ORDER_SECOND, false);
  for (int32_t thread = 0; thread < problem->threads; thread++)
    all.workers[thread] = new_worker(&all, compiled);
  memset(hessian, 0, count * count * sizeof(double));
  snm_visit_persons(model, (double)count * (double)count / 8, visit, &all, count * count, hessian);
  for (size_t p = 0; p < count; p++)
    for (size_t q = 0; q < p; q++)
      hessian[q * count + p] = hessian[p * count + q];
}
