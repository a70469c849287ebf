/* As in a panel's program, coefficients are computed once for all of a person's situations, and
 * derivatives add up in them. Here the data are tiles too, and there is no Hessian. */
#include "model/persons_compile.h"

#include "model/compiler.h"

static snm_compiler *begin(const snm_graph *graph, int32_t n_latent, snm_person_program *result) {
  snm_compiler *compiler = snm_compiler_new(graph, SNM_SITUATIONS, SNM_ORDER_FIRST);
  const snm_value latent = snm_new_tiles(&compiler->assembler, n_latent, SNM_ON_PARAMETERS);
  for (int32_t i = 0; i < graph->n_nodes; i++) {
    const int32_t rank = graph->index[i] - (graph->n_parameters - n_latent);
    if (graph->operation[i] == SNM_PARAMETER && rank >= 0) {
      compiler->nodes[i].has_value = true;
      compiler->nodes[i].value = latent;
      compiler->nodes[i].value.at += rank * SNM_LANES;
    }
  }
  *result = (snm_person_program){.program = compiler->program,
                                 .latent = latent.at,
                                 .bytes = SNM_NONE,
                                 .weight = snm_new_tiles(&compiler->assembler, 1, 0).at};
  return compiler;
}

static void mark(bool *is_read, int32_t node) {
  if (node != SNM_NONE)
    is_read[node] = true;
}

/* Gives a tile to each node of data that the roots reach through nodes with parameters. The tiles
 * count as depending on both, so that whatever reads them goes in the current section. */
static void take_data_as_given(snm_compiler *compiler, const int32_t *roots, int32_t count,
                               snm_data_nodes *list, snm_inputs *inputs) {
  const snm_graph *graph = compiler->graph;
  bool *is_read = SNM_NEW(bool, graph->n_nodes);
  for (int32_t i = 0; i < count; i++)
    mark(is_read, roots[i]);
  for (int32_t i = graph->n_nodes - 1; i >= 0; i--) {
    if (!is_read[i] || (compiler->nodes[i].depends & SNM_ON_BOTH) != SNM_ON_BOTH)
      continue;
    compiler->nodes[i].has_value = false;
    for (int32_t rank = 0; rank < snm_count_operands(graph, i); rank++)
      mark(is_read, snm_operand(graph, i, rank));
  }
  for (int32_t i = 0; i < graph->n_nodes; i++) {
    snm_node *node = compiler->nodes + i;
    if (!is_read[i] || node->depends != SNM_ON_DATA)
      continue;
    if (!list->position[i]) {
      list->nodes[list->count++] = i;
      list->position[i] = list->count;
    }
    node->has_value = true;
    node->value = snm_new_tiles(&compiler->assembler, 1, SNM_ON_BOTH);
    const snm_input input = {.at = node->value.at, .index = list->position[i] - 1};
    SNM_PUSH(compiler, *inputs, input);
  }
}

static snm_value new_total(snm_compiler *compiler) {
  const snm_value total = snm_new_tiles(&compiler->assembler, 1, SNM_ON_SUMS);
  const snm_input entry = {.at = total.at};
  SNM_PUSH(compiler, compiler->program->sums, entry);
  return total;
}

/* Adds the root's value to the person's, and its slopes in the coefficients to the `totals`. */
static void add_root(snm_compiler *compiler, int32_t root, snm_value weight, snm_slopes *totals) {
  snm_assembler *assembler = &compiler->assembler;
  snm_compile_values(compiler, &root, 1);
  const snm_product value = snm_times(compiler->nodes[root].value, weight);
  snm_emit_sum(assembler, assembler->mixed, SNM_ACCUMULATE, compiler->program->value, &value, 1);
  compiler->stop_at_coefficients = true;
  SNM_PUSH(compiler, compiler->nodes[root].adjoint, snm_times(weight, SNM_ONE));
  snm_keyed_products gradient = snm_reverse_sweep(compiler, &(snm_curvatures){0});
  snm_products group = {0};
  int64_t node = 0;
  for (int32_t next = 0; snm_next_group(compiler, &gradient, &next, &node, &group);) {
    const snm_slope total = {(int32_t)node, new_total(compiler)};
    snm_emit_sum(assembler, assembler->mixed, SNM_ACCUMULATE, total.value.at, group.items,
                 group.count);
    SNM_PUSH(compiler, *totals, total);
  }
}

static void chain_to_parameters(snm_compiler *compiler, snm_slopes totals) {
  for (int32_t t = 0; t < totals.count; t++)
    SNM_PUSH(compiler, compiler->nodes[totals.items[t].index].adjoint,
             snm_times(totals.items[t].value, SNM_ONE));
  snm_emit_scores(compiler, SNM_CHAIN, &(snm_curvatures){0});
}

snm_person_program snm_compile_person_roots(const snm_graph *graph, int32_t n_latent,
                                            snm_class roots, snm_data_nodes *lists) {
  snm_person_program result;
  snm_compiler *compiler = begin(graph, n_latent, &result);
  const snm_value weight = {1, result.weight, true, SNM_ON_BOTH};
  const int32_t nodes[SNM_N_LEVELS] = {roots.situation_root, roots.unit_root};
  snm_slopes totals = {0};
  compiler->program->value = new_total(compiler).at;
  for (int32_t level = 0; level < SNM_N_LEVELS; level++) {
    if (nodes[level] == SNM_NONE)
      continue;
    compiler->assembler.mixed = level == SNM_EACH_SITUATION ? SNM_PER_SITUATION : SNM_PER_UNIT;
    take_data_as_given(compiler, nodes + level, 1, lists + level, result.data + level);
    add_root(compiler, nodes[level], weight, &totals);
  }
  chain_to_parameters(compiler, totals);
  compiler->program->n_registers = compiler->assembler.n_registers;
  return result;
}

snm_person_program snm_compile_person_outputs(const snm_graph *graph, int32_t n_latent,
                                              const int32_t *nodes, int32_t count,
                                              snm_data_nodes *lists) {
  snm_person_program result;
  snm_compiler *compiler = begin(graph, n_latent, &result);
  compiler->assembler.mixed = SNM_PER_UNIT;
  take_data_as_given(compiler, nodes, count, lists + SNM_FIRST_SITUATION,
                     result.data + SNM_FIRST_SITUATION);
  snm_compile_values(compiler, nodes, count);
  const int32_t first = snm_new_tiles(&compiler->assembler, count, 0).at;
  for (int32_t i = 0; i < count; i++) {
    const snm_product value = snm_times(compiler->nodes[nodes[i]].value, SNM_ONE);
    snm_emit_sum(&compiler->assembler, SNM_PER_UNIT, SNM_SUM, first + i * SNM_LANES, &value, 1);
  }
  compiler->program->value = first;
  compiler->program->n_registers = compiler->assembler.n_registers;
  return result;
}
