/* The instruction that integrates within a situation. Each lane has an integral of its own. */

static TARGET int32_t run_until_loop(snm_steps steps, double *registers, const snm_matrix_sum *sum);

INLINE const vector *shift_of(const snm_loop *loop, double *registers, int32_t dimension) {
  return tile_at(registers, loop->shifts + dimension * SNM_LANES);
}

/* Equal steps in t, with z = bend * sinh(t). The reach balances the error of the trapezoid rule
 * against that of cutting off the tails. With more nodes, the spare ones move to the centre. */
typedef struct {
  double bend, step;
  vector rising[2][VECTORS], falling[2][VECTORS]; /* exp(t) and exp(-t) at the first node */
} grid;

static TARGET void lay_grid(const snm_loop *loop, double *registers, grid *laid) {
  const double n = loop->rule.n, reach = fmin(1.5 * sqrt(n), 6 + n / 128);
  laid->bend = fmax(1.5, 100 / n);
  laid->step = 2 * asinh(fmin(reach, 8) / laid->bend) / n;
  for (int32_t d = 0; d < loop->rule.n_dimensions; d++) {
    for (int32_t i = 0; i < VECTORS; i++) {
      laid->rising[d][i] = bounded_exp(laid->step * (shift_of(loop, registers, d)[i] - 1 - n / 2));
      laid->falling[d][i] = 1 / laid->rising[d][i];
    }
  }
}

/* Fills `z`, and multiplies `stretch` by a multiple of dz / dt. */
INLINE void find_grid_node(const grid *laid, int32_t dimension, int32_t position, vector *z,
                           vector *stretch) {
  const double up = exp(laid->step * position), down = 1 / up;
  EACH(i) {
    const vector rising = up * laid->rising[dimension][i];
    const vector falling = down * laid->falling[dimension][i];
    z[i] = 0.5 * laid->bend * (rising - falling);
    stretch[i] *= rising + falling;
  }
}

/* Multiplies `mass` by the sum of a dimension's weights. */
static TARGET void weigh_grid(const grid *laid, int32_t dimension, int32_t n, vector *mass) {
  vector total[VECTORS], z[VECTORS], stretch[VECTORS];
  EACH(i) total[i] = splat(0);
  for (int32_t position = 0; position < n; position++) {
    EACH(i) stretch[i] = mass[i];
    find_grid_node(laid, dimension, position, z, stretch);
    for (int32_t i = 0; i < VECTORS; i++)
      total[i] += stretch[i] * bounded_exp(-0.5 * z[i] * z[i]);
  }
  EACH(i) mass[i] = total[i];
}

/* The second dimension moves on only when the first starts again. */
static TARGET void take_grid_point(const snm_loop *loop, double *registers, const grid *laid,
                                   int32_t point, vector *log_weight, vector *stretch) {
  const int32_t positions[] = {point % loop->rule.n, point / loop->rule.n};
  const snm_coordinate *const end = loop->coordinates + loop->n_coordinates;
  for (int32_t d = 0; d < 1 + (loop->rule.n_dimensions > 1); d++) {
    vector z[VECTORS];
    find_grid_node(laid, d, positions[d], z, stretch);
    EACH(i) log_weight[i] -= 0.5 * z[i] * z[i];
    for (const snm_coordinate *c = loop->coordinates; c < end && (!d || !positions[0]); c++)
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
  const bool is_grid = !loop->rule.sobol && loop->n_coordinates;
  vector *weight = tile_at(registers, loop->weight), reference[VECTORS], total[VECTORS];
  vector stretch[VECTORS];
  grid laid = {0};
  if (is_grid)
    lay_grid(loop, registers, &laid);
  EACH(i) total[i] = splat(0);
  for (int32_t o = 0; o <= (int32_t)order; o++)
    memset(registers + loop->sums[o].first, 0,
           (size_t)loop->sums[o].count * SNM_LANES * sizeof(double));
  for (int32_t point = 0; point < n_points; point++) {
    EACH(i) weight[i] = splat(0);
    EACH(i) stretch[i] = splat(1);
    if (is_grid)
      take_grid_point(loop, registers, &laid, point, weight, stretch);
    else
      take_sobol_point(loop, registers, point);
    run_until_loop((snm_steps){body, loop->n_before, order}, registers, NULL);
    if (loop->log_integrand != SNM_NONE) {
      EACH(i) weight[i] += tile_at(registers, loop->log_integrand)[i];
    }
    if (point == 0) {
      EACH(i) reference[i] = larger(weight[i], splat(-DBL_MAX));
    }
    follow_largest(loop, registers, order, weight, reference, total);
    EACH(i) total[i] += weight[i] = stretch[i] * bounded_exp(weight[i] - reference[i]);
    if (n_after)
      run_until_loop((snm_steps){body + loop->n_before, n_after, order}, registers, NULL);
  }
  vector mass[VECTORS];
  EACH(i) mass[i] = 1 / total[i];
  scale_sums(loop, registers, order, mass);
  if (loop->log_integrand == SNM_NONE)
    return;
  EACH(i) mass[i] = splat(is_grid ? 1 : n_points);
  for (int32_t d = 0; is_grid && d < loop->rule.n_dimensions; d++)
    weigh_grid(&laid, d, loop->rule.n, mass);
  for (int32_t i = 0; i < VECTORS; i++)
    tile_at(registers, step->result)[i] = reference[i] + vector_log(total[i] / mass[i]);
}
