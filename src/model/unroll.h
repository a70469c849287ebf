/* A person's situations are evaluated again for each tile of draws. So it pays to write them out
 * once as a program of their own, in which the data are constants and terms that are 0 are gone. */
#ifndef SNM_UNROLL_H
#define SNM_UNROLL_H

#include "model/compile.h"
#include "simd/kernels.h"

/* One thread's room for a unit's program. */
typedef struct {
  snm_instruction *instructions;
  snm_term *terms;
  snm_summand *summands;
  int32_t count, n_terms, n_summands;
} snm_unrolled;

/* Sets the `unrolling` of a panel's program, and adds the registers that it needs. */
void snm_plan_unrolling(snm_program *program, int32_t longest_unit);

/* For any program whose unrolling has at most this size. */
snm_unrolled *snm_unrolled_new(int32_t size);

/* Appends the situation of this `rank` among `size`, whose scalars are in the registers. Rank 0
 * starts a new program. */
void snm_unroll_situation(snm_unrolled *room, const snm_program *program,
                          const snm_kernels *kernels, snm_order order, int32_t rank, int32_t size,
                          double *registers);

#endif
