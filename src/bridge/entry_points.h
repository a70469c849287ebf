/* The functions that R calls with .Call(). */
#ifndef SNM_ENTRY_POINTS_H
#define SNM_ENTRY_POINTS_H

#include "bridge/bridge.h"

/* Sums of the loss over `units` (from 1; NULL for all). */
SEXP snm_call_evaluate(SEXP objective, SEXP x, SEXP units, SEXP n_draws, SEXP wanted);
SEXP snm_call_minimize(SEXP objective, SEXP start, SEXP lower, SEXP upper, SEXP settings);
SEXP snm_call_group_sums(SEXP problem, SEXP x, SEXP units, SEXP with_scores, SEXP group,
                         SEXP n_groups);
SEXP snm_call_expectations(SEXP problem, SEXP x);
/* A column for each sum; the last three arguments are a snm_output_sums. */
SEXP snm_call_expectation_slopes(SEXP problem, SEXP x, SEXP weights, SEXP group, SEXP n_groups);
/* The `cells` and `needs` of snm_place_draws(). */
SEXP snm_call_place_draws(SEXP problem, SEXP x);
/* The passes of model/marginal.h. Results have a column for each person. */
SEXP snm_call_find_sites(SEXP problem, SEXP state);
SEXP snm_call_integrate_persons(SEXP problem, SEXP state);
SEXP snm_call_marginal_hessian(SEXP problem, SEXP state);
SEXP snm_call_marginal_expectations(SEXP problem, SEXP state);
/* t(left) %*% right */
SEXP snm_call_cross_product(SEXP left, SEXP right, SEXP machine);
/* Moves the chains in `state` through one window; NULL if one of them has no finite start. */
SEXP snm_call_sample(SEXP description, SEXP state, SEXP settings);

/* A column for each vector: least, most, whether all are finite, whether all are 0 or 1. */
SEXP snm_call_scan(SEXP vectors, SEXP machine);
SEXP snm_call_hash_strings(SEXP strings);
/* Where each run of equal values starts, from 0, and then the length. */
SEXP snm_call_runs(SEXP ids);
/* The groups, from 1, in which a code occurs twice. */
SEXP snm_call_repeats(SEXP groups, SEXP codes, SEXP n_codes);
/* Whether all the members of each group have one code. */
SEXP snm_call_is_shared(SEXP groups, SEXP codes);
/* A matrix of each code's sums of the rows of `values`, or of its cells if each has a code. The
 * code 0 counts nowhere. */
SEXP snm_call_group_totals(SEXP values, SEXP codes, SEXP n_codes);
/* The `terms` of a sum, and their `signs`. */
SEXP snm_call_split_sum(SEXP expr);
/* The `factors` of a list of products. Each has its `term`, and its `name` or `number` if it is
 * one. A divisor is one factor, as .reciprocal(divisor). */
SEXP snm_call_split_products(SEXP terms);
/* The instruction sets that run here (`simd`), whether each `agrees` with the baseline, and the
 * number of `processors` that the process may use. */
SEXP snm_call_machine(void);

#endif
