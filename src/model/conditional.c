#include "model/conditional.h"

#include <string.h>

snm_machine snm_machine_at(const snm_problem *problem, const snm_program *program,
                           const double *x) {
  double *registers = snm_new_registers(problem->kernels, program);
  for (int32_t k = 0; k < program->parameters.count; k++)
    registers[program->parameters.items[k].at] = x[program->parameters.items[k].index];
  return (snm_machine){.program = program, .registers = registers};
}

snm_conditional *snm_conditional_new(const snm_problem *problem, snm_conditional_program compiled,
                                     const double *x, snm_order order) {
  const snm_program *program = compiled.program;
  const int32_t longest = snm_longest_unit(&problem->data);
  const size_t n_waiting = (size_t)longest * (size_t)compiled.each.count;
  snm_conditional *self = SNM_NEW(snm_conditional, 1);
  *self = (snm_conditional){
      .compiled = compiled,
      .work = {.problem = problem, .order = order, .rows = snm_new_row_scratch(&problem->data)},
      .each_tiles = SNM_NEW(double, n_waiting *SNM_LANES),
      .sums = SNM_NEW(double, (size_t)compiled.total.count + n_waiting),
      .bundles = snm_panels_new(longest * program->bundles.count, problem->n_parameters),
      .curved = snm_panels_new(longest * program->bundles.count, problem->n_parameters)};
  self->visit.machine = snm_machine_at(problem, program, x);
  return self;
}

static void keep_situation(void *context, int32_t rank) {
  snm_conditional *self = context;
  const snm_entries each = self->compiled.each;
  const snm_bundles bundles = self->compiled.program->bundles;
  const double *registers = self->visit.machine.registers;
  memcpy(self->each_tiles + (ptrdiff_t)rank * each.count * SNM_LANES, registers + each.items->tile,
         (size_t)each.count * SNM_LANES * sizeof(double));
  for (int32_t i = 0; !self->has_bundles && i < bundles.count; i++) {
    const snm_bundle bundle = bundles.items[i];
    for (const snm_element *k = bundle.slopes; k < bundle.slopes + bundle.count; k++)
      *snm_at(self->bundles, rank * bundles.count + i, k->index) = k->constant * registers[k->tile];
  }
}

void snm_select_person(snm_conditional *self, int32_t unit) {
  const snm_lanes units = {.items = {unit}, .count = 1};
  self->visit = snm_begin_visit(&self->work, self->visit.machine, &units, 0);
  self->visit.after_situation = self->compiled.each.count ? keep_situation : NULL;
  self->visit.context = self;
  self->has_bundles = false;
}

const double *snm_evaluate_conditional(snm_conditional *self, const double *draws) {
  const double *value = snm_evaluate_points(&self->visit, draws, SNM_LANES);
  snm_run_section(&self->visit, SNM_CHAIN, NULL);
  self->has_bundles = true;
  return value;
}

void snm_add_conditional_hessians(snm_conditional *self, const double *weight) {
  const snm_kernels *kernels = self->work.problem->kernels;
  const snm_entries total = self->compiled.total;
  for (int32_t i = 0; i < total.count; i++)
    kernels->add_weighted(weight, self->visit.machine.registers + total.items[i].tile, 1,
                          self->sums + i);
  kernels->add_weighted(weight, self->each_tiles, self->visit.size * self->compiled.each.count,
                        self->sums + total.count);
}

void snm_take_conditional_hessian(snm_conditional *self, double factor, snm_panels hessian) {
  const snm_kernels *kernels = self->work.problem->kernels;
  const snm_entries total = self->compiled.total, each = self->compiled.each;
  const int32_t n_bundles = self->compiled.program->bundles.count, size = self->visit.size;
  const double *sum = self->sums + total.count;
  snm_clear_rows(self->curved, size * n_bundles);
  for (int32_t first = 0; first < size * n_bundles; first += n_bundles) {
    for (const snm_entry *e = each.items; e < each.items + each.count; e++, sum++) {
      snm_add_row(kernels, factor * *sum, self->bundles, first + e->column, self->curved,
                  first + e->row);
      if (e->row != e->column)
        snm_add_row(kernels, factor * *sum, self->bundles, first + e->row, self->curved,
                    first + e->column);
    }
  }
  snm_cross_product(kernels, self->bundles, self->curved, size * n_bundles, hessian);
  for (int32_t i = 0; i < total.count; i++) {
    const snm_entry e = total.items[i];
    *snm_at(hessian, e.row, e.column) += factor * e.constant * self->sums[i];
    *snm_at(hessian, e.column, e.row) = *snm_at(hessian, e.row, e.column);
  }
  memset(self->sums, 0, (size_t)(total.count + size * each.count) * sizeof(double));
}
