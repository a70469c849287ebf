/* Writes instructions, and puts each in the section that runs it least often. */
#ifndef SNM_ASSEMBLER_H
#define SNM_ASSEMBLER_H

#include "simd/program.h"

typedef enum {
  SNM_CONSTANTS,     /* once */
  SNM_SETUP,         /* parameters and draws: once a pass, or once a tile of draws */
  SNM_DATA,          /* columns alone, where lanes are draws: once a tile of situations */
  SNM_BEFORE_DRAWS,  /* all but draws, where lanes are draws and a unit is one situation */
  SNM_PER_SITUATION, /* both */
  SNM_PER_UNIT,      /* both, for the unit's root where lanes are draws */
  SNM_CHAIN,         /* from a unit's sums back to the parameters, where lanes are draws */
  SNM_INNER,         /* the body of the inner integral that is being written */
  SNM_AXIS,          /* likewise for a loop along the axis, */
  SNM_MEMBERS,       /* and for one within that */
  SNM_N_SECTIONS
} snm_section_name;

/* What a value depends on. Draws count as parameters, unless a unit is one situation. */
enum {
  SNM_ON_PARAMETERS = 1,
  SNM_ON_DATA = 2,
  SNM_ON_BOTH = 3,
  SNM_ON_SUMS = 4,
  SNM_ON_DRAWS = 8,
  SNM_ON_INNER = 16,
  SNM_ON_AXIS = 32,
  SNM_ON_MEMBERS = 64
};

/* What the lanes of a tile are. */
typedef enum { SNM_SITUATIONS, SNM_PANEL_DRAWS, SNM_SITUATION_DRAWS } snm_lane_kind;

/* A constant times a register, or the constant alone if `at` is SNM_NONE. */
typedef struct {
  double constant;
  int32_t at;
  bool is_tile;
  uint8_t depends;
} snm_value;

typedef struct {
  snm_value factors[SNM_MAX_FACTORS];
} snm_product;

/* Small pieces come from one allocation. */
typedef struct {
  char *next;
  size_t left;
} snm_pool;

typedef struct {
  snm_section *sections;
  snm_lane_kind lanes;
  snm_section_name mixed; /* where instructions on both parameters and data go */
  snm_order order;        /* the lowest order that needs what is being written */
  /* The SNM_ON_ flag of the loop that is being differentiated, or 0. A loop runs with the values,
   * and needs all that is outside it by then. */
  uint8_t inside;
  int32_t n_registers, next_scalar;
  /* What instructions point to is kept apart, so that a long program is read in one stream. */
  snm_pool operands, scratch;
} snm_assembler;

static const snm_value SNM_ONE = {1, SNM_NONE, false, 0};

static inline snm_value snm_scaled(snm_value value, double constant) {
  value.constant *= constant;
  return value;
}

static inline snm_product snm_times(snm_value a, snm_value b) {
  return (snm_product){{a, b, SNM_ONE}};
}

void *snm_take(snm_pool *pool, size_t count, size_t size);
#define SNM_TAKE(pool, type, count) ((type *)snm_take(&(pool), (size_t)(count), sizeof(type)))

/* The first of `count` consecutive tiles. */
snm_value snm_new_tiles(snm_assembler *assembler, int32_t count, uint8_t depends);
snm_value snm_new_scalar(snm_assembler *assembler, uint8_t depends);

snm_section_name snm_section_for(const snm_assembler *assembler, uint8_t depends);
void snm_emit(snm_assembler *assembler, snm_section_name name, snm_instruction instruction);

/* Writes (SNM_SUM) or adds (SNM_ACCUMULATE) a sum of products to a given tile. */
void snm_emit_sum(snm_assembler *assembler, snm_section_name name, snm_operation operation,
                  int32_t result, const snm_product *products, int32_t count);

/* A sum of products, which costs no instruction if it is a multiple of one register. `mask` may be
 * NULL. `spare` is one of its tiles that the result may overwrite, or SNM_NONE. */
snm_value snm_masked_sum(snm_assembler *assembler, const snm_product *products, int32_t count,
                         const snm_value *mask, int32_t spare);

static inline snm_value snm_sum(snm_assembler *assembler, const snm_product *products,
                                int32_t count) {
  return snm_masked_sum(assembler, products, count, NULL, SNM_NONE);
}

/* The same value as a multiple of a tile, or as exactly a tile. */
snm_value snm_as_tile(snm_assembler *assembler, snm_value value);
snm_value snm_as_plain_tile(snm_assembler *assembler, snm_value value);
/* A value that is no tile, as exactly a scalar. */
snm_value snm_as_plain_scalar(snm_assembler *assembler, snm_value value);

#endif
