/* Where a unit is one situation, most slopes of a node are the same at every draw: those of a
 * utility in its fixed coefficients and means. They count as one *bundle*, in which the node has
 * the slope 1. Outer products over the draws then fill a small matrix S, and J' S J is taken once,
 * with a row of J for each bundle. A parameter whose slope varies is a bundle of its own. */
#include "model/compiler.h"

static bool is_steady(const snm_compiler *compiler, snm_slope slope) {
  const bool varies = compiler->assembler.lanes == SNM_PANEL_DRAWS
                          ? slope.value.is_tile
                          : slope.value.depends & SNM_ON_DRAWS;
  return slope.index < compiler->graph->n_parameters && !varies;
}

void snm_bundle_steady_slopes(snm_compiler *compiler, int32_t index) {
  snm_node *node = compiler->nodes + index;
  snm_slopes steady = {0}, rest = {0};
  for (int32_t k = 0; k < node->gradient.count; k++) {
    const snm_slope slope = node->gradient.items[k];
    snm_slopes *list = is_steady(compiler, slope) ? &steady : &rest;
    SNM_PUSH(compiler, *list, slope);
  }
  if (steady.count < 2)
    return;
  SNM_PUSH(compiler, rest, ((snm_slope){compiler->graph->n_parameters + index, SNM_ONE}));
  node->gradient = rest;
  node->bundled = steady;
}

int32_t snm_bundle_position(snm_compiler *compiler, int32_t input) {
  if (compiler->bundle_ranks[input])
    return compiler->bundle_ranks[input] - 1;
  const int32_t node = input - compiler->graph->n_parameters;
  snm_slope alone = {input, SNM_ONE};
  const snm_slopes slopes = node < 0 ? (snm_slopes){&alone, 1, 1} : compiler->nodes[node].bundled;
  snm_element *elements = SNM_TAKE(compiler->assembler.scratch, snm_element, slopes.count);
  for (int32_t k = 0; k < slopes.count; k++) {
    const snm_value value = slopes.items[k].value;
    elements[k] = (snm_element){value.constant, slopes.items[k].index,
                                value.at == SNM_NONE ? SNM_ONES : value.at};
  }
  SNM_PUSH(compiler, compiler->program->bundles, ((snm_bundle){elements, slopes.count}));
  compiler->bundle_ranks[input] = compiler->program->bundles.count;
  return compiler->bundle_ranks[input] - 1;
}
