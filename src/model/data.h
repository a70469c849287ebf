/* The data of a likelihood, read in place, and their loading into tiles. */
#ifndef SNM_DATA_H
#define SNM_DATA_H

#include "model/compile.h"
#include "simd/kernels.h"

/* Group g has the members from start[g] to before start[g + 1], looked up in `order` if that is
 * not NULL. If `start` is NULL, each group is its own one member. */
typedef struct {
  const int32_t *start, *order;
} snm_groups;

static inline int32_t snm_group_size(snm_groups groups, int32_t group) {
  return groups.start ? groups.start[group + 1] - groups.start[group] : 1;
}

static inline int32_t snm_group_member(snm_groups groups, int32_t group, int32_t rank) {
  if (!groups.start)
    return group;
  const int32_t position = groups.start[group] + rank;
  return groups.order ? groups.order[position] : position;
}

typedef struct {
  int32_t n_units, n_situations, n_slots;
  const snm_vector *vectors;
  snm_groups situations; /* of each unit */
  snm_groups rows;       /* of each situation, in long data */
  const int32_t *slot;   /* of each row; NULL for its rank in the situation */
  const double *weights; /* of each unit, or NULL */
} snm_data;

/* The most situations that a unit has. */
int32_t snm_longest_unit(const snm_data *data);

/* Room for snm_run_on_situations() to list the rows. */
static inline int32_t *snm_new_row_scratch(const snm_data *data) {
  return SNM_NEW(int32_t, data->rows.start ? (size_t)data->n_slots * 2 * SNM_LANES : 0);
}

/* One thread's registers for a program, with its constants in place. */
double *snm_new_registers(const snm_kernels *kernels, const snm_program *program);

/* Up to a tile of situations or units. */
typedef struct {
  int32_t items[SNM_LANES];
  int32_t count;
  bool consecutive;
} snm_lanes;

/* Repeats the last item in the spare lanes, so that they hold valid data, and sets `consecutive`.
 */
void snm_close_lanes(snm_lanes *lanes);

/* Fills the columns, and runs the instructions that read them. A column with no vector is 1 where
 * its slot has a row; a column with no slot reads the first row. `scratch` has 2 n_slots tiles. */
void snm_run_on_situations(const snm_data *data, const snm_kernels *kernels,
                           const snm_inputs *columns, const snm_lanes *situations, snm_steps steps,
                           double *registers, const snm_matrix_sum *sum, int32_t *scratch);

/* Widens `range` by `count` values from `first`. */
void snm_scan(const snm_kernels *kernels, snm_vector vector, int64_t first, int64_t count,
              snm_range *range);

#endif
