/* The inner level of the mixture: integrals within a situation. The nodes that depend on inner
 * draws become the body of a loop, and are differentiated in the nodes y that they read from
 * outside it. With f the log of the integrand, and means E weighted by exp(f),
 *
 *   log mean exp(f) has the gradient g = E f_y and the Hessian E (f_yy + f_y f_y') - g g'.
 *
 * To the rest of the graph the integral is then one more function of the y, so it combines with a
 * person's draws and classes as any node does. Memory does not depend on the number of points. */
#include "model/compiler.h"

#include <string.h>

typedef SNM_LIST(int32_t) node_list;

static bool is_inner(const snm_compiler *compiler, int32_t node) {
  return compiler->nodes[node].depends & SNM_ON_INNER;
}

static int32_t integrand_of(const snm_compiler *compiler, int32_t integral) {
  return compiler->graph->a[compiler->graph->term_start[integral]];
}

/* Compiles all that the integrals from `first` to `last` read from outside, and then their body,
 * whose nodes it returns. */
static node_list compile_body(snm_compiler *compiler, int32_t first, int32_t last, snm_loop *loop) {
  const snm_graph *graph = compiler->graph;
  bool *is_read = SNM_NEW(bool, first);
  node_list body = {0}, outside = {0};
  for (int32_t i = first; i <= last; i++)
    is_read[integrand_of(compiler, i)] = true;
  for (int32_t i = first - 1; i >= 0; i--) {
    if (!is_read[i])
      continue;
    if (!is_inner(compiler, i)) {
      SNM_PUSH(compiler, outside, i);
      continue;
    }
    SNM_PUSH(compiler, body, i);
    for (int32_t rank = 0; rank < snm_count_operands(graph, i); rank++)
      if (snm_operand(graph, i, rank) != SNM_NONE)
        is_read[snm_operand(graph, i, rank)] = true;
  }
  snm_compile_values(compiler, outside.items, outside.count);

  SNM_LIST(snm_coordinate) coordinates = {0};
  compiler->assembler.inside = SNM_ON_INNER;
  for (int32_t k = body.count - 1; k >= 0; k--) {
    const int32_t i = body.items[k];
    snm_compile_node(compiler, i);
    const snm_coordinate coordinate = {compiler->nodes[i].value.at, graph->index[i],
                                       graph->constant[i] != 0};
    if (graph->operation[i] == SNM_INNER_DRAW)
      SNM_PUSH(compiler, coordinates, coordinate);
  }
  loop->coordinates = coordinates.items;
  loop->n_coordinates = coordinates.count;
  return body;
}

/* Adds up each key's products over the points. Returns the keys' means, as read after the loop. */
static snm_keyed_products accumulate(snm_compiler *compiler, snm_keyed_products *terms,
                                     snm_loop *loop, uint8_t depends) {
  snm_assembler *assembler = &compiler->assembler;
  snm_keyed_products means = {0};
  snm_products group = {0};
  int64_t key = 0;
  loop->sums[assembler->order].first = assembler->n_registers;
  for (int32_t next = 0; snm_next_group(compiler, terms, &next, &key, &group);) {
    const snm_value sum = snm_new_tiles(assembler, 1, depends);
    snm_emit_sum(assembler, SNM_INNER, SNM_ACCUMULATE, sum.at, group.items, group.count);
    snm_push_keyed(compiler, &means, key, snm_times(sum, SNM_ONE));
  }
  loop->sums[assembler->order].count = means.count;
  return means;
}

static snm_value product_of(snm_compiler *compiler, snm_value a, snm_value b, snm_value c) {
  return snm_sum(&compiler->assembler, &(snm_product){{a, b, c}}, 1);
}

/* An integrand's gradient in the nodes outside the loop. */
static snm_slopes differentiate(snm_compiler *compiler, int32_t integrand,
                                snm_curvatures *curvatures) {
  SNM_PUSH(compiler, compiler->nodes[integrand].adjoint, snm_times(SNM_ONE, SNM_ONE));
  snm_keyed_products terms = snm_reverse_sweep(compiler, curvatures);
  snm_slopes gradient = {0};
  snm_products group = {0};
  int64_t key = 0;
  for (int32_t next = 0; snm_next_group(compiler, &terms, &next, &key, &group);) {
    const snm_value slope = snm_sum(&compiler->assembler, group.items, group.count);
    SNM_PUSH(compiler, gradient, ((snm_slope){(int32_t)key, slope}));
  }
  return gradient;
}

/* Functions of one and the same node have parallel gradients, so one outer product serves all. */
static snm_curvatures merge_parallel(snm_compiler *compiler, snm_curvatures curvatures) {
  snm_curvatures merged = {0};
  snm_keyed_products squares = {0};
  compiler->assembler.order = SNM_ORDER_SECOND;
  for (int32_t t = 0; t < curvatures.count; t++) {
    snm_curvature term = curvatures.items[t];
    if (term.right != SNM_NONE) {
      SNM_PUSH(compiler, merged, term);
      continue;
    }
    while (is_inner(compiler, term.left) && compiler->nodes[term.left].partials.count == 1) {
      const snm_slope only = compiler->nodes[term.left].partials.items[0];
      const snm_value weight = snm_sum(&compiler->assembler, &term.weight, 1);
      term.weight = (snm_product){{weight, only.value, only.value}};
      term.left = only.index;
    }
    snm_push_keyed(compiler, &squares, term.left, term.weight);
  }
  snm_products group = {0};
  int64_t node = 0;
  for (int32_t next = 0; snm_next_group(compiler, &squares, &next, &node, &group);) {
    const snm_value weight = snm_sum(&compiler->assembler, group.items, group.count);
    SNM_PUSH(compiler, merged,
             ((snm_curvature){snm_times(weight, SNM_ONE), (int32_t)node, SNM_NONE}));
  }
  return merged;
}

/* The terms of the lower triangle of weight (l r' + r l'), or of weight l l' without `right`. The
 * diagonal is halved. Keys are larger * n_nodes + smaller. */
static void spread(snm_compiler *compiler, snm_value weight, snm_slopes left,
                   const snm_slopes *right, snm_keyed_products *pairs) {
  for (int32_t k = 0; k < left.count; k++) {
    const snm_value weighted = product_of(compiler, weight, left.items[k].value, SNM_ONE);
    for (int32_t l = 0; l < (right ? right->count : k + 1); l++) {
      const snm_slope other = (right ? right->items : left.items)[l];
      const int64_t a = left.items[k].index, b = other.index, n = compiler->graph->n_nodes;
      snm_push_keyed(compiler, pairs, a > b ? a * n + b : b * n + a,
                     snm_times(snm_scaled(weighted, a == b && !right ? 0.5 : 1), other.value));
    }
  }
}

/* A node such as y0 + y1 z1 + y2 z2 passes a change in y1 on as z1 times one in y0. If nothing else
 * reads y0, it can lead the others: second derivatives are taken in the leaders, and multiplied out
 * at the end. The GHK simulator then has about one product for each element of its Hessian, and not
 * one for each element and each dimension. */
typedef struct {
  int32_t node;
  snm_slopes partials; /* the node's own, while those of the followers are set aside */
  snm_slopes members;  /* the leader and its followers */
} led_sum;

typedef struct {
  SNM_LIST(led_sum) groups;
  int32_t *led_by; /* for each node of the graph, 1 + the group that it leads, or 0 */
} leaders;

/* Smaller groups save nothing. */
enum { LEAST_MEMBERS = 3 };

static void form_group(snm_compiler *compiler, int32_t node, const int32_t *n_readers,
                       leaders *found) {
  led_sum formed = {.node = node, .partials = compiler->nodes[node].partials};
  snm_slopes kept = {0};
  int32_t leader = SNM_NONE;
  for (int32_t t = 0; t < formed.partials.count; t++) {
    const snm_slope slope = formed.partials.items[t];
    const bool is_outside = !is_inner(compiler, slope.index);
    const bool leads = is_outside && leader == SNM_NONE && n_readers[slope.index] == 1 &&
                       slope.value.at == SNM_NONE && slope.value.constant == 1;
    if (is_outside)
      SNM_PUSH(compiler, formed.members, slope);
    if (leads || !is_outside)
      SNM_PUSH(compiler, kept, slope);
    if (leads)
      leader = slope.index;
  }
  if (leader == SNM_NONE || formed.members.count < LEAST_MEMBERS)
    return;
  compiler->nodes[node].partials = kept;
  SNM_PUSH(compiler, found->groups, formed);
  found->led_by[leader] = found->groups.count;
}

static leaders set_followers_aside(snm_compiler *compiler, node_list body) {
  int32_t *n_readers = SNM_NEW(int32_t, compiler->graph->n_nodes);
  leaders found = {.led_by = SNM_NEW(int32_t, compiler->graph->n_nodes)};
  for (int32_t k = 0; k < body.count; k++)
    for (int32_t t = 0; t < compiler->nodes[body.items[k]].partials.count; t++)
      n_readers[compiler->nodes[body.items[k]].partials.items[t].index]++;
  for (int32_t k = 0; k < body.count; k++)
    if (compiler->graph->operation[body.items[k]] == SNM_SUM)
      form_group(compiler, body.items[k], n_readers, &found);
  return found;
}

static snm_slopes members_of(snm_compiler *compiler, const leaders *found, int64_t node) {
  if (found->led_by[node])
    return found->groups.items[found->led_by[node] - 1].members;
  snm_slopes alone = {0};
  SNM_PUSH(compiler, alone, ((snm_slope){(int32_t)node, SNM_ONE}));
  return alone;
}

/* The weight goes on the shorter side. */
static void spread_both(snm_compiler *compiler, snm_value weight, snm_slopes left, snm_slopes right,
                        snm_keyed_products *pairs) {
  const bool is_shorter = left.count <= right.count;
  spread(compiler, weight, is_shorter ? left : right, is_shorter ? &right : &left, pairs);
}

/* The triangle in all the y, from that in the leaders. */
static snm_keyed_products restore_followers(snm_compiler *compiler, const leaders *found,
                                            snm_keyed_products triangle) {
  for (int32_t g = 0; g < found->groups.count; g++)
    compiler->nodes[found->groups.items[g].node].partials = found->groups.items[g].partials;
  const int64_t n = compiler->graph->n_nodes;
  snm_keyed_products pairs = {0};
  snm_products terms = {0};
  int64_t key = 0;
  for (int32_t next = 0; snm_next_group(compiler, &triangle, &next, &key, &terms);) {
    if (!found->led_by[key / n] && !found->led_by[key % n]) {
      for (int32_t t = 0; t < terms.count; t++)
        snm_push_keyed(compiler, &pairs, key, terms.items[t]);
      continue;
    }
    const snm_value element = snm_sum(&compiler->assembler, terms.items, terms.count);
    const snm_slopes row = members_of(compiler, found, key / n);
    if (key / n == key % n)
      spread(compiler, snm_scaled(element, 2), row, NULL, &pairs);
    else
      spread_both(compiler, element, row, members_of(compiler, found, key % n), &pairs);
  }
  return pairs;
}

/* The terms of weight (f_yy + f_y f_y'), for the `integrand` f with this `gradient`. */
static snm_keyed_products second_derivatives(snm_compiler *compiler, node_list body,
                                             int32_t integrand, snm_curvatures curvatures,
                                             snm_slopes gradient, snm_value weight) {
  snm_keyed_products pairs = {0};
  const leaders found = set_followers_aside(compiler, body);
  if (found.groups.count) /* its gradient in the leaders comes from the forward sweep */
    SNM_PUSH(compiler, curvatures,
             ((snm_curvature){snm_times(SNM_ONE, SNM_ONE), integrand, SNM_NONE}));
  curvatures = merge_parallel(compiler, curvatures);
  snm_forward_sweep(compiler, &curvatures);
  if (!found.groups.count)
    spread(compiler, weight, gradient, NULL, &pairs);
  for (int32_t t = 0; t < curvatures.count; t++) {
    const snm_curvature term = curvatures.items[t];
    const snm_value own =
        product_of(compiler, term.weight.factors[0], term.weight.factors[1], weight);
    const snm_slopes left = compiler->nodes[term.left].gradient;
    if (term.right == SNM_NONE)
      spread(compiler, own, left, NULL, &pairs);
    else
      spread_both(compiler, own, left, compiler->nodes[term.right].gradient, &pairs);
  }
  return found.groups.count ? restore_followers(compiler, &found, pairs) : pairs;
}

/* A row of the triangle becomes a node of its own, whose gradient is that row times the gradients
 * of the y. Then m of the y take m outer products, and not m^2 / 2. */
static void add_curvatures(snm_compiler *compiler, int32_t integral, snm_keyed_products triangle) {
  const int64_t n = compiler->graph->n_nodes;
  const size_t n_rows = (size_t)compiler->nodes[integral].partials.count;
  snm_node *nodes = SNM_NEW(snm_node, (size_t)compiler->n_nodes + n_rows);
  compiler->nodes = memcpy(nodes, compiler->nodes, (size_t)compiler->n_nodes * sizeof *nodes);
  const snm_product one = snm_times(SNM_ONE, SNM_ONE);
  for (int32_t t = 0; t < triangle.count; t++) {
    const int64_t key = triangle.items[t].key;
    if (t == 0 || key / n != triangle.items[t - 1].key / n) {
      SNM_PUSH(compiler, nodes[integral].own,
               ((snm_curvature){one, (int32_t)(key / n), compiler->n_nodes}));
      nodes[compiler->n_nodes++].depends = nodes[integral].depends;
    }
    SNM_PUSH(compiler, nodes[compiler->n_nodes - 1].partials,
             ((snm_slope){(int32_t)(key % n), triangle.items[t].product.factors[0]}));
  }
  const snm_product minus_one = snm_times(snm_scaled(SNM_ONE, -1), SNM_ONE);
  SNM_PUSH(compiler, nodes[integral].own, ((snm_curvature){minus_one, integral, SNM_NONE}));
}

static void compile_derivatives(snm_compiler *compiler, int32_t first, int32_t last, snm_loop *loop,
                                node_list body, snm_value weight) {
  const int64_t n = compiler->graph->n_nodes;
  const uint8_t depends = compiler->nodes[first].depends;
  snm_curvatures curvatures = {0};
  snm_keyed_products terms = {0};
  snm_slopes gradient = {0};
  for (int32_t i = first; i <= last; i++) {
    gradient = differentiate(compiler, integrand_of(compiler, i), &curvatures);
    for (int32_t k = 0; k < gradient.count; k++)
      snm_push_keyed(compiler, &terms, i * n + gradient.items[k].index,
                     snm_times(weight, gradient.items[k].value));
  }
  const snm_keyed_products means = accumulate(compiler, &terms, loop, depends);
  for (int32_t t = 0; t < means.count; t++) {
    const snm_keyed mean = means.items[t];
    SNM_PUSH(compiler, compiler->nodes[mean.key / n].partials,
             ((snm_slope){(int32_t)(mean.key % n), mean.product.factors[0]}));
  }
  if (compiler->highest == SNM_ORDER_SECOND && loop->log_integrand != SNM_NONE && means.count) {
    terms = second_derivatives(compiler, body, integrand_of(compiler, first), curvatures, gradient,
                               weight);
    add_curvatures(compiler, first, accumulate(compiler, &terms, loop, depends));
  }
}

static bool is_sibling(const snm_compiler *compiler, int32_t node, int32_t other) {
  const snm_graph *graph = compiler->graph;
  return other >= 0 && other < graph->n_nodes && graph->operation[node] == SNM_MEAN &&
         graph->operation[other] == SNM_MEAN;
}

void snm_compile_integral(snm_compiler *compiler, int32_t index) {
  snm_assembler *assembler = &compiler->assembler;
  snm_program *program = compiler->program;
  int32_t first = index, last = index;
  while (is_sibling(compiler, index, first - 1))
    first--;
  while (is_sibling(compiler, index, last + 1))
    last++;
  if (!program->inner_shifts)
    program->inner_shifts = snm_new_tiles(assembler, compiler->graph->inner.n_dimensions, 0).at;
  snm_loop *loop = SNM_NEW(snm_loop, 1);
  *loop = (snm_loop){
      .rule = compiler->graph->inner, .shifts = program->inner_shifts, .log_integrand = SNM_NONE};
  const node_list body = compile_body(compiler, first, last, loop);

  const uint8_t depends = compiler->nodes[index].depends;
  const snm_value weight = snm_new_tiles(assembler, 1, depends | SNM_ON_INNER);
  snm_keyed_products terms = {0};
  loop->weight = weight.at;
  for (int32_t i = first; i <= last; i++) {
    const snm_value integrand = snm_read_node(compiler, integrand_of(compiler, i));
    compiler->nodes[i].has_value = true;
    compiler->nodes[i].partials.count = compiler->nodes[i].own.count = 0;
    if (compiler->graph->operation[i] == SNM_MEAN) {
      snm_push_keyed(compiler, &terms, i, snm_times(weight, integrand));
    } else {
      loop->log_integrand = snm_as_plain_tile(assembler, integrand).at;
      compiler->nodes[i].value = snm_new_tiles(assembler, 1, depends);
    }
  }
  loop->n_before = program->sections[SNM_INNER].ends[SNM_ORDER_VALUE];
  const snm_keyed_products means = accumulate(compiler, &terms, loop, depends);
  for (int32_t t = 0; t < means.count; t++)
    compiler->nodes[means.items[t].key].value = means.items[t].product.factors[0];
  if (compiler->highest > SNM_ORDER_VALUE)
    compile_derivatives(compiler, first, last, loop, body, weight);

  loop->body = program->sections[SNM_INNER];
  program->sections[SNM_INNER] = (snm_section){0};
  assembler->inside = 0;
  assembler->order = SNM_ORDER_VALUE;
  const snm_instruction step = {
      .operation = SNM_LOG_MEAN_EXP, .result = compiler->nodes[index].value.at, .loop = loop};
  snm_emit(assembler, snm_section_for(assembler, depends), step);
}
