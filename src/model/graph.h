/* A model as R hands it over: a graph of operations on parameters, draws and columns. R builds the
 * utility and choice layers from these nodes, and the chain rule joins them here. */
#ifndef SNM_GRAPH_H
#define SNM_GRAPH_H

#include "simd/program.h"

/* Node i has the terms from term_start[i] to before term_start[i + 1], which name earlier nodes.
 * - SNM_SUM adds weight * a * b over its terms; an absent factor is 1.
 * - SNM_LOG_SUM_EXP takes the a of each term where its b is absent or not 0.
 * - A function takes the a of each term as an argument.
 * - SNM_DEMAND takes them as the inputs of simd/market.h. Its index is the measure, its slot the
 *   outside good, and its constant the number of draws. It has no value of its own.
 * - SNM_DEMAND_RESULT is the result at its index of the demand that is its a.
 * - SNM_INNER_DRAW is a standard normal, or with a constant of 1 the log of a uniform. Roots and
 *   outputs may depend on it only through SNM_LOG_MEAN_EXP or SNM_MEAN, which integrate the a of
 *   their one term. Means that stand side by side share a loop, and have no second derivatives.
 * - SNM_LOOKUP is the element of the table at its index whose position, from 0, is its a.
 * - SNM_STEP counts from 0 to before its a, or at most to its index. Its constant is the usual
 *   count. Its b is the step of the loop around it, if there is one.
 * - A reduction along the axis has two terms. The first is its value and mask, and the second its
 *   step and, for SNM_AXIS_RUNNING, the factor. Roots may depend on a step only through those.
 * - A parameter whose index is n_parameters or more is read, but has no derivative.
 * A node is 0 where its mask is 0. A sum may have a mask only if it depends on no parameter. */
typedef struct {
  int32_t n_nodes, n_parameters, n_dimensions;
  const int32_t *operation, *mask, *term_start;
  const int32_t *index;   /* of the parameter, the dimension of the draw, or the column's vector */
  const int32_t *slot;    /* of a column in long data: which row of the situation it reads */
  const double *constant; /* of SNM_POWER and SNM_EQUALS */
  const int32_t *a, *b;
  const double *weight;
  snm_inner_rule inner;
  const snm_table *tables;
  /* An output that depends on the `step` has n_slots columns. The node `slot` says in which one a
   * step belongs, or is negative. Without an axis, both are SNM_NONE. */
  struct {
    int32_t step, slot, n_slots;
  } axis;
} snm_graph;

/* A node's mask and the two factors of each term in turn; SNM_NONE where it lacks one. */
static inline int32_t snm_count_operands(const snm_graph *graph, int32_t node) {
  return 1 + 2 * (graph->term_start[node + 1] - graph->term_start[node]);
}

static inline int32_t snm_operand(const snm_graph *graph, int32_t node, int32_t rank) {
  if (rank == 0)
    return graph->mask[node];
  return (rank % 2 ? graph->a : graph->b)[graph->term_start[node] + (rank - 1) / 2];
}

static inline bool snm_is_integral(const snm_graph *graph, int32_t node) {
  return graph->operation[node] == SNM_LOG_MEAN_EXP || graph->operation[node] == SNM_MEAN;
}

static inline bool snm_is_reduction(const snm_graph *graph, int32_t node) {
  return graph->operation[node] >= SNM_AXIS_SUM;
}

/* One latent class. Its log-likelihood for a unit is unit_root, taken on the unit's first
 * situation, plus the sum of situation_root over its situations. Either may be SNM_NONE. */
typedef struct {
  int32_t situation_root, unit_root;
  const int32_t *outputs; /* nodes whose expectation is wanted */
} snm_class;

#endif
