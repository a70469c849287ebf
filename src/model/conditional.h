/* A person's log-likelihood given the draws, with its gradient in every lane and its Hessian either
 * in every lane or summed over them. */
#ifndef SNM_CONDITIONAL_H
#define SNM_CONDITIONAL_H

#include "linalg/panels.h"
#include "model/visit.h"

/* An element of a symmetric matrix in each lane: constant * tile. */
typedef struct {
  double constant;
  int32_t row, column, tile;
} snm_entry;

typedef struct {
  snm_entry *items;
  int32_t count, capacity;
} snm_entries;

/* The Hessian is `total` plus, for each situation, J' C J. J has a row for each of the program's
 * bundles, and C has the entries `each`, whose tiles are consecutive. A linear logit has a bundle
 * for each alternative, so a draw's work does not grow with the square of the coefficients. */
typedef struct {
  const snm_program *program;
  snm_entries total, each;
} snm_conditional_program;

/* It has bundles only if they are allowed and make it faster. */
snm_conditional_program snm_compile_conditional(const snm_problem *problem, snm_order order,
                                                bool may_bundle);

/* Of one tile of a typical person's draws, as snm_section_work() counts it. */
double snm_conditional_work(const snm_problem *problem, snm_conditional_program compiled,
                            snm_order order);

/* Registers for a program, with the parameters at x. */
snm_machine snm_machine_at(const snm_problem *problem, const snm_program *program, const double *x);

/* What one thread needs to run it. */
typedef struct {
  snm_conditional_program compiled;
  snm_workspace work;
  snm_visit visit;
  bool has_bundles;           /* whether `bundles` are this person's */
  double *each_tiles;         /* of the latest draws, situation after situation */
  double *sums;               /* the weighted sums of `total`, and then of those */
  snm_panels bundles, curved; /* J and C J, of all situations */
} snm_conditional;

snm_conditional *snm_conditional_new(const snm_problem *problem, snm_conditional_program compiled,
                                     const double *x, snm_order order);
void snm_select_person(snm_conditional *self, int32_t unit);

/* The log-likelihoods at a tile of draws for each dimension. */
const double *snm_evaluate_conditional(snm_conditional *self, const double *draws);

static inline double *snm_conditional_gradient(const snm_conditional *self) {
  return self->visit.machine.registers + self->compiled.program->scores;
}

/* Adds the latest draws' Hessians, each times its weight, to a sum. */
void snm_add_conditional_hessians(snm_conditional *self, const double *weight);
/* Writes that sum times `factor`, and starts a new one. */
void snm_take_conditional_hessian(snm_conditional *self, double factor, snm_panels hessian);

#endif
