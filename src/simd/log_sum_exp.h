/* The instruction of a logit's denominator, and the shares that are its derivatives. */

INLINE bits is_taken(const snm_summand *summand, double *registers, int32_t i) {
  return summand->mask == SNM_NONE ? ~(bits){0}
                                   : (bits)(tile_at(registers, summand->mask)[i] != 0.0);
}

/* What to subtract before exp(): the largest summand, or the first if that is near enough to cost
 * under 1e-14. Returns whether it is the first in every lane, which saves its exp(). */
INLINE bool find_reference(const snm_summand *first, const snm_summand *end, double *registers,
                           vector *top) {
  const double near = 30;
  EACH(i) top[i] = splat(-DBL_MAX);
  for (const snm_summand *s = first; s < end; s++) {
    const vector *x = tile_at(registers, s->value);
    if (s->mask == SNM_NONE) {
      EACH(i) top[i] = larger(x[i], top[i]);
    } else {
      const vector *mask = tile_at(registers, s->mask);
      EACH(i) top[i] = SELECT(mask[i] != 0.0, larger(x[i], top[i]), top[i]);
    }
  }
  if (first == end)
    return false;
  bits is_always = ~(bits){0};
  const vector *x = tile_at(registers, first->value);
  EACH(i) {
    const bits is_near = (bits)(top[i] - x[i] < near) & is_taken(first, registers, i);
    top[i] = blend(is_near, x[i], top[i]);
    is_always &= is_near;
  }
  return lane_sum(KEEP(is_always, splat(1))) == WIDTH;
}

/* Also leaves each summand's share of the sum. A lane with no summand gives 0. */
static __attribute__((noinline)) TARGET void log_sum_exp(const snm_instruction *step,
                                                         double *registers, snm_order order) {
  const snm_summand *const first = step->summands, *const end = first + step->count;
  vector top[VECTORS], total[VECTORS];
  reduced parts[VECTORS];
  const bool is_first = find_reference(first, end, registers, top);
  EACH(i) total[i] = splat(is_first);
  if (is_first) {
    EACH(i) tile_at(registers, first->share)[i] = splat(1);
  }
  for (const snm_summand *s = first + is_first; s < end; s++) {
    const vector *x = tile_at(registers, s->value);
    vector *share = tile_at(registers, s->share);
    IN_TURN(i) parts[i] = reduce_exp(x[i] - top[i]);
    if (s->mask != SNM_NONE) {
      const vector *mask = tile_at(registers, s->mask);
      EACH(i)
      parts[i] =
          (reduced){KEEP(mask[i] != 0.0, parts[i].whole), KEEP(mask[i] != 0.0, parts[i].rest)};
    }
    IN_TURN(i) total[i] += share[i] = finish_exp(parts[i]);
  }
  vector *result = tile_at(registers, step->result);
  IN_TURN(i) parts[i] = reduce_log(total[i]);
  /* total - total carries a NaN, which the log would lose. */
  IN_TURN(i)
  result[i] = KEEP(total[i] != 0.0, top[i] + (total[i] - total[i]) + finish_log(parts[i]));
  if (order == SNM_ORDER_VALUE)
    return;
  EACH(i) total[i] = KEEP(total[i] != 0.0, 1 / total[i]);
  for (const snm_summand *s = first; s < end; s++) {
    vector *share = tile_at(registers, s->share);
    EACH(i) share[i] *= total[i];
  }
}
