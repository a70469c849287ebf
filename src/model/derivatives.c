/* The chain rule over a graph. With adjoints d(root)/d(node) from a reverse sweep and sparse
 * gradients from a forward one,
 *
 *   Hessian = sum over nodes of adjoint * sum over arguments a, b of node_ab grad(a) grad(b)'.
 *
 * A linear utility has no curvature of its own, and its gradient is its columns as they stand. */
#include "model/compiler.h"

#include <stdlib.h>

void snm_push_keyed(snm_compiler *compiler, snm_keyed_products *list, int64_t key,
                    snm_product product) {
  const snm_keyed keyed = {key, list->count, product};
  SNM_PUSH(compiler, *list, keyed);
}

/* Ties keep their order, so that sums round alike on every platform. */
static int compare_keyed(const void *left, const void *right) {
  const snm_keyed *a = left, *b = right;
  return a->key == b->key ? a->position - b->position : (a->key > b->key) - (a->key < b->key);
}

bool snm_next_group(snm_compiler *compiler, snm_keyed_products *list, int32_t *next, int64_t *key,
                    snm_products *group) {
  if (*next >= list->count)
    return false;
  if (*next == 0)
    qsort(list->items, (size_t)list->count, sizeof(snm_keyed), compare_keyed);
  *key = list->items[*next].key;
  group->count = 0;
  for (; *next < list->count && list->items[*next].key == *key; ++*next)
    SNM_PUSH(compiler, *group, list->items[*next].product);
  return true;
}

/* SNM_NONE if the node is no input of the current sweep. */
static int32_t input_index(const snm_compiler *compiler, int32_t node) {
  if (node >= compiler->graph->n_nodes)
    return SNM_NONE;
  if (compiler->assembler.inside)
    return compiler->nodes[node].depends & compiler->assembler.inside ? SNM_NONE : node;
  if (compiler->stop_at_coefficients)
    return compiler->nodes[node].depends == SNM_ON_PARAMETERS ? node : SNM_NONE;
  return compiler->graph->operation[node] == SNM_PARAMETER ? compiler->graph->index[node]
                                                           : SNM_NONE;
}

snm_keyed_products snm_reverse_sweep(snm_compiler *compiler, snm_curvatures *curvatures) {
  snm_keyed_products gradient = {0};
  compiler->assembler.order = SNM_ORDER_FIRST;
  for (int32_t i = compiler->n_nodes - 1; i >= 0; i--) {
    snm_node *node = compiler->nodes + i;
    const int32_t count = node->adjoint.count, input = input_index(compiler, i);
    node->adjoint.count = 0;
    if (count == 0 || !node->differentiable)
      continue;
    if (input != SNM_NONE) {
      for (int32_t t = 0; t < count; t++)
        snm_push_keyed(compiler, &gradient, input, node->adjoint.items[t]);
      continue;
    }
    const snm_value adjoint = snm_sum(&compiler->assembler, node->adjoint.items, count);
    for (int32_t t = 0; t < node->partials.count; t++) {
      const snm_slope partial = node->partials.items[t];
      SNM_PUSH(compiler, compiler->nodes[partial.index].adjoint, snm_times(adjoint, partial.value));
    }
    for (int32_t t = 0; t < node->own.count; t++) {
      snm_curvature curvature = node->own.items[t];
      curvature.weight.factors[1] = adjoint;
      SNM_PUSH(compiler, *curvatures, curvature);
    }
  }
  return gradient;
}

static void find_gradient(snm_compiler *compiler, snm_node *node, snm_keyed_products *terms,
                          snm_products *group) {
  terms->count = 0;
  for (int32_t t = 0; t < node->partials.count; t++) {
    const snm_slope partial = node->partials.items[t];
    const snm_slopes inner = compiler->nodes[partial.index].gradient;
    for (int32_t k = 0; k < inner.count; k++)
      snm_push_keyed(compiler, terms, inner.items[k].index,
                     snm_times(partial.value, inner.items[k].value));
  }
  int64_t input = 0;
  for (int32_t next = 0; snm_next_group(compiler, terms, &next, &input, group);) {
    const snm_value slope = snm_sum(&compiler->assembler, group->items, group->count);
    SNM_PUSH(compiler, node->gradient, ((snm_slope){(int32_t)input, slope}));
  }
}

static void find_wanted_gradients(snm_compiler *compiler) {
  snm_node *nodes = compiler->nodes;
  for (int32_t i = compiler->n_nodes - 1; i >= 0; i--)
    if (nodes[i].wanted && input_index(compiler, i) == SNM_NONE)
      for (int32_t t = 0; t < nodes[i].partials.count; t++)
        nodes[nodes[i].partials.items[t].index].wanted = true;

  snm_keyed_products terms = {0};
  snm_products group = {0};
  for (int32_t i = 0; i < compiler->n_nodes; i++) {
    if (!nodes[i].wanted)
      continue;
    nodes[i].wanted = false;
    nodes[i].gradient.count = 0;
    nodes[i].elements = NULL;
    const int32_t input = input_index(compiler, i);
    if (input == SNM_NONE)
      find_gradient(compiler, nodes + i, &terms, &group);
    else
      SNM_PUSH(compiler, nodes[i].gradient, ((snm_slope){input, SNM_ONE}));
    if (compiler->bundle_ranks && (nodes[i].depends & SNM_ON_DRAWS || nodes[i].is_index))
      snm_bundle_steady_slopes(compiler, i);
  }
}

void snm_forward_sweep(snm_compiler *compiler, const snm_curvatures *curvatures) {
  snm_node *nodes = compiler->nodes;
  compiler->assembler.order = SNM_ORDER_SECOND;
  for (int32_t t = 0; t < curvatures->count; t++) {
    nodes[curvatures->items[t].left].wanted = true;
    if (curvatures->items[t].right != SNM_NONE)
      nodes[curvatures->items[t].right].wanted = true;
  }
  find_wanted_gradients(compiler);
}

void snm_spread_curvature(snm_compiler *compiler, snm_curvature term, snm_keyed_products *pairs) {
  const bool symmetric = term.right == SNM_NONE;
  const snm_value weight = snm_sum(&compiler->assembler, &term.weight, 1);
  const snm_slopes left = compiler->nodes[term.left].gradient;
  const snm_slopes right = symmetric ? left : compiler->nodes[term.right].gradient;
  for (int32_t k = 0; k < left.count; k++) {
    for (int32_t l = 0; l < (symmetric ? k + 1 : right.count); l++) {
      const int64_t a = left.items[k].index, b = right.items[l].index, n = compiler->graph->n_nodes;
      const snm_product product = {{snm_scaled(weight, a == b && !symmetric ? 2 : 1),
                                    left.items[k].value, right.items[l].value}};
      snm_push_keyed(compiler, pairs, a > b ? a * n + b : b * n + a, product);
    }
  }
}

static bool is_hub(const snm_compiler *compiler, int32_t node) {
  enum { FEW_USES = 8 };
  return compiler->nodes[node].n_uses > FEW_USES || input_index(compiler, node) != SNM_NONE;
}

static int compare_descending(const void *left, const void *right) {
  return *(const int32_t *)right - *(const int32_t *)left;
}

/* Lists the nodes from `root` down to the hubs, each before its arguments. */
static void list_down_to_hubs(snm_compiler *compiler, int32_t root) {
  compiler->listed.count = 0;
  SNM_PUSH(compiler, compiler->listed, root);
  for (int32_t k = 0; k < compiler->listed.count; k++) {
    const int32_t node = compiler->listed.items[k];
    const snm_slopes partials = compiler->nodes[node].partials;
    for (int32_t t = 0; (node == root || !is_hub(compiler, node)) && t < partials.count; t++) {
      snm_node *argument = compiler->nodes + partials.items[t].index;
      if (!argument->is_listed)
        SNM_PUSH(compiler, compiler->listed, partials.items[t].index);
      argument->is_listed = true;
    }
  }
  qsort(compiler->listed.items, (size_t)compiler->listed.count, sizeof(int32_t),
        compare_descending);
}

snm_slopes snm_partials_in_hubs(snm_compiler *compiler, int32_t root) {
  snm_slopes found = {0};
  list_down_to_hubs(compiler, root);
  SNM_PUSH(compiler, compiler->nodes[root].adjoint, snm_times(SNM_ONE, SNM_ONE));
  for (int32_t k = 0; k < compiler->listed.count; k++) {
    const int32_t index = compiler->listed.items[k];
    snm_node *node = compiler->nodes + index;
    const snm_value adjoint =
        snm_sum(&compiler->assembler, node->adjoint.items, node->adjoint.count);
    node->adjoint.count = 0;
    node->is_listed = false;
    if (index == root ? input_index(compiler, index) != SNM_NONE : is_hub(compiler, index)) {
      node->wanted = true;
      SNM_PUSH(compiler, found, ((snm_slope){index, adjoint}));
      continue;
    }
    for (int32_t t = 0; t < node->partials.count; t++) {
      const snm_slope partial = node->partials.items[t];
      SNM_PUSH(compiler, compiler->nodes[partial.index].adjoint, snm_times(adjoint, partial.value));
    }
  }
  return found;
}

void snm_find_hub_gradients(snm_compiler *compiler) {
  for (int32_t i = compiler->n_nodes - 1; i >= 0; i--)
    if (compiler->nodes[i].wanted && input_index(compiler, i) == SNM_NONE)
      compiler->nodes[i].partials = snm_partials_in_hubs(compiler, i);
  find_wanted_gradients(compiler);
}

void snm_emit_scores(snm_compiler *compiler, snm_section_name name, snm_curvatures *curvatures) {
  compiler->stop_at_coefficients = false;
  snm_keyed_products gradient = snm_reverse_sweep(compiler, curvatures);
  const int32_t scores = snm_new_tiles(&compiler->assembler, compiler->graph->n_parameters, 0).at;
  compiler->program->scores = scores;
  snm_products group = {0};
  int64_t parameter = 0;
  for (int32_t next = 0; snm_next_group(compiler, &gradient, &next, &parameter, &group);) {
    const snm_input score = {.at = scores + (int32_t)parameter * SNM_LANES,
                             .index = (int32_t)parameter};
    snm_emit_sum(&compiler->assembler, name, SNM_SUM, score.at, group.items, group.count);
    SNM_PUSH(compiler, compiler->program->scored, score);
  }
}
