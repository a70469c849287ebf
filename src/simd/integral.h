/* The instruction that integrates within a situation. Each lane has an integral of its own. */

static TARGET void run(snm_steps steps, double *registers, const snm_matrix_sum *sum);

/* A grid's steps. Its reach balances the error of the trapezoid rule against that of cutting off
 * the tails, up to 7 standard deviations. */
INLINE double grid_step(int32_t n) {
  return 2 * fmin(1.35 * sqrt(n), 7) / n;
}

INLINE vector grid_node(const snm_inner_rule *rule, double step, int32_t position, vector shift) {
  return step * (shift + (position - 0.5 * rule->n - 1));
}

INLINE int32_t grid_position(const snm_inner_rule *rule, int32_t point, int32_t dimension) {
  return (dimension ? point / rule->n : point) % rule->n;
}

INLINE const vector *shift_of(const snm_loop *loop, double *registers, int32_t dimension) {
  return tile_at(registers, loop->shifts + dimension * SNM_LANES);
}

/* The sum of a grid's weights exp(-z^2 / 2), whose ratios form a geometric series. */
static TARGET void grid_mass(const snm_loop *loop, double *registers, double step, vector *mass) {
  const double decay = exp(-step * step);
  for (int32_t i = 0; i < VECTORS; i++) {
    mass[i] = splat(1);
    for (int32_t d = 0; d < loop->rule.n_dimensions; d++) {
      const vector z = grid_node(&loop->rule, step, 0, shift_of(loop, registers, d)[i]);
      vector weight = bounded_exp(-0.5 * z * z), ratio = bounded_exp(-step * (z + 0.5 * step));
      vector total = {0};
      for (int32_t k = 0; k < loop->rule.n; k++, weight *= ratio, ratio *= decay)
        total += weight;
      mass[i] *= total;
    }
  }
}

static TARGET void take_grid_point(const snm_loop *loop, double *registers, double step,
                                   int32_t point, vector *log_weight) {
  const snm_inner_rule *rule = &loop->rule;
  for (int32_t d = 0; d < rule->n_dimensions; d++) {
    const int32_t position = grid_position(rule, point, d);
    const vector *shift = shift_of(loop, registers, d);
    vector z[VECTORS];
    EACH(i) z[i] = grid_node(rule, step, position, shift[i]);
    EACH(i) log_weight[i] -= 0.5 * z[i] * z[i];
    for (const snm_coordinate *c = loop->coordinates; c < loop->coordinates + loop->n_coordinates;
         c++)
      for (int32_t i = 0; c->dimension == d && i < VECTORS; i++)
        tile_at(registers, c->tile)[i] = c->is_log_uniform ? expand_log_pnorm(z[i]).value : z[i];
  }
}

/* A digital shift, on the bits of a fraction between 1 and 2. */
static TARGET void take_sobol_point(const snm_loop *loop, double *registers, int32_t point) {
  for (const snm_coordinate *c = loop->coordinates; c < loop->coordinates + loop->n_coordinates;
       c++) {
    const uint64_t digits =
        (uint64_t)loop->rule.sobol[(ptrdiff_t)c->dimension * loop->rule.n + point] << 20;
    const vector *shift = shift_of(loop, registers, c->dimension);
    vector *tile = tile_at(registers, c->tile);
    EACH(i) tile[i] = (vector)((bits)shift[i] ^ digits) - 1;
    if (c->is_log_uniform) {
      EACH(i) tile[i] = positive_log(tile[i]);
    } else {
      normal_quantiles(registers + c->tile, 1);
    }
  }
}

static TARGET void scale_sums(const snm_loop *loop, double *registers, snm_order order,
                              const vector *factor) {
  for (int32_t o = 0; o <= (int32_t)order; o++) {
    vector *sum = tile_at(registers, loop->sums[o].first);
    for (int32_t k = 0; k < loop->sums[o].count; k++, sum += VECTORS)
      EACH(i) sum[i] *= factor[i];
  }
}

/* Weights are relative to exp(reference), which follows the largest of them from a distance. So
 * nothing underflows, and rescaling is rare. */
INLINE void follow_largest(const snm_loop *loop, double *registers, snm_order order,
                           const vector *log_weight, vector *reference, vector *total) {
  const double headroom = 100;
  vector n_above = {0}, factor[VECTORS];
  EACH(i) n_above += KEEP(log_weight[i] > reference[i] + headroom, splat(1));
  if (lane_sum(n_above) == 0)
    return;
  for (int32_t i = 0; i < VECTORS; i++) {
    const vector raised =
        SELECT(log_weight[i] > reference[i] + headroom, log_weight[i], reference[i]);
    factor[i] = bounded_exp(reference[i] - raised);
    total[i] *= factor[i];
    reference[i] = raised;
  }
  scale_sums(loop, registers, order, factor);
}

static __attribute__((noinline)) TARGET void integrate(const snm_instruction *step,
                                                       double *registers, snm_order order) {
  const snm_loop *loop = step->loop;
  const snm_instruction *body = loop->body.instructions;
  const int32_t n_points = snm_count_points(loop),
                n_after = loop->body.ends[order] - loop->n_before;
  const double spacing = grid_step(loop->rule.n);
  const bool is_grid = !loop->rule.sobol && loop->n_coordinates;
  vector *weight = tile_at(registers, loop->weight), reference[VECTORS], total[VECTORS];
  EACH(i) total[i] = splat(0);
  for (int32_t o = 0; o <= (int32_t)order; o++)
    memset(registers + loop->sums[o].first, 0,
           (size_t)loop->sums[o].count * SNM_LANES * sizeof(double));
  for (int32_t point = 0; point < n_points; point++) {
    EACH(i) weight[i] = splat(0);
    if (is_grid)
      take_grid_point(loop, registers, spacing, point, weight);
    else
      take_sobol_point(loop, registers, point);
    run((snm_steps){body, loop->n_before, order}, registers, NULL);
    if (loop->log_integrand != SNM_NONE) {
      EACH(i) weight[i] += tile_at(registers, loop->log_integrand)[i];
    }
    if (point == 0) {
      EACH(i) reference[i] = larger(weight[i], splat(-DBL_MAX));
    }
    follow_largest(loop, registers, order, weight, reference, total);
    EACH(i) total[i] += weight[i] = bounded_exp(weight[i] - reference[i]);
    if (n_after)
      run((snm_steps){body + loop->n_before, n_after, order}, registers, NULL);
  }
  vector mass[VECTORS];
  EACH(i) mass[i] = 1 / total[i];
  scale_sums(loop, registers, order, mass);
  if (loop->log_integrand == SNM_NONE)
    return;
  EACH(i) mass[i] = splat(n_points);
  if (is_grid)
    grid_mass(loop, registers, spacing, mass);
  for (int32_t i = 0; i < VECTORS; i++)
    tile_at(registers, step->result)[i] = reference[i] + vector_log(total[i] / mass[i]);
}
