/* Programs whose lanes are persons, each with latent values and data of their own. */
#ifndef SNM_PERSONS_COMPILE_H
#define SNM_PERSONS_COMPILE_H

#include "model/compile.h"

enum { SNM_EACH_SITUATION, SNM_FIRST_SITUATION, SNM_N_LEVELS };

/* The nodes of data alone that instructions read. A sampler makes thousands of passes, so they are
 * computed once. Programs share the list. */
typedef struct {
  int32_t *nodes, count;
  int32_t *position; /* of each node of the graph in `nodes`, plus 1; 0 if it is not there */
} snm_data_nodes;

typedef struct {
  snm_program *program;
  int32_t latent; /* the first of the latent values' tiles */
  int32_t weight; /* the tile that multiplies a root; 0 in a lane that has no such situation */
  int32_t bytes;  /* where a situation's bytes go, or SNM_NONE if no sum reads them */
  /* For SNM_PER_SITUATION and SNM_PER_UNIT. An input's index is a position among the data nodes. */
  snm_inputs data[SNM_N_LEVELS];
} snm_person_program;

/* The value and scores of a class. */
snm_person_program snm_compile_person_roots(const snm_graph *graph, int32_t n_latent,
                                            snm_class roots, snm_data_nodes *lists);

/* The values of some nodes, in consecutive tiles, from SNM_PER_UNIT. */
snm_person_program snm_compile_person_outputs(const snm_graph *graph, int32_t n_latent,
                                              const int32_t *nodes, int32_t count,
                                              snm_data_nodes *lists);

#endif
