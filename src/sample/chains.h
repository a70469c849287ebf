/* Runs chains for a window of iterations. An iteration's random numbers follow from the seed, the
 * chain and the iteration's number, so threads change nothing. */
#ifndef SNM_CHAINS_H
#define SNM_CHAINS_H

#include "sample/posterior.h"

/* R/fit-posterior-warm-up.R lists these in the same order. */
enum {
  SNM_LOG_DENSITY,
  SNM_ACCEPTANCE,
  SNM_STEP_SIZE,
  SNM_STEPS,
  SNM_DIVERGED,
  SNM_CUT_SHORT,
  SNM_N_STATISTICS
};

typedef struct {
  uint64_t seed;
  int32_t first, n_iterations, max_depth, n_stages, threads;
  double jitter;    /* if not 0, chains start this many standard deviations from their point */
  double step_size; /* the first */
  double path;      /* if not 0, the typical length of a path, which most iterations then keep to */
  double gain;      /* how quickly that adapts; 0 for not at all */
  double acceptance;   /* what it adapts to */
  int32_t learn_every; /* the iterations between the points that teach new sites; 0 for none */
  double stiffness;    /* of the new sites; see sample/sites.h */
  int32_t n_curved;    /* the chains whose last curvature is wanted */
  int32_t keep_every;  /* the iterations between the latent values that are kept; 0 for none */
  void (*observe)(void *context, int32_t n_done); /* called on the main thread; may be NULL */
  void *context;
} snm_window;

/* One chain's arrays. Those of an iteration, or of a kept iteration, follow one another. */
typedef struct {
  double *coordinates, *u;                                 /* its point, which moves */
  double *parameters, *positions, *gradients, *statistics; /* the middle two of y */
  /* If not NULL: by unit, the sums over iterations of each report. */
  double *sums;
  double *kept;      /* by unit: each latent value, and then the branch, from 1 */
  double *curvature; /* minus the Hessian in y, under the new sites */
} snm_chain_record;

/* False if a chain has no finite start. The last two get the new sites, if they are to be learnt.
 */
bool snm_run_chains(const snm_target *target, const snm_window *window, int32_t n_chains,
                    const snm_chain_record *records, double *sites, double *stiff_sites);

#endif
