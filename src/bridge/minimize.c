#include "bridge/entry_points.h"
#include "linalg/linalg.h"
#include "optim/methods.h"

static void call_normaliser(void *function, int32_t n, double *x) {
  SEXP call = PROTECT(Rf_lang2((SEXP)function, PROTECT(snm_pack_doubles(x, n))));
  SEXP answer = PROTECT(Rf_eval(call, R_BaseEnv));
  snm_copy((size_t)n, snm_doubles(answer, n, "normalise"), x);
  UNPROTECT(3);
}

static void call_observer(const snm_run *run, const snm_record *record) {
  const double state[] = {run->iterations, record->passes, record->value, record->criterion};
  SEXP summary = PROTECT(snm_pack_doubles(state, sizeof state / sizeof *state));
  SEXP point = PROTECT(snm_pack_doubles(run->x, run->n));
  Rf_eval(PROTECT(Rf_lang3((SEXP)run->observer, summary, point)), R_BaseEnv);
  UNPROTECT(3);
}

static SEXP optional_function(SEXP list, const char *name) {
  SEXP function = snm_field(list, name);
  snm_require(Rf_isNull(function) || Rf_isFunction(function), name);
  return Rf_isNull(function) ? NULL : function;
}

static snm_search_settings unpack_search(SEXP list) {
  const snm_search_settings search = {
      (snm_search_kind)snm_integer_field(list, "kind", 0, SNM_WOLFE),
      snm_double_field(list, "initial"), snm_double_field(list, "shrink"),
      snm_double_field(list, "c1"), snm_double_field(list, "c2")};
  snm_require(search.shrink > 0 && search.shrink < 1 && search.initial < 1e300, "line_search");
  return search;
}

static snm_settings unpack_settings(SEXP list, int32_t n) {
  const int32_t n_groups = Rf_length(snm_field(list, "step"));
  SEXP normaliser = optional_function(list, "normalise");
  snm_require(n_groups > 0, "step");
  return (snm_settings){.epochs = snm_double_field(list, "epochs"),
                        .batch_size = snm_integer_field(list, "batch_size", 1, INT32_MAX),
                        .line_search = unpack_search(snm_field(list, "line_search")),
                        .scale = snm_flag_field(list, "scale"),
                        .finish = snm_flag_field(list, "finish"),
                        .start_from_hessian = snm_flag_field(list, "start_from_hessian"),
                        .memory = snm_integer_field(list, "memory", 1, 1000),
                        .res_gamma = snm_double_field(list, "gamma"),
                        .res_delta = snm_double_field(list, "delta"),
                        .memory_power = snm_double_field(list, "power"),
                        .tie_tolerance = snm_double_field(list, "tie_tolerance"),
                        .k = snm_integer_field(list, "k", 2, 1000),
                        .n_groups = n_groups,
                        .r = snm_double_field(list, "r"),
                        .q = snm_double_field(list, "q"),
                        .groups =
                            snm_integers(snm_field(list, "groups"), n, 0, n_groups - 1, "groups"),
                        .steps = snm_doubles(snm_field(list, "step"), n_groups, "step"),
                        .normalise = normaliser ? call_normaliser : NULL,
                        .normaliser = normaliser};
}

/* A column for each record; R/fit-minimize.R names the rows. */
static SEXP pack_trace(const snm_run *run) {
  enum { FIELDS = 9 };
  const int32_t n_rows = FIELDS + (run->trace_full_data ? run->n : 0);
  SEXP trace = Rf_allocMatrix(REALSXP, n_rows, run->n_records);
  for (ptrdiff_t i = 0; i < run->n_records; i++) {
    const snm_record *r = run->trace + i;
    const double fields[FIELDS] = {r->epoch, r->passes,     r->seconds, r->value, r->criterion,
                                   r->step,  r->batch_size, r->n_draws, r->newton};
    snm_copy(FIELDS, fields, REAL(trace) + i * n_rows);
    if (r->x)
      snm_copy((size_t)run->n, r->x, REAL(trace) + i * n_rows + FIELDS);
  }
  return trace;
}

static SEXP pack_run(const snm_run *run) {
  const char *names[] = {"x",     "status", "criterion", "iterations", "epochs", "passes",
                         "trace", "at",     ""};
  SEXP packed = PROTECT(Rf_mkNamed(VECSXP, names));
  SET_VECTOR_ELT(packed, 0, snm_pack_doubles(run->x, run->n));
  SET_VECTOR_ELT(packed, 1, Rf_ScalarInteger((int)run->status));
  SET_VECTOR_ELT(packed, 2, Rf_ScalarReal(run->criterion));
  SET_VECTOR_ELT(packed, 3, Rf_ScalarInteger(run->iterations));
  SET_VECTOR_ELT(packed, 4, Rf_ScalarReal(run->epochs));
  SET_VECTOR_ELT(packed, 5, Rf_ScalarReal(run->passes));
  SET_VECTOR_ELT(packed, 6, pack_trace(run));
  if (run->known >= 0)
    SET_VECTOR_ELT(packed, 7, snm_pack_evaluation(&run->at_x, run->n, (unsigned)run->known));
  UNPROTECT(1);
  return packed;
}

SEXP snm_call_minimize(SEXP objective, SEXP start, SEXP lower, SEXP upper, SEXP settings) {
  const snm_objective *loss = snm_unpack_objective(objective);
  const int32_t n = loss->n_parameters;
  const snm_settings unpacked = unpack_settings(settings, n);
  snm_run *run = snm_run_new(loss, snm_doubles(start, n, "start"), snm_doubles(lower, n, "lower"),
                             snm_doubles(upper, n, "upper"));
  run->tolerance = snm_double_field(settings, "tolerance");
  run->max_iterations = snm_integer_field(settings, "max_iterations", 0, INT32_MAX);
  run->trace_full_data = snm_flag_field(settings, "trace");
  run->observer = optional_function(settings, "observe");
  run->observe = run->observer ? call_observer : NULL;
  snm_require(snm_minimize(run, snm_string_field(settings, "method"), &unpacked), "method");
  const unsigned for_inference = loss->is_likelihood ? SNM_HESSIAN | SNM_OUTER : SNM_GRADIENT;
  if (run->status != SNM_NOT_FINITE && !snm_run_require(run, for_inference))
    run->status = SNM_NOT_FINITE;
  return pack_run(run);
}
