#include "sample/prior.h"

#include <math.h>

size_t snm_prior_work(const snm_prior *prior) {
  size_t n = 0;
  for (int32_t c = 0; c < prior->n_covariances; c++)
    n = n > (size_t)prior->covariances[c].factor.n ? n : (size_t)prior->covariances[c].factor.n;
  return 4 * n * n;
}

static double log_t(double x, double scale, double df, double *slope) {
  *slope = -(df + 1) * x / (df * scale * scale + x * x);
  return -0.5 * (df + 1) * log1p(x * x / (df * scale * scale));
}

static double log_single(const snm_prior *prior, int32_t k, double x, double *slope) {
  const double location = prior->location[k], scale = prior->scale[k];
  *slope = 0;
  if (prior->kind[k] == SNM_FLAT_PRIOR)
    return 0;
  if (prior->kind[k] == SNM_T_PRIOR)
    return log_t(x - location, scale, prior->df[k], slope);
  const bool is_log = prior->kind[k] == SNM_LOGNORMAL_PRIOR;
  const double value = is_log ? log(x) : x, score = (value - location) / scale;
  *slope = is_log ? -(score / scale + 1) / x : -score / scale;
  return -0.5 * score * score - (is_log ? value : 0);
}

/* With the scale C C' and B = L^-1 C, the density of L is exp(-|B|^2 / 2) times the product of
 * L_jj^-(df + 1 + j), for j from 0. The exponent's slopes are L'^-1 B B'. */
static double log_wishart(const snm_covariance_prior *prior, const double *matrix,
                          const double *inverse, double *gradient, double *work) {
  const ptrdiff_t n = prior->factor.n;
  double *b = work, *square = work + n * n, total = 0;
  for (ptrdiff_t i = 0; i < n; i++) {
    for (ptrdiff_t j = 0; j <= i; j++) {
      double sum = 0;
      for (ptrdiff_t k = j; k <= i; k++)
        sum += inverse[i * n + k] * prior->scale[k * n + j];
      b[i * n + j] = sum;
    }
    for (ptrdiff_t j = 0; j <= i; j++) {
      double sum = 0;
      for (ptrdiff_t k = 0; k <= j; k++)
        sum += b[i * n + k] * b[j * n + k];
      square[i * n + j] = sum;
    }
    total -= 0.5 * square[i * n + i] + (prior->df + 1 + (double)i) * log(matrix[i * n + i]);
  }
  for (ptrdiff_t i = 0; i < n; i++) {
    for (ptrdiff_t j = 0; j <= i; j++) {
      double slope = i == j ? -(prior->df + 1 + (double)i) / matrix[i * n + i] : 0;
      for (ptrdiff_t k = i; k < n; k++)
        slope += inverse[k * n + i] * square[k * n + j];
      snm_add_factor_slope(prior->factor, i, j, slope, gradient);
    }
  }
  return total;
}

/* Row i of L, from 0, has the length s of a standard deviation, and the density
 * half-t(s) s^-i (L_ii / s)^(n - i + 2 shape - 2). */
static double log_lkj(const snm_covariance_prior *prior, const double *matrix, double *gradient) {
  const ptrdiff_t n = prior->factor.n;
  double total = 0;
  for (ptrdiff_t i = 0; i < n; i++) {
    const double *row = matrix + i * n, power = (double)(n - i) + 2 * prior->shape - 2;
    double length = 0, slope = 0;
    for (ptrdiff_t j = 0; j <= i; j++)
      length += row[j] * row[j];
    length = sqrt(length);
    total += log_t(length, prior->scale[i * n + i], prior->df, &slope) + power * log(row[i]) -
             (power + (double)i) * log(length);
    slope -= (power + (double)i) / length;
    for (ptrdiff_t j = 0; j <= i; j++)
      snm_add_factor_slope(prior->factor, i, j,
                           slope * row[j] / length + (i == j ? power / row[i] : 0), gradient);
  }
  return total;
}

double snm_log_prior(const snm_prior *prior, const double *parameters, double *gradient,
                     double *work) {
  double total = 0;
  for (int32_t k = 0; k < prior->n; k++) {
    double slope = 0;
    total += log_single(prior, k, parameters[k], &slope);
    gradient[k] += slope;
  }
  for (int32_t c = 0; c < prior->n_covariances; c++) {
    const snm_covariance_prior *block = prior->covariances + c;
    const ptrdiff_t size = (ptrdiff_t)block->factor.n * block->factor.n;
    snm_read_factor(block->factor, parameters, work, work + size);
    total += block->kind == SNM_LKJ
                 ? log_lkj(block, work, gradient)
                 : log_wishart(block, work, work + size, gradient, work + 2 * size);
  }
  return total;
}

static double row_element(const int32_t *row, ptrdiff_t diagonal, ptrdiff_t j,
                          const double *coordinates) {
  return j == diagonal ? exp(coordinates[row[j]]) : coordinates[row[j]];
}

static double squared_length(const int32_t *row, ptrdiff_t diagonal, const double *coordinates) {
  double sum = exp(2 * coordinates[row[diagonal]]);
  for (ptrdiff_t j = 0; j < diagonal; j++)
    sum += coordinates[row[j]] * coordinates[row[j]];
  return sum;
}

static void narrow_rows(const snm_covariance_prior *prior, const double *coordinates,
                        double *parameters) {
  for (ptrdiff_t i = 0; i < prior->factor.n; i++) {
    const int32_t *row = prior->factor.parameter + snm_row_start(i);
    const double neck = prior->necks[i];
    const double factor = neck > 0 ? exp(-neck * neck / squared_length(row, i, coordinates)) : 1;
    for (ptrdiff_t j = 0; j <= i; j++)
      parameters[row[j]] *= factor;
  }
}

/* With k = 2 c^2 / r^2, a row of m elements has the Jacobian exp(-m k / 2) (1 + k). */
static double pull_rows_back(const snm_covariance_prior *prior, const double *coordinates,
                             double *gradient) {
  double total = 0;
  for (ptrdiff_t i = 0; i < prior->factor.n; i++) {
    if (!(prior->necks[i] > 0))
      continue;
    const int32_t *row = prior->factor.parameter + snm_row_start(i);
    const double squares = squared_length(row, i, coordinates), m = (double)i + 1;
    const double k = 2 * prior->necks[i] * prior->necks[i] / squares, factor = exp(-k / 2);
    double outward = m - 2 / (1 + k);
    for (ptrdiff_t j = 0; j <= i; j++)
      outward += (gradient[row[j]] *= factor) * row_element(row, i, j, coordinates);
    for (ptrdiff_t j = 0; j <= i; j++)
      gradient[row[j]] += outward * k / squares * row_element(row, i, j, coordinates);
    total += log1p(k) - m * k / 2;
  }
  return total;
}

void snm_constrain(const snm_prior *prior, const double *coordinates, double *parameters) {
  for (int32_t k = 0; k < prior->n; k++) {
    const double x = coordinates[k], lower = prior->lower[k], upper = prior->upper[k];
    if (isfinite(lower) && isfinite(upper))
      parameters[k] = lower + (upper - lower) / (1 + exp(-x));
    else if (isfinite(lower))
      parameters[k] = lower + exp(x);
    else
      parameters[k] = isfinite(upper) ? upper - exp(x) : x;
  }
  for (int32_t c = 0; c < prior->n_covariances; c++)
    narrow_rows(prior->covariances + c, coordinates, parameters);
}

double snm_pull_back(const snm_prior *prior, const double *coordinates, double *gradient) {
  double total = 0;
  for (int32_t c = 0; c < prior->n_covariances; c++)
    total += pull_rows_back(prior->covariances + c, coordinates, gradient);
  for (int32_t k = 0; k < prior->n; k++) {
    const double x = coordinates[k], lower = prior->lower[k], upper = prior->upper[k];
    if (isfinite(lower) && isfinite(upper)) {
      const double small = exp(-fabs(x));
      gradient[k] =
          gradient[k] * (upper - lower) * small / ((1 + small) * (1 + small)) - tanh(x / 2);
      total -= fabs(x) + 2 * log1p(small);
    } else if (isfinite(lower) || isfinite(upper)) {
      gradient[k] = gradient[k] * (isfinite(lower) ? exp(x) : -exp(x)) + 1;
      total += x;
    }
  }
  return total;
}
