/* Latent values in coordinates that leave them nearly independent of the parameters.
 *
 * A unit's latent values are b = m + L z, for standard normal z. Its *site* is a quadratic
 * (h + C p)'b - b'H b / 2 that approximates its log-likelihood, with p the other parameters. Were
 * that exact, u = R'b - R^-1 (h + C p + P m) with P = (L L')^-1 and R R' = H + P would be standard
 * normal whatever the parameters. So u is sampled. With H = 0 it is the non-centred form, and as H
 * grows it becomes the centred one: each unit, in each direction, gets the blend that its data call
 * for. Branches have sites of their own and share u. Sites affect the speed, never the posterior.
 *
 * A logit's curvature falls as all its coefficients grow, which no fixed site can follow. So two
 * *tempers*, whose logarithms are linear in the parameters, multiply H and C, and h. */
#ifndef SNM_LATENT_H
#define SNM_LATENT_H

#include "blocks.h"
#include "sample/factor.h"

typedef struct {
  snm_factor factor;
  const int32_t *means; /* the parameters m; SNM_NONE for 0 */
  int32_t n_shifts, n_read;
  const int32_t *read; /* the parameters that the likelihood reads, of which p come first */
} snm_branch;

enum { SNM_CURVATURE_TEMPER, SNM_SLOPE_TEMPER, SNM_N_TEMPERS };

typedef struct {
  const snm_blocks *blocks;
  const snm_kernels *kernels;
  const snm_branch *branches;
  int32_t most_shifts;
  /* For each branch of each block, tiles: the triangle of H, and then the rows of [h C]. */
  double *sites;
  const double *tempering; /* for each temper: its weight on each parameter, and then on 1 */
} snm_hierarchy;

static inline ptrdiff_t snm_site_tiles(const snm_hierarchy *hierarchy) {
  const ptrdiff_t d = hierarchy->blocks->n_latent;
  return snm_row_start(d) + d * (1 + hierarchy->most_shifts);
}

static inline ptrdiff_t snm_count_sites(const snm_hierarchy *hierarchy) {
  return (ptrdiff_t)hierarchy->blocks->n_blocks * hierarchy->blocks->n_branches;
}

/* What one branch is at the current parameters, and on the current block. */
typedef struct {
  double *matrix, *inverse, log_determinant; /* of L */
  double *precision, *square_precision;      /* P, as a triangle and in full */
  double *mean, *pull;                       /* m and P m */
  double *shifts;                            /* the tempers times 1 and p */
  double *factor;                            /* R */
  double *left;                              /* b, the slopes in h, and b - m */
  double *right;                             /* the slopes in u, and R^-1 (h + C p + P m) */
  double *attraction;                        /* P (b - m) */
  double *log_jacobian;
  snm_block_tiles tiles;
  /* Sums over the blocks. The first has a vector for each element. */
  double *precision_slopes, *pull_slopes, *mean_slopes, *shift_slopes, weight, stretch, squares;
} snm_branch_work;

/* All that one chain writes. */
typedef struct {
  const snm_hierarchy *hierarchy;
  void *worker;
  snm_branch_work *branches;
  double *shares; /* a tile for each branch: its posterior probability, given u */
  double tempers[SNM_N_TEMPERS];
  double *ones, *scratch;
} snm_latent;

snm_latent *snm_latent_new(const snm_hierarchy *hierarchy);
void snm_latent_prepare(snm_latent *self, const double *parameters);

/* Finds a branch's R and b from the block's u. */
void snm_latent_place(snm_latent *self, int32_t block, int32_t branch, const double *u);

/* The z of a branch that has been placed, in the scratch. */
const double *snm_latent_standardise(snm_latent *self, int32_t branch);

/* Places and evaluates every branch. Fills the shares, and the tile of log densities. */
void snm_latent_weigh(snm_latent *self, int32_t block, const double *u, double *log_density);

/* The same, with the block's slopes in u. */
void snm_latent_slopes(snm_latent *self, int32_t block, const double *u, double *log_density,
                       double *u_slopes);

/* Places every branch, and fills the shares. With one branch that takes no evaluation. */
void snm_latent_share(snm_latent *self, int32_t block, const double *u);

/* A lane's branch, drawn from the shares. */
int32_t snm_pick_branch(const snm_latent *self, ptrdiff_t lane, double uniform);

/* The log density of the data and of every block's u. Adds to `gradient`, and fills `u_slopes`. */
double snm_latent_evaluate(snm_latent *self, const double *u, double *gradient, double *u_slopes);

#endif
