/* The demand of an MDCEV model, as means over draws of its errors. simd/market.h has the notation.
 *
 * Let t be minus the log of the marginal utility of money, and z = v + error + t. A good with z > 0
 * takes w (exp(b z) - 1) of the budget, an outside good w exp(b z), and any other nothing. So each
 * draw needs the one t at which the budget is spent. Slopes are those of the simulated means.
 *
 * A vector of lanes goes through all its draws, which are made one at a time and never stored. */

typedef struct {
  vector appeal, shift, rate;
  vector whole, part;  /* the z at which it takes all the budget, and an equal part of it */
  vector error, level; /* a draw's standard Gumbel error, and v + spread * error */
  vector z, gross;     /* at the last t; gross = w exp(b z) if it is consumed, and else 0 */
  bits open, consumed, point;
} good;

_Static_assert(sizeof(good) == SNM_GOOD_STATE * sizeof(vector), "the scratch must hold the goods");
_Static_assert(WIDTH <= SNM_WIDEST, "the scratch must hold these vectors");

typedef struct {
  vector spread, budget;
  vector t, spent, pace; /* the last t, the spending there, and its slope in t */
  vector shifts;         /* of the inside goods consumed there */
  bits valid;
  good *goods;
  int32_t n_goods, outside;
  int32_t first_input;
  bool has_one_rate;
} market;

INLINE bool any_lane(bits condition) {
  uint64_t any = 0;
  UNROLLED for (int32_t i = 0; i < WIDTH; i++) any |= condition[i];
  return any != 0;
}

INLINE vector smaller(vector a, vector b) {
  return -larger(-a, -b);
}

INLINE bits is_finite(vector x) {
  return (bits)(magnitude(x) <= DBL_MAX);
}

INLINE bits is_positive(vector x) {
  return (bits)(x > 0.0) & is_finite(x);
}

INLINE int32_t input_of(const market *at, int32_t k, int32_t which) {
  return at->first_input + SNM_N_MARKET_INPUTS + k * SNM_N_GOOD_INPUTS + which;
}

INLINE bits inside(const market *at, int32_t k) {
  return (bits){0} - (uint64_t)(k != at->outside);
}

/* Closed goods, and all goods of a lane that is out of range, get harmless values. */
static TARGET void read_market(market *at, const vector *inputs) {
  const vector one = splat(1), *own = inputs + at->first_input;
  bits any_open = {0};
  at->valid =
      is_positive(own[SNM_BUDGET]) & is_finite(own[SNM_SPREAD]) & (bits)(own[SNM_SPREAD] >= 0.0);
  for (int32_t k = 0; k < at->n_goods; k++) {
    const vector *given = inputs + input_of(at, k, 0);
    const bits open = (bits)(given[SNM_OPEN] != 0.0);
    at->valid &= ~open | (is_finite(given[SNM_APPEAL]) & is_positive(given[SNM_SHIFT]) &
                          is_positive(given[SNM_RATE]));
    any_open |= open;
  }
  at->valid &= any_open;
  at->spread = KEEP(at->valid, own[SNM_SPREAD]);
  at->budget = blend(at->valid, own[SNM_BUDGET], one);
  vector rate = {0};
  at->has_one_rate = true;
  for (int32_t k = 0; k < at->n_goods; k++) {
    const vector *given = inputs + input_of(at, k, 0);
    good *item = at->goods + k;
    item->open = at->valid & (bits)(given[SNM_OPEN] != 0.0);
    item->appeal = KEEP(item->open, given[SNM_APPEAL]);
    item->shift = blend(item->open, given[SNM_SHIFT], one);
    item->rate = blend(item->open, given[SNM_RATE], one);
    const vector ratio = at->budget / item->shift, part = ratio / (double)at->n_goods;
    item->whole = (k == at->outside ? vector_log(ratio) : vector_log1p(ratio)) / item->rate;
    item->part = (k == at->outside ? vector_log(part) : vector_log1p(part)) / item->rate;
    rate = blend(item->open & (bits)(rate == 0.0), item->rate, rate);
    at->has_one_rate &= !any_lane(item->open & (bits)(item->rate != rate));
  }
}

/* Each lane shifts the Sobol points by digits of its own. A draw is rounded for that, since its
 * last bits differ between instruction sets. */
static TARGET void start_errors(market *at, const vector *inputs) {
  const bits unit = (bits)(inputs[SNM_UNIT_KEY] + 0.0), seed = (bits)inputs[SNM_SEED_KEY];
  const bits draw = (bits)(inputs[SNM_DRAW_KEY] + 0x1.8p32);
  for (int32_t i = 0; i < WIDTH; i++) {
    const uint64_t key = snm_hash(snm_hash(snm_hash(seed[i], 0), snm_hash(unit[i], 0)), draw[i]);
    for (int32_t k = 0; k < at->n_goods; k++)
      at->goods[k].point[i] = snm_hash(key, (uint64_t)k) >> 12 | 1; /* a fraction of 52 bits */
  }
}

/* In Gray code order. Every market has the errors of the first. */
static TARGET void next_errors(const snm_demand *demand, market *markets, int32_t draw) {
  const uint32_t *directions = demand->directions + __builtin_ctz((uint32_t)draw + 1);
  for (ptrdiff_t k = 0; k < demand->n_goods; k++) {
    good *item = markets->goods + k;
    item->error = -positive_log((vector)(item->point | (bits)splat(1)) - 1);
    item->point ^= (uint64_t)directions[k * SNM_SOBOL_BITS] << 20;
  }
  for (int32_t k = 0; k < demand->n_goods; k++) {
    const vector error = -positive_log(markets->goods[k].error);
    for (int32_t m = 0; m < snm_count_markets(demand->measure); m++) {
      good *item = markets[m].goods + k;
      item->error = error;
      item->level = item->appeal + markets[m].spread * error;
    }
  }
}

static TARGET void demand_at_t(market *at) {
  const vector t = at->t;
  vector spent = {0}, pace = {0}, shifts = {0};
  for (int32_t k = 0; k < at->n_goods; k++) {
    good *item = at->goods + k;
    item->z = item->level + t;
    item->consumed = item->open & ((bits)(item->z > 0.0) | ~inside(at, k));
    item->gross = splat(0);
    if (!any_lane(item->consumed))
      continue;
    const vector shift = KEEP(item->consumed & inside(at, k), item->shift);
    item->gross = KEEP(item->consumed, item->shift * vector_exp(item->rate * item->z));
    spent += item->gross - shift;
    pace += item->rate * item->gross;
    shifts += shift;
  }
  at->spent = spent;
  at->pace = pace;
  at->shifts = shifts;
}

INLINE vector spending_on(const market *at, int32_t k) {
  const good *item = at->goods + k;
  return item->gross - KEEP(item->consumed & inside(at, k), item->shift);
}

/* Bisection for the root of a rising function, with Newton's steps wherever they stay inside. */
typedef struct {
  vector low, high;
  bits done;
  int32_t round;
} bracket;

/* Returns whether any lane goes on. After a few rounds, every second one halves the bracket. */
INLINE bool narrow(bracket *ends, vector *t, vector excess, vector step) {
  enum { NEWTON_ROUNDS = 8, MOST_ROUNDS = 300 };
  const vector reach = 1 + magnitude(*t), newton = *t - step;
  const bits above = ~(bits)(excess <= 0.0);
  ends->high = blend(above, *t, ends->high);
  ends->low = blend(above, ends->low, *t);
  ends->done |= (bits)(smaller(magnitude(step), ends->high - ends->low) <= 1e-15 * reach);
  const vector middle = 0.5 * (ends->low + ends->high), outward = *t + blend(above, -reach, reach);
  bits trusted = (bits)(newton > ends->low) & (bits)(newton < ends->high);
  if (++ends->round > NEWTON_ROUNDS && ends->round % 2)
    trusted &= ~is_finite(middle);
  if (ends->round == MOST_ROUNDS || !any_lane(~ends->done))
    return false;
  *t = blend(ends->done, *t, blend(trusted, newton, blend(is_finite(middle), middle, outward)));
  return true;
}

/* With one rate, the goods consumed give t in closed form (Pinjari and Bhat 2011). They add goods
 * in order of appeal. Here the least appealing are dropped instead, from a t that is too high. That
 * ends with the same set, and needs no sort, so the lanes stay together. */
static TARGET void spend_at_one_rate(market *at) {
  vector rate = {0}, factor = splat(1);
  for (int32_t k = 0; k < at->n_goods; k++) {
    good *item = at->goods + k;
    item->gross = KEEP(item->open, item->shift * bounded_exp(item->rate * (item->level + at->t)));
    rate = larger(KEEP(item->open, item->rate), rate);
  }
  for (bool has_fallen = true; has_fallen;) {
    vector gross = {0}, means = at->budget;
    for (int32_t k = 0; k < at->n_goods; k++) {
      const good *item = at->goods + k;
      const bits consumed = (bits)(item->gross * factor > item->shift);
      gross += KEEP(consumed | ~inside(at, k), item->gross);
      means += KEEP(consumed & inside(at, k), item->shift);
    }
    const vector next = means / gross;
    has_fallen = any_lane((bits)(next < factor));
    factor = SELECT(next < factor, next, factor);
  }
  at->t += KEEP(rate > 0.0, positive_log(factor) / rate);
}

/* Finds the t that spends the budget, or infinity where no good is open. */
static TARGET void spend_budget(market *at) {
  bracket ends = {.low = splat(INFINITY), .high = splat(INFINITY)};
  for (int32_t k = 0; k < at->n_goods; k++) {
    const good *item = at->goods + k;
    ends.low = blend(item->open, smaller(item->part - item->level, ends.low), ends.low);
    ends.high = blend(item->open, smaller(item->whole - item->level, ends.high), ends.high);
  }
  at->t = ends.high;
  if (at->has_one_rate) {
    spend_at_one_rate(at);
    return;
  }
  ends.done = ~is_finite(ends.high);
  for (bool goes_on = true; goes_on;) {
    demand_at_t(at);
    /* The log of the gross spending is convex in t, and nearly straight. */
    const vector excess = at->spent - at->budget, means = at->budget + at->shifts;
    const vector step = vector_log1p(excess / means) * (means + excess) / at->pace;
    ends.done |= (bits)(magnitude(excess) <= 1e-13 * at->budget + 1e-15 * means);
    goes_on = narrow(&ends, &at->t, excess, step);
  }
}

/* Adds `factor` times the slopes of good k's spending, with t held. */
INLINE void add_own_slopes(const market *at, int32_t k, vector factor, vector *slopes) {
  const good *item = at->goods + k;
  const vector gross = factor * item->gross;
  vector *own = slopes + input_of(at, k, 0);
  own[SNM_APPEAL] += gross * item->rate;
  own[SNM_SHIFT] += factor * spending_on(at, k) / item->shift;
  own[SNM_RATE] += KEEP(item->consumed, gross * item->z);
  slopes[at->first_input + SNM_SPREAD] += gross * item->rate * item->error;
}

/* Adds `factor` times the slopes of t, which keeps the total spending as it is. */
INLINE void add_slopes_of_t(const market *at, vector factor, vector *slopes) {
  factor = KEEP(at->pace > 0.0, -factor / at->pace);
  for (int32_t k = 0; k < at->n_goods; k++)
    if (any_lane(at->goods[k].consumed))
      add_own_slopes(at, k, factor, slopes);
}

/* The sums over draws. `slopes` is NULL, or has a row for each result. */
typedef struct {
  vector *results, *slopes;
  vector *spare; /* one such row */
  ptrdiff_t n_inputs;
} demand_sums;

static TARGET void add_spending(market *at, const demand_sums *sums) {
  spend_budget(at);
  if (at->has_one_rate)
    demand_at_t(at);
  for (int32_t k = 0; k < at->n_goods; k++)
    sums->results[k] += spending_on(at, k);
  if (!sums->slopes)
    return;
  memset(sums->spare, 0, (size_t)sums->n_inputs * sizeof(vector));
  add_slopes_of_t(at, splat(1), sums->spare);
  for (int32_t k = 0; k < at->n_goods; k++) {
    if (!any_lane(at->goods[k].consumed))
      continue;
    const vector pace = at->goods[k].rate * at->goods[k].gross;
    vector *row = sums->slopes + k * sums->n_inputs;
    for (ptrdiff_t i = at->first_input; i < sums->n_inputs; i++)
      row[i] += pace * sums->spare[i];
    add_own_slopes(at, k, splat(1), row);
  }
}

/* A good is consumed if its z is positive at the t that the others would have without it. Its own
 * error is integrated out: P = 1 - exp(-exp(u)), with u = (v + t) / spread. That is smooth, and
 * far more accurate than a count of draws. */
static TARGET void add_chance(const market *at, int32_t k, const demand_sums *sums) {
  const vector u =
      larger(smaller((at->goods[k].appeal + at->t) / at->spread, splat(7)), splat(-750));
  const vector hazard = bounded_exp(u);
  const expansion miss = expand_expm1(-hazard);
  sums->results[k] -= KEEP(at->goods[k].open, miss.value);
  if (!sums->slopes)
    return;
  const vector density = KEEP(at->goods[k].open, hazard * miss.first / at->spread);
  vector *row = sums->slopes + k * sums->n_inputs;
  row[input_of(at, k, SNM_APPEAL)] += density;
  row[at->first_input + SNM_SPREAD] -= density * u;
  add_slopes_of_t(at, density, row);
}

static TARGET void add_participation(market *at, const demand_sums *sums) {
  spend_budget(at);
  const vector t = at->t;
  if (sums->slopes)
    demand_at_t(at);
  /* First the goods that no lane consumes, which leave t as it is. */
  for (int32_t is_taken = 0; is_taken < 2; is_taken++) {
    for (int32_t k = 0; k < at->n_goods; k++) {
      good *item = at->goods + k;
      const bits open = item->open;
      if (k == at->outside || any_lane(open & (bits)(item->level + t >= -1e-9)) != is_taken)
        continue;
      if (is_taken) {
        item->open = (bits){0};
        spend_budget(at);
        if (sums->slopes && at->has_one_rate)
          demand_at_t(at);
        item->open = open;
      }
      add_chance(at, k, sums);
    }
  }
  if (at->outside != SNM_NONE)
    sums->results[at->outside] += KEEP(at->goods[at->outside].open, splat(1));
}

/* Good k's utility w exp(level) (exp(alpha b z) - 1) / alpha, and its slope in alpha with the
 * spending held. Utility is counted in money, at the t of `unit`. */
INLINE expansion utility_of(const good *item, vector unit) {
  const vector log_amount = item->rate * item->z;
  const expansion ratio = expand_expm1_ratio(log_amount - item->z);
  const vector size = item->shift * vector_exp(item->level + unit) * log_amount;
  return (expansion){KEEP(item->consumed, size * ratio.value),
                     KEEP(item->consumed, size * log_amount * ratio.first), splat(0)};
}

static TARGET void total_utility(const market *at, const vector *unit, vector *total) {
  *total = splat(0);
  for (int32_t k = 0; k < at->n_goods; k++)
    if (any_lane(at->goods[k].consumed))
      *total += utility_of(at->goods + k, *unit).value;
}

/* Adds `factor` times the slopes of the utility. By the envelope theorem the spending is held. */
static TARGET void add_utility_slopes(const market *at, const vector *unit, const vector *factor,
                                      vector *slopes) {
  const vector of_money = vector_exp(*unit - at->t);
  for (int32_t k = 0; k < at->n_goods; k++) {
    const good *item = at->goods + k;
    if (!any_lane(item->consumed))
      continue;
    const expansion utility = utility_of(item, *unit);
    vector *own = slopes + input_of(at, k, 0);
    own[SNM_APPEAL] += *factor * utility.value;
    own[SNM_SHIFT] += *factor * (utility.value - of_money * spending_on(at, k)) / item->shift;
    own[SNM_RATE] += *factor * utility.first / (item->rate * item->rate);
    slopes[at->first_input + SNM_SPREAD] += *factor * utility.value * item->error;
  }
}

/* The second market's budget, less the least spending there that gives the first one's utility. */
static TARGET void add_compensation(market *before, market *after, const demand_sums *sums) {
  spend_budget(before);
  demand_at_t(before);
  const vector unit = before->t;
  vector target, utility, worth = splat(1); /* worth: of a unit of utility, in money */
  total_utility(before, &unit, &target);
  bracket ends = {splat(-INFINITY), splat(INFINITY), ~(before->valid & after->valid), 0};
  after->t = unit;
  for (bool goes_on = true; goes_on;) {
    demand_at_t(after);
    total_utility(after, &unit, &utility);
    worth = vector_exp(after->t - unit);
    const vector gap = (utility - target) * worth;
    ends.done |= (bits)(magnitude(gap) <= 1e-13 * before->budget);
    goes_on = narrow(&ends, &after->t, utility - target, gap / after->pace);
  }
  sums->results[0] += (after->budget - before->budget) + (before->spent - after->spent);
  if (!sums->slopes)
    return;
  add_utility_slopes(after, &unit, &worth, sums->slopes);
  worth = -worth;
  add_utility_slopes(before, &unit, &worth, sums->slopes);
}

/* The results are NaN in a lane whose inputs are out of range. */
static TARGET void apply_demand(const snm_instruction *step, double *registers, snm_order order) {
  const snm_demand *demand = step->demand;
  const int32_t n_goods = demand->n_goods, n_markets = snm_count_markets(demand->measure);
  const int32_t n_results = snm_demand_results(demand->measure, n_goods), n_inputs = step->count;
  const bool has_slopes = order > SNM_ORDER_VALUE && demand->slopes != SNM_NONE;
  const int32_t n_slopes = has_slopes ? n_results * n_inputs : 0;
  good *goods = (good *)tile_at(registers, demand->scratch);
  vector *inputs = (vector *)(goods + (ptrdiff_t)2 * n_goods), *results = inputs + n_inputs;
  const demand_sums sums = {results, has_slopes ? results + n_results : NULL, inputs, n_inputs};
  for (int32_t i = 0; i < VECTORS; i++) {
    market markets[2] = {{.n_goods = n_goods}, {.n_goods = n_goods}};
    for (int32_t j = 0; j < n_inputs; j++)
      inputs[j] = tile_at(registers, demand->inputs[j])[i];
    for (int32_t m = 0; m < n_markets; m++) {
      markets[m].goods = goods + (ptrdiff_t)m * n_goods;
      markets[m].outside = demand->outside;
      markets[m].first_input = SNM_N_KEYS + m * snm_market_size(n_goods);
      read_market(markets + m, inputs);
    }
    start_errors(markets, inputs);
    memset(results, 0, (size_t)(n_results + n_slopes) * sizeof(vector));
    for (int32_t draw = 0; draw < demand->n_draws; draw++) {
      next_errors(demand, markets, draw);
      if (demand->measure == SNM_SPENDING)
        add_spending(markets, &sums);
      else if (demand->measure == SNM_PARTICIPATION)
        add_participation(markets, &sums);
      else
        add_compensation(markets, markets + 1, &sums);
    }
    const vector count =
        blend(markets[0].valid & markets[n_markets - 1].valid, splat(demand->n_draws), splat(NAN));
    for (int32_t r = 0; r < n_results; r++)
      tile_at(registers, step->result + r * SNM_LANES)[i] = results[r] / count;
    for (int32_t s = 0; s < n_slopes; s++)
      tile_at(registers, demand->slopes + s * SNM_LANES)[i] = results[n_results + s] / count;
  }
}
