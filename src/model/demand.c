/* The instruction of a SNM_DEMAND node, and the nodes that stand for its results. */
#include "model/compiler.h"
#include "model/sobol.h"

static snm_value new_tiles(snm_compiler *compiler, double count, uint8_t depends) {
  snm_limit_size(count * SNM_LANES);
  return snm_new_tiles(&compiler->assembler, (int32_t)count, depends);
}

void snm_compile_demand(snm_compiler *compiler, int32_t index, const int32_t *inputs) {
  const snm_graph *graph = compiler->graph;
  snm_node *node = compiler->nodes + index;
  const int32_t first = graph->term_start[index], n_inputs = graph->term_start[index + 1] - first;
  const snm_demand_measure measure = (snm_demand_measure)graph->index[index];
  const int32_t market_size = (n_inputs - SNM_N_KEYS) / snm_count_markets(measure);
  const int32_t n_goods = (market_size - SNM_N_MARKET_INPUTS) / SNM_N_GOOD_INPUTS;
  const int32_t n_results = snm_demand_results(measure, n_goods);
  snm_demand *demand = SNM_NEW(snm_demand, 1);
  *demand = (snm_demand){.measure = measure,
                         .n_goods = n_goods,
                         .n_draws = (int32_t)graph->constant[index],
                         .outside = graph->slot[index],
                         .inputs = inputs,
                         .directions = snm_sobol_directions(n_goods),
                         .slopes = SNM_NONE};
  if (compiler->highest == SNM_ORDER_FIRST && node->differentiable) /* only for outputs' slopes */
    demand->slopes = new_tiles(compiler, (double)n_results * n_inputs, node->depends).at;
  demand->scratch = new_tiles(compiler, snm_demand_scratch(demand) / SNM_LANES + 1, 0).at;
  node->demand = demand;
  node->value = new_tiles(compiler, n_results, node->depends);
  for (int32_t t = first; t < first + n_inputs; t++) /* each result reads them */
    compiler->nodes[graph->a[t]].n_uses += n_results;
  const snm_instruction step = {
      .operation = SNM_DEMAND, .result = node->value.at, .count = n_inputs, .demand = demand};
  snm_emit(&compiler->assembler, snm_section_for(&compiler->assembler, node->depends), step);
}

/* Its derivatives are in the demand's arguments, so the chain rule passes the demand by. */
void snm_compile_demand_result(snm_compiler *compiler, int32_t index) {
  const snm_graph *graph = compiler->graph;
  const int32_t source = graph->a[graph->term_start[index]], rank = graph->index[index];
  const int32_t first = graph->term_start[source], n_inputs = graph->term_start[source + 1] - first;
  const snm_demand *demand = compiler->nodes[source].demand;
  snm_node *node = compiler->nodes + index;
  node->value = compiler->nodes[source].value;
  node->value.at += rank * SNM_LANES;
  for (int32_t i = SNM_N_KEYS; demand->slopes != SNM_NONE && i < n_inputs; i++) {
    snm_slope partial = {graph->a[first + i], node->value};
    partial.value.at = demand->slopes + (rank * n_inputs + i) * SNM_LANES;
    if (compiler->nodes[partial.index].differentiable)
      SNM_PUSH(compiler, node->partials, partial);
  }
}
