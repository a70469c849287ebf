#include "model/proposal.h"

#include "hash.h"
#include "linalg/small.h"

#include <math.h>
#include <string.h>

/* A component has these lanes of every tile, and its own run of Sobol points. Its covariance is
 * `posterior` times the cell's plus `prior` times the identity. The wide ones bound the weights
 * where the posterior has a long side, as it has for a person who never picks a brand. */
static const struct {
  int32_t first, end;
  double posterior, prior;
} COMPONENTS[SNM_N_COMPONENTS] = {{0, 16, 1, 0}, {16, 24, 1.5, 0.05}, {24, 32, 2, 0.5}};

snm_proposal *snm_proposal_new(const snm_draws *draws, const snm_kernels *kernels) {
  const size_t d = (size_t)draws->n_dimensions;
  snm_proposal *proposal = SNM_NEW(snm_proposal, 1);
  *proposal = (snm_proposal){.draws = draws,
                             .kernels = kernels,
                             .centre = SNM_NEW(double, d),
                             .covariance = SNM_NEW(double, d *d),
                             .factors = SNM_NEW(double, SNM_N_COMPONENTS *d *d),
                             .shifts = SNM_NEW(uint32_t, SNM_N_COMPONENTS * d),
                             .tiles = SNM_NEW(double, d *SNM_LANES)};
  return proposal;
}

static bool find_factors(snm_proposal *proposal) {
  const ptrdiff_t d = proposal->draws->n_dimensions;
  for (ptrdiff_t c = 0; c < SNM_N_COMPONENTS; c++) {
    double *factor = proposal->factors + c * d * d;
    double height = (double)(COMPONENTS[c].end - COMPONENTS[c].first) / SNM_LANES;
    for (ptrdiff_t i = 0; i < d; i++) {
      for (ptrdiff_t j = 0; j <= i; j++)
        factor[i * d + j] = COMPONENTS[c].posterior * proposal->covariance[i * d + j];
      factor[i * d + i] += COMPONENTS[c].prior;
    }
    if (!snm_small_cholesky((int32_t)d, factor))
      return false;
    for (ptrdiff_t i = 0; i < d; i++)
      height /= factor[i * d + i];
    proposal->log_heights[c] = log(height);
  }
  return true;
}

void snm_shape_proposal(snm_proposal *proposal) {
  const ptrdiff_t d = proposal->draws->n_dimensions;
  if (find_factors(proposal))
    return;
  memset(proposal->centre, 0, (size_t)d * sizeof(double));
  for (ptrdiff_t i = 0; i < d * d; i++)
    proposal->covariance[i] = i % (d + 1) == 0;
  find_factors(proposal);
}

const float *snm_read_proposal(snm_proposal *proposal, const float *cell) {
  const ptrdiff_t d = proposal->draws->n_dimensions;
  const float *factor = cell + d;
  for (ptrdiff_t i = 0; i < d; i++) {
    proposal->centre[i] = cell[i];
    for (ptrdiff_t j = 0; j <= i; j++) {
      double sum = 0;
      for (ptrdiff_t k = 0; k <= j; k++)
        sum += (double)factor[i * (i + 1) / 2 + k] * factor[j * (j + 1) / 2 + k];
      proposal->covariance[i * d + j] = sum;
    }
  }
  snm_shape_proposal(proposal);
  return factor + d * (d + 1) / 2;
}

float *snm_write_proposal(const snm_proposal *proposal, float *cell) {
  const ptrdiff_t d = proposal->draws->n_dimensions;
  for (ptrdiff_t i = 0; i < d; i++)
    *cell++ = (float)proposal->centre[i];
  for (ptrdiff_t i = 0; i < d; i++)
    for (ptrdiff_t j = 0; j <= i; j++)
      *cell++ = (float)proposal->factors[i * d + j];
  return cell;
}

void snm_key_proposal(snm_proposal *proposal, int32_t unit, uint64_t stream) {
  const uint64_t key = snm_hash(snm_unit_key(proposal->draws, unit), stream);
  for (int32_t i = 0; i < SNM_N_COMPONENTS * proposal->draws->n_dimensions; i++)
    proposal->shifts[i] = (uint32_t)snm_hash(key, (uint64_t)i);
}

static void standard_points(const snm_proposal *proposal, int32_t first_draw) {
  const snm_draws *draws = proposal->draws;
  for (ptrdiff_t c = 0; c < SNM_N_COMPONENTS; c++) {
    const int32_t first = COMPONENTS[c].first, count = COMPONENTS[c].end - first;
    for (ptrdiff_t d = 0; d < draws->n_dimensions; d++) {
      const uint32_t *sobol =
          draws->sobol + d * (draws->n / 2) + (ptrdiff_t)(first_draw / SNM_LANES) * count;
      const uint32_t shift = proposal->shifts[c * draws->n_dimensions + d];
      for (int32_t i = 0; i < count; i++)
        proposal->tiles[d * SNM_LANES + first + i] = snm_uniform(sobol[i] ^ shift);
    }
  }
  proposal->kernels->normal_quantiles(proposal->tiles, draws->n_dimensions);
}

/* The log of one component's share times its density. */
static void log_density(const snm_proposal *proposal, ptrdiff_t component,
                        const double *restrict points, double *restrict result) {
  const ptrdiff_t d = proposal->draws->n_dimensions;
  const double *factor = proposal->factors + component * d * d;
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    result[lane] = proposal->log_heights[component];
  for (ptrdiff_t i = 0; i < d; i++) {
    double *restrict standard = proposal->tiles + i * SNM_LANES;
    const double inverse = 1 / factor[i * d + i];
    for (int32_t lane = 0; lane < SNM_LANES; lane++)
      standard[lane] = inverse * points[i * SNM_LANES + lane];
    for (ptrdiff_t j = 0; j < i; j++)
      proposal->kernels->add_scaled(-inverse * factor[i * d + j], proposal->tiles + j * SNM_LANES,
                                    SNM_LANES, standard);
    for (int32_t lane = 0; lane < SNM_LANES; lane++)
      result[lane] -= 0.5 * standard[lane] * standard[lane];
  }
}

void snm_propose(const snm_proposal *proposal, int32_t first_draw, double *points,
                 double *log_weight) {
  const snm_kernels *kernels = proposal->kernels;
  const ptrdiff_t d = proposal->draws->n_dimensions;
  standard_points(proposal, first_draw);
  for (ptrdiff_t i = 0; i < d; i++) {
    kernels->clear(points + i * SNM_LANES);
    for (ptrdiff_t c = 0; c < SNM_N_COMPONENTS; c++) {
      const int32_t first = COMPONENTS[c].first;
      for (ptrdiff_t j = 0; j <= i; j++)
        kernels->add_scaled(proposal->factors[(c * d + i) * d + j],
                            proposal->tiles + j * SNM_LANES + first,
                            (size_t)(COMPONENTS[c].end - first), points + i * SNM_LANES + first);
    }
  }
  _Alignas(64) double density[SNM_LANES], total[SNM_LANES] = {0};
  for (ptrdiff_t c = 0; c < SNM_N_COMPONENTS; c++) {
    log_density(proposal, c, points, density);
    kernels->exponentiate(density, proposal->log_heights[0]);
    kernels->add_scaled(1, density, SNM_LANES, total);
  }
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    log_weight[lane] = -proposal->log_heights[0] - log(total[lane]);
}
