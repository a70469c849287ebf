/* The state that the compiler's files share. */
#ifndef SNM_COMPILER_H
#define SNM_COMPILER_H

#include "model/compile.h"

#define SNM_LIST(type)                                                                             \
  struct {                                                                                         \
    type *items;                                                                                   \
    int32_t count, capacity;                                                                       \
  }

#define SNM_PUSH(compiler, list, item)                                                             \
  do {                                                                                             \
    if ((list).count == (list).capacity)                                                           \
      (list).items = snm_grow(compiler, (list).items, &(list).capacity, sizeof *(list).items);     \
    (list).items[(list).count++] = (item);                                                         \
  } while (0)

typedef SNM_LIST(snm_product) snm_products;

/* One element of a gradient, or an argument of a node with the node's derivative in it. */
typedef struct {
  int32_t index;
  snm_value value;
} snm_slope;
typedef SNM_LIST(snm_slope) snm_slopes;

/* A term of the Hessian: weight (l r' + r l') in the gradients of two nodes, or weight l l' if
 * `right` is SNM_NONE. */
typedef struct {
  snm_product weight;
  int32_t left, right;
} snm_curvature;
typedef SNM_LIST(snm_curvature) snm_curvatures;

/* A product that belongs to the sum named by `key`. */
typedef struct {
  int64_t key;
  int32_t position;
  snm_product product;
} snm_keyed;
typedef SNM_LIST(snm_keyed) snm_keyed_products;

typedef struct {
  uint8_t depends;
  int32_t n_uses; /* by other nodes, and as a root */
  bool differentiable, has_value, has_scalar, wanted, is_listed;
  bool is_index; /* whether a sweep that makes bundles makes one here, in a panel */
  snm_value value, scalar;
  snm_value tile;       /* its value in a register of its own, once one has needed that */
  snm_slopes partials;  /* in its differentiable arguments */
  snm_curvatures own;   /* its own second derivatives */
  snm_products adjoint; /* the root's derivative in it, as terms still to be added */
  snm_slopes gradient;  /* in the inputs of the current sweep */
  snm_slopes bundled;   /* the slopes that the input n_parameters + its index stands for */
  const snm_element *elements;
  const snm_demand *demand;
} snm_node;

typedef struct {
  const snm_graph *graph;
  snm_program *program;
  snm_assembler assembler;
  snm_node *nodes;
  int32_t n_nodes;          /* the graph's, and then any that integrals add */
  snm_order highest;        /* that the program will be run to */
  SNM_LIST(int32_t) listed; /* scratch for snm_partials_in_hubs() */
  /* Derivatives are in the nodes that hold no data, by node, rather than in the parameters. */
  bool stop_at_coefficients;
  int32_t *bundle_ranks; /* of each input, from 1; NULL unless the sweep makes bundles */
} snm_compiler;

void *snm_grow(snm_compiler *compiler, const void *items, int32_t *capacity, size_t size);

/* values.c */
snm_compiler *snm_compiler_new(const snm_graph *graph, snm_lane_kind lanes, snm_order highest);
/* Writes the instructions for these nodes and all that they need. */
void snm_compile_values(snm_compiler *compiler, const int32_t *roots, int32_t count);
/* The same for one node that is no integral, and whose operands have been written. */
void snm_compile_node(snm_compiler *compiler, int32_t index);
/* A node's value as an instruction on both parameters and data reads it. */
snm_value snm_read_node(snm_compiler *compiler, int32_t node);

/* compile.c, where lanes are a panel's draws */
/* A tile that adds up over a unit's situations. */
snm_value snm_new_unit_sum(snm_compiler *compiler);
/* Adds a root's value and its gradient in the coefficients to a unit's sums, lane by lane, and
 * returns its curvatures. The sums become the `seeds` of the chain to the parameters. */
snm_curvatures snm_accumulate_root(snm_compiler *compiler, int32_t root, snm_slopes *seeds);
/* The same for its Hessian in the coefficients, whose sums become the `chained` curvatures. */
void snm_accumulate_curvatures(snm_compiler *compiler, snm_curvatures curvatures,
                               snm_curvatures *chained);

/* demand.c */
/* `inputs` are the tiles of its arguments. */
void snm_compile_demand(snm_compiler *compiler, int32_t index, const int32_t *inputs);
void snm_compile_demand_result(snm_compiler *compiler, int32_t index);
/* integrals.c: writes the loop of an integral, and all that it needs. It may move the nodes. */
void snm_compile_integral(snm_compiler *compiler, int32_t index);

/* axis.c */
void snm_compile_lookup(snm_compiler *compiler, int32_t index, snm_value position);
/* Writes the loop of a reduction, and all that it needs. */
void snm_compile_reduction(snm_compiler *compiler, int32_t index);
/* Fills in the program's `axis`, for outputs whose values have been compiled. */
void snm_compile_output_axis(snm_compiler *compiler, const int32_t *outputs, int32_t count);

/* bundles.c */
/* In the node's gradient, puts one input in place of the slopes that no draw changes. */
void snm_bundle_steady_slopes(snm_compiler *compiler, int32_t index);
/* The input's place among the program's bundles, which gain it if they lack it. */
int32_t snm_bundle_position(snm_compiler *compiler, int32_t input);

/* derivatives.c */
/* Carries the adjoints down to the inputs. Returns the terms of the gradient by input, and appends
 * those of the Hessian. */
snm_keyed_products snm_reverse_sweep(snm_compiler *compiler, snm_curvatures *curvatures);
/* The same, down to the parameters, whose terms are summed into the program's `scores`. */
void snm_emit_scores(snm_compiler *compiler, snm_section_name name, snm_curvatures *curvatures);
/* A node's derivatives in the nearest hubs below it, which become `wanted`. A hub is a parameter,
 * or a node that many others read, as a logsum is. */
snm_slopes snm_partials_in_hubs(snm_compiler *compiler, int32_t root);
/* Finds the gradient of every node that is `wanted`, and of no others but hubs. */
void snm_find_hub_gradients(snm_compiler *compiler);
/* Finds the gradient of every node that the curvatures name. */
void snm_forward_sweep(snm_compiler *compiler, const snm_curvatures *curvatures);
/* Spreads a term of the Hessian over pairs of inputs, keyed by larger * n_nodes + smaller. */
void snm_spread_curvature(snm_compiler *compiler, snm_curvature term, snm_keyed_products *pairs);
void snm_push_keyed(snm_compiler *compiler, snm_keyed_products *list, int64_t key,
                    snm_product product);
/* Sorts on the first call, when *next is 0. Each call returns the products of one more key. */
bool snm_next_group(snm_compiler *compiler, snm_keyed_products *list, int32_t *next, int64_t *key,
                    snm_products *group);

#endif
