/* Each unit shifts the points of its inner integrals at random, so that units' errors are
 * independent. A person's situations share the shift, which thus does not depend on their order. */
#include "hash.h"
#include "model/mixture.h"

static void shift_lane(const snm_problem *problem, snm_machine machine, int32_t lane, int32_t unit,
                       int32_t situation, int32_t draw) {
  uint64_t key = snm_hash(snm_unit_key(&problem->inner_keys, unit), UINT32_MAX + (uint64_t)draw);
  if (problem->is_keyed_by_situation)
    key = snm_hash(key, (uint64_t)situation);
  double *shifts = machine.registers + machine.program->inner_shifts + lane;
  for (ptrdiff_t d = 0; d < problem->graph.inner.n_dimensions; d++)
    shifts[d * SNM_LANES] = 1 + snm_uniform((uint32_t)snm_hash(key, (uint64_t)d));
}

void snm_shift_situations(const snm_problem *problem, snm_machine machine,
                          const snm_lanes *situations, const int32_t *units) {
  for (int32_t lane = 0; machine.program->inner_shifts && lane < SNM_LANES; lane++) {
    const int32_t used = lane < situations->count ? lane : 0;
    shift_lane(problem, machine, lane, units[used], situations->items[used], 0);
  }
}

void snm_shift_draws(const snm_problem *problem, snm_machine machine, int32_t unit,
                     int32_t situation, int32_t first_draw) {
  for (int32_t lane = 0; machine.program->inner_shifts && lane < SNM_LANES; lane++)
    shift_lane(problem, machine, lane, unit, situation,
               first_draw == SNM_NONE ? 0 : first_draw + lane);
}
