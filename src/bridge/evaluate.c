#include "bridge/entry_points.h"
#include "bridge/problem.h"
#include "optim/run.h"

static snm_batch unpack_batch(SEXP units, int32_t n_units) {
  if (Rf_isNull(units))
    return SNM_ALL_UNITS;
  const int32_t *from_one = snm_integers(units, SNM_ANY_LENGTH, 1, n_units, "units");
  const int32_t count = Rf_length(units);
  snm_require(count > 0, "units");
  int32_t *from_zero = SNM_NEW(int32_t, count);
  for (int32_t i = 0; i < count; i++)
    from_zero[i] = from_one[i] - 1;
  return (snm_batch){from_zero, count, 0};
}

SEXP snm_call_evaluate(SEXP objective, SEXP x, SEXP units, SEXP n_draws, SEXP wanted) {
  const snm_objective *loss = snm_unpack_objective(objective);
  const double *point = snm_doubles(x, loss->n_parameters, "x");
  unsigned flags =
      (unsigned)*snm_integers(wanted, 1, 0, SNM_GRADIENT | SNM_HESSIAN | SNM_OUTER, "wanted");
  flags |= flags ? SNM_GRADIENT : 0;
  snm_evaluation result = snm_evaluation_new(loss->n_parameters, flags);
  snm_batch batch = unpack_batch(units, loss->n_units);
  batch.n_draws = *snm_integers(n_draws, 1, 0, loss->n_draws, "n_draws");
  loss->evaluate(loss, point, batch, flags, &result);
  return snm_pack_evaluation(&result, loss->n_parameters, flags);
}

SEXP snm_call_group_sums(SEXP problem, SEXP x, SEXP units, SEXP with_scores, SEXP group,
                         SEXP n_groups) {
  const snm_problem *model = snm_unpack_problem(problem);
  const snm_batch batch = unpack_batch(units, model->data.n_units);
  const int32_t n = model->n_parameters,
                n_units = batch.units ? batch.n_units : model->data.n_units;
  const double *point = snm_doubles(x, n, "x");
  const bool scores = *snm_integers(with_scores, 1, 0, 1, "with_scores");
  const int32_t count =
      Rf_isNull(group) ? n_units : *snm_integers(n_groups, 1, 1, n_units, "n_groups");
  const int32_t *of_unit =
      Rf_isNull(group) ? NULL : snm_integers(group, n_units, 1, count, "group");
  SEXP sums = PROTECT(Rf_allocMatrix(REALSXP, count, scores ? n + 1 : 1));
  snm_group_sums(model, point, batch, scores, of_unit, count, REAL(sums));
  UNPROTECT(1);
  return sums;
}

SEXP snm_call_expectations(SEXP problem, SEXP x) {
  const snm_problem *model = snm_unpack_problem(problem);
  const double *point = snm_doubles(x, model->n_parameters, "x");
  snm_require(model->n_outputs > 0, "outputs");
  SEXP means = PROTECT(Rf_allocMatrix(REALSXP, model->data.n_situations, model->n_columns));
  snm_expectations(model, point, REAL(means));
  UNPROTECT(1);
  return means;
}

static bool is_population(const snm_problem *model) {
  bool holds = !model->draws.placement.n_own;
  for (int32_t c = 0; c < model->n_classes; c++)
    holds &= model->classes[c].situation_root == SNM_NONE;
  return holds;
}

SEXP snm_call_expectation_slopes(SEXP problem, SEXP x, SEXP weights, SEXP group, SEXP n_groups) {
  const snm_problem *model = snm_unpack_problem(problem);
  const double *point = snm_doubles(x, model->n_parameters, "x");
  const R_xlen_t n_cells = (R_xlen_t)model->data.n_situations * model->n_columns;
  /* The slopes leave out those of a person's posterior weights. */
  snm_require(n_cells > 0 && (is_population(model) || !model->graph.n_parameters), "roots");
  snm_output_sums sums = {.weights = snm_doubles(weights, model->data.n_situations, "weights"),
                          .n_groups = *snm_integers(n_groups, 1, 0, INT32_MAX, "n_groups"),
                          .n_segments = 1};
  SEXP segment = Rf_getAttrib(weights, Rf_install("segment"));
  if (!Rf_isNull(segment) && sums.n_groups) {
    sums.segment = snm_integers(segment, model->data.n_situations, 1, INT32_MAX, "segment");
    for (int32_t i = 0; i < model->data.n_situations; i++)
      sums.n_segments = sums.segment[i] > sums.n_segments ? sums.segment[i] : sums.n_segments;
  }
  if (Rf_isNull(group))
    snm_require(sums.n_groups == 0 || sums.n_groups == model->n_columns, "n_groups");
  else
    sums.group = snm_integers(group, n_cells, 0, sums.n_groups, "group");
  const R_xlen_t count = sums.n_groups ? (R_xlen_t)sums.n_groups * sums.n_segments : n_cells;
  snm_require(count <= INT32_MAX, "n_groups");
  snm_limit_size((double)sums.n_groups * sums.n_segments * (model->n_parameters + 1));
  SEXP slopes = PROTECT(Rf_allocMatrix(REALSXP, model->n_parameters + 1, (int)count));
  snm_expectation_slopes(model, point, sums, REAL(slopes));
  UNPROTECT(1);
  return slopes;
}

SEXP snm_call_place_draws(SEXP problem, SEXP x) {
  const snm_problem *model = snm_unpack_unplaced(problem);
  const double *point = snm_doubles(x, model->n_parameters, "x");
  const char *names[] = {"cells", "needs", ""};
  SEXP placed = PROTECT(Rf_mkNamed(VECSXP, names));
  SEXP cells = SET_VECTOR_ELT(placed, 0, Rf_allocVector(RAWSXP, snm_cell_bytes(model)));
  SEXP needs = SET_VECTOR_ELT(placed, 1, Rf_allocVector(REALSXP, snm_count_cells(model)));
  snm_place_draws(model, point, (float *)RAW(cells), REAL(needs));
  UNPROTECT(1);
  return placed;
}
