/* Turns part of a graph into instructions for its value, gradient and exact Hessian. */
#ifndef SNM_COMPILE_H
#define SNM_COMPILE_H

#include "model/assembler.h"
#include "model/graph.h"

/* A register that the caller fills. */
typedef struct {
  int32_t at, index;
  int32_t slot, first_reader; /* of a column; no earlier instruction of its section needs it */
} snm_input;

typedef struct {
  snm_input *items;
  int32_t count, capacity;
} snm_inputs;

/* A term of an output's gradient: constant * tile * a gradient that outputs may share. */
typedef struct {
  snm_element factor; /* its index is the output's */
  const snm_element *gradient;
  int32_t count;
} snm_output_term;

typedef struct {
  snm_output_term *items;
  int32_t count, capacity;
} snm_output_terms;

/* Slopes that are the same at every draw, each read from its register's first lane; see bundles.c.
 */
typedef struct {
  const snm_element *slopes;
  int32_t count;
} snm_bundle;

typedef struct {
  snm_bundle *items;
  int32_t count, capacity;
} snm_bundles;

/* How to walk through the outputs that run along the axis. The loops' bodies are sections. */
typedef struct {
  const int32_t *first_column; /* of each output, and then the number of columns */
  snm_axis_loop loops[SNM_MAX_LOOPS];
  int32_t n_loops; /* 0 if no output needs any */
  int32_t slot;    /* a tile */
  bool is_slot_shared;
} snm_output_axis;

/* A situation's copy of a register lies `first` further on, plus `stride` for each one before it in
 * its group. Both are 0 if it has none. */
typedef struct {
  int32_t first, stride;
} snm_move;

/* How a panel's situations are written out; see unroll.h. */
typedef struct {
  int32_t longest; /* the most situations that a unit may have; 0 if none is unrolled */
  int32_t size;    /* a bound on such a unit's instructions, and on their operands */
  int32_t group, stride;
  snm_move *moves;  /* by tile */
  int32_t *scalars; /* the tiles of scalars that have copies */
  int32_t n_scalars;
} snm_unrolling;

typedef struct {
  snm_section sections[SNM_N_SECTIONS];
  int32_t n_registers;
  snm_inputs parameters, draws, columns;
  /* Where lanes are draws: scalars to fill with one situation's lane of the tile `index`, and the
   * tiles that add up over a unit, which must start at 0 if the order is at least their `index`. */
  snm_inputs situation_scalars, sums;
  int32_t value;        /* the first tile of values */
  int32_t scores;       /* the first of n_parameters tiles */
  snm_inputs scored;    /* those of them that are not always 0; few, in one of many classes */
  int32_t inner_shifts; /* the tiles that snm_loop reads; 0 without an inner integral */
  snm_output_terms output_terms;
  snm_output_axis axis;
  /* If there are any, the outer products are in these, and include that of the scores. */
  snm_bundles bundles;
  snm_unrolling unrolling;
} snm_program;

/* The sum of the roots on one situation. Where lanes are situations, any draw is 0. Where they are
 * draws, SNM_CHAIN holds the scores and outer products, which must wait for the draws' weights. */
snm_program *snm_compile_for_situation(const snm_graph *graph, snm_class roots,
                                       snm_lane_kind lanes);

/* The same where lanes are draws, with bundles if they make H + s s' cheaper. */
snm_program *snm_compile_for_cross_section(const snm_graph *graph, snm_class roots);

/* Lanes are draws. Coefficients, which depend on parameters and draws alone, are computed once for
 * all of a unit's situations. Derivatives add up in them, and SNM_CHAIN maps those to parameters.
 */
snm_program *snm_compile_for_panel(const snm_graph *graph, snm_class roots);

/* The values of a class's outputs, in consecutive tiles. */
snm_program *snm_compile_outputs(const snm_graph *graph, const int32_t *nodes, int32_t count,
                                 snm_lane_kind lanes);

/* The output_terms of grad(o) + o grad(log q), for each output o of a class whose share is q. The
 * unit's root is log q. One more element, after the parameters', gets o itself. */
snm_program *snm_compile_output_slopes(const snm_graph *graph, snm_class roots, int32_t count,
                                       snm_lane_kind lanes);

/* Products of tiles that one run of a section takes: a measure of its time. */
double snm_section_work(const snm_section *section, snm_order order);

#endif
