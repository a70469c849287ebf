#include "model/mixture.h"

#include <math.h>

static const snm_program *compile_role(const snm_problem *problem, snm_class roots, snm_role role) {
  const snm_placement *placement = &problem->draws.placement;
  snm_graph *graph = SNM_NEW(snm_graph, 1);
  *graph = problem->graph;
  if (role == SNM_SHIFT_ROLE) {
    if (!placement->n_own || placement->cells)
      return NULL;
    graph->n_parameters = graph->n_dimensions;
  }
  snm_lane_kind lanes = SNM_SITUATIONS;
  if (problem->draws.n > 0)
    lanes = problem->data.situations.start ? SNM_PANEL_DRAWS : SNM_SITUATION_DRAWS;
  if (role == SNM_OUTPUT_ROLE && problem->output_sums)
    return snm_compile_output_slopes(graph, roots, problem->n_outputs, lanes);
  if (role == SNM_OUTPUT_ROLE)
    return problem->n_outputs ? snm_compile_outputs(graph, roots.outputs, problem->n_outputs, lanes)
                              : NULL;
  if (lanes == SNM_SITUATIONS) {
    const snm_class one = {role == SNM_UNIT_ROLE ? roots.unit_root : roots.situation_root, SNM_NONE,
                           NULL};
    return one.situation_root == SNM_NONE ? NULL : snm_compile_for_situation(graph, one, lanes);
  }
  if (role == SNM_UNIT_ROLE)
    return NULL;
  if (lanes == SNM_PANEL_DRAWS) {
    snm_program *program = snm_compile_for_panel(graph, roots);
    snm_plan_unrolling(program, snm_longest_unit(&problem->data));
    return program;
  }
  return role == SNM_SHIFT_ROLE ? snm_compile_for_situation(graph, roots, lanes)
                                : snm_compile_for_cross_section(graph, roots);
}

static snm_cell_work new_cell_work(const snm_problem *problem) {
  const size_t n_own = (size_t)problem->draws.placement.n_own, n = (size_t)problem->n_parameters;
  const size_t stride = (n + 8) / 8 * 8, d = (size_t)problem->draws.n_dimensions;
  if (!n_own)
    return (snm_cell_work){0};
  return (snm_cell_work){.proposal = snm_proposal_new(&problem->draws, problem->kernels),
                         .stride = (int32_t)stride,
                         .own = SNM_NEW(double, n_own),
                         .flow = SNM_NEW(double, n_own *stride),
                         .crossed = SNM_NEW(double, n_own *stride),
                         .square = SNM_NEW(double, n_own *n_own),
                         .gradient = SNM_NEW(double, stride),
                         .half = SNM_NEW(double, n *stride),
                         .small = SNM_NEW(double, d *(d + 1))};
}

static snm_workspace new_workspace(const snm_problem *problem, const snm_element *dense) {
  const size_t n = (size_t)problem->graph.n_parameters;
  const size_t stride = (size_t)snm_draws_stride(&problem->draws);
  size_t half_size = snm_matrix_size(problem, (int32_t)n);
  if (problem->draws.placement
          .n_own) /* the search for a mode has a smaller matrix, of wider cells */
    half_size += snm_matrix_size(problem, problem->draws.n_dimensions);
  return (snm_workspace){
      .problem = problem,
      .machines = snm_allocate((size_t)problem->n_classes, sizeof(snm_machine[SNM_N_ROLES])),
      .value = SNM_NEW(double, SNM_LANES),
      .scores = SNM_NEW(double, n *SNM_LANES),
      .class_scores = SNM_NEW(double, n *SNM_LANES),
      .posterior = SNM_NEW(
          double, (size_t)problem->n_classes *(stride && problem->n_outputs ? stride : SNM_LANES)),
      .draws = SNM_NEW(double, (problem->draws.placement.n_own ? SNM_LANES : stride) *
                                   (size_t)problem->draws.n_dimensions),
      .unit_half = SNM_NEW(double, stride ? half_size : 0),
      .cell = new_cell_work(problem),
      .unit_scores = SNM_NEW(double, n),
      .dense = dense,
      .elements = SNM_NEW(snm_element, n),
      .rows = snm_new_row_scratch(&problem->data)};
}

snm_workspace *snm_workspaces_new(const snm_problem *problem) {
  snm_element *dense = SNM_NEW(snm_element, problem->graph.n_parameters);
  for (int32_t k = 0; k < problem->graph.n_parameters; k++)
    dense[k] = (snm_element){1, k, k * SNM_LANES};
  snm_workspace *workspaces = SNM_NEW(snm_workspace, problem->threads);
  for (int32_t thread = 0; thread < problem->threads; thread++)
    workspaces[thread] = new_workspace(problem, dense);
  int32_t unrolled_size = 0;
  for (int32_t c = 0; c < problem->n_classes; c++) {
    for (int32_t role = 0; role < SNM_N_ROLES; role++) {
      const snm_program *program = compile_role(problem, problem->classes[c], (snm_role)role);
      if (program && program->unrolling.size > unrolled_size)
        unrolled_size = program->unrolling.size;
      for (int32_t thread = 0; program && thread < problem->threads; thread++) {
        double *registers = snm_new_registers(problem->kernels, program);
        double *half = SNM_NEW(double, snm_matrix_size(problem, program->bundles.count));
        workspaces[thread].machines[c][role] = (snm_machine){program, registers, half};
      }
    }
  }
  for (int32_t thread = 0; thread < problem->threads; thread++)
    workspaces[thread].unrolled = snm_unrolled_new(unrolled_size);
  return workspaces;
}

void snm_workspace_prepare(snm_workspace *work, const double *x, snm_order order, int32_t n_draws) {
  const snm_problem *problem = work->problem;
  const int32_t n_own = problem->draws.placement.n_own;
  work->x = x;
  work->order = order;
  work->n_draws = n_draws;
  for (int32_t c = 0; c < problem->n_classes; c++) {
    for (int32_t role = 0; role < SNM_N_ROLES; role++) {
      const snm_machine machine = work->machines[c][role];
      if (!machine.program)
        continue;
      const snm_inputs parameters = machine.program->parameters;
      for (int32_t k = 0; k < parameters.count; k++)
        if (parameters.items[k].index >= n_own)
          machine.registers[parameters.items[k].at] = x[parameters.items[k].index - n_own];
      if (!n_draws)
        problem->kernels->run(snm_steps_for(machine.program->sections + SNM_SETUP, order),
                              machine.registers, NULL);
    }
  }
}

double snm_unit_work(const snm_workspace *work, snm_order order, int32_t n_draws) {
  enum { LOAD = 3, DRAW = 40 };
  const snm_problem *problem = work->problem;
  const double situations = (double)problem->data.n_situations / problem->data.n_units;
  double total = n_draws ? DRAW * problem->draws.n_dimensions : 1;
  for (int32_t c = 0; c < problem->n_classes; c++) {
    for (int32_t role = 0; role < SNM_N_ROLES; role++) {
      const snm_program *program = work->machines[c][role].program;
      if (!program)
        continue;
      double each = snm_section_work(program->sections + SNM_PER_SITUATION, order);
      double at_step = 0, n_steps = 1;
      for (int32_t t = 0; t < program->output_terms.count; t++)
        at_step += program->output_terms.items[t].count;
      for (int32_t d = 0; d < program->axis.n_loops; d++) {
        n_steps *= program->axis.loops[d].typical;
        each += n_steps * snm_section_work(program->sections + SNM_AXIS + d, order);
      }
      each += n_steps * at_step;
      if (n_draws)
        total += snm_section_work(program->sections + SNM_SETUP, order) +
                 snm_section_work(program->sections + SNM_PER_UNIT, order) +
                 snm_section_work(program->sections + SNM_CHAIN, order);
      else
        each += LOAD * program->columns.count;
      total += each * (role == SNM_UNIT_ROLE ? 1 : situations);
    }
  }
  return n_draws ? total * ceil((double)n_draws / SNM_LANES) : total / SNM_LANES;
}
