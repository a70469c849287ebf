/* For any symmetric C let P = (I + C L L')^-1 and k = g + C L z. With means E under the person's
 * posterior, the integral has the score s = P E k and the negative Hessian
 * W = P C - P (E H + C + Cov k) P'. Neither needs an inverse of the covariance. C is the *control*.
 * If it is the curvature of a normal likelihood, both are exact. As it grows they come to rest on
 * the moments of z alone, which is best where the likelihood has steep walls. */
#include "model/importance.h"

#include "hash.h"

#include <math.h>
#include <string.h>

snm_importance *snm_importance_new(const snm_marginal *model, snm_conditional_program compiled,
                                   snm_order order) {
  const snm_problem *problem = model->problem;
  const int32_t n = problem->n_parameters, d = problem->draws.n_dimensions;
  snm_importance *self = SNM_NEW(snm_importance, 1);
  *self = (snm_importance){
      .model = model,
      .kernels = problem->kernels,
      .conditional = snm_conditional_new(problem, compiled, model->x, order),
      .n = n,
      .d = d,
      .factor = snm_panels_of(model->factor, d, d),
      .factor_transposed = snm_panels_new(d, d),
      .intercept = SNM_NEW(double, n),
      .curvature = snm_panels_new(n, n),
      .control = snm_panels_new(n, n),
      .controlled = snm_projected_new(n),
      .centre = SNM_NEW(double, d),
      .central_draws = SNM_NEW(double, d),
      .score = SNM_NEW(double, n),
      .points = snm_panels_new(d, SNM_LANES),
      .solved = snm_panels_new(d, SNM_LANES),
      .offsets = snm_panels_new(d, SNM_LANES),
      .draws = snm_panels_new(d, SNM_LANES),
      .slopes = snm_panels_new(n, SNM_LANES),
      .residuals = snm_panels_new(n, SNM_LANES),
      .latest = {snm_panels_new(d, SNM_LANES), {NULL, n, SNM_LANES}, SNM_NEW(double, SNM_LANES)},
      .log_ratio = SNM_NEW(double, SNM_LANES),
      .log_weight = SNM_NEW(double, SNM_LANES),
      .residual_sums = SNM_NEW(double, n),
      .residual_squares = SNM_NEW(double, snm_row_start(n)),
      .spare = {snm_panels_new(n, n), snm_panels_new(n, n), snm_panels_new(n, n)},
      .digital_shifts = SNM_NEW(uint32_t, SNM_N_WIDTHS * d),
      .spare_square = SNM_NEW(double, (size_t)d *(size_t)d),
      .spare_row = SNM_NEW(double, n)};
  self->latest.gradient.values = snm_conditional_gradient(self->conditional);
  snm_transpose(self->factor, self->factor_transposed);
  for (int32_t c = 0; c < SNM_N_WIDTHS; c++) {
    self->tempering[c] = exp(-SNM_MIXTURE[c].tempering / fmax(d, 3));
    self->widening[c] = exp(-SNM_MIXTURE[c].widening / fmax(d, 3));
    self->roots[c] = SNM_NEW(double, (size_t)d *(size_t)d);
  }
  return self;
}

void snm_begin_draws(snm_importance *self, int32_t unit, uint64_t stream) {
  const uint64_t key = snm_hash(snm_unit_key(&self->model->problem->draws, unit), stream);
  self->total = self->total_squares = 0;
  for (int32_t i = 0; i < SNM_N_WIDTHS * self->d; i++)
    self->digital_shifts[i] = (uint32_t)snm_hash(key, (uint64_t)i);
}

static void make_points(snm_importance *self, int32_t tile) {
  const snm_draws *draws = &self->model->problem->draws;
  for (int32_t i = 0; i < self->d; i++) {
    for (int32_t c = 0; c < SNM_N_WIDTHS; c++) {
      const int32_t count = SNM_MIXTURE[c].end - SNM_MIXTURE[c].first;
      snm_fill_sobol(draws->sobol + (ptrdiff_t)i * draws->n + (ptrdiff_t)tile * count,
                     self->digital_shifts[i * SNM_N_WIDTHS + c], count,
                     snm_at(self->points, i, SNM_MIXTURE[c].first));
    }
  }
  self->kernels->normal_quantiles(self->points.values, self->d);
  snm_solve_tiles(self, self->roots[0], true, self->points.values, self->offsets.values);
  for (int32_t c = 1; c < SNM_N_WIDTHS; c++) {
    snm_solve_tiles(self, self->roots[c], true, self->points.values, self->solved.values);
    for (int32_t i = 0; i < self->d; i++)
      memcpy(snm_at(self->offsets, i, SNM_MIXTURE[c].first),
             snm_at(self->solved, i, SNM_MIXTURE[c].first), 8 * sizeof(double));
  }
  snm_cross_product(self->kernels, self->factor_transposed, self->offsets, self->d,
                    self->latest.shifts);
}

/* log_ratio is that of the population's density to the mixture's, but for a term that is odd in the
 * offsets y. A normal's own points u have |u|^2 = a |y|^2 + t v'A v, which gives v'A v. */
static void weigh_points(snm_importance *self) {
  const snm_kernels *kernels = self->kernels;
  _Alignas(64) double form[SNM_LANES] = {0}, length[SNM_LANES] = {0};
  _Alignas(64) double density[SNM_LANES], total[SNM_LANES] = {0};
  double height = self->log_heights[0];
  for (int32_t i = 0; i < self->d; i++) {
    kernels->add_products(1, snm_at(self->points, i, 0), snm_at(self->points, i, 0), 1, form);
    kernels->add_products(1, snm_at(self->offsets, i, 0), snm_at(self->offsets, i, 0), 1, length);
    height += 0.5 * self->centre[i] * self->centre[i];
  }
  for (int32_t c = 0; c < SNM_N_WIDTHS; c++)
    for (int32_t lane = SNM_MIXTURE[c].first; lane < SNM_MIXTURE[c].end; lane++)
      form[lane] = (form[lane] - self->widening[c] * length[lane]) / self->tempering[c];
  for (int32_t c = 0; c < SNM_N_WIDTHS; c++) {
    for (int32_t lane = 0; lane < SNM_LANES; lane++)
      density[lane] = self->log_heights[c] - 0.5 * self->tempering[c] * form[lane] +
                      0.5 * (1 - self->widening[c]) * length[lane];
    kernels->exponentiate(density, self->log_heights[0]);
    kernels->add_scaled(1, density, SNM_LANES, total);
  }
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    self->log_ratio[lane] = -height - log(total[lane]);
}

static void mirror(const snm_kernels *kernels, snm_panels tiles) {
  kernels->add_scaled(-2, tiles.values, (size_t)tiles.n_rows * SNM_LANES, tiles.values);
}

static void add_constant(double constant, const double *restrict tile, double *restrict result) {
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    result[lane] = tile[lane] + constant;
}

/* A draw whose likelihood is 0, or so small that its derivatives may overflow, has no weight but
 * would spoil the sums. So has one at which the model is not defined, if the population hardly ever
 * reaches it. Each is replaced by the centre. */
static const double *evaluate_draws(snm_importance *self) {
  const double far = 4.5, negligible = -1e50;
  const double *value = snm_evaluate_conditional(self->conditional, self->draws.values);
  bool has_void = false;
  for (int32_t lane = 0; lane < SNM_LANES; lane++) {
    if (value[lane] > negligible)
      continue;
    bool is_void = value[lane] <= negligible;
    for (int32_t i = 0; i < self->d; i++)
      is_void |= fabs(self->centre[i] + *snm_at(self->offsets, i, lane)) > far;
    for (int32_t i = 0; is_void && i < self->d; i++)
      *snm_at(self->draws, i, lane) = self->central_draws[i];
    self->log_weight[lane] = is_void ? -INFINITY : self->log_weight[lane];
    has_void |= is_void;
  }
  return has_void ? snm_evaluate_conditional(self->conditional, self->draws.values) : value;
}

void snm_take_draws(snm_importance *self, int32_t first) {
  const double headroom = 300; /* above the first tile's weights, before a square overflows */
  const snm_kernels *kernels = self->kernels;
  double *weight = self->latest.weight, *log_weight = self->log_weight;
  if (first / SNM_LANES % 2) {
    mirror(kernels, self->offsets);
    mirror(kernels, self->latest.shifts);
  } else {
    make_points(self, first / SNM_LANES / 2);
    weigh_points(self);
  }
  for (int32_t i = 0; i < self->d; i++)
    add_constant(self->central_draws[i], snm_at(self->latest.shifts, i, 0),
                 snm_at(self->draws, i, 0));
  kernels->combine(self->centre, 1, self->offsets.values, self->d, weight);
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    log_weight[lane] = self->log_ratio[lane] - weight[lane];
  kernels->add_scaled(1, evaluate_draws(self), SNM_LANES, log_weight);
  if (first == 0)
    self->reference = snm_largest(log_weight, SNM_LANES);
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    weight[lane] = log_weight[lane] = log_weight[lane] > self->reference + headroom
                                          ? self->reference + headroom
                                          : log_weight[lane];
  self->total += kernels->exponentiate(weight, self->reference);
  kernels->add_weighted(weight, weight, 1, &self->total_squares);
}

void snm_add_residuals(snm_importance *self, snm_weighed_draws tile, snm_panels curvature,
                       bool is_mirrored) {
  const snm_kernels *kernels = self->kernels;
  double *residuals = self->residuals.values;
  if (!is_mirrored)
    snm_cross_product(kernels, curvature, tile.shifts, self->d, self->slopes);
  for (int32_t i = 0; i < self->n; i++)
    add_constant(-self->score[i], snm_at(tile.gradient, i, 0), snm_at(self->residuals, i, 0));
  kernels->add_scaled(is_mirrored ? -1 : 1, self->slopes.values, (size_t)self->n * SNM_LANES,
                      residuals);
  kernels->add_weighted(tile.weight, residuals, self->n, self->residual_sums);
  for (int32_t i = 0; i < self->n; i++) {
    _Alignas(64) double weighted[SNM_LANES];
    kernels->clear(weighted);
    kernels->add_products(1, tile.weight, snm_at(self->residuals, i, 0), 1, weighted);
    kernels->add_weighted(weighted, residuals, i + 1, self->residual_squares + snm_row_start(i));
  }
}

void snm_take_covariance(snm_importance *self, double total, snm_panels covariance) {
  const double share = 1 / total, *square = self->residual_squares;
  double *mean = self->spare_row;
  for (int32_t i = 0; i < self->n; i++) {
    mean[i] = share * self->residual_sums[i];
    for (int32_t j = 0; j <= i; j++)
      *snm_at(covariance, i, j) = *snm_at(covariance, j, i) = share * *square++ - mean[i] * mean[j];
  }
  memset(self->residual_sums, 0, (size_t)self->n * sizeof(double));
  memset(self->residual_squares, 0, (size_t)snm_row_start(self->n) * sizeof(double));
}

snm_person_moments snm_moments_new(int32_t n_parameters) {
  const int32_t n = n_parameters;
  return (snm_person_moments){SNM_NEW(double, n), snm_panels_new(n, n), snm_panels_new(n, n)};
}

void snm_add_latest_draws(snm_importance *self, int32_t first) {
  snm_add_residuals(self, self->latest, self->control, first / SNM_LANES % 2);
  snm_add_conditional_hessians(self->conditional, self->latest.weight);
}

void snm_finish_draws(snm_importance *self, snm_person_moments moments) {
  const snm_kernels *kernels = self->kernels;
  const int32_t n = self->n;
  const snm_panels rest = self->spare[0], product = self->spare[1], projected = self->spare[2];
  const snm_panels projection = self->controlled.projection;
  snm_take_covariance(self, self->total, rest);
  snm_cross_vector(projection, self->spare_row, n, moments.score);
  for (int32_t i = 0; i < n; i++)
    moments.score[i] += self->score[i];
  snm_take_conditional_hessian(self->conditional, 1 / self->total, moments.mean_hessian);
  snm_add_rows(kernels, 1, moments.mean_hessian, n, rest);
  snm_add_rows(kernels, 1, self->control, n, rest);
  snm_cross_product(kernels, rest, projection, n, product);
  snm_cross_product(kernels, projection, product, n, projected);
  snm_copy_rows(self->controlled.information, n, moments.information);
  snm_add_rows(kernels, -1, projected, n, moments.information);
}
