/* Situations come in groups. Each has its own copy of the registers that the unit's sums read, so
 * that one instruction adds a whole group to a sum. */
#include "model/unroll.h"

#include <math.h>
#include <string.h>

/* A group's copies should stay in the first-level cache, and a unit's program in the second. */
enum { GROUP_TILES = 64, MOST_OPERANDS = 1 << 14 };

static bool is_function(const snm_instruction *step) {
  return step->operation >= SNM_LOG_NORMAL_INTERVAL && step->operation <= SNM_FROZEN_EXP &&
         !step->function.is_scalar;
}

/* Marks the tiles that an instruction writes. False for loops and others that are not unrolled. */
static bool mark_results(const snm_instruction *step, bool *is_written) {
  if (step->operation == SNM_ACCUMULATE || step->operation == SNM_SCALAR_SUM)
    return true;
  is_written[step->result / SNM_LANES] = true;
  for (int32_t t = 0; step->operation == SNM_LOG_SUM_EXP && t < step->count; t++)
    is_written[step->summands[t].share / SNM_LANES] = true;
  for (int32_t k = 0; is_function(step) && k < 3; k++) {
    is_written[step->function.first[k % 2] / SNM_LANES] = true;
    is_written[step->function.second[k] / SNM_LANES] = true;
  }
  return step->operation == SNM_SUM || step->operation == SNM_LOG_SUM_EXP || is_function(step);
}

/* Gives the tile that holds a register a place among the copies. Returns whether it lacked one. */
static bool keep(snm_unrolling *plan, int32_t first_copy, int32_t at) {
  const int32_t tile = at / SNM_LANES;
  if (at == SNM_ONES || plan->moves[tile].first)
    return false;
  plan->moves[tile].first = first_copy + plan->stride - tile * SNM_LANES;
  plan->stride += SNM_LANES;
  return true;
}

void snm_plan_unrolling(snm_program *program, int32_t longest_unit) {
  const snm_steps steps = snm_steps_for(program->sections + SNM_PER_SITUATION, SNM_ORDER_SECOND);
  const snm_instruction *const end = steps.first + steps.count;
  const int32_t n_tiles = program->n_registers / SNM_LANES;
  bool *is_written = SNM_NEW(bool, n_tiles);
  snm_unrolling plan = {.moves = SNM_NEW(snm_move, n_tiles), .scalars = SNM_NEW(int32_t, n_tiles)};
  int32_t each = 0;
  for (const snm_instruction *step = steps.first; step < end; step++) {
    if (!mark_results(step, is_written))
      return;
    each += step->count > 1 ? step->count : 1;
    for (int32_t t = 0; step->operation == SNM_ACCUMULATE && t < step->count; t++) {
      const snm_term *term = step->sum.terms + t;
      for (int32_t f = 0; f < SNM_MAX_FACTORS; f++) {
        if (is_written[term->tiles[f] / SNM_LANES])
          keep(&plan, program->n_registers, term->tiles[f]);
        if (keep(&plan, program->n_registers, term->scalars[f]))
          plan.scalars[plan.n_scalars++] = term->scalars[f] / SNM_LANES * SNM_LANES;
      }
    }
  }
  if (!plan.stride)
    return;
  for (int32_t tile = 0; tile < n_tiles; tile++)
    plan.moves[tile].stride = plan.moves[tile].first ? plan.stride : 0;
  plan.longest = (int32_t)fmin(longest_unit, floor((double)MOST_OPERANDS / each));
  plan.size = plan.longest * each;
  plan.group = (int32_t)ceil((double)GROUP_TILES * SNM_LANES / plan.stride);
  program->n_registers += plan.group * plan.stride;
  program->unrolling = plan;
}

snm_unrolled *snm_unrolled_new(int32_t size) {
  snm_unrolled *room = SNM_NEW(snm_unrolled, 1);
  *room = (snm_unrolled){.instructions = SNM_NEW(snm_instruction, size),
                         .terms = SNM_NEW(snm_term, size),
                         .summands = SNM_NEW(snm_summand, size)};
  return room;
}

/* Where a register is for the situation at this `place` in its group. */
static int32_t moved(const snm_move *moves, int32_t at, int32_t place) {
  const snm_move move = moves[(uint32_t)at / SNM_LANES];
  return at + move.first + place * move.stride;
}

static int32_t moved_if_any(const snm_move *moves, int32_t at, int32_t place) {
  return at == SNM_NONE ? at : moved(moves, at, place);
}

static snm_term fold_term(const snm_term *term, const snm_move *moves, const double *registers,
                          int32_t place, bool is_product) {
  snm_term folded = {term->constant * registers[moved(moves, term->scalars[0], place)] *
                         registers[moved(moves, term->scalars[1], place)],
                     {SNM_ONES, SNM_ONES, SNM_ONES},
                     {moved(moves, term->tiles[0], place), SNM_ONES, SNM_ONES}};
  if (is_product) {
    folded.constant *= registers[moved(moves, term->scalars[2], place)];
    folded.tiles[1] = moved(moves, term->tiles[1], place);
    folded.tiles[2] = moved(moves, term->tiles[2], place);
  }
  return folded;
}

/* The terms of the situations from place `first` to `last`, with their scalars multiplied out. */
static void fold_terms(snm_unrolled *room, const snm_move *moves, const double *registers,
                       int32_t first, int32_t last, snm_instruction *step) {
  const snm_term *term = step->sum.terms;
  snm_term *const start = room->terms + room->n_terms, *next = start;
  for (int32_t kind = 0; kind < SNM_N_KINDS; kind++) {
    const snm_term *const before = next;
    for (int32_t left = step->sum.counts[kind]; left; left--, term++) {
      for (int32_t place = first; place <= last; place++) {
        *next = fold_term(term, moves, registers, place, kind > SNM_SCALED_TILE);
        next += next->constant != 0;
      }
    }
    step->sum.counts[kind] = (int32_t)(next - before);
  }
  step->sum.counts[SNM_TILE] += step->sum.counts[SNM_SCALED_TILE];
  step->sum.counts[SNM_SCALED_TILE] = 0;
  step->sum.terms = start;
  step->count = (int32_t)(next - start);
  room->n_terms += step->count;
}

static void move_summands(snm_unrolled *room, const snm_move *moves, int32_t place,
                          snm_instruction *step) {
  snm_summand *summands = room->summands + room->n_summands;
  for (int32_t t = 0; t < step->count; t++) {
    const snm_summand old = step->summands[t];
    summands[t] =
        (snm_summand){moved(moves, old.value, place), moved_if_any(moves, old.mask, place),
                      moved(moves, old.share, place)};
  }
  step->summands = summands;
  room->n_summands += step->count;
}

static void move_function(const snm_move *moves, int32_t place, snm_instruction *step) {
  for (int32_t k = 0; k < 2; k++) {
    step->function.arguments[k] = moved(moves, step->function.arguments[k], place);
    step->function.first[k] = moved_if_any(moves, step->function.first[k], place);
  }
  for (int32_t k = 0; k < 3; k++)
    step->function.second[k] = moved(moves, step->function.second[k], place);
}

void snm_unroll_situation(snm_unrolled *room, const snm_program *program,
                          const snm_kernels *kernels, snm_order order, int32_t rank, int32_t size,
                          double *registers) {
  const snm_unrolling *plan = &program->unrolling;
  const snm_steps steps = snm_steps_for(program->sections + SNM_PER_SITUATION, order);
  const snm_instruction *const end = steps.first + steps.count;
  const snm_move *moves = plan->moves;
  const int32_t place = rank % plan->group;
  if (rank == 0)
    room->count = room->n_terms = room->n_summands = 0;
  for (const snm_instruction *old = steps.first; old < end; old++)
    if (old->operation == SNM_SCALAR_SUM)
      kernels->run((snm_steps){old, 1, order}, registers, NULL);
  for (const int32_t *at = plan->scalars; at < plan->scalars + plan->n_scalars; at++)
    memcpy(registers + moved(moves, *at, place), registers + *at, SNM_LANES * sizeof(double));

  for (const snm_instruction *old = steps.first; old < end; old++) {
    if (old->operation == SNM_SCALAR_SUM || old->operation == SNM_ACCUMULATE)
      continue;
    snm_instruction *step = room->instructions + room->count++;
    *step = *old;
    step->result = moved(moves, old->result, place);
    step->mask = moved_if_any(moves, old->mask, place);
    if (old->operation == SNM_SUM)
      fold_terms(room, moves, registers, place, place, step);
    else if (old->operation == SNM_LOG_SUM_EXP)
      move_summands(room, moves, place, step);
    else
      move_function(moves, place, step);
  }
  if (place < plan->group - 1 && rank < size - 1)
    return;
  for (const snm_instruction *old = steps.first; old < end; old++) {
    if (old->operation != SNM_ACCUMULATE)
      continue;
    snm_instruction *step = room->instructions + room->count;
    *step = *old;
    fold_terms(room, moves, registers, 0, place, step);
    room->count += step->count > 0;
  }
}
