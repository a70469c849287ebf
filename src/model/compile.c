#include "model/compiler.h"

static snm_program *finish(snm_compiler *compiler) {
  compiler->program->n_registers = compiler->assembler.n_registers;
  return compiler->program;
}

static int32_t count_scalars(snm_slopes gradient) {
  int32_t count = 0;
  for (int32_t k = 0; k < gradient.count; k++)
    count += !gradient.items[k].value.is_tile;
  return count;
}

/* The scalars come first. */
static const snm_element *gradient_elements(snm_compiler *compiler, int32_t index) {
  snm_node *node = compiler->nodes + index;
  if (!node->elements) {
    snm_element *elements =
        SNM_TAKE(compiler->assembler.operands, snm_element, node->gradient.count);
    int32_t next[] = {0, count_scalars(node->gradient)};
    for (int32_t k = 0; k < node->gradient.count; k++) {
      const snm_slope slope = node->gradient.items[k];
      const snm_value tile = snm_as_tile(&compiler->assembler, slope.value);
      const int32_t position =
          compiler->bundle_ranks ? snm_bundle_position(compiler, slope.index) : slope.index;
      elements[next[slope.value.is_tile]++] = (snm_element){tile.constant, position, tile.at};
    }
    node->elements = elements;
  }
  return node->elements;
}

static void emit_outer_product(snm_compiler *compiler, snm_section_name name, snm_curvature term) {
  snm_value weight = snm_sum(&compiler->assembler, &term.weight, 1);
  if (weight.at != SNM_NONE)
    weight = snm_as_tile(&compiler->assembler, weight);
  snm_instruction step = {
      .operation = SNM_OUTER_PRODUCT,
      .count = compiler->nodes[term.left].gradient.count,
      .constant = weight.constant,
      .outer = {.left = gradient_elements(compiler, term.left), .weight = weight.at}};
  if (term.right != SNM_NONE) {
    step.outer.right = gradient_elements(compiler, term.right);
    step.outer.n_right = compiler->nodes[term.right].gradient.count;
  } else {
    const int32_t n_scalars = count_scalars(compiler->nodes[term.left].gradient);
    step.outer.n_level = n_scalars > 1 ? n_scalars : 0; /* one alone saves nothing */
  }
  snm_emit(&compiler->assembler, name, step);
}

/* From the adjoints that are in place to the scores, lane by lane, and the summed Hessian. */
static void emit_derivatives(snm_compiler *compiler, snm_section_name name,
                             snm_curvatures curvatures) {
  snm_emit_scores(compiler, name, &curvatures);
  snm_forward_sweep(compiler, &curvatures);
  for (int32_t t = 0; t < curvatures.count; t++)
    emit_outer_product(compiler, name, curvatures.items[t]);
}

static void seed(snm_compiler *compiler, int32_t node, snm_value adjoint) {
  SNM_PUSH(compiler, compiler->nodes[node].adjoint, snm_times(adjoint, SNM_ONE));
}

/* Writes the sum of the roots, and seeds their adjoints. */
static snm_compiler *begin_situation(const snm_graph *graph, snm_class roots, snm_lane_kind lanes) {
  snm_compiler *compiler = snm_compiler_new(graph, lanes, SNM_ORDER_SECOND);
  const int32_t nodes[] = {roots.situation_root, roots.unit_root};
  snm_product values[2];
  int32_t count = 0;
  snm_compile_values(compiler, nodes, 2);
  for (int32_t i = 0; i < 2; i++) {
    if (nodes[i] != SNM_NONE) {
      values[count++] = snm_times(snm_read_node(compiler, nodes[i]), SNM_ONE);
      seed(compiler, nodes[i], SNM_ONE);
    }
  }
  const snm_value total = snm_sum(&compiler->assembler, values, count);
  compiler->program->value = snm_as_plain_tile(&compiler->assembler, total).at;
  return compiler;
}

snm_program *snm_compile_for_situation(const snm_graph *graph, snm_class roots,
                                       snm_lane_kind lanes) {
  snm_compiler *compiler = begin_situation(graph, roots, lanes);
  emit_derivatives(compiler, lanes == SNM_SITUATIONS ? SNM_PER_SITUATION : SNM_CHAIN,
                   (snm_curvatures){0});
  return finish(compiler);
}

/* With the roots' gradients a and b, s s' = a a' + b b' + (a b' + b a'). */
static snm_program *compile_with_bundles(const snm_graph *graph, snm_class roots) {
  snm_compiler *compiler = begin_situation(graph, roots, SNM_SITUATION_DRAWS);
  const int32_t a = roots.situation_root, b = roots.unit_root;
  const snm_product one = snm_times(SNM_ONE, SNM_ONE);
  snm_curvatures square = {0};
  if (a != SNM_NONE)
    SNM_PUSH(compiler, square, ((snm_curvature){one, a, SNM_NONE}));
  if (b != SNM_NONE)
    SNM_PUSH(compiler, square, ((snm_curvature){one, b, SNM_NONE}));
  if (square.count == 2)
    SNM_PUSH(compiler, square, ((snm_curvature){one, a, b}));
  compiler->bundle_ranks =
      SNM_NEW(int32_t, (size_t)graph->n_parameters + (size_t)compiler->n_nodes);
  emit_derivatives(compiler, SNM_CHAIN, square);
  return finish(compiler);
}

/* For one tile of draws. Unbundling is once for a unit, in scalars. */
static double second_order_work(const snm_program *program, double n_parameters) {
  double n_slopes = 0;
  for (int32_t i = 0; i < program->bundles.count; i++)
    n_slopes += program->bundles.items[i].count;
  return snm_section_work(program->sections + SNM_PER_SITUATION, SNM_ORDER_SECOND) +
         snm_section_work(program->sections + SNM_CHAIN, SNM_ORDER_SECOND) +
         (program->bundles.count ? n_slopes * n_slopes / 32
                                 : n_parameters * (n_parameters + 3) / 2);
}

snm_program *snm_compile_for_cross_section(const snm_graph *graph, snm_class roots) {
  const int32_t n = graph->n_parameters;
  snm_program *plain = snm_compile_for_situation(graph, roots, SNM_SITUATION_DRAWS);
  snm_program *bundled = compile_with_bundles(graph, roots);
  const bool is_smaller = bundled->bundles.count > 0 && bundled->bundles.count <= n;
  return is_smaller && second_order_work(bundled, n) < second_order_work(plain, n) ? bundled
                                                                                   : plain;
}

snm_value snm_new_unit_sum(snm_compiler *compiler) {
  const snm_value sum = snm_new_tiles(&compiler->assembler, 1, SNM_ON_SUMS);
  const snm_input entry = {.at = sum.at, .index = (int32_t)compiler->assembler.order};
  SNM_PUSH(compiler, compiler->program->sums, entry);
  return sum;
}

static snm_value accumulate(snm_compiler *compiler, const snm_products *group) {
  const snm_value sum = snm_new_unit_sum(compiler);
  snm_emit_sum(&compiler->assembler, compiler->assembler.mixed, SNM_ACCUMULATE, sum.at,
               group->items, group->count);
  return sum;
}

snm_curvatures snm_accumulate_root(snm_compiler *compiler, int32_t root, snm_slopes *seeds) {
  const int32_t n_nodes = compiler->graph->n_nodes;
  for (int32_t i = 0; i < n_nodes; i++)
    compiler->nodes[i].has_value &= compiler->nodes[i].depends != SNM_ON_BOTH;
  snm_compile_values(compiler, &root, 1);
  const snm_product value = snm_times(snm_read_node(compiler, root), SNM_ONE);
  snm_emit_sum(&compiler->assembler, compiler->assembler.mixed, SNM_ACCUMULATE,
               compiler->program->value, &value, 1);

  snm_curvatures curvatures = {0};
  snm_products group = {0};
  int64_t key = 0;
  compiler->stop_at_coefficients = true;
  seed(compiler, root, SNM_ONE);
  snm_keyed_products gradient = snm_reverse_sweep(compiler, &curvatures);
  for (int32_t next = 0; snm_next_group(compiler, &gradient, &next, &key, &group);)
    SNM_PUSH(compiler, *seeds, ((snm_slope){(int32_t)key, accumulate(compiler, &group)}));
  return curvatures;
}

void snm_accumulate_curvatures(snm_compiler *compiler, snm_curvatures curvatures,
                               snm_curvatures *chained) {
  const int32_t n_nodes = compiler->graph->n_nodes;
  snm_keyed_products pairs = {0};
  snm_products group = {0};
  int64_t key = 0;
  snm_forward_sweep(compiler, &curvatures);
  for (int32_t t = 0; t < curvatures.count; t++)
    snm_spread_curvature(compiler, curvatures.items[t], &pairs);
  for (int32_t next = 0; snm_next_group(compiler, &pairs, &next, &key, &group);) {
    const int32_t a = (int32_t)(key / n_nodes), b = (int32_t)(key % n_nodes);
    const snm_product weight = snm_times(accumulate(compiler, &group), SNM_ONE);
    SNM_PUSH(compiler, *chained, ((snm_curvature){weight, a, a == b ? SNM_NONE : b}));
  }
}

snm_program *snm_compile_for_panel(const snm_graph *graph, snm_class roots) {
  snm_compiler *compiler = snm_compiler_new(graph, SNM_PANEL_DRAWS, SNM_ORDER_SECOND);
  snm_slopes seeds = {0};
  snm_curvatures chained = {0};
  compiler->program->value = snm_new_unit_sum(compiler).at;
  if (roots.situation_root != SNM_NONE)
    snm_accumulate_curvatures(compiler, snm_accumulate_root(compiler, roots.situation_root, &seeds),
                              &chained);
  compiler->assembler.mixed = SNM_PER_UNIT;
  if (roots.unit_root != SNM_NONE)
    snm_accumulate_curvatures(compiler, snm_accumulate_root(compiler, roots.unit_root, &seeds),
                              &chained);
  for (int32_t t = 0; t < seeds.count; t++)
    seed(compiler, seeds.items[t].index, seeds.items[t].value);
  emit_derivatives(compiler, SNM_CHAIN, chained);
  return finish(compiler);
}

snm_program *snm_compile_outputs(const snm_graph *graph, const int32_t *nodes, int32_t count,
                                 snm_lane_kind lanes) {
  snm_compiler *compiler = snm_compiler_new(graph, lanes, SNM_ORDER_VALUE);
  snm_compile_values(compiler, nodes, count);
  snm_compile_output_axis(compiler, nodes, count);
  const int32_t first = snm_new_tiles(&compiler->assembler, count, 0).at;
  compiler->program->value = first;
  for (int32_t i = 0; i < count; i++) {
    const snm_product value = snm_times(snm_read_node(compiler, nodes[i]), SNM_ONE);
    const snm_section_name name =
        !(compiler->nodes[nodes[i]].depends & SNM_ON_AXIS)
            ? SNM_PER_SITUATION
            : (snm_section_name)(SNM_AXIS + compiler->program->axis.n_loops - 1);
    snm_emit_sum(&compiler->assembler, name, SNM_SUM, first + i * SNM_LANES, &value, 1);
  }
  return finish(compiler);
}

static void add_output_term(snm_compiler *compiler, int32_t output, snm_value factor,
                            const snm_element *gradient, int32_t count) {
  const snm_value tile = snm_as_tile(&compiler->assembler, factor);
  const snm_output_term term = {{tile.constant, output, tile.at}, gradient, count};
  SNM_PUSH(compiler, compiler->program->output_terms, term);
}

/* J probabilities read one gradient of their logsum, so the program grows as J and not as J^2. */
snm_program *snm_compile_output_slopes(const snm_graph *graph, snm_class roots, int32_t count,
                                       snm_lane_kind lanes) {
  snm_compiler *compiler = snm_compiler_new(graph, lanes, SNM_ORDER_FIRST);
  snm_compile_values(compiler, roots.outputs, count);
  snm_compile_values(compiler, &roots.unit_root, 1);
  snm_compile_output_axis(compiler, roots.outputs, count);
  compiler->assembler.order = SNM_ORDER_FIRST;
  snm_slopes *partials = SNM_NEW(snm_slopes, count);
  for (int32_t o = 0; o < count; o++) {
    partials[o] = snm_partials_in_hubs(compiler, roots.outputs[o]);
    if (roots.unit_root != SNM_NONE) {
      const snm_slope share = {roots.unit_root, snm_read_node(compiler, roots.outputs[o])};
      SNM_PUSH(compiler, partials[o], share);
      compiler->nodes[roots.unit_root].wanted = true;
    }
  }
  snm_find_hub_gradients(compiler);
  snm_element *value = SNM_NEW(snm_element, 1);
  *value = (snm_element){1, graph->n_parameters, SNM_ONES};
  for (int32_t o = 0; o < count; o++) {
    add_output_term(compiler, o, snm_read_node(compiler, roots.outputs[o]), value, 1);
    for (int32_t t = 0; t < partials[o].count; t++) {
      const snm_slope partial = partials[o].items[t];
      add_output_term(compiler, o, partial.value, gradient_elements(compiler, partial.index),
                      compiler->nodes[partial.index].gradient.count);
    }
  }
  return finish(compiler);
}

enum { OVERHEAD = 2, FUNCTION = 12, LOOKUP = 4 };

static double work_outside_loops(const snm_section *section, snm_order order) {
  double work = 0;
  for (int32_t i = 0; i < section->ends[order]; i++) {
    const snm_instruction *step = section->instructions + i;
    double each = 1;
    if (step->operation == SNM_OUTER_PRODUCT)
      each =
          1 + (step->outer.right ? step->outer.n_right : 0.5 * (step->count - step->outer.n_level));
    else if (step->operation == SNM_LOOKUP)
      work += LOOKUP;
    else if (step->operation == SNM_DEMAND)
      each = 2.0 * FUNCTION * step->demand->n_draws;
    else if (step->operation > SNM_SUM && step->operation < SNM_EQUALS)
      each = FUNCTION;
    work += OVERHEAD + each * step->count;
  }
  return work;
}

// NOLINTBEGIN(misc-no-recursion): a loop holds at most one more
static double reduction_work(const snm_reduction *plan, snm_order order) {
  const double n = order > SNM_ORDER_VALUE ? plan->n_slopes : 0;
  return plan->loop.typical * (FUNCTION + 2 * n + (order == SNM_ORDER_SECOND ? n * n / 2 : 0) +
                               snm_section_work(&plan->loop.body, order));
}

double snm_section_work(const snm_section *section, snm_order order) {
  double work = work_outside_loops(section, order);
  for (int32_t i = 0; i < section->ends[SNM_ORDER_VALUE]; i++) {
    const snm_operation operation = section->instructions[i].operation;
    if (operation >= SNM_AXIS_SUM && operation <= SNM_AXIS_RUNNING)
      work += reduction_work(section->instructions[i].reduction, order);
    if (operation != SNM_LOG_MEAN_EXP)
      continue;
    const snm_loop *loop = section->instructions[i].loop;
    work += snm_count_points(loop) *
            (FUNCTION * (1 + loop->n_coordinates) + work_outside_loops(&loop->body, order));
  }
  return work;
}
// NOLINTEND(misc-no-recursion)
