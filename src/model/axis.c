/* The axis of alternatives. The nodes that depend on its step become the body of a loop, and are
 * differentiated in the nodes y that they read from outside it. With means E weighted by exp(v),
 *
 *   log sum exp(v) has the gradient E v_y and the Hessian E v_yy + Cov(v_y).
 *
 * To the rest of the graph a reduction is then one more function of the y, so it combines with
 * draws and classes as any node does. Memory does not depend on the number of alternatives. */
#include "model/compiler.h"

#include <string.h>

static int32_t depth_of(const snm_compiler *compiler, int32_t step) {
  return compiler->nodes[step].depends & SNM_ON_MEMBERS ? 1 : 0;
}

static const uint8_t LOOP_FLAGS[SNM_MAX_LOOPS] = {SNM_ON_AXIS, SNM_ON_MEMBERS};

static snm_value tile_of(snm_compiler *compiler, int32_t node) {
  if (node == SNM_NONE)
    return (snm_value){1, SNM_ONES, true, 0};
  return snm_as_plain_tile(&compiler->assembler, snm_read_node(compiler, node));
}

void snm_compile_lookup(snm_compiler *compiler, int32_t index, snm_value position) {
  snm_assembler *assembler = &compiler->assembler;
  snm_node *node = compiler->nodes + index;
  /* Outside a loop a node of the data is a tile of situations, even where lanes are draws. */
  const bool is_tile = position.is_tile || node->depends == SNM_ON_DATA;
  position =
      is_tile ? snm_as_plain_tile(assembler, position) : snm_as_plain_scalar(assembler, position);
  node->value = is_tile ? snm_new_tiles(assembler, 1, node->depends)
                        : snm_new_scalar(assembler, node->depends);
  const snm_table *table = compiler->graph->tables + compiler->graph->index[index];
  const bool may_walk = is_tile && node->depends & SNM_ON_AXIS && table->values.doubles;
  const int32_t window = may_walk ? snm_new_tiles(assembler, 2 + SNM_WINDOW, 0).at : SNM_NONE;
  const snm_instruction step = {.operation = SNM_LOOKUP,
                                .result = node->value.at,
                                .lookup = {table, position.at, is_tile, window}};
  snm_emit(assembler, snm_section_for(assembler, node->depends), step);
}

/* All but its body. The step must have been compiled. */
static snm_axis_loop describe_loop(snm_compiler *compiler, int32_t step) {
  const snm_graph *graph = compiler->graph;
  return (snm_axis_loop){.step = compiler->nodes[step].value.at,
                         .count = tile_of(compiler, graph->a[graph->term_start[step]]).at,
                         .most = graph->index[step],
                         .typical = graph->constant[step]};
}

static snm_source source_of(snm_value value) {
  return value.at == SNM_NONE ? (snm_source){SNM_ONES, false}
                              : (snm_source){value.at, value.is_tile};
}

/* For each key, the sum of its products. */
static snm_keyed_products sum_by_key(snm_compiler *compiler, snm_keyed_products *terms) {
  snm_keyed_products sums = {0};
  snm_products group = {0};
  int64_t key = 0;
  for (int32_t next = 0; snm_next_group(compiler, terms, &next, &key, &group);) {
    const snm_value sum = snm_sum(&compiler->assembler, group.items, group.count);
    snm_push_keyed(compiler, &sums, key, snm_times(sum, SNM_ONE));
  }
  return sums;
}

/* The derivatives of one step's value, by outer node and by pair of those. */
typedef struct {
  snm_keyed_products slopes, curvatures;
} step_derivatives;

static step_derivatives differentiate_step(snm_compiler *compiler, int32_t value) {
  step_derivatives found = {0};
  snm_curvatures curvatures = {0};
  SNM_PUSH(compiler, compiler->nodes[value].adjoint, snm_times(SNM_ONE, SNM_ONE));
  snm_keyed_products terms = snm_reverse_sweep(compiler, &curvatures), pairs = {0};
  found.slopes = sum_by_key(compiler, &terms);
  if (compiler->highest == SNM_ORDER_SECOND) {
    snm_forward_sweep(compiler, &curvatures);
    for (int32_t t = 0; t < curvatures.count; t++)
      snm_spread_curvature(compiler, curvatures.items[t], &pairs);
    found.curvatures = sum_by_key(compiler, &pairs);
  }
  return found;
}

static void add_own_curvature(snm_compiler *compiler, snm_node *node, snm_value weight, int64_t a,
                              int64_t b) {
  const snm_curvature term = {snm_times(weight, SNM_ONE), (int32_t)a,
                              a == b ? SNM_NONE : (int32_t)b};
  SNM_PUSH(compiler, node->own, term);
}

/* Lays out the reduction's results, and makes them the node's value and derivatives. The loop reads
 * bare registers, so their constants multiply the results. */
static void describe_results(snm_compiler *compiler, int32_t index, step_derivatives step,
                             snm_reduction *plan) {
  snm_node *node = compiler->nodes + index;
  const snm_keyed *slopes = step.slopes.items;
  const int64_t n_nodes = compiler->graph->n_nodes;
  const int32_t n = step.slopes.count, n_sources = n + step.curvatures.count;
  const bool is_sum = compiler->graph->operation[index] == SNM_AXIS_SUM;
  const bool has_products = !is_sum && compiler->highest == SNM_ORDER_SECOND;
  const int32_t n_sums = n_sources + (has_products ? n * (n + 1) / 2 : 0);
  snm_source *sources = SNM_TAKE(compiler->assembler.operands, snm_source, n_sources);
  snm_value result = node->value = snm_new_tiles(&compiler->assembler, 1 + n_sums, node->depends);
  node->has_value = true;
  node->partials.count = node->own.count = 0;
  for (int32_t k = 0; k < n_sources; k++) {
    const snm_keyed term = k < n ? slopes[k] : step.curvatures.items[k - n];
    sources[k] = source_of(term.product.factors[0]);
    result.at += SNM_LANES;
    const snm_value mean = snm_scaled(result, term.product.factors[0].constant);
    if (k < n)
      SNM_PUSH(compiler, node->partials, ((snm_slope){(int32_t)term.key, mean}));
    else
      add_own_curvature(compiler, node, mean, term.key / n_nodes, term.key % n_nodes);
  }
  for (int32_t k = 0; has_products && k < n; k++) {
    for (int32_t l = 0; l <= k; l++) {
      const double constant =
          slopes[k].product.factors[0].constant * slopes[l].product.factors[0].constant;
      result.at += SNM_LANES;
      add_own_curvature(compiler, node, snm_scaled(result, constant), slopes[k].key, slopes[l].key);
    }
  }
  plan->sources = sources;
  plan->n_slopes = n;
  plan->n_curvatures = step.curvatures.count;
  const int32_t n_scratch = is_sum ? 0 : n + n_sums + SNM_WAITING * (n + 1);
  plan->scratch = snm_new_tiles(&compiler->assembler, n_scratch, 0).at;
}

/* Another loop may be half written, as one that reads a logsum is. Its nodes and instructions are
 * set aside, and the reduction's body gets copies of its own. */
typedef struct {
  snm_node *nodes;
  snm_section sections[SNM_MAX_LOOPS];
} open_loops;

static open_loops set_loops_aside(snm_compiler *compiler, int32_t depth) {
  const int32_t n_nodes = compiler->graph->n_nodes;
  open_loops open = {.nodes = SNM_NEW(snm_node, n_nodes)};
  for (int32_t i = 0; i < n_nodes; i++) {
    const snm_node node = open.nodes[i] = compiler->nodes[i];
    if (node.depends & LOOP_FLAGS[depth])
      compiler->nodes[i] = (snm_node){
          .depends = node.depends, .n_uses = node.n_uses, .differentiable = node.differentiable};
  }
  for (int32_t d = depth; d < SNM_MAX_LOOPS; d++) {
    open.sections[d] = compiler->program->sections[SNM_AXIS + d];
    compiler->program->sections[SNM_AXIS + d] = (snm_section){0};
  }
  return open;
}

static void resume_loops(snm_compiler *compiler, int32_t depth, const open_loops *open) {
  for (int32_t i = 0; i < compiler->graph->n_nodes; i++)
    if (compiler->nodes[i].depends & LOOP_FLAGS[depth])
      compiler->nodes[i] = open->nodes[i];
  for (int32_t d = depth; d < SNM_MAX_LOOPS; d++)
    compiler->program->sections[SNM_AXIS + d] = open->sections[d];
}

void snm_compile_reduction(snm_compiler *compiler, int32_t index) {
  const snm_graph *graph = compiler->graph;
  snm_assembler *assembler = &compiler->assembler;
  const int32_t first = graph->term_start[index];
  const int32_t value = graph->a[first], mask = graph->b[first], step = graph->a[first + 1],
                factor = graph->b[first + 1], depth = depth_of(compiler, step);
  const open_loops open = set_loops_aside(compiler, depth);
  snm_compile_values(compiler, (const int32_t[]){step, value, mask, factor}, 4);
  snm_reduction *plan = SNM_NEW(snm_reduction, 1);
  plan->loop = describe_loop(compiler, step);
  plan->value = tile_of(compiler, value).at;
  plan->mask = tile_of(compiler, mask).at;
  plan->factor = tile_of(compiler, factor).at;

  step_derivatives derivatives = {0};
  assembler->inside = LOOP_FLAGS[depth];
  if (compiler->nodes[index].differentiable && compiler->highest > SNM_ORDER_VALUE)
    derivatives = differentiate_step(compiler, value);
  assembler->inside = 0;
  assembler->order = SNM_ORDER_VALUE;
  plan->loop.body = compiler->program->sections[SNM_AXIS + depth];
  resume_loops(compiler, depth, &open);

  describe_results(compiler, index, derivatives, plan);
  const snm_node *node = compiler->nodes + index;
  const snm_instruction instruction = {.operation = (snm_operation)graph->operation[index],
                                       .result = node->value.at,
                                       .reduction = plan};
  snm_emit(assembler, snm_section_for(assembler, node->depends), instruction);
}

void snm_compile_output_axis(snm_compiler *compiler, const int32_t *outputs, int32_t count) {
  const snm_graph *graph = compiler->graph;
  snm_output_axis *axis = &compiler->program->axis;
  int32_t *first_column = SNM_NEW(int32_t, count + 1);
  bool is_used = false;
  for (int32_t o = 0; o < count; o++) {
    const bool is_along = compiler->nodes[outputs[o]].depends & SNM_ON_AXIS;
    first_column[o + 1] = first_column[o] + (is_along ? graph->axis.n_slots : 1);
    is_used |= is_along;
  }
  axis->first_column = first_column;
  if (!is_used)
    return;
  const int32_t steps[] = {graph->b[graph->term_start[graph->axis.step]], graph->axis.step};
  snm_compile_values(compiler, (const int32_t[]){graph->axis.step, graph->axis.slot}, 2);
  for (int32_t i = steps[0] == SNM_NONE; i < SNM_MAX_LOOPS; i++)
    axis->loops[axis->n_loops++] = describe_loop(compiler, steps[i]);
  axis->slot = tile_of(compiler, graph->axis.slot).at;
  axis->is_slot_shared = !snm_read_node(compiler, graph->axis.slot).is_tile;
}
