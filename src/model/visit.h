/* One class of one unit, evaluated on tiles of draws. */
#ifndef SNM_VISIT_H
#define SNM_VISIT_H

#include "model/mixture.h"

typedef struct {
  const snm_workspace *work;
  snm_machine machine;
  int32_t unit, size;
  int32_t loaded; /* the rank of the first situation in the data tiles */
  int32_t n_draws;
  enum { SNM_ROLLED, SNM_TO_UNROLL, SNM_UNROLLED } form; /* of the situations' program */
  const snm_proposal *proposal; /* makes the draws; NULL if work->draws holds them all */
  void (*after_situation)(void *context, int32_t rank); /* may be NULL */
  void *context;
} snm_visit;

/* Sums over draws, with weights relative to exp(reference). Those of the scores and of H + s s' are
 * in work->unit_scores and work->unit_half. */
typedef struct {
  double reference, total;
} snm_integral;

/* A machine must visit the lanes in order: outside a panel, the first one loads the data of all.
 * With placed draws, the cell's own parameters are read from work->cell.own. */
snm_visit snm_begin_visit(const snm_workspace *work, snm_machine machine, const snm_lanes *units,
                          int32_t lane);

/* The same, on the cell that the unit has for this class, moved to work->x. Leaves its flow in
 * work->cell. */
snm_visit snm_visit_cell(const snm_workspace *work, int32_t class, snm_role role,
                         const snm_lanes *units, int32_t lane);

/* Runs a section, to the workspace's order. */
void snm_run_section(const snm_visit *at, snm_section_name name, const snm_matrix_sum *sum);

/* The log-likelihoods at one tile of points, whose dimensions are `stride` apart. */
const double *snm_evaluate_points(snm_visit *at, const double *points, ptrdiff_t stride);

/* The log of weight times likelihood for one tile of draws; minus infinity in spare lanes. */
void snm_weigh_draws(snm_visit *at, int32_t first_draw, double *log_weight);

/* Adds the last tile's weighted derivatives to the unit's sums; s s' only `with_outer`. */
void snm_add_derivatives(const snm_visit *at, const double *weight, bool with_outer);

snm_integral snm_begin_integral(const snm_workspace *work);
void snm_integrate(snm_visit *at, snm_integral *integral);

/* Adds each output, weighted by the draws' `posterior`, to its situation's row of `means`; or
 * its gradient, if the problem has output_sums. */
void snm_add_means(snm_visit *at, const double *posterior, double *means);

/* The same for one tile of points. */
void snm_add_tile_means(snm_visit *at, const double *points, ptrdiff_t stride, int32_t first_draw,
                        const double *weight, double *means);

/* Of an even number of values. */
double snm_largest(const double *x, ptrdiff_t count);
void snm_scale(double *x, size_t count, double factor);

#endif
