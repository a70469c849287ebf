/* The log-likelihood, gradient and Hessian of bench/destinations.R's model, as a plain loop that is
 * written for it alone. Matrices hold an origin's destinations side by side. */
#include <math.h>
#include <stdlib.h>

enum { K = 8 };

void destination_pass(const int *n_trips, const int *n_zones, const int *home, const int *to,
                      const double *income, const double *age, const double *time,
                      const double *log_time, const double *centre, const double *parking,
                      const double *shops, const double *offices, const double *b, double *sums) {
  const size_t n = (size_t)*n_zones;
  double *size = malloc(3 * n * sizeof(double)), *share = size + n, *weight = share + n;
  for (size_t j = 0; j < n; j++) {
    size[j] = log(shops[j] + exp(b[7]) * offices[j]);
    share[j] = exp(b[7]) * offices[j] / exp(size[j]);
  }
  for (int i = 0; i < *n_trips; i++) {
    const double *t = time + (size_t)home[i] * n, *l = log_time + (size_t)home[i] * n;
    for (size_t j = 0; j < n; j++)
      weight[j] = exp((b[0] + b[2] * income[i]) * t[j] + b[1] * l[j] + b[3] * age[i] * centre[j] +
                      b[4] * (j == (size_t)home[i]) + b[5] * parking[j] + b[6] * size[j]);
    double total = 0, mean[K] = {0}, square[K][K] = {{0}}, chosen[K] = {0}, bend = 0;
    for (size_t j = 0; j < n; j++) {
      const double x[K] = {
          t[j],       l[j],    income[i] * t[j], age[i] * centre[j], j == (size_t)home[i],
          parking[j], size[j], b[6] * share[j]};
      total += weight[j];
      bend += weight[j] * x[7] * (1 - share[j]);
      for (int k = 0; k < K; k++) {
        mean[k] += weight[j] * x[k];
        for (int m = 0; m < K; m++)
          square[k][m] += weight[j] * x[k] * x[m];
      }
      for (int k = 0; j == (size_t)to[i] && k < K; k++)
        chosen[k] = x[k];
    }
    double *gradient = sums + 1, *hessian = gradient + K;
    sums[0] += log(weight[to[i]] / total);
    for (int k = 0; k < K; k++) {
      gradient[k] += chosen[k] - mean[k] / total;
      for (int m = 0; m < K; m++)
        hessian[k * K + m] -= (square[k][m] - mean[k] * mean[m] / total) / total;
    }
    hessian[7 * K + 7] += chosen[7] * (1 - share[to[i]]) - bend / total;
    hessian[7 * K + 6] += (chosen[7] - mean[7] / total) / b[6];
    hessian[6 * K + 7] = hessian[7 * K + 6];
  }
  free(size);
}
