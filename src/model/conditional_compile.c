#include "model/compiler.h"
#include "model/conditional.h"

/* The tiles that a person's situations leave until the weights are known: 16 MB of them. */
enum { MOST_WAITING_TILES = 1 << 16 };

static snm_keyed_products spread_all(snm_compiler *compiler, snm_curvatures curvatures) {
  snm_keyed_products pairs = {0};
  for (int32_t t = 0; t < curvatures.count; t++)
    snm_spread_curvature(compiler, curvatures.items[t], &pairs);
  return pairs;
}

/* Numbers the node's slopes by bundle, once. */
static void number_by_bundle(snm_compiler *compiler, int32_t index) {
  if (index == SNM_NONE || !compiler->nodes[index].is_index)
    return;
  compiler->nodes[index].is_index = false;
  const snm_slopes gradient = compiler->nodes[index].gradient;
  for (int32_t k = 0; k < gradient.count; k++)
    gradient.items[k].index = snm_bundle_position(compiler, gradient.items[k].index);
}

static snm_entries bundle_curvatures(snm_compiler *compiler, snm_curvatures curvatures) {
  const int32_t n_nodes = compiler->graph->n_nodes;
  for (int32_t t = 0; t < curvatures.count; t++) {
    compiler->nodes[curvatures.items[t].left].is_index = true;
    if (curvatures.items[t].right != SNM_NONE)
      compiler->nodes[curvatures.items[t].right].is_index = true;
  }
  compiler->stop_at_coefficients = false;
  compiler->bundle_ranks =
      SNM_NEW(int32_t, (size_t)compiler->graph->n_parameters + (size_t)compiler->n_nodes);
  snm_forward_sweep(compiler, &curvatures);
  for (int32_t t = 0; t < curvatures.count; t++) {
    number_by_bundle(compiler, curvatures.items[t].left);
    number_by_bundle(compiler, curvatures.items[t].right);
  }
  compiler->bundle_ranks = NULL;

  snm_keyed_products pairs = spread_all(compiler, curvatures);
  snm_entries entries = {0};
  snm_products group = {0};
  int64_t key = 0;
  for (int32_t next = 0; snm_next_group(compiler, &pairs, &next, &key, &group);) {
    const int32_t tile = snm_new_tiles(&compiler->assembler, 1, 0).at;
    snm_emit_sum(&compiler->assembler, SNM_PER_SITUATION, SNM_SUM, tile, group.items, group.count);
    SNM_PUSH(compiler, entries,
             ((snm_entry){1, (int32_t)(key / n_nodes), (int32_t)(key % n_nodes), tile}));
  }
  return entries;
}

static snm_entries total_curvatures(snm_compiler *compiler, snm_curvatures curvatures) {
  const int32_t n_nodes = compiler->graph->n_nodes;
  snm_forward_sweep(compiler, &curvatures);
  snm_keyed_products pairs = spread_all(compiler, curvatures);
  snm_entries entries = {0};
  snm_products group = {0};
  int64_t key = 0;
  for (int32_t next = 0; snm_next_group(compiler, &pairs, &next, &key, &group);) {
    const snm_value sum =
        snm_as_tile(&compiler->assembler, snm_sum(&compiler->assembler, group.items, group.count));
    SNM_PUSH(
        compiler, entries,
        ((snm_entry){sum.constant, (int32_t)(key / n_nodes), (int32_t)(key % n_nodes), sum.at}));
  }
  return entries;
}

static snm_conditional_program compile(const snm_problem *problem, bool with_bundles) {
  snm_compiler *compiler = snm_compiler_new(&problem->graph, SNM_PANEL_DRAWS, SNM_ORDER_SECOND);
  const snm_class roots = problem->classes[0];
  snm_conditional_program result = {.program = compiler->program};
  snm_slopes seeds = {0};
  snm_curvatures chained = {0};
  compiler->program->value = snm_new_unit_sum(compiler).at;
  if (roots.situation_root != SNM_NONE) {
    const snm_curvatures curvatures = snm_accumulate_root(compiler, roots.situation_root, &seeds);
    if (with_bundles)
      result.each = bundle_curvatures(compiler, curvatures);
    else
      snm_accumulate_curvatures(compiler, curvatures, &chained);
  }
  compiler->assembler.mixed = SNM_PER_UNIT;
  if (roots.unit_root != SNM_NONE)
    snm_accumulate_curvatures(compiler, snm_accumulate_root(compiler, roots.unit_root, &seeds),
                              &chained);
  for (int32_t t = 0; t < seeds.count; t++)
    SNM_PUSH(compiler, compiler->nodes[seeds.items[t].index].adjoint,
             snm_times(seeds.items[t].value, SNM_ONE));
  snm_emit_scores(compiler, SNM_CHAIN, &chained);
  result.total = total_curvatures(compiler, chained);
  compiler->program->n_registers = compiler->assembler.n_registers;
  return result;
}

/* A waiting tile is copied once, and weighted once. */
static double situation_work(snm_conditional_program compiled) {
  enum { WAITING = 4 };
  return snm_section_work(compiled.program->sections + SNM_PER_SITUATION, SNM_ORDER_SECOND) +
         WAITING * compiled.each.count;
}

snm_conditional_program snm_compile_conditional(const snm_problem *problem, snm_order order,
                                                bool may_bundle) {
  const snm_conditional_program plain = compile(problem, false);
  if (!may_bundle || order != SNM_ORDER_SECOND)
    return plain;
  const snm_conditional_program bundled = compile(problem, true);
  const bool fits =
      (double)bundled.each.count * snm_longest_unit(&problem->data) <= MOST_WAITING_TILES;
  return fits && situation_work(bundled) < situation_work(plain) ? bundled : plain;
}

double snm_conditional_work(const snm_problem *problem, snm_conditional_program compiled,
                            snm_order order) {
  const double situations = (double)problem->data.n_situations / problem->data.n_units;
  return 1 + situations * snm_section_work(compiled.program->sections + SNM_PER_SITUATION, order);
}
