#include "bridge/entry_points.h"
#include "bridge/problem.h"
#include "linalg/linalg.h"
#include "model/persons.h"
#include "sample/chains.h"

enum { MAX_LATENT = 1000, MAX_CHAINS = 1024 };

static const double *doubles_in(SEXP list, const char *name, R_xlen_t length) {
  return snm_doubles(snm_field(list, name), length, name);
}

static snm_factor unpack_factor(SEXP list, int32_t least, int32_t n_parameters) {
  const int32_t n = snm_integer_field(list, "n", 0, MAX_LATENT);
  return (snm_factor){n,
                      snm_integers(snm_field(list, "parameter"), snm_row_start(n), least,
                                   n_parameters - 1, "parameter"),
                      doubles_in(list, "constant", snm_row_start(n))};
}

static snm_prior unpack_prior(SEXP list, int32_t n) {
  SEXP blocks = snm_field(list, "covariances");
  snm_require(TYPEOF(blocks) == VECSXP, "covariances");
  snm_covariance_prior *covariances = SNM_NEW(snm_covariance_prior, Rf_length(blocks));
  for (int32_t c = 0; c < Rf_length(blocks); c++) {
    SEXP block = VECTOR_ELT(blocks, c);
    const snm_factor factor = unpack_factor(snm_field(block, "factor"), 0, n);
    covariances[c] =
        (snm_covariance_prior){(snm_covariance_kind)snm_integer_field(block, "kind", 0, SNM_LKJ),
                               factor,
                               snm_double_field(block, "df"),
                               snm_double_field(block, "shape"),
                               doubles_in(block, "scale", (R_xlen_t)factor.n * factor.n),
                               doubles_in(block, "necks", factor.n)};
  }
  return (snm_prior){.n = n,
                     .n_covariances = Rf_length(blocks),
                     .kind =
                         snm_integers(snm_field(list, "kind"), n, 0, SNM_LOGNORMAL_PRIOR, "kind"),
                     .location = doubles_in(list, "location", n),
                     .scale = doubles_in(list, "scale", n),
                     .df = doubles_in(list, "df", n),
                     .lower = doubles_in(list, "lower", n),
                     .upper = doubles_in(list, "upper", n),
                     .covariances = covariances};
}

static R_xlen_t site_length(const snm_hierarchy *hierarchy) {
  return snm_count_sites(hierarchy) * snm_site_tiles(hierarchy) * SNM_LANES;
}

/* `sites` may be NULL, for the non-centred form. */
static const snm_hierarchy *with_sites(const snm_hierarchy *hierarchy, SEXP sites) {
  const R_xlen_t length = site_length(hierarchy);
  snm_hierarchy *copy = SNM_NEW(snm_hierarchy, 1);
  *copy = *hierarchy;
  copy->sites = SNM_NEW(double, length);
  if (!Rf_isNull(sites))
    snm_copy((size_t)length, snm_doubles(sites, length, "sites"), copy->sites);
  return copy;
}

static const snm_hierarchy *unpack_hierarchy(SEXP description, SEXP state) {
  const snm_problem *problem = snm_unpack_problem(snm_field(description, "core"));
  const int32_t n_latent = snm_integer_field(description, "n_latent", 0, problem->n_parameters);
  const int32_t n = problem->n_parameters - n_latent;
  SEXP list = snm_field(description, "branches");
  snm_require(!problem->draws.n && !problem->graph.n_dimensions, "draws");
  snm_require(!n_latent || (!problem->data.weights && problem->weight_scale == 1), "weights");
  snm_require(TYPEOF(list) == VECSXP && Rf_length(list) == problem->n_classes, "branches");
  snm_branch *branches = SNM_NEW(snm_branch, problem->n_classes);
  snm_hierarchy *hierarchy = SNM_NEW(snm_hierarchy, 1);
  *hierarchy = (snm_hierarchy){snm_person_blocks(problem, n_latent),
                               problem->kernels,
                               branches,
                               0,
                               NULL,
                               doubles_in(state, "tempering", (R_xlen_t)SNM_N_TEMPERS * (n + 1))};
  for (int32_t c = 0; c < problem->n_classes; c++) {
    SEXP own = VECTOR_ELT(list, c), read = snm_field(own, "read");
    branches[c] =
        (snm_branch){unpack_factor(snm_field(own, "factor"), SNM_NONE, n),
                     snm_integers(snm_field(own, "means"), n_latent, SNM_NONE, n - 1, "means"),
                     snm_integer_field(own, "n_shifts", 0, Rf_length(read)), Rf_length(read),
                     snm_integers(read, SNM_ANY_LENGTH, 0, n - 1, "read")};
    snm_require(branches[c].factor.n == n_latent, "factor");
    if (branches[c].n_shifts > hierarchy->most_shifts)
      hierarchy->most_shifts = branches[c].n_shifts;
  }
  return hierarchy;
}

static snm_target unpack_target(SEXP description, SEXP state) {
  SEXP core = snm_field(description, "core");
  snm_target target = {.kernels = snm_unpack_kernels(snm_field(core, "machine"))};
  int32_t n = 0;
  if (snm_flag_field(description, "is_simulated")) {
    target.objective = snm_unpack_objective(core);
    n = target.objective->n_parameters;
  } else {
    target.hierarchy = with_sites(unpack_hierarchy(description, state), snm_field(state, "sites"));
    n = target.hierarchy->blocks->n_parameters;
    if (!Rf_isNull(snm_field(state, "stiff_sites"))) {
      snm_require(target.hierarchy->blocks->n_latent > 0, "stiff_sites");
      target.plain = target.hierarchy;
      target.hierarchy = with_sites(target.plain, snm_field(state, "stiff_sites"));
    }
  }
  snm_require(n > 0, "n_parameters");
  target.prior = unpack_prior(snm_field(description, "prior"), n);
  snm_set_metric(&target, doubles_in(state, "root", (R_xlen_t)n * n));
  return target;
}

static void call_observer(void *function, int32_t n_done) {
  SEXP call = PROTECT(Rf_lang2((SEXP)function, PROTECT(Rf_ScalarInteger(n_done))));
  Rf_eval(call, R_BaseEnv);
  UNPROTECT(2);
}

static snm_window unpack_window(SEXP list, SEXP description, SEXP state, int32_t n_chains) {
  SEXP observe = snm_field(list, "observe");
  snm_require(Rf_isNull(observe) || Rf_isFunction(observe), "observe");
  SEXP machine = snm_field(snm_field(description, "core"), "machine");
  return (snm_window){.seed = (uint64_t)snm_integer_field(state, "seed", -INT32_MAX, INT32_MAX),
                      .first = snm_integer_field(state, "n_done", 0, INT32_MAX),
                      .n_stages = snm_integer_field(state, "n_stages", 1, 2),
                      .path = snm_double_field(state, "path"),
                      .step_size = snm_double_field(state, "step_size"),
                      .acceptance = snm_double_field(state, "acceptance"),
                      .threads = snm_integer_field(machine, "threads", 1, SNM_MAX_THREADS),
                      .n_iterations = snm_integer_field(list, "n_iterations", 0, INT32_MAX),
                      .max_depth = snm_integer_field(list, "max_depth", 1, SNM_MAX_DEPTH),
                      .jitter = snm_double_field(list, "jitter"),
                      .stiffness = snm_double_field(list, "stiffness"),
                      .gain = snm_double_field(list, "gain"),
                      .learn_every = snm_integer_field(list, "learn_every", 0, INT32_MAX),
                      .n_curved = snm_integer_field(list, "n_curved", 0, n_chains),
                      .keep_every = snm_integer_field(list, "keep_every", 0, INT32_MAX),
                      .observe = Rf_isNull(observe) ? NULL : call_observer,
                      .context = observe};
}

enum {
  COORDINATES,
  U,
  PARAMETERS,
  POSITIONS,
  GRADIENTS,
  STATISTICS,
  SUMS,
  KEPT,
  CURVATURE,
  SITES,
  STIFF_SITES
};

static double *new_field(SEXP result, int32_t field, R_xlen_t length) {
  double *values = REAL(SET_VECTOR_ELT(result, field, Rf_allocVector(REALSXP, length)));
  for (R_xlen_t i = 0; i < length; i++)
    values[i] = 0;
  return values;
}

/* Each field holds the chains' arrays one after another. */
static const snm_chain_record *new_records(SEXP result, const snm_target *target,
                                           const snm_window *window, int32_t n_chains) {
  const snm_blocks *blocks =
      window->keep_every && target->hierarchy ? target->hierarchy->blocks : NULL;
  const R_xlen_t n = target->prior.n, count = window->n_iterations;
  const R_xlen_t n_units = blocks ? blocks->n_units : 0;
  const R_xlen_t lengths[SITES] = {
      [COORDINATES] = n,
      [U] = snm_latent_length(target),
      [PARAMETERS] = n * count,
      [POSITIONS] = n * count,
      [GRADIENTS] = n * count,
      [STATISTICS] = SNM_N_STATISTICS * count,
      [SUMS] = blocks ? n_units * blocks->n_reports : 0,
      [KEPT] = blocks ? n_units * (blocks->n_latent + 1) * (count / window->keep_every) : 0,
      [CURVATURE] = n * n};
  snm_chain_record *records = SNM_NEW(snm_chain_record, n_chains);
  for (int32_t field = 0; field < SITES; field++) {
    const R_xlen_t copies = field == CURVATURE ? window->n_curved : n_chains;
    double *values = new_field(result, field, lengths[field] * copies);
    for (R_xlen_t c = 0; lengths[field] && c < copies; c++) {
      snm_chain_record *own = records + c;
      double **members[SITES] = {&own->coordinates, &own->u,         &own->parameters,
                                 &own->positions,   &own->gradients, &own->statistics,
                                 &own->sums,        &own->kept,      &own->curvature};
      *members[field] = values + c * lengths[field];
    }
  }
  return records;
}

SEXP snm_call_sample(SEXP description, SEXP state, SEXP settings) {
  const snm_target target = unpack_target(description, state);
  const int32_t n_chains = snm_integer_field(state, "n_chains", 1, MAX_CHAINS);
  const snm_window window = unpack_window(settings, description, state, n_chains);
  snm_require(!window.keep_every || (target.hierarchy && target.hierarchy->blocks->n_reports),
              "keep_every");
  snm_require(!window.learn_every || snm_latent_length(&target), "learn_every");
  const char *names[] = {"coordinates", "u",          "parameters",  "positions",
                         "gradients",   "statistics", "sums",        "kept",
                         "curvature",   "sites",      "stiff_sites", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  const snm_chain_record *records = new_records(result, &target, &window, n_chains);
  for (int32_t field = COORDINATES; field <= U; field++) {
    SEXP given = snm_field(state, names[field]), copy = VECTOR_ELT(result, field);
    if (!Rf_isNull(given))
      snm_copy((size_t)XLENGTH(copy), snm_doubles(given, XLENGTH(copy), names[field]), REAL(copy));
  }
  double *sites = window.learn_every && target.hierarchy
                      ? new_field(result, SITES, site_length(target.hierarchy))
                      : NULL;
  double *stiff_sites = sites && window.stiffness > 0
                            ? new_field(result, STIFF_SITES, site_length(target.hierarchy))
                            : NULL;
  const bool has_started = snm_run_chains(&target, &window, n_chains, records, sites, stiff_sites);
  UNPROTECT(1);
  return has_started ? result : R_NilValue;
}
