#include "model/assembler.h"

#include <math.h>
#include <string.h>

void *snm_take(snm_pool *pool, size_t count, size_t size) {
  enum { POOL_BYTES = 1 << 14 };
  if (count > POOL_BYTES / 4 / size)
    return snm_allocate(count, size);
  const size_t bytes = (count * size + 7) / 8 * 8;
  if (!pool->next || bytes > pool->left)
    *pool = (snm_pool){snm_allocate(POOL_BYTES, 1), POOL_BYTES};
  pool->left -= bytes;
  pool->next += bytes;
  return pool->next - bytes;
}

snm_value snm_new_tiles(snm_assembler *assembler, int32_t count, uint8_t depends) {
  const snm_value first = {1, assembler->n_registers, true, depends};
  snm_limit_size((double)first.at + (double)count * SNM_LANES);
  assembler->n_registers += count * SNM_LANES;
  return first;
}

snm_value snm_new_scalar(snm_assembler *assembler, uint8_t depends) {
  if (assembler->next_scalar % SNM_LANES == 0)
    assembler->next_scalar = snm_new_tiles(assembler, 1, 0).at;
  return (snm_value){1, assembler->next_scalar++, false, depends};
}

snm_section_name snm_section_for(const snm_assembler *assembler, uint8_t depends) {
  if (depends & SNM_ON_INNER)
    return SNM_INNER;
  if (depends & SNM_ON_AXIS)
    return depends & SNM_ON_MEMBERS ? SNM_MEMBERS : SNM_AXIS;
  if (depends & SNM_ON_SUMS)
    return SNM_CHAIN;
  if (depends & SNM_ON_DRAWS)
    return assembler->mixed;
  if ((depends & SNM_ON_PARAMETERS) && assembler->lanes == SNM_SITUATION_DRAWS)
    return SNM_BEFORE_DRAWS;
  if (depends == SNM_ON_BOTH)
    return assembler->mixed;
  if (depends == SNM_ON_DATA)
    return assembler->lanes == SNM_SITUATIONS ? SNM_PER_SITUATION : SNM_DATA;
  return depends ? SNM_SETUP : SNM_CONSTANTS;
}

/* Keeps the section sorted by order: a later root's values go before an earlier one's slopes. */
void snm_emit(snm_assembler *assembler, snm_section_name name, snm_instruction instruction) {
  snm_section *section = assembler->sections + name;
  const bool is_before_loop =
      assembler->inside && name != snm_section_for(assembler, assembler->inside | SNM_ON_AXIS);
  const snm_order lowest = is_before_loop ? SNM_ORDER_VALUE : assembler->order;
  const int32_t count = section->ends[SNM_ORDER_SECOND], at = section->ends[lowest];
  if (count == section->capacity) {
    section->capacity = 2 * count + 16;
    snm_instruction *longer = SNM_TAKE(assembler->scratch, snm_instruction, section->capacity);
    if (count)
      memcpy(longer, section->instructions, (size_t)count * sizeof instruction);
    section->instructions = longer;
  }
  memmove(section->instructions + at + 1, section->instructions + at,
          (size_t)(count - at) * sizeof instruction);
  section->instructions[at] = instruction;
  for (int32_t order = (int32_t)lowest; order < SNM_N_ORDERS; order++)
    section->ends[order]++;
}

static snm_term_kind make_term(const snm_product *product, snm_term *term) {
  int32_t n_tiles = 0, n_scalars = 0;
  *term = (snm_term){1, {SNM_ONES, SNM_ONES, SNM_ONES}, {SNM_ONES, SNM_ONES, SNM_ONES}};
  for (int32_t f = 0; f < SNM_MAX_FACTORS; f++) {
    const snm_value factor = product->factors[f];
    term->constant *= factor.constant;
    if (factor.is_tile)
      term->tiles[n_tiles++] = factor.at;
    else if (factor.at != SNM_NONE)
      term->scalars[n_scalars++] = factor.at;
  }
  if (n_tiles == SNM_MAX_FACTORS || n_scalars == SNM_MAX_FACTORS)
    return SNM_ANY_TERM;
  if (n_tiles == 0)
    return SNM_SCALARS;
  if (n_tiles == 1)
    return n_scalars || term->constant == 0 ? SNM_SCALED_TILE : SNM_TILE;
  if (n_scalars > 0 || fabs(term->constant) != 1)
    return SNM_SCALED_PRODUCT;
  return term->constant > 0 ? SNM_PRODUCT : SNM_MINUS_PRODUCT;
}

static snm_instruction sum_instruction(snm_assembler *assembler, const snm_product *products,
                                       int32_t count) {
  snm_term *terms = SNM_TAKE(assembler->operands, snm_term, count), term;
  snm_instruction step = {
      .operation = SNM_SUM, .mask = SNM_NONE, .count = count, .sum = {.terms = terms}};
  for (int32_t kind = 0, filled = 0; kind < SNM_N_KINDS; kind++) {
    for (int32_t t = 0; t < count && filled < count; t++) {
      if ((int32_t)make_term(products + t, &term) == kind) {
        terms[filled++] = term;
        step.sum.counts[kind]++;
      }
    }
  }
  return step;
}

void snm_emit_sum(snm_assembler *assembler, snm_section_name name, snm_operation operation,
                  int32_t result, const snm_product *products, int32_t count) {
  snm_instruction instruction = sum_instruction(assembler, products, count);
  instruction.operation = operation;
  instruction.result = result;
  snm_emit(assembler, name, instruction);
}

snm_value snm_masked_sum(snm_assembler *assembler, const snm_product *products, int32_t count,
                         const snm_value *mask, int32_t spare) {
  snm_value only = SNM_ONE;
  int32_t n_registers = 0;
  uint8_t depends = mask ? mask->depends : 0;
  bool is_tile = mask != NULL;
  double total = 0;
  for (int32_t t = 0; t < count; t++) {
    double constant = 1;
    for (int32_t f = 0; f < SNM_MAX_FACTORS; f++) {
      const snm_value factor = products[t].factors[f];
      constant *= factor.constant;
      depends |= factor.depends;
      is_tile |= factor.is_tile;
      if (factor.at != SNM_NONE) {
        only = factor;
        n_registers++;
      }
    }
    total += constant;
  }
  if (!mask && (n_registers == 0 || (n_registers == 1 && count == 1))) {
    only.constant = total;
    return only;
  }
  snm_instruction instruction = sum_instruction(assembler, products, count);
  snm_value result = {1, spare, true, depends};
  if (spare == SNM_NONE)
    result = is_tile ? snm_new_tiles(assembler, 1, depends) : snm_new_scalar(assembler, depends);
  instruction.operation = is_tile ? SNM_SUM : SNM_SCALAR_SUM;
  instruction.result = result.at;
  instruction.mask = mask ? mask->at : SNM_NONE;
  snm_emit(assembler, snm_section_for(assembler, depends), instruction);
  return result;
}

static snm_value copy_to_tile(snm_assembler *assembler, snm_value value) {
  const snm_value tile = snm_new_tiles(assembler, 1, value.depends);
  const snm_product product = snm_times(value, SNM_ONE);
  snm_emit_sum(assembler, snm_section_for(assembler, value.depends), SNM_SUM, tile.at, &product, 1);
  return tile;
}

snm_value snm_as_tile(snm_assembler *assembler, snm_value value) {
  if (value.at != SNM_NONE)
    return value.is_tile ? value : copy_to_tile(assembler, value);
  return (snm_value){value.constant, SNM_ONES, true, 0};
}

snm_value snm_as_plain_scalar(snm_assembler *assembler, snm_value value) {
  if (value.at != SNM_NONE && value.constant == 1)
    return value;
  const snm_value scalar = snm_new_scalar(assembler, value.depends);
  const snm_product product = snm_times(value, SNM_ONE);
  snm_emit_sum(assembler, snm_section_for(assembler, value.depends), SNM_SCALAR_SUM, scalar.at,
               &product, 1);
  return scalar;
}

snm_value snm_as_plain_tile(snm_assembler *assembler, snm_value value) {
  return value.is_tile && value.constant == 1 ? value : copy_to_tile(assembler, value);
}
