#ifndef SNM_BRIDGE_PROBLEM_H
#define SNM_BRIDGE_PROBLEM_H

#include "bridge/bridge.h"
#include "model/likelihood.h"
#include "model/proposal.h"

enum { SNM_MAX_PARAMETERS = 5000, SNM_MAX_THREADS = 1024 };

/* Checks every index, so that no list, however damaged, can make the kernels read out of bounds. */
const snm_problem *snm_unpack_problem(SEXP description);
/* One whose draws are still to be placed. */
const snm_problem *snm_unpack_unplaced(SEXP description);

static inline R_xlen_t snm_count_cells(const snm_problem *problem) {
  return (R_xlen_t)problem->data.n_units * problem->n_classes;
}

static inline R_xlen_t snm_cell_bytes(const snm_problem *problem) {
  return snm_count_cells(problem) *
         (R_xlen_t)(snm_cell_length(&problem->draws, problem->n_parameters) * sizeof(float));
}

const snm_kernels *snm_unpack_kernels(SEXP machine);
snm_groups snm_unpack_groups(SEXP list, int32_t n_groups, int32_t n_members, int32_t largest);
snm_table snm_unpack_table(SEXP x);

#endif
