/* The instructions of the axis of alternatives: lookups in tables, and reductions over its steps.
 * model/axis.c says what a reduction's derivatives are. */

static TARGET void run(snm_steps steps, double *registers, const snm_matrix_sum *sum);

/* Adding 2^52 leaves a whole number in the low bits. A position outside the table is moved into
 * it, and NaN to its start. */
INLINE bits position_in(const snm_table *table, vector position) {
  const vector inside = -larger(-larger(position, splat(0)), splat(1 - (double)table->length));
  return (bits)(inside + 0x1p52) ^ (bits)splat(0x1p52);
}

typedef vector whole_tile[VECTORS];

typedef union {
  bits vectors[VECTORS];
  uint64_t lanes[SNM_LANES];
} tile_of_positions;

/* The elements at these lanes' positions, and those after them. */
INLINE void read_two_steps(const double *values, const uint64_t *at, vector *first,
                           vector *second) {
#ifdef NATIVE_PAIRS
  const vector even = NATIVE_PAIRS(values + at[0], values + at[2]);
  const vector odd = NATIVE_PAIRS(values + at[1], values + at[3]);
  *first = NATIVE_FIRSTS(even, odd);
  *second = NATIVE_SECONDS(even, odd);
#else
  vector a = {0}, b = {0};
  UNROLLED for (int32_t j = 0; j < WIDTH; j++) {
    a[j] = values[at[j]];
    b[j] = values[at[j] + 1];
  }
  *first = a;
  *second = b;
#endif
}

/* Where each lane walks along its own row, the next steps are read at once: a cache line is then
 * touched once, and not at every step. */
typedef struct {
  whole_tile expected;
  union {
    whole_tile unused;
    double left;
  };
  whole_tile steps[SNM_WINDOW];
} window;

static TARGET void fill_window(window *ahead, const double *values, const tile_of_positions *at) {
  enum { BYTES_AHEAD = 192 }; /* 32 rows are more streams than the processor follows */
  for (int32_t i = 0; i < VECTORS; i++) {
    const uint64_t *lanes = at->lanes + (ptrdiff_t)i * WIDTH;
    UNROLLED for (int32_t j = 0; j < WIDTH; j++) {
      const uintptr_t later = (uintptr_t)(values + lanes[j]) + BYTES_AHEAD;
      __builtin_prefetch((const void *)later); // NOLINT(performance-no-int-to-ptr)
    }
    UNROLLED for (int32_t s = 0; s < SNM_WINDOW; s += 2) {
      read_two_steps(values + s, lanes, ahead->steps[s] + i, ahead->steps[s + 1] + i);
    }
  }
  ahead->left = SNM_WINDOW;
}

INLINE void gather_positions(snm_vector source, const tile_of_positions *at, vector *result) {
  if (source.doubles) {
    EACH(i) {
      vector part = {0};
      UNROLLED for (int32_t j = 0; j < WIDTH; j++) part[j] =
          source.doubles[at->lanes[i * WIDTH + j]];
      result[i] = part;
    }
    return;
  }
  EACH(i) {
    integers part = {0};
    UNROLLED for (int32_t j = 0; j < WIDTH; j++) part[j] =
        source.integers[at->lanes[i * WIDTH + j]];
    result[i] = from_integers(part);
  }
}

static TARGET void look_up_tile(const snm_instruction *step, double *registers) {
  const snm_table *table = step->lookup.table;
  const vector *position = tile_at(registers, step->lookup.position);
  vector *result = tile_at(registers, step->result);
  window *ahead =
      step->lookup.window == SNM_NONE ? NULL : (window *)(registers + step->lookup.window);
  bits strays = {0};
  if (ahead) {
    EACH(i) {
      strays |= (bits)(position[i] != ahead->expected[i]);
      ahead->expected[i] = position[i] + 1;
    }
  }
  const bool is_walking = ahead && !is_any(strays);
  if (!is_walking || ahead->left == 0) {
    tile_of_positions at;
    EACH(i) {
      at.vectors[i] = position_in(table, position[i]);
      strays |=
          (bits)(position[i] < 0.0) | (bits)(position[i] + SNM_WINDOW > (double)table->length);
    }
    if (!is_walking || is_any(strays)) {
      if (ahead)
        ahead->left = 0;
      gather_positions(table->values, &at, result);
      return;
    }
    fill_window(ahead, table->values.doubles, &at);
  }
  const vector *next = ahead->steps[SNM_WINDOW - (int32_t)ahead->left--];
  EACH(i) result[i] = next[i];
}

INLINE void look_up(const snm_instruction *step, double *registers) {
  if (step->lookup.is_tile) {
    look_up_tile(step, registers);
    return;
  }
  const snm_table *table = step->lookup.table;
  const double position = registers[step->lookup.position];
  const int64_t at = position >= (double)table->length ? table->length - 1
                     : position > 0                    ? (int64_t)position
                                                       : 0;
  if (table->values.doubles)
    registers[step->result] = table->values.doubles[at];
  else
    registers[step->result] =
        table->values.integers[at] == INT32_MIN ? (double)NAN : table->values.integers[at];
}

INLINE void read_source(const double *registers, snm_source source, vector *tile) {
  if (source.is_tile) {
    EACH(i) tile[i] = ((const vector *)(registers + source.at))[i];
  } else {
    EACH(i) tile[i] = splat(registers[source.at]);
  }
}

/* A log-sum-exp under way. With weights w = exp(value - reference), gradients g and a `centre` c,
 * `sums` holds those of w (g - c), of w times the curvatures, and of w (g - c) (g - c)'. */
typedef struct {
  whole_tile reference, total;
  whole_tile *centre, *sums, *weights, *waiting; /* the last two for SNM_WAITING steps */
  int32_t n_slopes, n_curvatures, n_products, n_waiting;
} moments;

/* Taking several steps at once spares most of the loads and stores of the sums. */
static TARGET void add_waiting(moments *at) {
  whole_tile *const products = at->sums + at->n_slopes + at->n_curvatures;
  for (; at->n_waiting && at->n_waiting < SNM_WAITING; at->n_waiting++) {
    EACH(i) at->weights[at->n_waiting][i] = splat(0);
  }
  for (int32_t i = 0; at->n_waiting && i < VECTORS; i++) {
    whole_tile *product = products;
    for (ptrdiff_t k = 0; k < at->n_slopes; k++) {
      vector weighted[SNM_WAITING], first = at->sums[k][i];
      UNROLLED for (ptrdiff_t s = 0; s < SNM_WAITING; s++) {
        first += weighted[s] = at->weights[s][i] * at->waiting[k * SNM_WAITING + s][i];
      }
      at->sums[k][i] = first;
      for (ptrdiff_t l = 0; at->n_products && l <= k; l++, product++) {
        vector second = (*product)[i];
        UNROLLED for (ptrdiff_t s = 0; s < SNM_WAITING; s++) {
          second += weighted[s] * at->waiting[l * SNM_WAITING + s][i];
        }
        (*product)[i] = second;
      }
    }
  }
  at->n_waiting = 0;
}

/* Makes this step the reference and the centre of the lanes that `move`. */
static TARGET void move_reference(moments *at, const snm_reduction *plan, const double *registers,
                                  const bits *move) {
  add_waiting(at);
  const int32_t n = at->n_slopes;
  whole_tile *const shift = at->waiting, *product = at->sums + n + at->n_curvatures;
  EACH(i) {
    const vector value = ((const vector *)(registers + plan->value))[i];
    const vector factor = blend(move[i], bounded_exp(at->reference[i] - value), splat(1));
    at->reference[i] = blend(move[i], value, at->reference[i]);
    at->total[i] *= factor;
    for (int32_t k = 0; k < n + at->n_curvatures + at->n_products; k++)
      at->sums[k][i] *= factor;
  }
  for (int32_t k = 0; k < n; k++) {
    whole_tile slope;
    read_source(registers, plan->sources[k], slope);
    EACH(i) {
      shift[k][i] = KEEP(move[i], at->centre[k][i] - slope[i]);
      at->centre[k][i] = blend(move[i], slope[i], at->centre[k][i]);
    }
  }
  for (int32_t k = 0; at->n_products && k < n; k++) {
    for (int32_t l = 0; l <= k; l++, product++) {
      EACH(i)
      (*product)[i] += shift[k][i] * (at->sums[l][i] + at->total[i] * shift[l][i]) +
                       shift[l][i] * at->sums[k][i];
    }
  }
  for (int32_t k = 0; k < n; k++) {
    EACH(i) at->sums[k][i] += at->total[i] * shift[k][i];
  }
}

INLINE void add_step(moments *at, const snm_reduction *plan, double *registers, const bits *on) {
  /* The centre is then never an alternative of negligible probability, whose columns may be odd. */
  const double headroom = 16;
  const vector *value = tile_at(registers, plan->value);
  bits move[VECTORS], any = {0};
  EACH(i) any |= move[i] = on[i] & (bits)(value[i] - at->reference[i] > headroom);
  if (is_any(any))
    move_reference(at, plan, registers, move);
  whole_tile weight, source;
  EACH(i) at->total[i] += weight[i] = KEEP(on[i], bounded_exp(value[i] - at->reference[i]));
  if (!at->n_slopes)
    return;
  EACH(i) at->weights[at->n_waiting][i] = weight[i];
  for (ptrdiff_t k = 0; k < at->n_slopes; k++) {
    vector *centred = at->waiting[k * SNM_WAITING + at->n_waiting];
    read_source(registers, plan->sources[k], source);
    EACH(i) centred[i] = KEEP(on[i], source[i] - at->centre[k][i]);
  }
  for (int32_t k = at->n_slopes; k < at->n_slopes + at->n_curvatures; k++) {
    read_source(registers, plan->sources[k], source);
    EACH(i) at->sums[k][i] += weight[i] * KEEP(on[i], source[i]);
  }
  if (++at->n_waiting == SNM_WAITING)
    add_waiting(at);
}

/* Adds `factor` times the log-sum-exp so far, and its derivatives. A lane with no term gives 0. */
static TARGET void add_log_sum_exp(moments *at, const vector *factor, whole_tile *results) {
  add_waiting(at);
  const int32_t n = at->n_slopes;
  whole_tile *const means = at->waiting, *const derivatives = results + 1;
  for (int32_t i = 0; i < VECTORS; i++) {
    const vector total = at->total[i];
    const vector own = KEEP(total != 0.0, factor[i]), inverse = KEEP(total != 0.0, 1 / total);
    /* total - total carries a NaN, which positive_log() would lose. */
    results[0][i] +=
        own * KEEP(total != 0.0, at->reference[i] + positive_log(total) + (total - total));
    int32_t k = 0;
    for (; k < n; k++) {
      means[k][i] = inverse * at->sums[k][i];
      derivatives[k][i] += own * (at->centre[k][i] + means[k][i]);
    }
    for (; k < n + at->n_curvatures; k++)
      derivatives[k][i] += own * inverse * at->sums[k][i];
    for (int32_t a = 0; at->n_products && a < n; a++)
      for (int32_t b = 0; b <= a; b++, k++)
        derivatives[k][i] += own * (inverse * at->sums[k][i] - means[a][i] * means[b][i]);
  }
}

INLINE void add_terms(const snm_reduction *plan, double *registers, int32_t n_sources,
                      const bits *on, whole_tile *results) {
  EACH(i) results[0][i] += KEEP(on[i], tile_at(registers, plan->value)[i]);
  for (int32_t k = 0; k < n_sources; k++) {
    whole_tile source;
    read_source(registers, plan->sources[k], source);
    EACH(i) results[1 + k][i] += KEEP(on[i], source[i]);
  }
}

INLINE void clear_tiles(whole_tile *tiles, int32_t count) {
  for (int32_t k = 0; k < count; k++) {
    EACH(i) tiles[k][i] = splat(0);
  }
}

// NOLINTNEXTLINE(misc-no-recursion): a loop holds at most one more
static TARGET void reduce(const snm_instruction *step, double *registers, snm_order order) {
  const snm_reduction *plan = step->reduction;
  const bool is_sum = step->operation == SNM_AXIS_SUM, is_second = order == SNM_ORDER_SECOND;
  const int32_t n = order > SNM_ORDER_VALUE ? plan->n_slopes : 0;
  whole_tile *const results = (whole_tile *)(registers + step->result);
  moments at = {.centre = (whole_tile *)(registers + plan->scratch),
                .n_slopes = n,
                .n_curvatures = is_second ? plan->n_curvatures : 0,
                .n_products = is_second && !is_sum ? n * (n + 1) / 2 : 0};
  const int32_t n_sums = n + at.n_curvatures + at.n_products;
  at.sums = at.centre + n;
  at.weights = at.sums + n_sums;
  at.waiting = at.weights + SNM_WAITING;
  clear_tiles(results, 1 + n_sums);
  clear_tiles(at.centre, is_sum ? 0 : n + n_sums + SNM_WAITING * (n + 1));
  EACH(i) at.reference[i] = splat(-DBL_MAX);

  const snm_steps body = snm_steps_for(&plan->loop.body, order);
  const int32_t n_steps = snm_count_steps(&plan->loop, registers);
  for (int32_t j = 0; j < n_steps; j++) {
    registers[plan->loop.step] = j;
    run(body, registers, NULL);
    bits on[VECTORS];
    EACH(i) on[i] = (bits)(tile_at(registers, plan->mask)[i] != 0.0);
    if (is_sum) {
      add_terms(plan, registers, n + at.n_curvatures, on, results);
      continue;
    }
    add_step(&at, plan, registers, on);
    if (step->operation != SNM_AXIS_RUNNING)
      continue;
    const vector *factor = tile_at(registers, plan->factor);
    vector size = {0};
    EACH(i) size += magnitude(factor[i]);
    if (lane_sum(size) != 0)
      add_log_sum_exp(&at, factor, results);
  }
  if (step->operation == SNM_AXIS_LOG_SUM_EXP)
    add_log_sum_exp(&at, tile_at(registers, SNM_ONES), results);
}
