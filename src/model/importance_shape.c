/* From a person's site to the normals that the draws come from, and to the control's projection. */
#include "model/importance.h"

#include "linalg/small.h"

#include <math.h>
#include <string.h>

/* A site may leave the posterior's variance at most this many times the population's, in every
 * direction. */
static const double WIDEST = 4;

snm_projected snm_projected_new(int32_t n_parameters) {
  const int32_t n = n_parameters;
  const snm_projected result = {snm_panels_new(n, n), snm_panels_new(n, n)};
  for (int32_t i = 0; i < n; i++)
    *snm_at(result.projection, i, i) = 1;
  return result;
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

static bool factor_precision(const snm_importance *self, double widening, double tempering,
                             double *root) {
  const int32_t d = self->d;
  for (int32_t i = 0; i < d; i++)
    for (int32_t j = 0; j <= i; j++)
      root[(ptrdiff_t)i * d + j] =
          tempering * *snm_at(self->spare[1], i, j) + (i == j ? widening : 0);
  return snm_small_cholesky(d, root);
}

void snm_solve_tiles(const snm_importance *self, const double *root, bool is_transposed,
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
  if (!factor_precision(self, 1, 1, root))
    return false;
  const snm_panels slopes = self->spare[1], draws = with_columns(self->spare[2], d);
  for (int32_t j = 0; j < n; j += SNM_LANES)
    snm_solve_tiles(self, root, false, snm_at(self->spare[0], 0, j), snm_at(slopes, 0, j));
  for (int32_t j = 0; j < d; j += SNM_LANES)
    snm_solve_tiles(self, root, false, snm_at(self->factor_transposed, 0, j), snm_at(draws, 0, j));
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
  if (!factor_precision(self, 1 - 1 / WIDEST, 1, self->spare_square))
    return false;
  for (int32_t c = 0; c < SNM_N_WIDTHS; c++) {
    factor_precision(self, self->widening[c], self->tempering[c], self->roots[c]);
    double height = (double)(SNM_MIXTURE[c].end - SNM_MIXTURE[c].first) / SNM_LANES;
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
  snm_small_solve(d, self->roots[0], self->centre, 1, 1);
  snm_scale(self->centre, (size_t)d, self->tempering[0]);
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
