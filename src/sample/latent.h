/* Latent values in coordinates that leave them nearly independent of the parameters.
 *
 * Let a unit's standard normal values z act through b = L z, where L holds spreads. Its *site* is a
 * quadratic (h + C p)'b - b'H b / 2 that approximates its log-likelihood, with p the other
 * parameters. Were that exact, u = R'b - R^-1 (h + C p) with R R' = H + (L L')^-1 would be standard
 * normal whatever the parameters. So u is sampled. With H = 0 it is the non-centred form, and as H
 * grows it becomes the centred one: each unit, in each direction, gets the blend that its data call
 * for. Branches have sites of their own and share u. Sites affect the speed, never the posterior.
 */
#ifndef SNM_LATENT_H
#define SNM_LATENT_H

#include "blocks.h"
#include "sample/factor.h"

typedef struct {
  snm_factor factor;
  int32_t n_shifts;
  const int32_t *shifts; /* the parameters p */
} snm_branch;

typedef struct {
  const snm_blocks *blocks;
  const snm_kernels *kernels;
  const snm_branch *branches;
  int32_t most_shifts;
  /* For each branch of each block, tiles: the triangle of H, and then the rows of [h C]. */
  double *sites;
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
  double *precision;                         /* the triangle of (L L')^-1 */
  double *shifts;                            /* 1, and then p */
  double *factor;                            /* R */
  double *left;                              /* b, and then the slopes in h */
  double *right;                             /* the slopes in u, and then R^-1 (h + C p) */
  double *z, *log_jacobian;
  snm_block_tiles tiles;
  double *inverse_slopes, *precision_slopes, *shift_slopes, weight; /* sums over the blocks */
} snm_branch_work;

/* All that one chain writes. */
typedef struct {
  const snm_hierarchy *hierarchy;
  void *worker;
  snm_branch_work *branches;
  double *shares; /* a tile for each branch: its posterior probability, given u */
  double *ones, *scratch;
} snm_latent;

snm_latent *snm_latent_new(const snm_hierarchy *hierarchy);
void snm_latent_prepare(snm_latent *self, const double *parameters);

/* Finds a branch's R, b and z from the block's u. */
void snm_latent_place(snm_latent *self, int32_t block, int32_t branch, const double *u);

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
