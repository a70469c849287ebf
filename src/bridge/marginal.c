#include "model/marginal.h"
#include "bridge/entry_points.h"
#include "bridge/problem.h"

/* `state` has the fields of a snm_marginal but its problem, and `sites` only if they are needed. */
static snm_marginal unpack_marginal(SEXP description, SEXP state, bool has_sites) {
  const snm_problem *problem = snm_unpack_problem(description);
  const snm_draws *draws = &problem->draws;
  const int32_t n = problem->n_parameters, d = draws->n_dimensions, n_units = problem->data.n_units;
  snm_require(draws->sobol && !draws->placement.n_own && draws->n >= SNM_LANES / 2 && d > 0 &&
                  d <= n,
              "draws");
  snm_require(problem->n_classes == 1 && problem->data.situations.start, "roots");
  snm_marginal model = {
      .problem = problem,
      .x = snm_doubles(snm_field(state, "x"), n, "x"),
      .factor = snm_doubles(snm_field(state, "factor"), (R_xlen_t)d * d, "factor"),
      .counts = snm_integers(snm_field(state, "counts"), n_units, 1, 4 * draws->n, "counts")};
  for (int32_t unit = 0; unit < n_units; unit++)
    snm_require(model.counts[unit] % (2 * SNM_LANES) == 0, "counts");
  if (has_sites)
    model.sites = snm_doubles(snm_field(state, "sites"), n_units * snm_site_length(n), "sites");
  return model;
}

SEXP snm_call_find_sites(SEXP problem, SEXP state) {
  const snm_marginal model = unpack_marginal(problem, state, false);
  const int32_t n_units = model.problem->data.n_units;
  const int length = (int)snm_site_length(model.problem->n_parameters);
  const char *names[] = {"sites", "needs", "logliks", ""};
  SEXP found = PROTECT(Rf_mkNamed(VECSXP, names));
  SEXP sites = SET_VECTOR_ELT(found, 0, Rf_allocMatrix(REALSXP, length, n_units));
  SEXP needs = SET_VECTOR_ELT(found, 1, Rf_allocVector(REALSXP, n_units));
  SEXP logliks = SET_VECTOR_ELT(found, 2, Rf_allocVector(REALSXP, n_units));
  snm_find_sites(&model, REAL(sites), REAL(needs), REAL(logliks));
  UNPROTECT(1);
  return found;
}

SEXP snm_call_integrate_persons(SEXP problem, SEXP state) {
  const snm_marginal model = unpack_marginal(problem, state, true);
  const bool with_derivatives = snm_flag_field(state, "with_derivatives");
  const int length = (int)snm_result_length(model.problem->n_parameters, with_derivatives);
  SEXP results = PROTECT(Rf_allocMatrix(REALSXP, length, model.problem->data.n_units));
  snm_integrate_persons(&model, with_derivatives, REAL(results));
  UNPROTECT(1);
  return results;
}

SEXP snm_call_marginal_hessian(SEXP problem, SEXP state) {
  const snm_marginal model = unpack_marginal(problem, state, true);
  SEXP rows = snm_field(state, "rows");
  const int32_t count = Rf_length(rows);
  const int32_t n = model.problem->n_parameters;
  const snm_marginal_axes elements = {
      snm_doubles(snm_field(state, "basis"), (R_xlen_t)n * n, "basis"),
      snm_doubles(snm_field(state, "lengths"), model.problem->draws.n_dimensions, "lengths"),
      snm_integers(rows, count, 0, model.problem->n_parameters - 1, "rows"),
      snm_integers(snm_field(state, "columns"), count, 0, model.problem->draws.n_dimensions,
                   "columns"),
      count};
  for (int32_t p = 1; p < count; p++)
    snm_require(elements.row[p] >= elements.row[p - 1], "rows");
  const double *weights =
      snm_doubles(snm_field(state, "weights"), model.problem->data.n_units, "weights");
  SEXP hessian = PROTECT(Rf_allocMatrix(REALSXP, count, count));
  snm_marginal_hessian(&model, elements, weights, REAL(hessian));
  UNPROTECT(1);
  return hessian;
}

SEXP snm_call_marginal_expectations(SEXP problem, SEXP state) {
  const snm_marginal model = unpack_marginal(problem, state, true);
  const snm_data *data = &model.problem->data;
  snm_require(model.problem->n_outputs > 0, "outputs");
  const char *names[] = {"logliks", "means", ""};
  SEXP found = PROTECT(Rf_mkNamed(VECSXP, names));
  SEXP logliks = SET_VECTOR_ELT(found, 0, Rf_allocVector(REALSXP, data->n_units));
  SEXP means = SET_VECTOR_ELT(
      found, 1, Rf_allocMatrix(REALSXP, data->n_situations, model.problem->n_columns));
  snm_marginal_expectations(&model, REAL(logliks), REAL(means));
  UNPROTECT(1);
  return found;
}
