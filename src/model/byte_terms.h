/* Lets a section's sums read small whole numbers as bytes. Dozens of dummies for each alternative
 * then fit the nearest cache, which as tiles they do not. */
#ifndef SNM_BYTE_TERMS_H
#define SNM_BYTE_TERMS_H

#include "simd/program.h"

enum { SNM_ALL_ZERO = -2 };

/* `places` has an element for each tile of the registers: where its values stand as bytes, counted
 * from the registers' start; SNM_ALL_ZERO; or SNM_NONE. It becomes SNM_NONE for each tile that the
 * section still reads as a tile. */
void snm_use_byte_terms(snm_section *section, int32_t *places, int32_t n_tiles);

#endif
