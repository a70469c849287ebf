/* For any symmetric C let P = (I + C L L')^-1 and k = g + C L z. With means E under the person's
 * posterior, the integral has the score s = P E k and the negative Hessian
 * W = P C - P (E H + C + Cov k) P'. Neither needs an inverse of the covariance. C is the *control*.
 * If it is the curvature of a normal likelihood, both are exact. As it grows they come to rest on
 * the moments of z alone, which is best where the likelihood has steep walls. */
#include "model/importance.h"

#include "hash.h"
#include "linalg/small.h"
#include "parallel.h"

#include <math.h>
#include <string.h>

/* Each normal of the mixture has these lanes of every tile, and its own run of Sobol points. It has
 * the share exp(-width / d) of the site's curvature, so it overlaps the posterior alike in any
 * dimension d. The wide ones bound the weights where the posterior has the population's own tail on
 * one side, as it has for a person who never picks a brand. */
static const struct {
  int32_t first, end;
  double width;
} MIXTURE[SNM_N_WIDTHS] = {{0, 16, 0.2}, {16, 24, 6}, {24, 32, 18}};

/* A site may leave the posterior's variance at most this many times the population's. */
static const double WIDEST = 4;

snm_projected snm_projected_new(int32_t n_parameters) {
  const int32_t n = n_parameters;
  const snm_projected result = {snm_panels_new(n, n), snm_panels_new(n, n)};
  for (int32_t i = 0; i < n; i++)
    *snm_at(result.projection, i, i) = 1;
  return result;
}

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
    self->tempering[c] = exp(-MIXTURE[c].width / fmax(d, 3));
    self->roots[c] = SNM_NEW(double, (size_t)d *(size_t)d);
  }
  return self;
}

static snm_panels with_columns(snm_panels matrix, int32_t n_columns) {
  matrix.n_columns = n_columns;
  return matrix;
}

/* Leaves L'A in spare[0], and L'A L in spare[1]. */
static void standardise(snm_importance *self, snm_panels curvature) {
  const int32_t d = self->d;
  const snm_panels product = with_columns(self->spare[2], d);
  snm_cross_product(self->kernels, self->factor, curvature, d, self->spare[0]);
  snm_cross_product(self->kernels, with_columns(curvature, d), self->factor, d, product);
  snm_cross_product(self->kernels, self->factor, product, d, self->spare[1]);
}

static bool factor_precision(const snm_importance *self, double tempering, double *root) {
  const int32_t d = self->d;
  for (int32_t i = 0; i < d; i++)
    for (int32_t j = 0; j <= i; j++)
      root[(ptrdiff_t)i * d + j] = tempering * *snm_at(self->spare[1], i, j) + (i == j);
  return snm_small_cholesky(d, root);
}

/* result = R^-1 b, or R'^-1 b, for a tile of columns. The two may not be the same. */
static void solve_tiles(const snm_importance *self, const double *root, bool is_transposed,
                        const double *b, double *result) {
  const ptrdiff_t d = self->d;
  for (ptrdiff_t step = 0; step < d; step++) {
    const ptrdiff_t i = is_transposed ? d - 1 - step : step, first = is_transposed ? i + 1 : 0;
    double *restrict own = result + i * SNM_LANES;
    const double *restrict given = b + i * SNM_LANES;
    const double reciprocal = 1 / root[i * d + i];
    self->kernels->combine(root + (is_transposed && step ? first * d + i : i * d),
                           is_transposed ? d : 1, result + first * SNM_LANES, (int32_t)step, own);
    for (int32_t lane = 0; lane < SNM_LANES; lane++)
      own[lane] = reciprocal * (given[lane] - own[lane]);
  }
}

/* P' = I - (R^-1 L')' R^-1 L'A. */
bool snm_project(snm_importance *self, snm_panels curvature, snm_projected result) {
  const int32_t n = self->n, d = self->d;
  double *root = self->spare_square;
  standardise(self, curvature);
  if (!factor_precision(self, 1, root))
    return false;
  const snm_panels slopes = self->spare[1], draws = with_columns(self->spare[2], d);
  for (int32_t j = 0; j < n; j += SNM_LANES)
    solve_tiles(self, root, false, snm_at(self->spare[0], 0, j), snm_at(slopes, 0, j));
  for (int32_t j = 0; j < d; j += SNM_LANES)
    solve_tiles(self, root, false, snm_at(self->factor_transposed, 0, j), snm_at(draws, 0, j));
  snm_cross_product(self->kernels, draws, slopes, d, self->spare[0]);
  snm_clear_rows(result.projection, d);
  snm_add_rows(self->kernels, -1, self->spare[0], d, result.projection);
  for (int32_t i = 0; i < d; i++)
    *snm_at(result.projection, i, i) += 1;
  snm_cross_product(self->kernels, result.projection, curvature, n, result.information);
  return true;
}

/* False if the posterior is no proper distribution, or is wider than a site should make it. */
static bool shape_mixture(snm_importance *self) {
  const ptrdiff_t d = self->d;
  standardise(self, self->curvature);
  if (!factor_precision(self, 1, self->spare_square))
    return false;
  for (ptrdiff_t i = 0; i < d; i++)
    if (!(self->spare_square[i * d + i] * sqrt(WIDEST) >= 1))
      return false;
  for (int32_t c = 0; c < SNM_N_WIDTHS; c++) {
    factor_precision(self, self->tempering[c], self->roots[c]);
    double height = (double)(MIXTURE[c].end - MIXTURE[c].first) / SNM_LANES;
    self->log_heights[c] = 0;
    for (ptrdiff_t i = 0; i < d; i++) {
      height *= self->roots[c][i * d + i];
      if (height > 1e100 || i == d - 1) {
        self->log_heights[c] += log(height);
        height = 1;
      }
    }
  }
  return true;
}

/* The ridge is in units of the population's precision, so it leaves well-determined directions
 * alone. The gradient at the latest central draws stays. The last resort is no site at all. */
void snm_shape_draws(snm_importance *self) {
  enum { ATTEMPTS = 24 };
  const int32_t n = self->n, d = self->d;
  for (int32_t attempt = 0; !shape_mixture(self) && attempt <= ATTEMPTS; attempt++) {
    for (int32_t i = 0; i < d; i++) {
      double variance = 0;
      for (int32_t j = 0; j < d; j++)
        variance += *snm_at(self->factor, i, j) * *snm_at(self->factor, i, j);
      const double ridge = variance > 0 ? ldexp(1 / variance, attempt - 3) : 0;
      *snm_at(self->curvature, i, i) += ridge;
      self->intercept[i] += ridge * (self->model->x[i] + self->central_draws[i]);
    }
    if (attempt == ATTEMPTS) {
      snm_clear_rows(self->curvature, n);
      memset(self->intercept, 0, (size_t)n * sizeof(double));
    }
  }
  snm_cross_vector(self->curvature, self->model->x, n, self->score);
  for (int32_t i = 0; i < n; i++)
    self->score[i] = self->intercept[i] - self->score[i];
  snm_cross_vector(self->factor, self->score, d, self->centre);
  snm_small_solve(d, self->spare_square, self->centre, 1, 1);
  snm_cross_vector(self->factor_transposed, self->centre, d, self->central_draws);
  snm_cross_vector(self->curvature, self->central_draws, d, self->spare_row);
  for (int32_t i = 0; i < n; i++)
    self->score[i] -= self->spare_row[i];
}

static const double *read_triangle(const double *values, snm_panels matrix) {
  for (int32_t i = 0; i < matrix.n_rows; i++)
    for (int32_t j = 0; j <= i; j++)
      *snm_at(matrix, i, j) = *snm_at(matrix, j, i) = *values++;
  return values;
}

void snm_begin_person(snm_importance *self, int32_t unit) {
  const double *site = self->model->sites + unit * snm_site_length(self->n);
  snm_select_person(self->conditional, unit);
  memcpy(self->intercept, site, (size_t)self->n * sizeof(double));
  read_triangle(read_triangle(site + self->n, self->curvature), self->control);
  memset(self->central_draws, 0, (size_t)self->d * sizeof(double));
  snm_shape_draws(self);
  if (self->conditional->work.order == SNM_ORDER_VALUE ||
      snm_project(self, self->control, self->controlled))
    return;
  snm_copy_rows(self->curvature, self->n, self->control);
  snm_project(self, self->control, self->controlled);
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
      const int32_t count = MIXTURE[c].end - MIXTURE[c].first;
      snm_fill_sobol(draws->sobol + (ptrdiff_t)i * draws->n + (ptrdiff_t)tile * count,
                     self->digital_shifts[i * SNM_N_WIDTHS + c], count,
                     snm_at(self->points, i, MIXTURE[c].first));
    }
  }
  self->kernels->normal_quantiles(self->points.values, self->d);
  solve_tiles(self, self->roots[0], true, self->points.values, self->offsets.values);
  for (int32_t c = 1; c < SNM_N_WIDTHS; c++) {
    solve_tiles(self, self->roots[c], true, self->points.values, self->solved.values);
    for (int32_t i = 0; i < self->d; i++)
      memcpy(snm_at(self->offsets, i, MIXTURE[c].first), snm_at(self->solved, i, MIXTURE[c].first),
             8 * sizeof(double));
  }
  snm_cross_product(self->kernels, self->factor_transposed, self->offsets, self->d,
                    self->latest.shifts);
}

/* log_ratio is that of the population's density to the mixture's, but for a term that is odd in the
 * offsets y. A normal's own points u have |u|^2 = |y|^2 + t v'A v, which gives v'A v. */
static void weigh_points(snm_importance *self) {
  const snm_kernels *kernels = self->kernels;
  _Alignas(64) double form[SNM_LANES] = {0}, density[SNM_LANES], total[SNM_LANES] = {0};
  double height = self->log_heights[0];
  for (int32_t i = 0; i < self->d; i++) {
    kernels->add_products(1, snm_at(self->points, i, 0), snm_at(self->points, i, 0), 1, form);
    kernels->add_products(-1, snm_at(self->offsets, i, 0), snm_at(self->offsets, i, 0), 1, form);
    height += 0.5 * self->centre[i] * self->centre[i];
  }
  for (int32_t c = 0; c < SNM_N_WIDTHS; c++)
    for (int32_t lane = MIXTURE[c].first; lane < MIXTURE[c].end; lane++)
      form[lane] /= self->tempering[c];
  for (int32_t c = 0; c < SNM_N_WIDTHS; c++) {
    for (int32_t lane = 0; lane < SNM_LANES; lane++)
      density[lane] = self->log_heights[c] - 0.5 * self->tempering[c] * form[lane];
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

typedef struct {
  snm_person_visit *visit;
  void *context;
  int32_t first, block_size, n_units;
  size_t slot_size;
  double *slots;
} wave;

static void visit_block(void *context, int32_t block, int32_t thread) {
  const wave *self = context;
  double *slot = self->slots + (size_t)block * self->slot_size;
  memset(slot, 0, self->slot_size * sizeof(double));
  const int32_t first = self->first + block * self->block_size;
  for (int32_t unit = first; unit < first + self->block_size && unit < self->n_units; unit++)
    self->visit(self->context, unit, thread, slot);
}

void snm_visit_persons(const snm_marginal *model, double work_per_draw, snm_person_visit *visit,
                       void *context, size_t slot_size, double *sum) {
  const double block_work = 3e7; /* about 2 ms */
  enum { LARGEST_BLOCK = 8, BLOCKS_PER_THREAD = 4 };
  const snm_problem *problem = model->problem;
  const int32_t n_units = problem->data.n_units, n_blocks = BLOCKS_PER_THREAD * problem->threads;
  double n_draws = 0;
  for (int32_t unit = 0; unit < n_units; unit++)
    n_draws += model->counts[unit];
  const double affordable = ceil(block_work * n_units / (n_draws * work_per_draw));
  wave self = {visit,
               context,
               0,
               (int32_t)fmin(affordable, LARGEST_BLOCK),
               n_units,
               slot_size,
               SNM_NEW(double, (size_t)n_blocks *slot_size + 1)};
  for (; self.first < n_units; self.first += n_blocks * self.block_size) {
    const int32_t left = (n_units - self.first - 1) / self.block_size + 1;
    const int32_t count = left < n_blocks ? left : n_blocks;
    snm_parallel_for(count, problem->threads, visit_block, &self);
    for (size_t block = 0; block < (size_t)count; block++)
      for (size_t i = 0; i < slot_size; i++)
        sum[i] += self.slots[block * slot_size + i];
    snm_poll_interrupt();
  }
}
