#include "model/byte_terms.h"

static void keep_tile(int32_t *places, int32_t at) {
  if (at != SNM_NONE)
    places[at / SNM_LANES] = SNM_NONE;
}

static bool is_plain_product(int32_t kind) {
  return kind == SNM_PRODUCT || kind == SNM_MINUS_PRODUCT;
}

/* Only one side of a plain product can be bytes. */
static void keep_tiles_of_sum(const snm_instruction *step, int32_t *places) {
  const snm_term *term = step->sum.terms;
  for (int32_t kind = 0; kind < SNM_N_KINDS; kind++) {
    for (int32_t left = step->sum.counts[kind]; left; left--, term++) {
      const int32_t *tiles = term->tiles;
      for (int32_t f = 0; !is_plain_product(kind) && f < SNM_MAX_FACTORS; f++)
        keep_tile(places, tiles[f]);
      if (places[tiles[0] / SNM_LANES] != SNM_NONE)
        keep_tile(places, tiles[1]);
    }
  }
}

/* False for an instruction whose operands are not listed in it. */
static bool keep_tiles_of(const snm_instruction *step, int32_t *places) {
  const snm_operation operation = step->operation;
  keep_tile(places, step->mask);
  if (operation == SNM_SUM || operation == SNM_ACCUMULATE) {
    keep_tiles_of_sum(step, places);
  } else if (operation == SNM_LOG_SUM_EXP) {
    for (int32_t k = 0; k < step->count; k++) {
      keep_tile(places, step->summands[k].value);
      keep_tile(places, step->summands[k].mask);
    }
  } else if (operation >= SNM_LOG_NORMAL_INTERVAL && operation <= SNM_FROZEN_EXP) {
    keep_tile(places, step->function.arguments[0]);
    if (operation < SNM_EXP)
      keep_tile(places, step->function.arguments[1]);
  } else {
    return false;
  }
  return true;
}

/* The products with bytes move to the end, and those with zeros go. */
static void rewrite_sum(snm_instruction *step, const int32_t *places) {
  snm_term *terms = SNM_NEW(snm_term, step->count), *moved = SNM_NEW(snm_term, step->count);
  const snm_term *term = step->sum.terms;
  int32_t n_terms = 0, n_moved = 0;
  for (int32_t kind = 0; kind < SNM_N_KINDS; kind++) {
    const int32_t first = n_terms;
    for (int32_t left = step->sum.counts[kind]; left; left--, term++) {
      const int32_t side = places[term->tiles[0] / SNM_LANES] == SNM_NONE;
      const int32_t place = places[term->tiles[side] / SNM_LANES];
      if (place == SNM_NONE)
        terms[n_terms++] = *term;
      else if (place != SNM_ALL_ZERO)
        moved[n_moved++] = (snm_term){term->constant, .tiles = {term->tiles[1 - side], place}};
    }
    for (int32_t k = 0; kind == SNM_BYTE_PRODUCT && k < n_moved; k++)
      terms[n_terms++] = moved[k];
    step->sum.counts[kind] = n_terms - first;
  }
  step->sum.terms = terms;
  step->count = n_terms;
}

void snm_use_byte_terms(snm_section *section, int32_t *places, int32_t n_tiles) {
  snm_instruction *steps = section->instructions;
  const int32_t count = section->ends[SNM_ORDER_FIRST];
  bool is_known = true;
  for (int32_t k = 0; k < count; k++)
    is_known &= keep_tiles_of(steps + k, places);
  for (int32_t tile = 0; !is_known && tile < n_tiles; tile++)
    places[tile] = SNM_NONE;
  for (int32_t k = 0; is_known && k < count; k++)
    if (steps[k].operation == SNM_SUM || steps[k].operation == SNM_ACCUMULATE)
      rewrite_sum(steps + k, places);
}
