/* The log-likelihood, gradient and Hessian of bench/destinations.R's model, as plain loops that are
 * written for it alone, and that a compiler can vectorise. Matrices hold an origin's destinations
 * side by side. */
#include <math.h>
#include <stdlib.h>

enum { K = 8 };

#define UNROLLED _Pragma("GCC unroll 8")

void destination_pass(const int *n_trips, const int *n_zones, const int *home, const int *to,
                      const double *income, const double *age, const double *time,
                      const double *log_time, const double *centre, const double *parking,
                      const double *shops, const double *offices, const double *b, double *sums) {
  const size_t n = (size_t)*n_zones;
  double *size = calloc(4 * n, sizeof(double)), *share = size + n, *is_home = share + n;
  double *restrict weight = is_home + n, *gradient = sums + 1, *hessian = gradient + K;
  for (size_t j = 0; j < n; j++) {
    size[j] = log(shops[j] + exp(b[7]) * offices[j]);
    share[j] = exp(b[7]) * offices[j] / exp(size[j]);
  }
  for (int i = 0; i < *n_trips; i++) {
    const double *t = time + (size_t)home[i] * n, *l = log_time + (size_t)home[i] * n;
    const double rich = income[i], old = age[i], theta = b[6];
#define SLOPES(j)                                                                                  \
  {t[j], l[j], rich * t[j], old * centre[j], is_home[j], parking[j], size[j], theta * share[j]}
    is_home[home[i]] = 1;
    for (size_t j = 0; j < n; j++)
      weight[j] = exp((b[0] + b[2] * rich) * t[j] + b[1] * l[j] + b[3] * old * centre[j] +
                      b[4] * is_home[j] + b[5] * parking[j] + theta * size[j]);
    double total = 0, bend = 0, mean[K] = {0}, square[K][K] = {{0}};
    for (size_t j = 0; j < n; j++) {
      const double x[K] = SLOPES(j);
      total += weight[j];
      bend += weight[j] * x[7] * (1 - share[j]);
      UNROLLED for (int k = 0; k < K; k++) {
        mean[k] += weight[j] * x[k];
        UNROLLED for (int m = 0; m <= k; m++) square[k][m] += weight[j] * x[k] * x[m];
      }
    }
    const double chosen[K] = SLOPES(to[i]);
    is_home[home[i]] = 0;
    sums[0] += log(weight[to[i]] / total);
    UNROLLED for (int k = 0; k < K; k++) {
      gradient[k] += chosen[k] - mean[k] / total;
      UNROLLED for (int m = 0; m <= k; m++) hessian[k * K + m] -=
          (square[k][m] - mean[k] * mean[m] / total) / total;
    }
    hessian[7 * K + 7] += chosen[7] * (1 - share[to[i]]) - bend / total;
    hessian[7 * K + 6] += (chosen[7] - mean[7] / total) / theta;
  }
  for (int k = 0; k < K; k++)
    for (int m = 0; m < k; m++)
      hessian[m * K + k] = hessian[k * K + m];
  free(size);
}
