/* Instructions that add up products. */

INLINE double scalar_factor(const snm_term *term, const double *registers, int32_t n_scalars) {
  double factor = term->constant;
  UNROLLED for (int32_t i = 0; i < n_scalars; i++) factor *= registers[term->scalars[i]];
  return factor;
}

INLINE void scalar_sum(const snm_instruction *step, double *registers) {
  double sum = 0;
  for (int32_t t = 0; t < step->count; t++)
    sum += scalar_factor(step->sum.terms + t, registers, SNM_MAX_FACTORS);
  registers[step->result] = sum;
}

INLINE void tile_sum(const snm_instruction *step, double *registers) {
  vector *result = tile_at(registers, step->result), sum[VECTORS];
  const snm_term *term = step->sum.terms;
#define TILE(factor) tile_at(registers, term->tiles[factor])
#define TERMS(kind) for (int32_t left = step->sum.counts[kind]; left; left--, term++)
  double level = 0;
  TERMS(SNM_SCALARS) level += scalar_factor(term, registers, 2);
  if (step->operation == SNM_ACCUMULATE) {
    EACH(i) sum[i] = result[i] + level;
  } else {
    EACH(i) sum[i] = splat(level);
  }
  TERMS(SNM_TILE) {
    EACH(i) sum[i] += term->constant * TILE(0)[i];
  }
  TERMS(SNM_SCALED_TILE) {
    const double factor = scalar_factor(term, registers, 2);
    if (factor != 0) { /* where lanes are draws, dummies and choices make many factors 0 */
      EACH(i) sum[i] += factor * TILE(0)[i];
    }
  }
  TERMS(SNM_PRODUCT) {
    EACH(i) sum[i] += TILE(0)[i] * TILE(1)[i];
  }
  TERMS(SNM_MINUS_PRODUCT) {
    EACH(i) sum[i] -= TILE(0)[i] * TILE(1)[i];
  }
  TERMS(SNM_SCALED_PRODUCT) {
    const double factor = scalar_factor(term, registers, 1);
    EACH(i) sum[i] += factor * TILE(0)[i] * TILE(1)[i];
  }
  TERMS(SNM_ANY_TERM) {
    const double factor = scalar_factor(term, registers, SNM_MAX_FACTORS);
    EACH(i) sum[i] += factor * TILE(0)[i] * TILE(1)[i] * TILE(2)[i];
  }
  TERMS(SNM_BYTE_PRODUCT) {
    const int8_t *bytes = (const int8_t *)registers + term->tiles[1];
    if (term->constant > 0) {
      EACH(i) sum[i] += TILE(0)[i] * from_bytes(bytes + (ptrdiff_t)i * WIDTH);
    } else {
      EACH(i) sum[i] -= TILE(0)[i] * from_bytes(bytes + (ptrdiff_t)i * WIDTH);
    }
  }
  if (step->mask != SNM_NONE) {
    const vector *mask = tile_at(registers, step->mask);
    EACH(i) sum[i] = KEEP(mask[i] != 0.0, sum[i]);
  }
  EACH(i) result[i] = sum[i];
}

INLINE bool is_tile_sum(const snm_instruction *step) {
  return step->operation == SNM_SUM || step->operation == SNM_ACCUMULATE;
}

/* Runs the sums from `step` on, and returns what follows them. As a function of its own, it has all
 * the processor's registers to itself. */
static __attribute__((noinline)) TARGET const snm_instruction *
tile_sums(const snm_instruction *step, const snm_instruction *end, double *registers) {
  do
    tile_sum(step++, registers);
  while (step < end && is_tile_sum(step));
  return step;
}

/* Two chains of additions, so that each need not wait for the other. */
INLINE vector tile_product(const vector *a, const vector *b) {
  vector even = a[0] * b[0], odd = a[1] * b[1];
  UNROLLED for (int32_t i = 2; i < VECTORS; i += 2) {
    even += a[i] * b[i];
    odd += a[i + 1] * b[i + 1];
  }
  return even + odd;
}

static TARGET void add_weighted(const double *weight, const double *tiles, int32_t count,
                                double *sums) {
  vector w[VECTORS];
  EACH(i) w[i] = ((const vector *)weight)[i];
  for (int32_t k = 0; k < count; k++)
    sums[k] += lane_sum(tile_product(w, (const vector *)tiles + (size_t)k * VECTORS));
}
