/* The instructions for each node's value, and its derivatives in its own arguments. */
#include "model/compiler.h"

#include <string.h>

void *snm_grow(snm_compiler *compiler, const void *items, int32_t *capacity, size_t size) {
  const int32_t count = *capacity;
  snm_limit_size(8.0 * count);
  *capacity = 2 * count + 2;
  void *longer = snm_take(&compiler->assembler.scratch, (size_t)*capacity, size);
  return count ? memcpy(longer, items, (size_t)count * size) : longer;
}

static void inherit(snm_compiler *compiler, snm_node *node, int32_t from, bool carries_slope) {
  if (from == SNM_NONE)
    return;
  compiler->nodes[from].n_uses++;
  node->depends |= compiler->nodes[from].depends;
  node->differentiable |= carries_slope && compiler->nodes[from].differentiable;
}

snm_compiler *snm_compiler_new(const snm_graph *graph, snm_lane_kind lanes, snm_order highest) {
  static const uint8_t of_draws[] = {[SNM_SITUATIONS] = 0,
                                     [SNM_PANEL_DRAWS] = SNM_ON_PARAMETERS,
                                     [SNM_SITUATION_DRAWS] = SNM_ON_DRAWS};
  snm_compiler *compiler = SNM_NEW(snm_compiler, 1);
  compiler->graph = graph;
  compiler->program = SNM_NEW(snm_program, 1);
  compiler->assembler.sections = compiler->program->sections;
  compiler->assembler.lanes = lanes;
  compiler->assembler.mixed = SNM_PER_SITUATION;
  compiler->assembler.n_registers = SNM_ONES + SNM_LANES;
  compiler->highest = highest;
  compiler->n_nodes = graph->n_nodes;
  const uint8_t of_integrals = SNM_ON_BOTH | of_draws[lanes];
  compiler->nodes = SNM_NEW(snm_node, graph->n_nodes);
  for (int32_t i = 0; i < graph->n_nodes; i++) {
    snm_node *node = compiler->nodes + i;
    const int32_t operation = graph->operation[i];
    node->differentiable = operation == SNM_PARAMETER && graph->index[i] < graph->n_parameters;
    if (operation == SNM_PARAMETER)
      node->depends = SNM_ON_PARAMETERS;
    else if (operation == SNM_DRAW)
      node->depends = of_draws[lanes];
    else if (operation == SNM_COLUMN || operation == SNM_LOOKUP)
      node->depends = SNM_ON_DATA;
    else if (operation == SNM_INNER_DRAW)
      node->depends = of_integrals | SNM_ON_INNER;
    else if (operation == SNM_STEP)
      node->depends = of_integrals | SNM_ON_AXIS |
                      (graph->b[graph->term_start[i]] == SNM_NONE ? 0 : SNM_ON_MEMBERS);
    inherit(compiler, node, graph->mask[i], false);
    for (int32_t t = graph->term_start[i]; t < graph->term_start[i + 1]; t++) {
      inherit(compiler, node, graph->a[t], operation < SNM_EQUALS || operation >= SNM_DEMAND);
      inherit(compiler, node, graph->b[t], operation == SNM_SUM);
    }
    if (snm_is_integral(graph, i))
      node->depends = of_integrals;
    if (snm_is_reduction(graph, i)) {
      const snm_node *step = compiler->nodes + graph->a[graph->term_start[i] + 1];
      node->depends = of_integrals | (step->depends & SNM_ON_MEMBERS ? SNM_ON_AXIS : 0);
    }
  }
  return compiler;
}

snm_value snm_read_node(snm_compiler *compiler, int32_t index) {
  snm_node *node = compiler->nodes + index;
  if (compiler->assembler.lanes == SNM_SITUATIONS || node->depends != SNM_ON_DATA)
    return node->value;
  if (!node->has_scalar) {
    node->has_scalar = true;
    node->scalar =
        snm_scaled(snm_new_scalar(&compiler->assembler, SNM_ON_BOTH), node->value.constant);
    const snm_input copy = {.at = node->scalar.at, .index = node->value.at};
    SNM_PUSH(compiler, compiler->program->situation_scalars, copy);
  }
  return node->scalar;
}

static snm_value argument(snm_compiler *compiler, const snm_node *node, int32_t index) {
  if (index == SNM_NONE)
    return SNM_ONE;
  return node->depends == SNM_ON_DATA ? compiler->nodes[index].value
                                      : snm_read_node(compiler, index);
}

static snm_value argument_tile(snm_compiler *compiler, const snm_node *node, int32_t index) {
  if (index == SNM_NONE)
    return SNM_ONE;
  snm_node *read = compiler->nodes + index;
  if (!read->tile.is_tile || !(read->depends & SNM_ON_AXIS))
    read->tile = snm_as_plain_tile(&compiler->assembler, argument(compiler, node, index));
  return read->tile;
}

static const int32_t *argument_tiles(snm_compiler *compiler, int32_t index) {
  const snm_graph *graph = compiler->graph;
  const int32_t first = graph->term_start[index], count = graph->term_start[index + 1] - first;
  int32_t *tiles = SNM_TAKE(compiler->assembler.operands, int32_t, count);
  for (int32_t t = 0; t < count; t++)
    tiles[t] = argument_tile(compiler, compiler->nodes + index, graph->a[first + t]).at;
  return tiles;
}

static bool has_slope(const snm_compiler *compiler, int32_t index) {
  return index != SNM_NONE && compiler->nodes[index].differentiable;
}

static void add_partial(snm_compiler *compiler, snm_node *node, int32_t index, snm_value value) {
  if (has_slope(compiler, index))
    SNM_PUSH(compiler, node->partials, ((snm_slope){index, value}));
}

static void add_curvature(snm_compiler *compiler, snm_node *node, snm_value weight, int32_t left,
                          int32_t right) {
  if (has_slope(compiler, left) && (right == SNM_NONE || has_slope(compiler, right)))
    SNM_PUSH(compiler, node->own, ((snm_curvature){snm_times(weight, SNM_ONE), left, right}));
}

static snm_value new_tile(snm_compiler *compiler, const snm_node *node) {
  return snm_new_tiles(&compiler->assembler, 1, node->depends);
}

/* Adds up the terms without draws once, and not for each tile of draws. Returns the new count. */
static int32_t presum(snm_compiler *compiler, snm_product *products, int32_t count) {
  snm_product *steady = SNM_TAKE(compiler->assembler.scratch, snm_product, count);
  int32_t n_steady = 0, n_varying = 0;
  for (int32_t t = 0; t < count; t++) {
    if ((products[t].factors[0].depends | products[t].factors[1].depends) & SNM_ON_DRAWS)
      products[n_varying++] = products[t];
    else
      steady[n_steady++] = products[t];
  }
  if (n_steady)
    products[n_varying++] = snm_times(snm_sum(&compiler->assembler, steady, n_steady), SNM_ONE);
  return n_varying;
}

/* A sum of data may overwrite a column that nothing else reads. With many alternatives that halves
 * the registers, which then fit the second-level cache. */
static int32_t spare_tile(const snm_compiler *compiler, int32_t index) {
  const snm_graph *graph = compiler->graph;
  const int32_t first = graph->term_start[index];
  const int32_t column = first < graph->term_start[index + 1] ? graph->a[first] : SNM_NONE;
  const bool is_spare = compiler->nodes[index].depends == SNM_ON_DATA && column != SNM_NONE &&
                        graph->operation[column] == SNM_COLUMN &&
                        compiler->nodes[column].n_uses == 1;
  return is_spare ? compiler->nodes[column].value.at : SNM_NONE;
}

static void compile_sum(snm_compiler *compiler, int32_t index) {
  const snm_graph *graph = compiler->graph;
  snm_node *node = compiler->nodes + index;
  const int32_t first = graph->term_start[index], count = graph->term_start[index + 1] - first;
  snm_product *products = SNM_TAKE(compiler->assembler.scratch, snm_product, count);
  for (int32_t t = 0; t < count; t++) {
    const int32_t a = graph->a[first + t], b = graph->b[first + t];
    const double weight = graph->weight[first + t];
    const snm_value value_a = argument(compiler, node, a), value_b = argument(compiler, node, b);
    products[t] = snm_times(snm_scaled(value_a, weight), value_b);
    add_partial(compiler, node, a, snm_scaled(value_b, weight));
    add_partial(compiler, node, b, snm_scaled(value_a, weight));
    if (b != SNM_NONE)
      add_curvature(compiler, node, snm_scaled(SNM_ONE, weight), a, b);
  }
  const snm_value mask = argument_tile(compiler, node, graph->mask[index]);
  const int32_t n_products =
      node->depends & SNM_ON_DRAWS ? presum(compiler, products, count) : count;
  node->value = snm_masked_sum(&compiler->assembler, products, n_products,
                               mask.is_tile ? &mask : NULL, spare_tile(compiler, index));
}

/* With shares q, the gradient is g = sum q_i g_i and the curvature sum q_i g_i g_i' - g g'. */
static void describe_log_sum_exp(snm_compiler *compiler, int32_t index, snm_instruction *step) {
  const snm_graph *graph = compiler->graph;
  snm_node *node = compiler->nodes + index;
  snm_summand *summands = SNM_TAKE(compiler->assembler.operands, snm_summand, step->count);
  for (int32_t i = 0; i < step->count; i++) {
    const int32_t t = graph->term_start[index] + i;
    const snm_value share = new_tile(compiler, node);
    summands[i].value = argument_tile(compiler, node, graph->a[t]).at;
    summands[i].mask = argument_tile(compiler, node, graph->b[t]).at;
    summands[i].share = share.at;
    add_partial(compiler, node, graph->a[t], share);
    add_curvature(compiler, node, share, graph->a[t], SNM_NONE);
  }
  add_curvature(compiler, node, snm_scaled(SNM_ONE, -1), index, SNM_NONE);
  step->summands = summands;
}

static bool is_scalar(snm_compiler *compiler, const snm_node *node, int32_t index) {
  return !argument(compiler, node, index).is_tile;
}

/* On the axis, a function of the parameters and the alternative alone is computed once for a tile
 * of situations. */
static bool is_scalar_function(snm_compiler *compiler, int32_t index) {
  const snm_graph *graph = compiler->graph;
  const snm_node *node = compiler->nodes + index;
  const bool is_level = graph->axis.step != SNM_NONE && node->depends == SNM_ON_PARAMETERS;
  return (node->depends & SNM_ON_AXIS || is_level) && graph->operation[index] >= SNM_EXP &&
         is_scalar(compiler, node, graph->a[graph->term_start[index]]) &&
         is_scalar(compiler, node, graph->mask[index]);
}

/* A register that holds the node as it is; SNM_NONE for no node. */
static int32_t function_operand(snm_compiler *compiler, const snm_node *node, int32_t index) {
  if (index == SNM_NONE || node->value.is_tile)
    return argument_tile(compiler, node, index).at;
  return snm_as_plain_scalar(&compiler->assembler, argument(compiler, node, index)).at;
}

static snm_value new_result(snm_compiler *compiler, const snm_node *node, bool is_tile) {
  return is_tile ? new_tile(compiler, node) : snm_new_scalar(&compiler->assembler, node->depends);
}

static void describe_function(snm_compiler *compiler, int32_t index, snm_instruction *step) {
  snm_node *node = compiler->nodes + index;
  const bool is_tile = node->value.is_tile;
  const int32_t *arguments = compiler->graph->a + compiler->graph->term_start[index];
  const bool piecewise_linear = step->operation == SNM_ABS || step->operation == SNM_POSITIVE_PART;
  step->function.is_scalar = !is_tile;
  step->mask = function_operand(compiler, node, compiler->graph->mask[index]);
  step->constant = compiler->graph->constant[index];
  for (int32_t i = 0; i < step->count; i++) {
    step->function.arguments[i] = function_operand(compiler, node, arguments[i]);
    step->function.first[i] = SNM_NONE;
    if (step->count == 1 && !node->differentiable)
      return;
    const snm_value first = new_result(compiler, node, is_tile),
                    second = new_result(compiler, node, is_tile);
    step->function.first[i] = first.at;
    step->function.second[i] = second.at;
    add_partial(compiler, node, arguments[i], first);
    if (!piecewise_linear)
      add_curvature(compiler, node, second, arguments[i], SNM_NONE);
  }
  if (step->count == 2) {
    const snm_value cross = new_tile(compiler, node);
    step->function.second[2] = cross.at;
    add_curvature(compiler, node, cross, arguments[0], arguments[1]);
  }
}

static void compile_input(snm_compiler *compiler, int32_t index) {
  const snm_graph *graph = compiler->graph;
  snm_program *program = compiler->program;
  snm_node *node = compiler->nodes + index;
  snm_inputs *inputs = &program->parameters;
  if (!node->depends) {
    node->value = snm_scaled(SNM_ONE, 0);
    return;
  }
  if (graph->operation[index] == SNM_PARAMETER) {
    node->value = snm_new_scalar(&compiler->assembler, node->depends);
  } else {
    node->value = new_tile(compiler, node);
    inputs = graph->operation[index] == SNM_DRAW ? &program->draws : &program->columns;
  }
  const snm_section *readers =
      program->sections + snm_section_for(&compiler->assembler, SNM_ON_DATA);
  SNM_PUSH(compiler, *inputs,
           ((snm_input){node->value.at, graph->index[index], graph->slot[index],
                        readers->ends[SNM_ORDER_VALUE]}));
}

void snm_compile_node(snm_compiler *compiler, int32_t index) {
  const snm_graph *graph = compiler->graph;
  const snm_operation operation = (snm_operation)graph->operation[index];
  snm_node *node = compiler->nodes + index;
  node->has_value = true;
  node->tile.is_tile = false;
  node->partials.count = node->own.count = 0;
  if (operation == SNM_INNER_DRAW) {
    node->value = new_tile(compiler, node);
  } else if (operation == SNM_STEP) {
    node->value = snm_new_scalar(&compiler->assembler, node->depends);
  } else if (operation == SNM_LOOKUP) {
    const int32_t position = graph->a[graph->term_start[index]];
    snm_compile_lookup(compiler, index, argument(compiler, node, position));
  } else if (operation < SNM_SUM) {
    compile_input(compiler, index);
  } else if (operation == SNM_SUM) {
    compile_sum(compiler, index);
  } else if (operation == SNM_DEMAND) {
    snm_compile_demand(compiler, index, argument_tiles(compiler, index));
  } else if (operation == SNM_DEMAND_RESULT) {
    snm_compile_demand_result(compiler, index);
  } else {
    node->value = new_result(compiler, node, !is_scalar_function(compiler, index));
    snm_instruction step = {.operation = operation,
                            .result = node->value.at,
                            .count = graph->term_start[index + 1] - graph->term_start[index]};
    if (operation == SNM_LOG_SUM_EXP)
      describe_log_sum_exp(compiler, index, &step);
    else
      describe_function(compiler, index, &step);
    snm_emit(&compiler->assembler, snm_section_for(&compiler->assembler, node->depends), step);
  }
}

/* Depth first, so that a value is used soon after it is made, while it is still in the cache. */
void snm_compile_values(snm_compiler *compiler, const int32_t *roots, int32_t count) {
  typedef struct {
    int32_t node, next;
  } frame;
  const snm_graph *graph = compiler->graph;
  frame *stack = SNM_TAKE(compiler->assembler.scratch, frame, graph->n_nodes);
  compiler->assembler.order = SNM_ORDER_VALUE;
  for (int32_t i = 0; i < count; i++)
    if (roots[i] != SNM_NONE)
      compiler->nodes[roots[i]].n_uses++;
  for (int32_t i = 0; i < count; i++) {
    int32_t depth = 0, node = roots[i];
    do {
      const bool is_new = node != SNM_NONE && !compiler->nodes[node].has_value;
      if (is_new && snm_is_integral(graph, node))
        snm_compile_integral(compiler, node);
      else if (is_new && snm_is_reduction(graph, node))
        snm_compile_reduction(compiler, node);
      else if (is_new)
        stack[depth++] = (frame){node, 0};
      for (; depth && stack[depth - 1].next == snm_count_operands(graph, stack[depth - 1].node);
           depth--)
        snm_compile_node(compiler, stack[depth - 1].node);
      if (depth)
        node = snm_operand(graph, stack[depth - 1].node, stack[depth - 1].next++);
    } while (depth);
  }
}
