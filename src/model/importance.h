/* One person's importance sampler, around the normal posterior that the person's site implies. */
#ifndef SNM_IMPORTANCE_H
#define SNM_IMPORTANCE_H

#include "model/conditional.h"
#include "model/marginal.h"

enum { SNM_N_WIDTHS = 3 };

/* Each normal of the mixture has these lanes of every tile, and its own run of Sobol points. It has
 * the share t = exp(-tempering / d) of the site's curvature and a = exp(-widening / d) of the
 * population's, so it overlaps the posterior alike in any dimension d. The wide ones bound the
 * weights where the posterior has the population's own tail, as for a person who never picks a
 * brand, or a second mode far out in it. Since a >= t, each is proper if the posterior is. The
 * first has a = t, and so the posterior's own shape. */
static const struct {
  int32_t first, end;
  double tempering, widening;
} SNM_MIXTURE[SNM_N_WIDTHS] = {{0, 16, 0.2, 0.2}, {16, 24, 6, 2}, {24, 32, 18, 3}};

/* A tile of draws. Each field has a row for each dimension or parameter. */
typedef struct {
  snm_panels shifts;   /* v = L (z - centre) */
  snm_panels gradient; /* of the conditional log-likelihood */
  double *weight;
} snm_weighed_draws;

/* For a curvature A, P' and P A, where P = (I + A L L')^-1. */
typedef struct {
  snm_panels projection, information;
} snm_projected;

typedef struct {
  const snm_marginal *model;
  const snm_kernels *kernels;
  snm_conditional *conditional;
  int32_t n, d; /* parameters and dimensions */
  snm_panels factor, factor_transposed;

  double *intercept;             /* b */
  snm_panels curvature, control; /* A, and the one of the control variates */
  snm_projected controlled;

  /* The draws are a mixture of normals in z, whose precisions are a I + t L'A L = R R'. */
  double widening[SNM_N_WIDTHS], tempering[SNM_N_WIDTHS];
  double *roots[SNM_N_WIDTHS], log_heights[SNM_N_WIDTHS];
  double *centre, *central_draws; /* of z and of L z */
  double *score;                  /* the site's own, which is its gradient at the centre */

  uint32_t *digital_shifts;
  snm_panels points, solved, offsets, draws; /* tiles of standard normals, spare, z - centre, L z */
  snm_panels slopes, residuals;              /* tiles of the control times v, and of h */
  snm_weighed_draws latest;
  double *log_ratio, *log_weight;           /* tiles */
  double reference, total, total_squares;   /* of the weights, which are relative to the first */
  double *residual_sums, *residual_squares; /* weighted; the latter a lower triangle */

  snm_panels spare[3]; /* each n by n */
  double *spare_row, *spare_square;
} snm_importance;

snm_importance *snm_importance_new(const snm_marginal *model, snm_conditional_program compiled,
                                   snm_order order);

/* Takes up the person's data and site, and shapes the draws and the control variates. */
void snm_begin_person(snm_importance *self, int32_t unit);

/* Shapes the draws from the site, whose curvature is raised until it serves. */
void snm_shape_draws(snm_importance *self);

snm_projected snm_projected_new(int32_t n_parameters);
/* False unless I + L'A L is positive definite. */
bool snm_project(snm_importance *self, snm_panels curvature, snm_projected result);

/* result = R^-1 b, or R'^-1 b, for a tile of columns. The two may not be the same. */
void snm_solve_tiles(const snm_importance *self, const double *root, bool is_transposed,
                     const double *b, double *result);

/* Starts one of the person's independent sets of draws. */
void snm_begin_draws(snm_importance *self, int32_t unit, uint64_t stream);
/* Evaluates the tile of draws from `first` on. Each second tile mirrors the one before. */
void snm_take_draws(snm_importance *self, int32_t first);

/* Adds a tile to the weighted sums of h and h h', where h = g - score + curvature v. */
void snm_add_residuals(snm_importance *self, snm_weighed_draws tile, snm_panels curvature,
                       bool is_mirrored);
/* Ends those sums, whose weights add up to `total`. Leaves the mean in spare_row. */
void snm_take_covariance(snm_importance *self, double total, snm_panels covariance);

/* The score and the negative Hessian of a person's integral. */
typedef struct {
  double *score;
  snm_panels information, mean_hessian;
} snm_person_moments;

snm_person_moments snm_moments_new(int32_t n_parameters);
/* Adds the latest tile to the sums of the control's residuals and of the conditional Hessians. */
void snm_add_latest_draws(snm_importance *self, int32_t first);
void snm_finish_draws(snm_importance *self, snm_person_moments moments);

#endif
