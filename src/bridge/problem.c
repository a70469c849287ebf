#include "bridge/problem.h"

#include "model/sobol.h"

#include <string.h>

enum { MAX_SLOTS = 1 << 20, MAX_DRAWS = 1 << 22, MAX_DIMENSIONS = 1000, MAX_OWN = 200 };

const snm_kernels *snm_unpack_kernels(SEXP machine) {
  const char *name = snm_string_field(machine, "simd");
  const snm_kernels *kernels = snm_supported_kernels(0);
  for (int32_t rank = 1; kernels && strcmp(kernels->name, name) != 0; rank++)
    kernels = snm_supported_kernels(rank);
  snm_require(kernels != NULL, "simd");
  return kernels;
}

snm_table snm_unpack_table(SEXP x) {
  snm_require(TYPEOF(x) == REALSXP || TYPEOF(x) == INTSXP || TYPEOF(x) == LGLSXP, "vectors");
  if (TYPEOF(x) == REALSXP)
    return (snm_table){{REAL_RO(x), NULL}, XLENGTH(x)};
  return (snm_table){{NULL, TYPEOF(x) == INTSXP ? INTEGER_RO(x) : LOGICAL_RO(x)}, XLENGTH(x)};
}

static const int32_t *integers_in(SEXP list, const char *name, R_xlen_t length, int32_t least,
                                  int32_t most) {
  return snm_integers(snm_field(list, name), length, least, most, name);
}

static const double *optional_doubles(SEXP list, const char *name, R_xlen_t length) {
  SEXP x = snm_field(list, name);
  return Rf_isNull(x) ? NULL : snm_doubles(x, length, name);
}

/* Starts that rise from 0 to `total`, each by `least` to `most`. */
static const int32_t *starts_in(SEXP list, const char *name, int32_t count, int32_t total,
                                int32_t least, int32_t most) {
  const int32_t *start = integers_in(list, name, (R_xlen_t)count + 1, 0, total);
  bool valid = start[0] == 0 && start[count] == total;
  for (int32_t i = 0; i < count; i++)
    valid &= start[i + 1] - start[i] >= least && start[i + 1] - start[i] <= most;
  snm_require(valid, name);
  return start;
}

snm_groups snm_unpack_groups(SEXP list, int32_t n_groups, int32_t n_members, int32_t largest) {
  if (Rf_isNull(list)) {
    snm_require(n_groups == n_members, "groups");
    return (snm_groups){NULL, NULL};
  }
  const bool in_order = Rf_isNull(snm_field(list, "order"));
  return (snm_groups){starts_in(list, "start", n_groups, n_members, 1, largest),
                      in_order ? NULL : integers_in(list, "order", n_members, 0, n_members - 1)};
}

/* A vector is read as a column, with a value for each row, or as a table of any length. */
typedef struct {
  const snm_table *items;
  int32_t count, n_rows;
} vector_list;

static snm_data unpack_data(SEXP list, vector_list *known) {
  const int32_t most = INT32_MAX - 8192, n_rows = snm_integer_field(list, "n_rows", 1, most);
  snm_data data = {.n_situations = snm_integer_field(list, "n_situations", 1, n_rows),
                   .n_units = snm_integer_field(list, "n_units", 1, n_rows),
                   .n_slots = snm_integer_field(list, "n_slots", 1, MAX_SLOTS)};
  data.situations =
      snm_unpack_groups(snm_field(list, "situations"), data.n_units, data.n_situations, most);
  data.rows = snm_unpack_groups(snm_field(list, "rows"), data.n_situations, n_rows, data.n_slots);
  if (!Rf_isNull(snm_field(list, "slot")))
    data.slot = integers_in(list, "slot", n_rows, 0, data.n_slots - 1);
  data.weights = optional_doubles(list, "weights", data.n_units);
  SEXP columns = snm_field(list, "vectors");
  snm_require(TYPEOF(columns) == VECSXP, "vectors");
  const int32_t count = Rf_length(columns);
  snm_vector *vectors = SNM_NEW(snm_vector, count);
  snm_table *tables = SNM_NEW(snm_table, count);
  for (int32_t i = 0; i < count; i++) {
    tables[i] = snm_unpack_table(VECTOR_ELT(columns, i));
    vectors[i] = tables[i].values;
  }
  *known = (vector_list){tables, count, n_rows};
  data.vectors = vectors;
  return data;
}

static bool is_valid_demand(const snm_graph *graph, const snm_data *data, int32_t i) {
  const int32_t index = graph->index[i], first = graph->term_start[i];
  const int32_t n_terms = graph->term_start[i + 1] - first;
  if (graph->operation[i] == SNM_DEMAND)
    return index >= 0 && index < SNM_N_DEMAND_MEASURES &&
           n_terms == snm_demand_inputs((snm_demand_measure)index, data->n_slots) &&
           graph->constant[i] >= 1 && graph->constant[i] <= MAX_DRAWS;
  if (n_terms != 1 || graph->operation[graph->a[first]] != SNM_DEMAND)
    return false;
  const snm_demand_measure measure = (snm_demand_measure)graph->index[graph->a[first]];
  return index >= 0 && index < snm_demand_results(measure, data->n_slots);
}

static bool is_step(const snm_graph *graph, int32_t node) {
  return node != SNM_NONE && graph->operation[node] == SNM_STEP;
}

static bool is_valid_node(const snm_graph *graph, const snm_data *data, vector_list vectors,
                          int32_t i) {
  const int32_t operation = graph->operation[i], index = graph->index[i], slot = graph->slot[i];
  const int32_t n_terms = graph->term_start[i + 1] - graph->term_start[i];
  if (graph->mask[i] >= i)
    return false;
  for (int32_t t = graph->term_start[i]; t < graph->term_start[i + 1]; t++)
    if (graph->a[t] >= i || graph->b[t] >= i)
      return false;
  if (operation < SNM_SUM && (n_terms > 0 || graph->mask[i] != SNM_NONE))
    return false;
  switch (operation) {
  case SNM_PARAMETER:
    return index >= 0 && index < graph->n_parameters;
  case SNM_DRAW:
    return index >= 0 && index < graph->n_dimensions;
  case SNM_COLUMN:
    return index == SNM_NONE
               ? data->rows.start && slot >= 0
               : index < vectors.count && vectors.items[index].length == vectors.n_rows;
  case SNM_INNER_DRAW:
    return index >= 0 && index < graph->inner.n_dimensions;
  case SNM_LOOKUP:
    return n_terms == 1 && index >= 0 && index < vectors.count && vectors.items[index].length > 0;
  case SNM_STEP:
    return n_terms == 1 && index >= 0 && index <= MAX_SLOTS && graph->constant[i] >= 0;
  case SNM_AXIS_SUM:
  case SNM_AXIS_LOG_SUM_EXP:
  case SNM_AXIS_RUNNING:
    return n_terms == 2 && graph->a[graph->term_start[i]] != SNM_NONE &&
           is_step(graph, graph->a[graph->term_start[i] + 1]);
  case SNM_SUM:
    return true;
  case SNM_LOG_MEAN_EXP:
  case SNM_MEAN: {
    const int32_t integrand = n_terms == 1 ? graph->a[graph->term_start[i]] : SNM_NONE;
    return integrand != SNM_NONE && !snm_is_integral(graph, integrand);
  }
  default:
    for (int32_t t = graph->term_start[i]; t < graph->term_start[i + 1]; t++)
      if (graph->a[t] == SNM_NONE)
        return false;
    if (operation == SNM_DEMAND || operation == SNM_DEMAND_RESULT)
      return is_valid_demand(graph, data, i);
    return operation == SNM_LOG_SUM_EXP || n_terms == (operation < SNM_EXP ? 2 : 1);
  }
}

static snm_graph unpack_graph(SEXP list, const snm_data *data, vector_list vectors) {
  const int32_t n = Rf_length(snm_field(list, "operation")),
                n_terms = Rf_length(snm_field(list, "a"));
  static const int32_t no_axis[] = {SNM_NONE, SNM_NONE};
  const int32_t *axis =
      Rf_isNull(snm_field(list, "axis")) ? no_axis : integers_in(list, "axis", 2, 0, n - 1);
  const snm_graph graph = {
      .n_nodes = n,
      .n_parameters = snm_integer_field(list, "n_parameters", 0, SNM_MAX_PARAMETERS + MAX_OWN),
      .n_dimensions = snm_integer_field(list, "n_dimensions", 0, MAX_DIMENSIONS),
      .operation = integers_in(list, "operation", n, 0, SNM_N_NODE_OPERATIONS - 1),
      .mask = integers_in(list, "mask", n, SNM_NONE, n),
      .term_start = starts_in(list, "term_start", n, n_terms, 0, n_terms),
      .index = integers_in(list, "index", n, SNM_NONE, INT32_MAX),
      .slot = integers_in(list, "slot", n, SNM_NONE, data->n_slots - 1),
      .constant = snm_doubles(snm_field(list, "constant"), n, "constant"),
      .a = integers_in(list, "a", n_terms, SNM_NONE, n),
      .b = integers_in(list, "b", n_terms, SNM_NONE, n),
      .weight = snm_doubles(snm_field(list, "weight"), n_terms, "weight"),
      .inner = {.n = 1, .n_dimensions = snm_integer_field(list, "n_inner", 0, MAX_DIMENSIONS)},
      .tables = vectors.items,
      .axis = {axis[0], axis[1], data->n_slots}};
  for (int32_t i = 0; i < n; i++)
    snm_require(is_valid_node(&graph, data, vectors, i), "graph");
  return graph;
}

/* The fields that snm_unit_key() reads. */
static snm_draws unpack_keys(SEXP list, int32_t n_units) {
  const double first_position = snm_double_field(list, "first_position");
  snm_require(first_position >= 0 && first_position < 0x1p36, "first_position");
  return (snm_draws){.seed = (uint64_t)snm_integer_field(list, "seed", -INT32_MAX, INT32_MAX),
                     .keys = optional_doubles(list, "keys", n_units),
                     .first_position = (int64_t)first_position};
}

static snm_draws unpack_draws(SEXP list, int32_t n_dimensions, int32_t n_units) {
  if (Rf_isNull(list))
    return (snm_draws){.n = 0};
  snm_draws draws = unpack_keys(list, n_units);
  draws.type = (snm_draw_type)snm_integer_field(list, "type", 0, SNM_QUADRATURE);
  draws.n = snm_integer_field(list, "n", 1, MAX_DRAWS);
  draws.n_dimensions = n_dimensions;
  draws.distribution = integers_in(list, "distribution", n_dimensions, 0, SNM_TRIANGULAR);
  snm_limit_size((double)draws.n * n_dimensions);
  draws.n_typical = draws.n;
  const bool is_placed = !Rf_isNull(snm_field(list, "placement"));
  snm_require(!is_placed || (draws.type == SNM_SOBOL && draws.n % SNM_LANES == 0), "placement");
  if (draws.type == SNM_SOBOL) /* no component of a proposal has more than half the draws */
    draws.sobol = snm_scrambled_sobol(is_placed ? draws.n / 2 : draws.n, n_dimensions, draws.seed);
  if (draws.type == SNM_QUADRATURE) {
    draws.nodes = snm_doubles(snm_field(list, "nodes"), (R_xlen_t)draws.n * n_dimensions, "nodes");
    draws.log_weights = snm_doubles(snm_field(list, "log_weights"), draws.n, "log_weights");
  }
  return draws;
}

static void unpack_placement(SEXP list, snm_problem *problem) {
  snm_draws *draws = &problem->draws;
  snm_placement *placement = &draws->placement;
  snm_require(draws->n_dimensions > 0, "placement");
  placement->n_own =
      snm_integer_field(list, "n_own", draws->n_dimensions, problem->graph.n_parameters);
  problem->n_parameters -= placement->n_own;
  draws->n_typical = snm_integer_field(list, "n_typical", 1, draws->n);
  SEXP cells = snm_field(list, "cells");
  if (Rf_isNull(cells))
    return;
  snm_require(TYPEOF(cells) == RAWSXP && XLENGTH(cells) == snm_cell_bytes(problem), "cells");
  placement->cells = (const float *)RAW(cells);
  placement->anchor = snm_doubles(snm_field(list, "anchor"), problem->n_parameters, "anchor");
  placement->counts =
      integers_in(list, "counts", snm_count_cells(problem), 1, draws->n / SNM_LANES);
}

static void unpack_classes(SEXP list, snm_problem *problem) {
  const int32_t count = Rf_length(snm_field(list, "situation")), last = problem->graph.n_nodes - 1;
  const int32_t *situation = integers_in(list, "situation", count, SNM_NONE, last);
  const int32_t *unit = integers_in(list, "unit", count, SNM_NONE, last);
  snm_require(count > 0, "roots");
  problem->n_classes = count;
  problem->n_outputs = Rf_length(snm_field(list, "outputs")) / count;
  const int32_t *outputs =
      integers_in(list, "outputs", (R_xlen_t)count * problem->n_outputs, 0, last);
  snm_class *classes = SNM_NEW(snm_class, count);
  for (ptrdiff_t c = 0; c < count; c++)
    classes[c] = (snm_class){situation[c], unit[c],
                             problem->n_outputs ? outputs + c * problem->n_outputs : NULL};
  problem->classes = classes;
}

static void unpack_inner(SEXP list, snm_problem *problem) {
  snm_inner_rule *rule = &problem->graph.inner;
  if (Rf_isNull(list)) { /* as for nodes of the data alone */
    rule->sobol = SNM_NEW(uint32_t, rule->n_dimensions + 1);
    return;
  }
  const bool is_grid = snm_flag_field(list, "is_grid");
  snm_require(!is_grid || rule->n_dimensions <= 2, "is_grid");
  rule->n = snm_integer_field(list, "n", 1, is_grid && rule->n_dimensions > 1 ? 2048 : MAX_DRAWS);
  problem->inner_keys = unpack_keys(list, problem->data.n_units);
  problem->is_keyed_by_situation = snm_flag_field(list, "by_situation");
  snm_limit_size((double)rule->n * rule->n_dimensions);
  if (!is_grid)
    rule->sobol = snm_scrambled_sobol(rule->n, rule->n_dimensions, ~problem->inner_keys.seed);
}

/* Whether inner draws reach the roots and outputs only through integrals. */
static bool is_integrated(const snm_problem *problem) {
  const snm_graph *graph = &problem->graph;
  bool *is_inner = SNM_NEW(bool, graph->n_nodes + 1) + 1, found = false; /* with SNM_NONE */
  for (int32_t i = 0; i < graph->n_nodes; i++) {
    is_inner[i] = graph->operation[i] == SNM_INNER_DRAW;
    for (int32_t rank = 0; !snm_is_integral(graph, i) && rank < snm_count_operands(graph, i);
         rank++)
      is_inner[i] |= is_inner[snm_operand(graph, i, rank)];
  }
  for (const snm_class *c = problem->classes; c < problem->classes + problem->n_classes; c++) {
    found |= is_inner[c->situation_root] || is_inner[c->unit_root];
    for (int32_t o = 0; o < problem->n_outputs; o++)
      found |= is_inner[c->outputs[o]];
  }
  return !found;
}

/* Counts the outputs' columns. Only outputs may depend on a step, and all classes alike. */
static void check_axis(snm_problem *problem) {
  const snm_graph *graph = &problem->graph;
  int32_t *depth = SNM_NEW(int32_t, graph->n_nodes + 1) + 1; /* in loops, with SNM_NONE */
  bool valid = true, has_loops = false;
  for (int32_t i = 0; i < graph->n_nodes; i++) {
    for (int32_t rank = 0; rank < snm_count_operands(graph, i); rank++)
      if (depth[snm_operand(graph, i, rank)] > depth[i])
        depth[i] = depth[snm_operand(graph, i, rank)];
    const int32_t first = graph->term_start[i];
    if (is_step(graph, i)) {
      const int32_t around = graph->b[first];
      valid &= around == SNM_NONE ? depth[i] == 0 : is_step(graph, around) && depth[i] == 1;
      has_loops = ++depth[i];
    } else if (snm_is_reduction(graph, i)) {
      valid &= depth[i]-- == depth[graph->a[first + 1]];
    }
  }
  valid &= !has_loops || (is_step(graph, graph->axis.step) && !graph->inner.n_dimensions &&
                          graph->axis.n_slots > 1 && !problem->data.rows.start);
  for (const snm_class *c = problem->classes; c < problem->classes + problem->n_classes; c++) {
    valid &= !depth[c->situation_root] && !depth[c->unit_root];
    for (int32_t o = 0; o < problem->n_outputs; o++)
      valid &= !depth[c->outputs[o]] == !depth[problem->classes->outputs[o]];
  }
  double n_columns = 0;
  for (int32_t o = 0; o < problem->n_outputs; o++)
    n_columns += depth[problem->classes->outputs[o]] ? graph->axis.n_slots : 1;
  snm_require(valid && n_columns <= INT32_MAX, "axis");
  problem->n_columns = (int32_t)n_columns;
}

static const snm_problem *unpack_problem(SEXP description) {
  snm_problem *problem = SNM_NEW(snm_problem, 1);
  SEXP machine = snm_field(description, "machine");
  vector_list vectors = {0};
  problem->data = unpack_data(snm_field(description, "data"), &vectors);
  problem->graph = unpack_graph(snm_field(description, "graph"), &problem->data, vectors);
  unpack_classes(snm_field(description, "roots"), problem);
  check_axis(problem);
  unpack_inner(snm_field(description, "inner"), problem);
  snm_require(!problem->graph.inner.n_dimensions || is_integrated(problem), "roots");
  problem->draws = unpack_draws(snm_field(description, "draws"), problem->graph.n_dimensions,
                                problem->data.n_units);
  problem->n_parameters = problem->graph.n_parameters;
  SEXP placement =
      problem->draws.n ? snm_field(snm_field(description, "draws"), "placement") : R_NilValue;
  if (!Rf_isNull(placement))
    unpack_placement(placement, problem);
  problem->weight_scale = snm_double_field(description, "weight_scale");
  problem->kernels = snm_unpack_kernels(machine);
  problem->threads = snm_integer_field(machine, "threads", 1, SNM_MAX_THREADS);
  return problem;
}

const snm_problem *snm_unpack_problem(SEXP description) {
  const snm_problem *problem = unpack_problem(description);
  snm_require(!problem->draws.placement.n_own || problem->draws.placement.cells, "cells");
  return problem;
}

const snm_problem *snm_unpack_unplaced(SEXP description) {
  const snm_problem *problem = unpack_problem(description);
  snm_require(problem->draws.placement.n_own && !problem->draws.placement.cells, "placement");
  return problem;
}
